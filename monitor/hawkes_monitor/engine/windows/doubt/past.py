"""What a window is compared with. Medians and the like keep one fault from hiding the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_monitor.engine.windows.step import Step
from hawkes_monitor.model.arrays import Bools, Codes, Floats, Ints
from hawkes_monitor.model.records import OBSERVED

FEW = 3  # quotes; fewer than this are strays, and change nothing
MATTERS = 0.1  # of a block's variance. Adding this much moves ñ by up to 0.05.


class Past(NamedTuple):
    """What came before each of some windows."""

    known: Bools  # enough of it was observed
    rate: Floats  # events a window
    variance: Floats
    among: Bools  # [window, place]: which of the block's worth of windows before it this rests on

    def effect(self, squares: Floats) -> Floats:
        """Give the share that errors in counts, with this sum of squares, add to the variance."""
        return squares / self.among.shape[1] / self.variance


@dataclass(frozen=True)
class Counted:
    """A step's windows as they came, with the rings behind them."""

    step: Step
    counts: Ints
    bins: Ints
    sight: Codes
    count_ring: Ints
    bin_ring: Ints
    sight_ring: Codes

    @property
    def observed(self) -> Bools:
        return self.sight == OBSERVED

    def past(self, rows: Ints, at: Ints, skipped: Ints | int = 0) -> Past:
        """Look at the windows before each [row, at], but for the last `skipped` of them."""
        size = self.count_ring.shape[1]
        counts = self.step.recall(self.count_ring, self.counts, rows, at - 1).astype(float)
        among = self.step.recall(self.sight_ring, self.sight, rows, at - 1) == OBSERVED
        age = np.arange(size, 0, -1) - np.reshape(skipped, (-1, 1))
        among &= age > 0
        rate, lately = _mean(counts, among), _mean(counts, among & (age <= max(size // 5, 2)))
        variance = _mean((counts - rate[:, None]) ** 2, among)
        # An earlier fault swells the variance, but hardly the steps from window to window.
        steps = _mean(np.abs(np.diff(counts)), among[:, 1:] & among[:, :-1])
        variance = np.maximum(np.minimum(variance, 2.4 * steps**2), np.maximum(rate, 1e-9))
        known = among.sum(axis=1) >= max(size // 4, 3)
        # A market that is already fading, as after its close, misses little in a silence.
        return Past(known, np.minimum(rate, 1.3 * lately), variance, among)


def _mean(values: Floats, among: Bools) -> Floats:
    return (values * among).sum(axis=1) / np.maximum(among.sum(axis=1), 1)


def median(values: Floats, among: Bools) -> Floats:
    """Along the last axis; 0 where there is none."""
    ordered = np.sort(np.where(among, values, np.inf), axis=-1)
    size = among.sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.maximum((size - [1, 0]) // 2, 0), axis=-1)
    return np.where(size[..., 0] > 0, middle.mean(axis=-1), 0)


def second_largest(values: Floats, among: Bools) -> Floats:
    return np.partition(values * among, -2, axis=1)[:, -2]
