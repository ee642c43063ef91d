"""Ring buffers of window values for many symbols, and exact rolling sums over them."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hawkes_monitor.arrays import Floats, Ints
from hawkes_monitor.stats.corrected import BINS
from hawkes_monitor.stats.estimator import branching_ratio, moments, powers
from hawkes_monitor.stream.table import Table

_POISON = -(2**40)  # added to a sum, it keeps the sum negative: not wholly observed


class Step:
    """Windows being closed: for each slot, `length` of them from number `start`.

    Values of a step are [slot, window] matrices, padded to the greatest length. So one piece of
    array code closes one window of 10,000 symbols, or an hour of one.
    """

    def __init__(self, slots: Ints, start: Ints, length: Ints) -> None:
        self.slots, self.start, self.length = slots, start, length
        self.width = int(length.max())
        self.rows = np.arange(len(slots))
        self.windows = start[:, None] + np.arange(self.width)
        self.valid = np.arange(self.width) < length[:, None]

    def last(self, values: NDArray[Any]) -> NDArray[Any]:
        result: NDArray[Any] = values[self.rows, self.length - 1]
        return result


class Ring:
    """The last `size` windows of each slot; window k lies at k % size."""

    def __init__(
        self, table: Table, name: str, size: int, dtype: DTypeLike, fill: float, *shape: int
    ) -> None:
        self._table, self.size = table, size
        self._name = table.define(name, dtype, fill, size, *shape)

    @property
    def values(self) -> NDArray[Any]:
        return self._table[self._name]

    def leaving(self, step: Step, entering: Ints) -> Ints:
        """Give the value that each window of the step pushes out."""
        stored = self.values[step.slots[:, None], step.windows[:, : self.size] % self.size]
        return np.concatenate([stored, entering[:, : max(step.width - self.size, 0)]], axis=1)

    def recall(self, step: Step, entering: NDArray[Any], rows: Ints, ends: Ints) -> NDArray[Any]:
        """Give the `size` windows that end at each [row, end] of a step not yet written."""
        offsets = ends[:, None] + np.arange(1 - self.size, 1)
        places = (step.start[rows, None] + offsets) % self.size
        result: NDArray[Any] = self.values[step.slots[rows, None], places]
        which, where = np.nonzero(offsets >= 0)
        result[which, where] = entering[rows[which], offsets[which, where]]
        return result

    def write(self, step: Step, entering: NDArray[Any]) -> None:
        recent = step.valid & (step.windows >= (step.start + step.length - self.size)[:, None])
        rows, at = np.nonzero(recent)
        self.values[step.slots[rows], step.windows[rows, at] % self.size] = entering[rows, at]


class Rolling:
    """The number, sum and sum of squares of the observed counts among the last `size`."""

    def __init__(self, table: Table, name: str, size: int) -> None:
        self._table = table
        self._ring = Ring(table, f"{name}.counts", size, np.int32, -1)
        self._sums = table.define(f"{name}.sums", np.int64, 0, 3)

    def push(self, step: Step, counts: Ints) -> Ints:
        """Give [the three sums, slot, window], led by the sums from before the step."""
        change = powers(counts) - powers(self._ring.leaving(step, counts))
        before = self._table[self._sums][step.slots].T[:, :, None]
        sums: Ints = np.concatenate([before, change], axis=2).cumsum(axis=2)
        self._table[self._sums][step.slots] = sums[:, step.rows, step.length].T
        self._ring.write(step, counts)
        return sums


def supported(sums: Ints, size: int, min_events: int) -> tuple[Floats, Floats, Floats]:
    """Give rolling mean, variance and ñ; NaN unless nine tenths of the windows were observed."""
    mean, variance = moments(sums)
    unseen = 10 * sums[0] < 9 * size
    mean[unseen] = variance[unseen] = np.nan
    return mean, variance, np.where(sums[1] >= min_events, branching_ratio(mean, variance), np.nan)


class Scale:
    """Rolling ñ for windows of `factor` times W."""

    def __init__(self, table: Table, factor: float, size: int, min_events: int) -> None:
        self._table, self._factor, self._size, self._min_events = table, factor, size, min_events
        self._rolling = Rolling(table, f"scale{factor:g}", size)
        self._partial = table.define(f"scale{factor:g}.partial", np.int64, _POISON)

    def push(self, step: Step, bins: Ints, counts: Ints) -> Floats:
        """Give the latest ñ of this scale at the close of each window of the step."""
        sums = self._finer(step, bins, counts) if self._factor < 1 else self._coarser(step, counts)
        return supported(sums, self._size, self._min_events)[2]

    def _finer(self, step: Step, bins: Ints, counts: Ints) -> Ints:
        parts = round(1 / self._factor)
        fine = bins if parts == BINS else bins.reshape(*counts.shape, parts, -1).sum(axis=3)
        fine = np.where(counts[:, :, None] >= 0, fine, -1).reshape(len(counts), -1)
        own = Step(step.slots, step.start * parts, step.length * parts)
        return self._rolling.push(own, fine)[:, :, parts::parts]

    def _coarser(self, step: Step, counts: Ints) -> Ints:
        factor, partial = int(self._factor), self._table[self._partial]
        begun = step.start % factor
        carried = np.where(begun > 0, partial[step.slots], 0)
        running = carried[:, None] + np.where(counts >= 0, counts, _POISON).cumsum(axis=1)
        own = Step(step.slots, step.start // factor, (begun + step.length) // factor)
        ends = np.minimum(factor * np.arange(1, own.width + 1) - 1 - begun[:, None], step.width - 1)
        totals = np.zeros((len(counts), own.width + 1), np.int64)
        totals[:, 1:] = running[step.rows[:, None], ends]
        partial[step.slots] = step.last(running) - totals[step.rows, own.length]
        sums = self._rolling.push(own, np.maximum(np.diff(totals, axis=1), -1))
        finished = (step.windows + 1) // factor - own.start[:, None]
        return sums[:, step.rows[:, None], np.minimum(finished, own.width)]
