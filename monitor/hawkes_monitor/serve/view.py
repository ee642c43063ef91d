"""The present state of a bank's symbols as arrays, with NaN for all that is undefined or stale."""

import time
from typing import TYPE_CHECKING

import numpy as np

from hawkes_monitor.arrays import Floats, Ints
from hawkes_monitor.prices import ALIVE, BARE, UNKNOWN, as_prices
from hawkes_monitor.stream.bank import LATEST_VALUES, Bank
from hawkes_monitor.stream.blocks import ESTIMATES, SUMMARY
from hawkes_monitor.stream.clock import NEVER, NO_ROW
from hawkes_monitor.times import SECOND

if TYPE_CHECKING:
    from hawkes_monitor.monitor import Monitor

View = dict[str, Floats]


def views(monitor: "Monitor") -> list[tuple[Bank, View]]:
    router, now = monitor.router, time.monotonic()
    router.allocate()
    streams = list(router.streams.values())
    stale = np.array([monitor.health.is_stale(stream, now) for stream in streams], bool)
    newest = np.array([stream.clock.newest for stream in streams], np.int64)
    totals = [(b.table["events"].astype(float), b.table["last_mid"].copy()) for b in router.banks]
    # A stamp that merely awaits the next one counts on receipt; one a gap away may be wild.
    for stream in streams:
        for row, ts, mid in stream.clock.held:
            near = stream.clock.newest == NEVER or 0 < ts - stream.clock.newest < router.gap_ns
            if near and row != NO_ROW and (mid == BARE or mid > ALIVE):
                (events, mids), slot = totals[router.places[row][0]], router.places[row][1]
                events[slot] += mid == BARE or mids[slot] not in (BARE, UNKNOWN, mid)
                mids[slot] = mids[slot] if mid == BARE else mid
    result = []
    for bank, (events, mids) in zip(router.banks, totals, strict=True):
        own = bank.table["stream"]
        view = _estimates(bank) | {"price": as_prices(mids)}
        for values in view.values():
            values[stale[own]] = np.nan
        result.append(
            (bank, view | _facts(bank, events, newest[own]) | {"stale": stale[own] * 1.0})
        )
    return result


def _estimates(bank: Bank) -> View:
    table, settings = bank.table, bank.profile.estimator
    names = [*LATEST_VALUES, *(f"scale {name}" for name in settings.scale_names)]
    view = dict(zip(names, table["latest"].T.copy(), strict=True))
    view["rate"] = view.pop("count") / settings.window_s
    view["unusualness"] = bank.rules.unusualness()
    block = dict(zip(SUMMARY, table["block"].T.copy(), strict=True))
    for name in (*ESTIMATES, "flags"):
        block[name][block["status"] != 0] = np.nan
    block["end"] *= settings.window_s
    return view | {f"block {name}": values for name, values in block.items()}


def _facts(bank: Bank, events: Floats, newest: Ints) -> View:
    table, rules = bank.table, bank.rules
    # A held event that turns out to be wild must not make the counter fall.
    table["events.shown"][:] = np.maximum(table["events.shown"], events)
    view = {
        "events": table["events.shown"].astype(float),
        "time": np.where(newest == NEVER, np.nan, newest / SECOND),
        "warm_up": rules.warm_up(),
        "filled": table["rolling.sums"][:, 0] / bank.profile.estimator.block_windows,
    }
    for index, levels in enumerate(rules.levels().T):
        view[f"level {index}"], view[f"firing {index}"] = levels, np.zeros(table.size)
        view[f"firing {index}"][list(rules.firing[index])] = 1
    return view
