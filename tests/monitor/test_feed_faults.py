"""Lost, doubled and misdated messages, without a network."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hawkes_monitor import Config
from hawkes_monitor.feed.intake import Kind
from hawkes_monitor.live.watchdog import Watchdog
from hawkes_monitor.model.hours import Hours
from hawkes_monitor.model.times import parse_time
from support.feeds import T0, Desk, S, assert_plain, batches, hawkes, plain_blocks, with_surge

TS, NOW = hawkes(1800), parse_time("2026-01-01")
CLEAN = Desk().send("X", *batches(TS)).blocks


def test_the_clean_run_is_the_plain_result():
    assert_plain(CLEAN, plain_blocks(TS, TS[0], TS[-1]))


@given(st.randoms(use_true_random=False))
def test_repeated_and_overtaken_messages_change_nothing(chance):
    messages = batches(TS)
    messages += chance.sample(messages, 20)
    messages.sort(key=lambda message: message["seq"] + chance.uniform(0, 5))
    desk = Desk().send("X", *messages)
    assert desk.blocks == CLEAN
    assert desk.intake.state.refused == {"duplicate": 20}


def test_equal_stamps_are_never_taken_for_duplicates():
    desk = Desk().send("X", *[{"ts": T0}] * 7, {"heartbeat": T0 + 10 * S, "end": True})
    assert desk.blocks[0].events == 7


def test_a_window_lost_in_transit_is_left_out_for_every_symbol_of_the_stream():
    names = np.random.default_rng(1).choice(["A", "B"], (200, 100)).tolist()
    names[0][:2] = "AB"
    messages = [m | {"symbol": names[m["seq"]][: len(m.get("ts", []))]} for m in batches(TS, 100)]
    desk = Desk().send("both", *messages[:90], *messages[91:]).happen(Kind.GIVE_UP, "both")
    assert desk.statuses == [
        "ok",
        "incomplete",
        "ok",
        "incomplete",
        "incomplete",
        "ok",
    ]  # B starts late
    assert all(abs(block.n) < 0.25 for block in desk.blocks)
    assert desk.intake.router.state.losses == 1


@given(st.sets(st.integers(1, 88), min_size=1, max_size=6))
def test_after_any_losses_a_block_is_clean_or_incomplete(lost):
    desk = (
        Desk()
        .send("X", *(m for m in batches(TS) if m["seq"] not in lost))
        .happen(Kind.GIVE_UP, "X")
    )
    for block, clean in zip(desk.blocks, CLEAN, strict=True):
        assert block.status == "incomplete" or (block.events, block.n) == (clean.events, clean.n)
        counts, whole = block.by_window()[:, 0], clean.by_window()[:, 0]
        assert ((counts < 0) | (counts == whole)).all()


def test_without_numbers_a_lost_connection_marks_the_loss():
    messages = batches(TS, run=None)
    desk = (
        Desk()
        .send("X", *messages[:40])
        .happen(Kind.OUTAGE)
        .happen(Kind.CAUGHT_UP)
        .send("X", *messages[43:])
    )
    assert desk.statuses == ["ok", "incomplete", "ok"]


def test_with_numbers_a_lost_connection_that_lost_nothing_marks_nothing():
    messages = batches(TS)
    desk = (
        Desk()
        .send("X", *messages[:40])
        .happen(Kind.OUTAGE)
        .happen(Kind.CAUGHT_UP)
        .send("X", *messages[38:])
    )
    assert desk.blocks == CLEAN


@given(
    st.integers(0, len(TS) - 3),
    st.sampled_from([0, -5, 1, T0 - 86400 * S, T0 + 3000 * S, 1797000000, 4e9, 1e30]),
    st.sampled_from([7, 200]),
)
def test_one_wild_stamp_anywhere_never_moves_the_clock(at, wild, size):
    at += wild < T0 and at == 0  # an earlier first stamp is a quote before a gap, which is no fault
    stamps = np.insert(TS.astype(object), at, wild)
    desk = Desk().send("X", *batches(stamps, size))
    assert desk.blocks == CLEAN
    assert desk.intake.router.state.dropped.total() == 1


def test_empty_windows_stay_pending_until_something_vouches_for_them():
    desk = Desk().send("X", *batches(hawkes(300), end=False))
    assert desk.blocks == []
    (block,) = desk.send("X", {"heartbeat": T0 + 595 * S}, {"heartbeat": T0 + 600 * S}).blocks
    assert (block.windows, block.status, block.flags.split()[-1]) == (60, "suspect", "silence")


def test_a_silent_feed_is_settled_only_in_spare_time():
    desk = Desk().send("X", *batches(hawkes(300), end=False))
    watchdog = Watchdog(desk.intake, now=0)
    assert not list(watchdog.tick(0, 0, NOW))
    assert not list(watchdog.tick(5000, 1, NOW))  # a backlog took all but a second
    assert list(watchdog.tick(5600, 600, NOW)) == [(Kind.SETTLE, "X")]
    (block,) = desk.happen(Kind.SETTLE, "X").blocks
    assert (block.status, block.windows) == ("incomplete", 30)


def test_a_fast_stream_does_not_cut_off_a_slow_one():
    desk = Desk().send("ahead", *batches(hawkes(600, start=T0 + 86400 * S))).send("X", *batches(TS))
    assert [block for block in desk.blocks if block.symbol == "X"] == CLEAN


def test_a_publisher_that_restarts_does_not_rewind():
    desk = Desk().send("X", *batches(TS[:9000], end=False)).send("X", *batches(TS[9000:], run="b"))
    assert desk.intake.router.state.rewinds == 0
    assert desk.statuses == ["ok", "incomplete", "ok"]


def test_a_day_replayed_twice_gives_the_same_blocks_and_alerts():
    ts = with_surge(4 * 3600, 3 * 3600)
    desk = Desk().send("X", *batches(ts, 5000))
    first = desk.blocks, desk.alerts
    desk.send("X", *batches(ts, 777, run="b"))
    assert first[1]
    assert (desk.blocks, desk.alerts) == first
    assert desk.intake.router.state.rewinds == 1


@pytest.mark.parametrize(
    "hours", [Hours(calendar="XNYS"), Hours(zone="America/New_York", open="09:30", close="16:00")]
)
def test_closed_time_is_no_zero_and_no_outage_across_a_change_of_the_clocks(hours):
    opens = [parse_time("2010-03-12T14:30:00Z"), parse_time("2010-03-15T13:30:00Z")]
    ts = np.concatenate(
        [hawkes(23400 + 3600, rate=1, seed=i, start=at - 1800 * S) for i, at in enumerate(opens)]
    )
    desk = Desk(Config(hours=hours)).send("X", *batches(ts, 5000))
    assert [block.start for block in desk.blocks] == [
        at + i * 600 * S for at in opens for i in range(39)
    ]
    assert set(desk.statuses) == {"ok"}
    assert not desk.intake.router.state.gaps


def test_holidays_and_early_closes_are_closed():
    times = np.array(
        [parse_time(t) for t in ("2010-11-25T16:00Z", "2010-11-26T17:00Z", "2010-11-26T19:00Z")]
    )
    assert Hours(calendar="XNYS").is_open(times, S).tolist() == [False, True, False]
    own = Hours(zone="UTC", open="22:00", close="21:00", holidays=("2010-11-25",))
    assert own.is_open(times, S).tolist() == [False, True, True]


@pytest.mark.parametrize("ahead_s", [30, 300, 10**8])
def test_one_wild_heartbeat_never_moves_the_clock(ahead_s):
    messages = batches(TS, run=None)
    messages.insert(40, {"heartbeat": messages[39]["ts"][-1] + ahead_s * S})
    assert Desk().send("X", *messages).blocks == CLEAN


@pytest.mark.parametrize(("wall", "released"), [(NOW, True), (T0 + 303 * S, False)])
@pytest.mark.parametrize("field", ["ts", "heartbeat"])
def test_a_lone_jump_is_believed_after_a_pause_unless_it_lies_in_the_future(field, wall, released):
    desk = Desk().send("X", *batches(hawkes(300), end=False), {field: T0 + 345 * S})
    watchdog = Watchdog(desk.intake, now=0)
    assert not list(watchdog.tick(0, 0, wall))
    assert list(watchdog.tick(3, 3, wall)) == [(Kind.RELEASE, "X")] * released


@pytest.mark.parametrize("ahead_s", [300, 10**8])
def test_a_wild_last_stamp_does_not_turn_a_restart_into_a_rewind(ahead_s):
    first = batches(np.append(TS[:9000], TS[9000] + ahead_s * S), end=False)
    desk = Desk().send("X", *first, *batches(TS[9000:], run="b"))
    assert (desk.intake.router.state.rewinds, desk.statuses) == (0, ["ok", "incomplete", "ok"])


def test_a_wild_stamp_before_a_silence_or_an_end_does_not_lock_the_stream_out():
    for desk in (
        Desk().send("X", {"ts": NOW}).happen(Kind.SETTLE, "X"),
        Desk().send("X", {"ts": NOW, "end": True}),
    ):
        assert desk.send("X", *batches(TS, run=None)).blocks == CLEAN


def test_without_numbers_a_refused_batch_is_a_loss():
    messages = batches(TS, run=None)
    messages[45]["ts"][50] = None
    assert Desk().send("X", *messages).statuses == ["ok", "incomplete", "ok"]


def test_a_stream_first_heard_in_a_backlog_may_have_lost_messages():
    messages = batches(TS, run=None)
    desk = Desk().happen(Kind.OUTAGE).send("X", *messages[:10]).happen(Kind.CAUGHT_UP)
    assert desk.send("X", *messages[15:]).statuses == ["incomplete", "ok", "ok"]


def test_the_first_quote_after_a_loss_is_not_judged_against_a_stale_mid():
    messages = [{"heartbeat": T0 + second * S} for second in range(1801)]
    for second in range(0, 1800, 12):
        messages[second] = {"ts": T0 + second * S, "mid": second // 12 % 2}
    numbered = [
        message | {"run": "a", "seq": seq} for seq, message in enumerate(messages) if seq != 588
    ]
    desk = Desk().send("X", *numbered).happen(Kind.GIVE_UP, "X")
    assert desk.statuses == ["incomplete", "incomplete", "ok"]


@pytest.mark.parametrize("stream", ["X", "shared"])
@pytest.mark.parametrize("beats", [1, 2])
def test_an_opening_heartbeat_vouches_for_the_first_window(stream, beats):
    opening = [{"heartbeat": T0 + beat} for beat in range(beats)]
    desk = Desk().send(stream, *opening, *(m | {"symbol": "X"} for m in batches(TS[1:], run=None)))
    assert_plain(desk.blocks, plain_blocks(TS[1:], T0, TS[-1]))


def test_a_new_run_rewinds_without_seq_too():
    desk = Desk().send("X", *({"run": run} | m for run in "ab" for m in batches(TS, run=None)))
    assert (desk.intake.router.state.rewinds, desk.blocks) == (1, CLEAN)


@pytest.mark.parametrize("stray", [{"run": "other", "seq": 0}, {"run": "a", "seq": 10**6}])
def test_one_stray_message_does_not_silence_a_stream(stray):
    messages = batches(TS)
    desk = Desk().send("X", *messages[:40], {"ts": NOW} | stray).happen(Kind.GIVE_UP, "X")
    assert desk.send("X", *messages[40:]).blocks[2].n == CLEAN[2].n
