"""Find the quotes that change the mid."""

from typing import NamedTuple

import numpy as np

from hawkes_monitor.arrays import Bools, Ints, grouping, run_lasts, run_starts
from hawkes_monitor.prices import BARE, UNKNOWN
from hawkes_monitor.stream.clock import NEVER
from hawkes_monitor.stream.table import Table

MAX_RECENT = 2**22  # quotes kept for reordering; past it, the oldest stay as they arrived


class Changes(NamedTuple):
    """Quotes in order of slot and time, and what each is."""

    slot: Ints
    ts: Ints
    mid: Ints
    event: Bools
    tied: Bools  # an event with the stamp of the event before
    doubtful: Bools  # the mid before it was lost, so it may be an event or not


def _judged(slot: Ints, ts: Ints, mid: Ints, before: Ints, event_before: Ints) -> Changes:
    event = changes_mid(mid, before)
    return Changes(
        slot, ts, mid, event, event & (ts == event_before), (before == UNKNOWN) & (mid > UNKNOWN)
    )


def changes_mid(mid: Ints, before: Ints) -> Bools:
    """A bare time is an event; a quote is one if an earlier quote had another mid."""
    result: Bools = (mid == BARE) | ((mid != before) & (np.minimum(mid, before) > UNKNOWN))
    return result


def _expired(chunk: Ints, marks: Ints) -> bool:
    return all((part[1] <= marks[part[0]]).all() for part in (chunk[:, ::64], chunk))


class MidChanges:
    """Judges each quote at once, and corrects the judgement if an older quote follows it.

    Quotes that a straggler could still precede are remembered with the state before them. When
    one does, they are withdrawn and judged again, so the result is that of sorted input.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        table.define("last_ts", np.int64, NEVER, group="run")
        table.define("last_mid", np.int64, BARE, group="run")
        table.define("last_event", np.int64, NEVER, group="run")
        # Chunks of five rows: slot, stamp, mid, the mid before, the event's stamp before.
        self._recent: list[Ints] = []
        self._size = self._compacted_size = 0

    def find(self, slot: Ints, ts: Ints, mid: Ints, marks: Ints) -> tuple[Changes, Changes | None]:
        """Judge quotes; also give earlier judgements to undo. `marks` is each slot's watermark."""
        order = grouping(slot)
        slot, ts, mid = slot[order], ts[order], mid[order]
        withdrawn = None
        starts = run_starts(slot)
        backwards = ts < np.roll(ts, 1)
        backwards[starts] = ts[starts] < self._table["last_ts"][slot[starts]]
        if backwards.any():
            old = self._withdraw(slot, ts, starts)
            withdrawn = _judged(*old)
            slot, ts, mid = np.concatenate([old[:3], [slot, ts, mid]], axis=1)
            order = np.lexsort((ts, slot))
            slot, ts, mid = slot[order], ts[order], mid[order]
            starts = run_starts(slot)
        lasts = run_lasts(starts, len(slot))
        self._table["last_ts"][slot[lasts]] = ts[lasts]
        mid_before = self._previous("last_mid", slot, mid, mid != BARE)
        event = changes_mid(mid, mid_before)
        event_before = self._previous("last_event", slot, ts, event)
        judged, still_open = (slot, ts, mid, mid_before, event_before), ts > marks[slot]
        chosen = slice(None) if still_open.all() else np.flatnonzero(still_open)
        self._remember(np.stack([values[chosen] for values in judged]), marks)
        return _judged(*judged), withdrawn

    def _previous(self, column: str, slot: Ints, values: Ints, among: Bools) -> Ints:
        """Give each chosen item the value of the chosen one before it, carrying the last over."""
        chosen = slice(None) if among.all() else np.flatnonzero(among)
        slot, values, carried = slot[chosen], values[chosen], self._table[column]
        starts = run_starts(slot)
        shifted = np.roll(values, 1)
        shifted[starts] = carried[slot[starts]]
        carried[slot[starts]] = values[run_lasts(starts, len(slot))]
        if isinstance(chosen, slice):
            return shifted
        result = np.full(len(among), BARE)
        result[chosen] = shifted
        return result

    def _withdraw(self, slot: Ints, ts: Ints, starts: Ints) -> Ints:
        """Take back remembered quotes that are newer than their symbol's oldest new one."""
        oldest = np.full(self._table.size, np.iinfo(np.int64).max)
        oldest[slot[starts]] = np.minimum.reduceat(ts, starts)
        taken = [np.empty((5, 0), np.int64)]
        for index, chunk in enumerate(self._recent):
            newer = chunk[1] > oldest[chunk[0]]
            if newer.any():
                taken.append(chunk[:, newer])
                self._recent[index] = chunk[:, ~newer]
        old = np.concatenate(taken, axis=1)
        old = old[:, grouping(old[0])]
        self._size -= old.shape[1]
        events = changes_mid(old[2], old[3])
        for column, row, among in (("last_mid", 3, old[2] != BARE), ("last_event", 4, events)):
            chosen = old[:, among]
            firsts = run_starts(chosen[0])
            self._table[column][chosen[0, firsts]] = chosen[row, firsts]
        return old

    def _remember(self, chunk: Ints, marks: Ints) -> None:
        recent = self._recent
        # Chunks expire in order as a rule, and then none needs to be copied.
        while recent and (self._size > MAX_RECENT or _expired(recent[0], marks)):
            self._size -= recent.pop(0).shape[1]
        recent.append(chunk)
        self._size += chunk.shape[1]
        if self._size > 3 * self._compacted_size + 2**14 or len(recent) > 256:
            kept = (part.compress(part[1] > marks[part[0]], axis=1) for part in recent)
            self._recent = [part for part in kept if part.size]
            if len(self._recent) > 128:
                self._recent = [self.dump()]
            self._size = self._compacted_size = sum(part.shape[1] for part in self._recent)

    def forget(self, slots: Ints) -> None:
        recent = self.dump()
        self.load(recent[:, ~np.isin(recent[0], slots)])

    def dump(self) -> Ints:
        return np.concatenate([np.empty((5, 0), np.int64), *self._recent], axis=1)

    def load(self, recent: Ints) -> None:
        self._recent = [recent]
        self._size = self._compacted_size = recent.shape[1]
