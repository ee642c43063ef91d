"""Counts of the windows that are still open, kept sparse so that idle time costs nothing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.arrays import Ints, run_lasts, run_starts
from hawkes_monitor.prices import BARE
from hawkes_monitor.stats.corrected import BINS
from hawkes_monitor.stream.rings import Step

KEY, EVENTS, TIED, LATE, MID = range(5)
BIN_BITS = 43  # a key is the slot, then the number of the fine bin since the epoch


def _merged(entries: Ints) -> Ints:
    """Join neighbouring entries of one key: counts add up and the last known mid stands."""
    starts = run_starts(entries[KEY])
    if len(starts) == entries.shape[1]:
        return entries
    merged = np.add.reduceat(entries, starts, axis=1)
    merged[KEY] = entries[KEY, starts]
    merged[MID] = _last_known(entries[MID], starts)
    return merged


def _last_known(mid: Ints, starts: Ints) -> Ints:
    last = mid[run_lasts(starts, len(mid))]
    if (last != BARE).all():
        return last
    known = np.maximum.reduceat(np.where(mid != BARE, np.arange(len(mid)), -1), starts)
    return np.where(known >= 0, mid[known], BARE)


class Tally:
    """Entries of (key, events, tied, late, last mid), one or more for each busy fine bin."""

    def __init__(self, window_ns: int) -> None:
        self._bin_ns = window_ns // BINS
        self._chunks: list[Ints]
        self.load(np.empty((5, 0), np.int64))

    def add(
        self, slot: Ints, ts: Ints, counts: dict[int, NDArray[Any]], mid: Ints | None = None
    ) -> Ints:
        """Add to the rows named in `counts`. Give the entries, one for neighbours in a bin."""
        key = (slot << BIN_BITS) + ts // self._bin_ns
        starts = run_starts(key)
        entries = np.zeros((5, len(starts)), np.int64)
        entries[KEY] = key[starts]
        for row, values in counts.items():
            entries[row] = np.add.reduceat(values, starts, dtype=np.int64)
        entries[MID] = BARE if mid is None else _last_known(mid, starts)
        self._chunks.append(entries)
        self._size += len(starts)
        if self._size > 2 * self._compacted_size + 2**16 or len(self._chunks) > 256:
            self.load(self.dump())
        return entries

    def take(self, targets: Ints) -> Ints:
        """Remove and give, sorted, the entries of each slot that lie before its target window."""
        entries = self.dump()
        due = entries[KEY] % 2**BIN_BITS < targets[entries[KEY] >> BIN_BITS] * BINS
        self.load(entries[:, ~due])
        return np.ascontiguousarray(entries[:, due])

    def forget(self, slots: Ints) -> None:
        self._chunks = [c[:, ~np.isin(c[KEY] >> BIN_BITS, slots)] for c in self._chunks]

    def dump(self) -> Ints:
        if len(self._chunks) == 1:
            return self._chunks[0]
        entries = np.concatenate(self._chunks, axis=1)
        return _merged(entries.take(np.argsort(entries[KEY], kind="stable"), axis=1))

    def load(self, entries: Ints) -> None:
        """Start from entries that are sorted and merged."""
        self._chunks = [entries]
        self._size = self._compacted_size = entries.shape[1]


def spread(entries: Ints, step: Step) -> Ints:
    """Lay sorted entries out as [EVENTS, TIED, LATE and MID; slot; window; fine bin]."""
    first = (step.slots << BIN_BITS) + step.start * BINS
    low = np.searchsorted(entries[KEY], first)
    sizes = np.searchsorted(entries[KEY], first + step.length * BINS) - low
    row = np.repeat(np.arange(len(first)), sizes)
    chosen = entries.take(np.arange(len(row)) + (low - sizes.cumsum() + sizes)[row], axis=1)
    dense = np.zeros((4, len(first) * step.width * BINS), np.int64)
    dense[-1] = BARE
    dense[:, row * (step.width * BINS) + chosen[KEY] - first[row]] = chosen[1:]
    return dense.reshape(4, len(first), step.width, BINS)
