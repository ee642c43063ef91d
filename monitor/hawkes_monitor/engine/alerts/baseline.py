"""Each symbol's past, in bounded memory, and the levels that follow from it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_monitor.engine.table import Life, Table, column
from hawkes_monitor.model.arrays import Bools, Floats, Ints

DAYS = 120
PEAKS = 8  # hourly peaks kept of each day
_LAST_DAYS = 5
_GRAIN = 1000  # values are summed as whole thousandths, so that batches cannot change the sum


@dataclass
class Days:
    """Day d lies at d % DAYS."""

    hour: Ints = column(np.int32, -1, DAYS, life=Life.KEPT)  # the last that trained it
    windows: Floats = column(np.float32, 0, DAYS, life=Life.KEPT)  # that were observed
    peaks: Floats = column(np.float32, 0, DAYS, PEAKS, per="measure", life=Life.KEPT)
    sums: Floats = column(np.float32, 0, DAYS, per="measure", life=Life.KEPT)
    known: Floats = column(np.float32, 0, DAYS, per="measure", life=Life.KEPT)  # values summed


@dataclass
class Hour:
    """The hour under way, with what it has seen and not yet given to its day."""

    number: Ints = column(np.int64, -1, life=Life.LEARNING)  # since the epoch
    trained: Bools = column(np.bool_, False, life=Life.LEARNING)  # it has given something already
    windows: Ints = column(np.int64, 0, life=Life.LEARNING)
    peaks: Floats = column(np.float64, 0, per="measure", life=Life.LEARNING)
    sums: Ints = column(np.int64, 0, per="measure", life=Life.LEARNING)
    known: Ints = column(np.int64, 0, per="measure", life=Life.LEARNING)


class Wish(NamedTuple):
    measure: int  # its index
    per_day: float  # how many times a trading day it should pass its level


class Lesson(NamedTuple):
    history: Ints  # windows
    usual: Floats  # [slot, measure]
    levels: Floats  # [slot, wish], as strengths


class Baseline:
    """The highest hourly peaks of each measure on each of the last 120 days.

    A day carries the last hour that trained it. A replay therefore replaces a day and never adds
    to it, and a level can leave out all that lies ahead of its own time.
    """

    def __init__(self, table: Table, window_s: float) -> None:
        self._window_s = window_s
        self.days, self.hour = table.add("days", Days), table.add("hour", Hour)

    def observe(self, slots: Ints, seen: Bools, values: Floats, strengths: Floats) -> None:
        """Add [measure, slot, window] values, NaN where unknown, to the hour under way."""
        hour, known = self.hour, ~np.isnan(values)
        hour.peaks[slots] = np.fmax(hour.peaks[slots], np.fmax.reduce(strengths, axis=2).T)
        whole = np.rint(np.where(known, values, 0) * _GRAIN).astype(np.int64)
        hour.sums[slots] += whole.sum(axis=2).T
        hour.known[slots] += known.sum(axis=2).T
        hour.windows[slots] += seen.sum(axis=1)

    def commit(self, slots: Ints) -> None:
        """Move what the hour under way has seen into its day."""
        days, hour = self.days, self.hour
        slots = slots[hour.windows[slots] > 0]
        number = hour.number[slots]
        day = number // 24 % DAYS
        trained = days.hour[slots, day]
        stale = ~self._usable(slots, trained[:, None])[:, 0] | (trained // 24 != number // 24)
        if stale.any():
            days.windows[slots[stale], day[stale]] = 0
            for by_measure in (days.peaks, days.sums, days.known):
                by_measure[slots[stale], :, day[stale]] = 0
        peaks = days.peaks[slots, :, day]
        peaks[:, :, -1] = np.maximum(peaks[:, :, -1], hour.peaks[slots])
        days.peaks[slots, :, day] = -np.sort(-peaks, axis=2)
        days.sums[slots, :, day] += hour.sums[slots]
        days.known[slots, :, day] += hour.known[slots]
        days.windows[slots, day] += hour.windows[slots]
        days.hour[slots, day] = number
        hour.peaks[slots] = hour.sums[slots] = hour.known[slots] = hour.windows[slots] = 0
        hour.trained[slots] = True

    def come_back(self, slots: Ints, left: int, reached: int) -> None:
        """Return to the hour `left` from a false one, and keep what its own day has learned."""
        trained, hour = self.days.hour[slots], self.hour
        is_false = (trained > left) & (trained <= reached)
        self.days.hour[slots] = np.where(
            is_false, np.where(trained // 24 == left // 24, left, -1), trained
        )
        hour.number[slots], hour.trained[slots] = left, True

    def adopt(self, slots: Ints, other: Days, other_slots: Ints) -> None:
        """Copy the days of other symbols, except over later ones."""
        rows, day = np.nonzero(other.hour[other_slots] > self.days.hour[slots])
        ours, theirs = slots[rows], other_slots[rows]
        for name, array in vars(self.days).items():
            if array.ndim == 2:
                array[ours, day] = getattr(other, name)[theirs, day]
            else:
                array[ours, :, day] = getattr(other, name)[theirs, :, day]

    def _usable(self, slots: Ints, trained: Ints) -> Bools:
        """Say which days end before now. The present hour counts only if this run trained it."""
        limit = self.hour.number[slots] + self.hour.trained[slots]
        return (trained >= 0) & (trained < limit[:, None])

    def learn(self, slots: Ints, wishes: list[Wish]) -> Lesson:
        days, trained = self.days, self.days.hour[slots]
        usable = self._usable(slots, trained)
        sums, known = (
            (own[slots] * usable[:, None]).sum(axis=2, dtype=float)
            for own in (days.sums, days.known)
        )
        usual = sums / np.where(known > 0, _GRAIN * known, np.nan)
        windows = days.windows[slots] * usable
        history = windows.sum(axis=1, dtype=float)
        # A trading day is as long as the longest one seen; until one is surely whole, 24 hours.
        settled = usable.sum(axis=1) >= 3
        whole_day = np.where(settled, windows.max(axis=1), 86400 / self._window_s)
        recency = np.where(2 * windows > whole_day[:, None], trained, -1)
        last_days = np.argpartition(recency, -_LAST_DAYS, axis=1)[:, -_LAST_DAYS:]
        rows = np.arange(len(slots))[:, None]

        levels = np.empty((len(slots), len(wishes)))
        for index, (measure, per_day) in enumerate(wishes):
            # Few peaks from any one day, so that a day of crisis cannot fill the top ranks.
            kept = min(max(3, math.ceil(3 * per_day)), PEAKS)
            peaks = days.peaks[slots, measure, :, :kept] * usable[:, :, None]
            level = _ranked(peaks.reshape(len(slots), -1), per_day * (history / whole_day))
            # When most of the last days would have paged twice over, the market has changed.
            lately = peaks[rows, last_days, min(max(math.ceil(2 * per_day), 2), kept) - 1]
            lately = np.sort(lately * (recency[rows, last_days] >= 0), axis=1)[:, _LAST_DAYS // 2]
            levels[:, index] = np.where(level > 0, np.maximum(level, lately), np.nan)
        return Lesson(history.astype(np.int64), usual, levels)


def _ranked(peaks: Floats, rank: Floats) -> Floats:
    """Give each row's peak of the given rank, 1 being the highest.

    Below rank 1 the history is too short to hold an event so rare; the level then lies above
    the highest peak, by up to half.
    """
    ordered = np.sort(peaks, axis=1)[:, ::-1]
    at = np.clip(rank - 1, 0, np.maximum((ordered > 0).sum(axis=1) - 1, 0))
    rows = np.arange(len(peaks))
    higher, lower = ordered[rows, np.floor(at).astype(int)], ordered[rows, np.ceil(at).astype(int)]
    return (higher + (lower - higher) * (at % 1)) * (1 + 0.5 * np.maximum(1 - rank, 0))
