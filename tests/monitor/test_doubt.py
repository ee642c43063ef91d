"""Faults of feeds that have neither numbers nor heartbeats."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hawkes_monitor import Config, Engine
from hawkes_monitor.model.records import ROLLING
from support import plain_faults
from support.feeds import T0, Desk, S, batches, hawkes, through_engine
from support.plain_faults import FAULTS, Feed

WARM = 7200  # seconds before a fault's block


@pytest.mark.parametrize(("rate", "seconds", "seed"), [(1, 75, 1), (5, 25, 2), (40, 8, 3)])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gives_no_wrong_block_and_no_market_alert(fault, rate, seconds, seed):
    feed = Feed(hawkes(WARM + 2430, n=0.1 * seed, rate=rate, seed=seed, beta=5))
    at = T0 + (WARM + 137 * seed) * S + S // 3
    desk = Desk().send("X", *feed.messages([(fault, at, seconds)]))
    verdicts = plain_faults.verdicts(feed, desk.blocks, since=T0 + (WARM - 600) * S)
    assert "wrong" not in verdicts
    assert (verdicts[0], verdicts[-1]) == ("right", "right")
    assert set(verdicts) == {"right"} or fault not in plain_faults.HARMLESS
    assert not [alert for alert in desk.alerts if alert.start >= at - 600 * S]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("start_s", [-100.5, -9.5], ids=["ends", "begins"])
def test_a_fault_that_reaches_one_window_into_a_block_leaves_it_not_wrong(fault, start_s):
    feed = Feed(hawkes(WARM + 1830, n=0, rate=20))
    desk = Desk().send("X", *feed.messages([(fault, T0 + int((WARM + start_s) * S), 110)]))
    assert "wrong" not in plain_faults.verdicts(feed, desk.blocks, since=T0 + (WARM - 600) * S)


@pytest.mark.parametrize(
    ("fault", "flag"),
    [("down", "silence"), ("beats only", "silence"), ("null", "no_price"), ("zero", "no_price"),
     ("crossed", "no_price"), ("stall", "backlog"), ("delayed", "late")],
)  # fmt: skip
def test_a_suspect_block_says_why_and_keeps_the_ratio_of_its_counts_as_they_came(fault, flag):
    feed = Feed(hawkes(1830, rate=5))
    block = Desk().send("X", *feed.messages([(fault, T0 + 803 * S, 40)])).blocks[1]
    counts = block.by_window()[:, 0].astype(float)
    assert (block.status, block.windows) == ("suspect", 60)
    assert flag in block.flags.split()
    assert block.n == pytest.approx(1 - np.sqrt(counts.mean() / counts.var(ddof=1)))
    assert block.n > 0.2
    assert np.nanmax(block.by_window()[:, ROLLING]) < 0.2  # the gauges leave those windows out


def test_the_rolling_ratio_takes_back_the_windows_in_which_a_silence_began():
    ts = np.sort(np.append(hawkes(3600, rate=0.8), T0 + np.array([2399, 2445]) * S))
    cut = (ts < T0 + 2400 * S) | (ts >= T0 + 2445 * S)
    trace = np.concatenate([block.by_window() for block in through_engine(ts[cut])[0]])
    assert trace[240, ROLLING] > -1  # at first it is a pause like others
    kept = np.r_[trace[191:240, 0], trace[245:251, 0]].astype(float)
    assert trace[250, ROLLING] == pytest.approx(
        1 - np.sqrt(kept.mean() / kept.var(ddof=1)), abs=1e-6
    )


def test_a_silence_that_begins_just_before_a_blocks_end_makes_that_block_suspect_too():
    ts = hawkes(2400, rate=3)
    blocks, _ = through_engine(ts[(ts < T0 + 1196 * S) | (ts >= T0 + 1260 * S)])
    assert [block.status for block in blocks] == ["ok", "suspect", "suspect", "ok"]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0.3, 2, 20]), st.sampled_from([3, 40, 900]))
def test_doubt_is_the_same_for_any_split_and_with_or_without_heartbeats(seed, rate, size):
    random, ts = np.random.default_rng(seed), hawkes(1800, n=0.3, rate=rate, seed=seed)
    for start in T0 + random.integers(300, 1600, 3) * S:
        inside = (ts >= start) & (ts < (end := start + random.integers(3, 150) * S))
        ts = np.sort(np.where(inside, end, ts)) if random.random() < 0.5 else ts[~inside]
    messages = batches(ts, size * int(rate + 1), run=None)
    whole, parts, beating = Desk().send("X", *messages), Desk(), Desk()
    for message in messages:
        parts.send("X", message)
    for start in range(T0, T0 + 1800 * S, 10 * S):
        own = ts[(ts >= start) & (ts < start + 10 * S)].tolist()
        beating.send("X", {"ts": own, "heartbeat": start + 10 * S})
    assert parts.blocks == whole.blocks
    assert beating.send("X", messages[-1]).blocks == whole.blocks


@pytest.mark.parametrize(
    "process",
    [{"n": 0.9, "rate": 10}, {"n": 0.9, "rate": 1, "beta": 10}, {"rate": 0.1}, {"rate": 3}],
)
def test_a_clustered_or_a_sparse_market_is_left_alone(process):
    statuses = [block.status for block in through_engine(hawkes(4 * 86400, **process))[0]]
    assert statuses.count("suspect") <= 0.005 * len(statuses)


def test_a_market_that_falls_quiet_by_degrees_is_left_alone():
    ts = hawkes(4 * 3600, rate=10)
    kept = np.random.default_rng(1).random(len(ts)) < np.exp(-(ts - T0) / (3600 * S))
    assert "suspect" not in [block.status for block in through_engine(ts[kept])[0]]


def test_one_fault_does_not_hide_the_next():
    ts = hawkes(3600, rate=3)
    for start, seconds in ((1300, 200), (1900, 20), (2500, 20)):
        ts = ts[(ts < T0 + start * S) | (ts >= T0 + (start + seconds) * S)]
    assert [b.status for b in through_engine(ts)[0]] == ["ok", "ok", *["suspect"] * 3, "ok"]


@pytest.mark.parametrize("halt_s", [20, 300])
def test_what_follows_a_halt_still_alerts(halt_s):
    calm, resumed = hawkes(4 * 3600, rate=3), T0 + (3 * 3600 + 100 + halt_s) * S
    calm = calm[(calm < resumed - halt_s * S) | (calm >= resumed)]
    surge = hawkes(180, n=0.7, rate=20, seed=2, start=resumed)
    blocks, alerts = through_engine(np.sort(np.concatenate([calm, surge])))
    assert blocks[18].status == "suspect"
    assert any(a.severity == "critical" and resumed < a.start <= resumed + 90 * S for a in alerts)


def test_a_block_that_was_reported_comes_again_if_its_events_arrive_later():
    ts, engine = hawkes(1200), Engine()
    is_late = (ts > T0 + 500 * S) & (ts < T0 + 510 * S) & (np.arange(len(ts)) % 3 == 0)
    engine.add("X", ts[~is_late & (ts < T0 + 700 * S)])
    (first,), _ = engine.advance()
    engine.add("X", ts[is_late])
    (again,), _ = engine.advance()
    assert (first.status, again.status, again.flags, again.n) == ("ok", "suspect", "late", first.n)


@pytest.mark.parametrize("apart_s", [3, 8, 25])
@pytest.mark.parametrize("leader_rate", [0.2, 5])
def test_symbols_that_arrive_some_seconds_apart_all_count(apart_s, leader_rate):
    feeds = {"A": hawkes(1900, rate=leader_rate, seed=4), "B": hawkes(1900, rate=4, seed=5)}
    arrivals = [
        (ts + (name == "B") * apart_s * S, ts, name) for name in feeds for ts in feeds[name]
    ]
    desk = Desk().send(
        "both", *({"ts": int(ts), "symbol": name} for _, ts, name in sorted(arrivals))
    )
    for name, ts in feeds.items():
        found = [(b.events, b.windows) for b in desk.blocks if b.symbol == name][1:3]
        assert found == [(((ts - T0) // (600 * S) == block).sum(), 60) for block in (1, 2)]
    assert desk.intake.router.state.dropped["wild"] == 0


def test_the_allowance_grows_only_to_its_limit_and_shrinks_again():
    ts, desk = hawkes(4 * 3600, rate=2), Desk(Config().with_values("feed", max_lateness_s=10))
    delay = np.random.default_rng(1).uniform(0, 20 * S, len(ts)) * (ts < T0 + 600 * S)
    ts = ts[np.argsort(ts + delay.astype(np.int64), kind="stable")]
    desk.send("X", *batches(ts[:1200], run=None, end=False))
    clock = desk.intake.router.streams["X"].clock
    assert clock.now.allowance.ns == 10 * S
    desk.send("X", *batches(ts[1200:], run=None, end=False))
    assert clock.now.allowance.ns == 2 * S


@pytest.mark.parametrize("ahead_s", [300, 8 * 3600, 400 * 86400])
@pytest.mark.parametrize("spell_s", [2, 120])
def test_a_clock_that_was_ahead_comes_back_with_its_levels_and_leaves_no_false_block(
    ahead_s, spell_s
):
    ts, at = hawkes(4 * 3600, rate=3), T0 + 7500 * S
    ts = np.sort(np.concatenate([ts, hawkes(120, rate=30, seed=2, start=T0 + 9600 * S)]))
    wrong = np.where((ts >= at) & (ts < at + spell_s * S), ts + ahead_s * S, ts)
    desk, clean = (Desk().send("X", *batches(own, 50, run=None)) for own in (wrong, ts))
    assert [b.start for b in desk.blocks] == [b.start for b in clean.blocks]
    assert [b.n for b in desk.blocks[14:]] == [b.n for b in clean.blocks[14:]]
    assert desk.blocks[12].status == "incomplete"
    assert [a.start for a in desk.alerts][:1] == [a.start for a in clean.alerts][:1] != []


def test_one_symbol_whose_clock_is_always_ahead_does_not_ruin_its_stream():
    ts = hawkes(2400, rate=5)
    messages = []
    for part in np.array_split(ts, 300):
        ahead = (part[:4] + 8 * 3600 * S).tolist()
        messages += {"ts": part.tolist(), "symbol": "A"}, {"ts": ahead, "symbol": "B"}
    blocks = [block for block in Desk().send("both", *messages).blocks if block.symbol == "A"]
    assert [block.status for block in blocks[1:3]] == ["ok", "ok"]
