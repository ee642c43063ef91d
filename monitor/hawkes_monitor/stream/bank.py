"""The windows of all symbols that share their settings: from mid changes to records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.alerts.rules import Rules
from hawkes_monitor.arrays import Ints
from hawkes_monitor.config.schema import Profile
from hawkes_monitor.prices import ALIVE, BARE, UNKNOWN, as_prices
from hawkes_monitor.records import COUNT, LOST, SCALES, UNSEEN, Block, Record, Redo
from hawkes_monitor.stats.corrected import BINS
from hawkes_monitor.stream import blocks
from hawkes_monitor.stream.clock import Hole
from hawkes_monitor.stream.coverage import SPOILT, Coverage
from hawkes_monitor.stream.mids import Changes, MidChanges
from hawkes_monitor.stream.rings import Ring, Rolling, Scale, Step, supported
from hawkes_monitor.stream.table import Arrays, Table
from hawkes_monitor.stream.tally import BIN_BITS, EVENTS, KEY, LATE, TIED, Tally, spread
from hawkes_monitor.times import LATEST

LATEST_VALUES = ("mean", "variance", "count", "price", "n")  # then ñ of each further scale
_STEP_CELLS = 2**15  # windows closed at once, over all symbols; bounds the working memory
_LONGEST_STEP = 2**12  # after so many windows, the rest of a long hole can be skipped
_BLOCK_CELLS = 2**14


class Bank:
    """Symbols are slots of one table. Closing windows fills the rings and appends to `out`."""

    def __init__(self, profile: Profile, gap_ns: int, out: list[Record]) -> None:
        self.profile, self._gap_ns, self._out = profile, gap_ns, out
        self.symbols: list[str] = []
        settings = self._settings = profile.estimator
        self._window, size = settings.window_ns, settings.block_windows
        table = self.table = Table()
        table.define("stream", np.int64, 0, group="kept")
        table.define("events", np.int64, 0, group="kept")
        table.define("events.shown", np.int64, 0, group="kept")
        table.define("high_water", np.int64, 0, group="kept")  # the furthest cursor of any run
        table.define("born", np.int64, LATEST, group="run")
        table.define("cursor", np.int64, LATEST, group="run")  # the next window to close
        table.define("price", np.float64, np.nan, group="run")
        table.define("latest", np.float64, np.nan, len(LATEST_VALUES) + len(settings.scales))
        table.define("block", np.float64, np.nan, len(blocks.SUMMARY))
        self._mids, self._tally = MidChanges(table), Tally(self._window)
        self._windows = Ring(table, "windows", size, np.int32, UNSEEN, BINS + 2)
        self._traces = Ring(
            table, "traces", size, np.float32, np.nan, SCALES + len(settings.scales)
        )
        self._rolling = Rolling(table, "rolling", size)
        self._scales = [Scale(table, x, size, settings.min_events) for x in settings.scales]
        self.rules = Rules(table, profile, self.symbols, out)

    def take(self, slot: Ints, ts: Ints, mid: Ints, marks: Ints) -> None:
        """Count accepted quotes. `marks` is the watermark of each stream."""
        table = self.table
        early = ts < table["born"][slot]
        if early.any():
            np.minimum.at(table["born"], slot[early], ts[early])
            np.minimum.at(table["cursor"], slot[early], ts[early] // self._window)
        valid = (mid > ALIVE) | (mid == BARE)
        if not valid.all():
            slot, ts, mid = slot[valid], ts[valid], mid[valid]
        if len(slot):
            changes, withdrawn = self._mids.find(slot, ts, mid, marks[table["stream"]])
            if withdrawn and len(withdrawn.slot):
                self._count(withdrawn, -1)
            self._count(changes, 1)

    def _count(self, changes: Changes, sign: int) -> None:
        event, tied = changes.event, changes.tied
        if self._settings.merge_bundled:
            event, tied = event & ~tied, np.zeros_like(tied)
        counts: dict[int, NDArray[Any]] = {
            EVENTS: event.view(np.int8) * sign,
            TIED: tied.view(np.int8) * sign,
        }
        if changes.doubtful.any():
            counts[LATE] = changes.doubtful * (sign * SPOILT)
        entries = self._tally.add(
            changes.slot, changes.ts, counts, changes.mid if sign > 0 else None
        )
        np.add.at(self.table["events"], entries[KEY] >> BIN_BITS, entries[EVENTS])

    def take_late(self, slot: Ints, arrival: Ints, count: Ints) -> None:
        self._tally.add(slot, arrival, {LATE: count})

    def close(self, marks: Ints, holes: dict[int, list[Hole]]) -> None:
        """Close every window that ends at or before its stream's watermark."""
        table = self.table
        targets = marks[table["stream"]] // self._window
        due = np.flatnonzero(table["cursor"] < targets)
        if not len(due):
            return
        entries = self._tally.take(np.maximum(targets, 0))
        coverage = Coverage(self.profile, self._gap_ns, holes)
        while len(due):
            self._skip(due, coverage)
            start = table["cursor"][due]
            length = np.minimum(targets[due] - start, _LONGEST_STEP)
            order = np.argsort(-length, kind="stable")  # like lengths together need less padding
            while len(order) and length[order[0]] > 0:
                part, order = np.split(order, [max(_STEP_CELLS // length[order[0]], 1)])
                part = part[length[part] > 0]
                self._step(Step(due[part], start[part], length[part]), entries, coverage)
            due = due[table["cursor"][due] < targets[due]]

    def _skip(self, slots: Ints, coverage: Coverage) -> None:
        cursor = self.table["cursor"]
        ahead = coverage.skip_to(self.table["stream"][slots], cursor[slots])
        jumps = ahead > cursor[slots]
        if jumps.any():
            self.table.clear(slots[jumps], "recent")
            cursor[slots[jumps]] = ahead[jumps]

    def _step(self, step: Step, entries: Ints, coverage: Coverage) -> None:
        table, settings, slots = self.table, self._settings, step.slots
        bins, ties, late, mids = spread(entries, step)
        counts = bins.sum(axis=2)
        coverage.mark(step, table["stream"][slots], table["born"][slots], counts, late.sum(axis=2))
        sums = self._rolling.push(step, counts)[:, :, 1:]
        mean, variance, n = supported(sums, settings.block_windows, settings.min_events)
        scales = [scale.push(step, bins, counts) for scale in self._scales]
        values = np.stack([mean, variance, counts, self._prices(step, mids), n, *scales], axis=2)
        values[counts < 0] = np.nan
        table["latest"][slots] = step.last(values)
        traces = values[:, :, 2:]
        traces[:, :, COUNT] = counts
        windows = np.concatenate([bins, counts[:, :, None], ties.sum(axis=2)[:, :, None]], axis=2)

        self._void_replayed(step, counts)
        self.rules.step(
            step,
            counts,
            values[:, :, LATEST_VALUES.index("n")],
            sums[1],
            lambda rows, ends: self._windows.recall(step, windows, rows, ends),
        )
        rows, ends = np.nonzero(step.valid & ((step.windows + 1) % settings.block_windows == 0))
        at_once = max(_BLOCK_CELLS // settings.block_windows, 1)
        for at in range(0, len(rows), at_once):
            row, end = rows[at : at + at_once], ends[at : at + at_once]
            own = self._windows.recall(step, windows, row, end)
            summary = blocks.summarise(settings, step.windows[row, end] + 1, own)
            table["block"][slots[row]] = summary
            self._out += self._records(
                slots[row], summary, self._traces.recall(step, traces, row, end)
            )
        self._windows.write(step, windows)
        self._traces.write(step, traces)
        table["cursor"][slots] += step.length

    def _prices(self, step: Step, mids: Ints) -> NDArray[Any]:
        """Give the last known price at the close of each window."""
        flat = mids.reshape(len(mids), -1)
        known = np.where(flat > UNKNOWN, np.arange(flat.shape[1]), -1)
        last = np.maximum.accumulate(known, axis=1)[:, BINS - 1 :: BINS]
        before = self.table["price"][step.slots, None]
        prices = np.where(last >= 0, as_prices(flat[step.rows[:, None], last]), before)
        self.table["price"][step.slots] = step.last(prices)
        return prices

    def _void_replayed(self, step: Step, counts: Ints) -> None:
        high_water = self.table["high_water"]
        again = (step.windows < high_water[step.slots, None]) & (counts >= 0)
        for row in np.flatnonzero(again.any(axis=1)):
            first, last = step.windows[row, again[row]][[0, -1]].tolist()
            symbol = self.symbols[step.slots[row]]
            self._out.append(Redo(symbol, first * self._window, (last + 1) * self._window))
        high_water[step.slots] = np.maximum(high_water[step.slots], step.start + step.length)

    def _records(self, slots: Ints, summary: NDArray[Any], traces: NDArray[Any]) -> list[Block]:
        """Make records of the blocks that saw something, or should have."""
        counts = traces[:, :, COUNT]
        counts[np.isnan(counts)] = UNSEEN
        keep = ((counts >= 0) | (counts == LOST)).any(axis=1)
        symbols = [self.symbols[slot] for slot in slots[keep].tolist()]
        return blocks.records(self._settings, symbols, summary[keep], traces[keep])

    def open_blocks(self, slots: Ints) -> list[Block]:
        """Give the blocks that are under way, as if the rest of them were unobserved."""
        size, result = self._settings.block_windows, []
        slots = slots[self.table["cursor"][slots] < LATEST]
        at_once = max(_BLOCK_CELLS // size, 1)
        for at in range(0, len(slots), at_once):
            part = slots[at : at + at_once]
            cursor = self.table["cursor"][part]
            windows, traces = self._windows.values[part], self._traces.values[part]
            ahead = np.arange(size) >= cursor[:, None] % size
            windows[ahead], traces[ahead] = UNSEEN, np.nan
            summary = blocks.summarise(self._settings, cursor - cursor % size + size, windows)
            result += self._records(part, summary, traces)
        return result

    def restart(self, slots: Ints) -> None:
        """Begin these symbols afresh. They keep their totals and what they have learned."""
        self.table.clear(slots, "recent", "run")
        self._mids.forget(slots)
        self._tally.forget(slots)

    def dump(self) -> Arrays:
        return self.table.dump() | {
            "open.quotes": self._mids.dump(),
            "open.bins": self._tally.dump(),
        }

    def load(self, saved: Arrays, old_slots: Ints, slots: Ints) -> None:
        """Take over symbols from a saved bank of the same window and block length."""
        self.table.load(saved, old_slots, slots)
        moved = np.full(len(saved["cursor"]), -1)
        moved[old_slots] = slots
        quotes, bins = saved["open.quotes"].copy(), saved["open.bins"].copy()
        quotes[0] = moved[quotes[0]]
        self._mids.load(np.hstack([self._mids.dump(), quotes[:, quotes[0] >= 0]]))
        bins[KEY] = (moved[bins[KEY] >> BIN_BITS] << BIN_BITS) + bins[KEY] % 2**BIN_BITS
        bins = np.hstack([self._tally.dump(), bins[:, bins[KEY] >= 0]])
        self._tally.load(bins[:, np.argsort(bins[KEY], kind="stable")])
        self.rules.relearn(slots)
