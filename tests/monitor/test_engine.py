import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hawkes_monitor import Config, Engine, InputError, estimate_from_counts
from hawkes_monitor.model.records import ROLLING, SCALES
from support.feeds import (
    T0,
    S,
    assert_plain,
    changes,
    hawkes,
    plain_blocks,
    through_engine,
    with_surge,
)

SMALL = Config().with_values("estimator", window_s=2, block_windows=10, min_events=0)


def feed_in_parts(engine, symbol, ts, cuts, **prices):
    blocks, alerts = [], []
    for part in np.split(np.arange(len(ts)), sorted(cuts)):
        engine.add(symbol, ts[part], **{name: values[part] for name, values in prices.items()})
        for found, new in zip((blocks, alerts), engine.advance(), strict=True):
            found += new
    last = engine.finish()
    return blocks + last[0], alerts + last[1]


@given(
    st.integers(0, 10**6),
    st.lists(st.integers(0, 400), max_size=30),
    st.floats(0, 2),
    st.sampled_from([0.3, 3, 30]),
)
def test_any_split_and_any_disorder_within_the_lateness_gives_the_plain_result(
    seed, cuts, disorder_s, rate
):
    random = np.random.default_rng(seed)
    ts = T0 + (random.exponential(10 / rate, 400).cumsum()).astype(np.int64) * S // 10  # with ties
    bid = 1000 + random.integers(0, 3, 400)
    ask = bid + random.integers(-1, 3, 400)  # some are crossed
    arrival = np.argsort(
        ts + random.uniform(0, disorder_s * S, 400).astype(np.int64), kind="stable"
    )
    ts, bid, ask = ts[arrival], bid[arrival], ask[arrival]
    expected = plain_blocks(
        changes(list(zip(ts, bid, ask, strict=True))), ts.min(), ts.max(), 2 * S, 10
    )
    engine = Engine(SMALL)
    assert_plain(feed_in_parts(engine, "X", ts, cuts, bid=bid / 100, ask=ask / 100)[0], expected)
    assert set(engine.dropped) <= {"crossed"}


@pytest.mark.parametrize("seed", range(3))
def test_every_field_and_every_alert_is_the_same_for_any_split(seed):
    ts = with_surge(5 * 3600, 4 * 3600 + 1700, seed)
    cuts = np.random.default_rng(seed).integers(len(ts), size=150).tolist()
    whole, split = (feed_in_parts(Engine(), "X", ts, own) for own in ([], cuts))
    assert whole[1]
    assert split == whole


def test_mids_are_compared_exactly_and_the_first_quote_is_no_event():
    assert 0.1 + 0.2 != 0.15 + 0.15
    blocks, _ = through_engine(
        T0 + np.array([0, 1, 2, 2, 2, 10]) * S,
        bid=[0.1, 0.15, -1, 0, -1, -1],
        ask=[0.2, 0.15, 0, 0, 0, 0],
    )
    assert blocks[0].events == 3


def test_rolling_estimates_at_each_scale_are_those_of_the_last_sixty_windows():
    ts = hawkes(7200, n=0.6)
    blocks, _ = through_engine(ts)
    trace = np.concatenate([block.by_window() for block in blocks])
    for closed in (360, 414, 720):
        for column, window_s in ((ROLLING, 10), (SCALES, 1), (SCALES + 1, 30), (SCALES + 2, 60)):
            edges = T0 + (closed * 10 + window_s * np.arange(-60, 1)) * S
            expected = estimate_from_counts(np.diff(np.searchsorted(ts, edges))).n
            assert trace[closed - 1, column] == pytest.approx(expected, abs=1e-6)


def test_a_block_has_the_band_of_its_counts():
    ts = hawkes(600, n=0.6)
    (block,), _ = through_engine(ts)
    expected = estimate_from_counts(np.diff(np.searchsorted(ts, T0 + np.arange(61) * 10 * S)))
    assert (block.n_low, block.n_high) == pytest.approx((expected.n_low, expected.n_high))


def test_statuses_say_how_far_a_block_can_be_trusted():
    few, regular = T0 + np.array([0, 100, 101, 400]) * S, T0 + (600 + np.arange(600)) * S
    blocks, _ = through_engine(np.concatenate([few, regular, hawkes(900, start=T0 + 1200 * S)]))
    assert [block.status for block in blocks] == ["sparse", "undefined", "ok", "incomplete"]
    assert [block.n is None for block in blocks] == [False, True, False, False]


def test_a_gap_of_decades_is_left_out_and_costs_no_walk_through_its_windows():
    later = T0 + 50 * 365 * 86400 * S
    before, after = hawkes(900), hawkes(1200, seed=2, start=later)
    expected = plain_blocks(before, T0, before[-1]) | plain_blocks(after, later, after[-1])
    assert_plain(through_engine(np.concatenate([before, after]))[0], expected)


def test_a_silence_just_short_of_a_gap_counts_as_zeros():
    ts = np.concatenate([hawkes(300), hawkes(301, start=T0 + 899 * S)])
    assert_plain(through_engine(ts)[0], plain_blocks(ts, ts[0], ts[-1]))


def test_events_later_than_allowed_are_counted_and_left_out():
    ts, engine = hawkes(600), Engine()
    engine.add("X", np.insert(ts, 3000, ts[3000] - 30 * S))
    assert_plain(engine.finish()[0], plain_blocks(ts, ts[0], ts[-1]))
    assert engine.dropped == {"late": 1}


def test_symbols_with_their_own_settings_do_not_disturb_each_other():
    engine = Engine(Config(symbols={"F*": SMALL.defaults}))
    feeds = {"FAST": hawkes(1200, seed=1), "SLOW": hawkes(1200, seed=2)}
    for part in range(7):
        for symbol, ts in feeds.items():
            engine.add(symbol, np.array_split(ts, 7)[part])
    blocks, _ = engine.finish()
    for symbol, shape in (("FAST", (2 * S, 10)), ("SLOW", (10 * S, 60))):
        assert_plain(
            [b for b in blocks if b.symbol == symbol],
            plain_blocks(feeds[symbol], T0, T0 + 1200 * S, *shape),
        )


def test_the_engine_keeps_nothing_of_the_events_it_has_counted():
    engine, held = Engine(), []
    tracemalloc.start()
    for hour in range(30):
        engine.add("X", hawkes(3600, seed=hour, start=T0 + hour * 3600 * S))
        engine.advance()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[2] < 36_000 * 8  # less than one hour's stamps


def test_unfit_arguments_are_named():
    for arguments, prices, problem in (
        (("X", [1.5]), {}, "nanoseconds"),
        (("a\nb", [1]), {}, "symbol"),
        (("X", [1, 2]), {"mid": [1, 2, 3]}, "2 times but 3 prices"),
        (("X", [1]), {"bid": [1]}, "both bid and ask"),
    ):
        with pytest.raises(InputError, match=problem):
            Engine().add(*arguments, **prices)
