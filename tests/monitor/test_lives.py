"""Symbols come and go."""

import asyncio
import gc
import time
import tracemalloc

import numpy as np
import pytest

from hawkes_monitor import Config
from hawkes_monitor.feed.intake import Kind
from hawkes_monitor.live.view import View
from hawkes_monitor.live.watchdog import Watchdog
from hawkes_monitor.metrics.scraper import Scraper
from support.feeds import T0, Desk, S, batches, hawkes, with_surge
from support.folders import levels, opened, send, stop

DAY = 86400 * S


def room_for(symbols):
    return Config().with_values("feed", max_symbols=symbols)


def named(symbol, ts, **options):
    return [m | {"symbol": symbol} for m in batches(ts, 5000, **options)]


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("ends", "apart"), [(True, 30 * DAY), (True, 1800 * S), (False, 30 * DAY)])
def test_ten_contracts_in_turn_all_get_their_blocks_in_four_places(shared, ends, apart):
    desk = Desk(room_for(4))
    for month in range(10):
        name, ts = f"F{month}", hawkes(1210, seed=month, start=T0 + month * apart)
        desk.send("futures" if shared else name, *named(name, ts, run=None, end=ends))
    ok = [block.symbol for block in desk.blocks if block.windows == 60 and block.events > 5000]
    assert ok == [f"F{month}" for month in range(10) for _ in range(2)]
    assert len(desk.intake.router.roster.owners) <= 4
    assert not desk.intake.router.state.dropped


def test_a_symbol_that_is_trading_never_gives_way():
    desk, ts = Desk(room_for(2)), hawkes(1200)
    for part in np.array_split(ts, 10):
        for name in "ABC":
            desk.send("all", *named(name, part[:1] if name != "A" else part, run=None, end=False))
            if name == "B":
                desk.send("all", {"ts": int(part[-1]), "symbol": "B"})
    assert set(desk.intake.router.roster.owners) == {"A", "B"}
    assert desk.intake.router.state.dropped["symbol_limit"] == 10


@pytest.mark.parametrize("away", [DAY, 10 * DAY])
@pytest.mark.parametrize("restart", [False, True])
def test_a_symbol_that_returns_has_its_levels_and_alerts_as_if_it_had_stayed(
    tmp_path, away, restart
):
    before, after = hawkes(3 * 3600 + 900), with_surge(1800, 900, start=T0 + away + S)
    stayed = Desk().send("X", *batches(before, 5000), *batches(after, 5000, run="b"))
    monitor = send(opened(tmp_path, room_for(1)), batches(before, 5000))
    send(monitor, batches(hawkes(600, start=T0 + DAY // 2)), "other")
    assert list(levels(monitor)) == ["other"]
    if restart:
        stop(monitor)
        monitor = opened(tmp_path, room_for(1))
    history = send(monitor, batches(after, 5000, run="b")).folder.history
    assert list(history.alerts("X")) == stayed.alerts != []
    assert list(history.blocks("X", traces=True)) == stayed.blocks


def test_when_a_silent_symbol_is_retired_makes_no_difference_to_the_records():
    config = Config().with_values("feed", retire_s=3600)
    steady, fitful = hawkes(8 * 3600, rate=1), with_surge(8 * 3600, 7 * 3600, seed=5)
    fitful = fitful[(fitful < T0 + 7300 * S) | (fitful > T0 + 6 * 3600 * S + 1234 * S)]
    ts, names = np.concatenate([steady, fitful]), ["A"] * len(steady) + ["B"] * len(fitful)
    order = np.argsort(ts, kind="stable")
    messages = [
        {"ts": ts[part].tolist(), "symbol": [names[at] for at in part]}
        for part in np.array_split(order, 400)
    ]
    at_once, stepwise, sizes = Desk(config).send("both", *messages), Desk(config), []
    for message in messages:
        sizes.append(len(stepwise.send("both", message).intake.router.roster.owners))
    assert 1 in sizes[100:]
    assert (stepwise.blocks, stepwise.alerts) == (at_once.blocks, at_once.alerts)
    assert any(alert.symbol == "B" for alert in stepwise.alerts)


def test_an_ended_stream_is_retired_by_the_wall_clock_or_by_the_time_of_others():
    desk = Desk().send("old", *batches(hawkes(600)))
    watchdog = Watchdog(desk.intake, now=0)
    assert not list(watchdog.tick(0, 0, 0))
    assert not list(watchdog.tick(86400, 86400, 0))
    assert list(watchdog.tick(4 * 86400, 3 * 86400, 0)) == [(Kind.RETIRE, "old")]

    watchdog = Watchdog(desk.send("new", *batches(hawkes(600, start=T0 + 5 * DAY))).intake, now=0)
    assert not list(watchdog.tick(0, 0, 0))
    assert not list(watchdog.tick(30, 30, 0))  # its last figures are still fresh
    assert list(watchdog.tick(61, 31, 0)) == [(Kind.RETIRE, "old")]
    assert list(desk.happen(Kind.RETIRE, "old").intake.state.sequences) == ["new"]


def test_a_year_of_contracts_leaves_memory_and_series_flat(tmp_path):
    monitor, memory, series = opened(tmp_path), [], []
    scraper = Scraper(View(monitor))
    tracemalloc.start()
    for week in range(52):
        for strike in range(5):
            ts = hawkes(600, rate=1, seed=week, start=T0 + week * 7 * DAY)
            send(monitor, batches(ts, 5000), f"W{week}-{strike}")
        list(monitor.watchdog.tick(100 * week, 0, 0))
        for kind, name in list(monitor.watchdog.tick(100 * week + 99, 99, 0)):
            monitor._enter(kind, name)
        monitor._check_health(time.monotonic())
        series.append(asyncio.run(scraper.render()).count(b'="W'))
        if week in (15, 51):
            gc.collect()
            memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert 0 < max(series[26:]) <= max(series[:26]) < 5 * 40
    assert memory[1] - memory[0] < 36 * 5 * 1000  # a symbol that is held takes 20,000 bytes
    assert len(monitor.folder.history.symbols()) == 52 * 5


def test_taking_a_symbol_over_beside_a_new_one_in_one_step_survives_a_restart(tmp_path, caplog):
    ts = hawkes(1200, start=T0 + 3595 * S)
    mixed = {"ts": ts.tolist(), "symbol": ["A", "B"] * (len(ts) // 2) + ["A"] * (len(ts) % 2)}
    monitor = opened(tmp_path)
    monitor.advance, advance = lambda: None, monitor.advance
    send(send(monitor, named("A", hawkes(600)), "old"), [mixed], "new")
    monitor.advance = advance
    stop(monitor)
    monitor = send(opened(tmp_path), [{"heartbeat": int(ts[-1]), "end": True}], "new")
    assert "snapshot" not in caplog.text
    blocks = monitor.folder.history.blocks(start=T0 + 3600 * S)
    assert (
        sum(block.events for block in blocks)
        == ((ts >= T0 + 3600 * S) & (ts < T0 + 4790 * S)).sum()
    )


def test_a_symbol_that_moves_to_another_stream_keeps_what_it_has_learned_that_day():
    desk = Desk().send("old", *named("A", hawkes(4200)))
    assert desk.send("new", *named("A", with_surge(1800, 1200, start=T0 + 4300 * S))).alerts


def test_one_wild_stamp_of_a_new_stream_evicts_nobody():
    desk = Desk(room_for(1)).send("A", *batches(hawkes(600), end=False))
    desk.send("B", {"ts": T0 + 400 * DAY})
    assert list(desk.intake.router.roster.owners) == ["A"]


def test_a_stream_that_was_once_far_ahead_does_not_make_the_others_evict_each_other():
    desk = Desk(room_for(2)).send("ahead", *batches(hawkes(60, start=T0 + 400 * DAY)))
    for part in np.array_split(hawkes(1200), 20):
        for name in "ABC":
            desk.send(name, {"ts": part.tolist()})
    assert [block.symbol for block in desk.blocks if block.status == "ok"] == ["A", "B"]


def test_a_long_silent_symbol_can_be_taken_over_whether_or_not_it_has_been_retired():
    config = Config().with_values("feed", retire_s=3600)
    first = [
        *named("A", hawkes(600), run=None, end=False),
        *named("B", hawkes(4500, start=T0 + 600 * S), run=None, end=False),
    ]
    later = named("A", hawkes(1200, start=T0 + 5400 * S))
    stepwise, at_once = Desk(config), Desk(config)
    for message in first:
        stepwise.send("old", message)
    own = [
        [b for b in desk.send("new", *later).blocks if b.symbol == "A"]
        for desk in (stepwise, at_once.send("old", *first))
    ]
    assert own[0] == own[1]
    assert own[0][-1].status == "ok"
