"""Each symbol's past, in bounded memory, and the levels that follow from it."""

import math

import numpy as np

from hawkes_monitor.alerts.measures import MEASURES
from hawkes_monitor.arrays import Floats, Ints
from hawkes_monitor.stream.table import Table

DAYS = 120
PEAKS = 8  # hourly peaks kept of each day
_LAST_DAYS = 5


class Baseline:
    """The highest hourly peaks of each measure on each of the last 120 days.

    Day d lies at d % 120 and carries the last hour that trained it. A replay therefore replaces
    a day and never adds to it, and a level can leave out all that lies ahead of its own time.
    """

    def __init__(self, table: Table, window_s: float) -> None:
        self._table, self._window_s = table, window_s
        count = len(MEASURES)
        table.define("days.hour", np.int32, -1, DAYS, group="kept")
        table.define("days.peaks", np.float32, 0, count, DAYS, PEAKS, group="kept")
        # Sums of each measure, then how many values went into each; the last counts all windows.
        table.define("days.sums", np.float32, 0, 2 * count, DAYS, group="kept")
        table.define("hour", np.int64, -1, group="run")
        table.define("hour.trained", np.bool_, False, group="run")
        table.define("hour.peaks", np.float64, 0, count, group="run")
        table.define("hour.sums", np.int64, 0, 2 * count, group="run")

    def observe(self, slots: Ints, values: Floats, strengths: Floats) -> None:
        """Add [measure, slot, window] values, NaN where unknown, to the hour under way."""
        table = self._table
        peaks = np.fmax.reduce(strengths, axis=2).T
        table["hour.peaks"][slots] = np.fmax(table["hour.peaks"][slots], peaks)
        known = ~np.isnan(values)
        # In thousandths, as whole numbers, so that the sum does not depend on the batches.
        sums = np.rint(np.where(known, values, 0) * 1000).astype(np.int64).sum(axis=2)
        table["hour.sums"][slots] += np.concatenate([sums, known.sum(axis=2)]).T

    def windows_in_hour(self, slots: Ints) -> Ints:
        result: Ints = self._table["hour.sums"][slots, -1]
        return result

    def commit(self, slots: Ints) -> None:
        """Move what the hour under way has seen into its day."""
        table = self._table
        slots = slots[self.windows_in_hour(slots) > 0]
        hour = table["hour"][slots]
        day = hour // 24 % DAYS
        stale = ~self._usable(slots, table["days.hour"][slots, day][:, None])[:, 0]
        stale |= table["days.hour"][slots, day] // 24 != hour // 24
        table["days.peaks"][slots[stale], :, day[stale]] = 0
        table["days.sums"][slots[stale], :, day[stale]] = 0
        peaks = table["days.peaks"][slots, :, day]
        peaks[:, :, -1] = np.maximum(peaks[:, :, -1], table["hour.peaks"][slots])
        table["days.peaks"][slots, :, day] = -np.sort(-peaks, axis=2)
        table["days.sums"][slots, :, day] += table["hour.sums"][slots]
        table["days.hour"][slots, day] = hour
        table["hour.peaks"][slots] = table["hour.sums"][slots] = 0
        table["hour.trained"][slots] = True

    def adopt(self, slots: Ints, other: Table) -> None:
        """Copy the days of another table's symbols, except over later ones."""
        rows, days = np.nonzero(other["days.hour"] > self._table["days.hour"][slots])
        self._table["days.hour"][slots[rows], days] = other["days.hour"][rows, days]
        for name in ("days.peaks", "days.sums"):
            self._table[name][slots[rows], :, days] = other[name][rows, :, days]

    def _usable(self, slots: Ints, trained: Ints) -> Ints:
        """Say which days end before now. The present hour counts only if this run trained it."""
        limit = self._table["hour"][slots] + self._table["hour.trained"][slots]
        result: Ints = (trained >= 0) & (trained < limit[:, None])
        return result

    def learn(self, slots: Ints, wanted: list[tuple[int, float]]) -> tuple[Ints, Floats, Floats]:
        """Give the windows of history, each measure's usual value, and a level for each wish.

        A wish is a measure's index and how many times a trading day it should pass its level.
        """
        table = self._table
        trained = table["days.hour"][slots]
        usable = self._usable(slots, trained)
        sums = table["days.sums"][slots] * usable[:, None]
        totals, count = sums.sum(axis=2, dtype=float), len(MEASURES)
        usual = totals[:, :count] / np.where(
            totals[:, count:] > 0, 1000 * totals[:, count:], np.nan
        )
        windows = sums[:, -1]
        # A trading day is as long as the longest one seen; until one is surely whole, 24 hours.
        settled = usable.sum(axis=1) >= 3
        whole_day = np.where(settled, windows.max(axis=1), 86400 / self._window_s)
        days = totals[:, -1] / whole_day
        recency = np.where(2 * windows > whole_day[:, None], trained, -1)
        last_days = np.argpartition(recency, -_LAST_DAYS, axis=1)[:, -_LAST_DAYS:]
        rows = np.arange(len(slots))[:, None]

        levels = np.empty((len(slots), len(wanted)))
        for index, (measure, per_day) in enumerate(wanted):
            # Few peaks from any one day, so that a day of crisis cannot fill the top ranks.
            kept = min(max(3, math.ceil(3 * per_day)), PEAKS)
            peaks = table["days.peaks"][slots, measure, :, :kept] * usable[:, :, None]
            level = _ranked(peaks.reshape(len(slots), -1), per_day * days)
            # When most of the last days would have paged twice over, the market has changed.
            lately = peaks[rows, last_days, min(max(math.ceil(2 * per_day), 2), kept) - 1]
            lately = np.sort(lately * (recency[rows, last_days] >= 0), axis=1)[:, _LAST_DAYS // 2]
            levels[:, index] = np.where(level > 0, np.maximum(level, lately), np.nan)
        return totals[:, -1].astype(np.int64), usual, levels


def _ranked(peaks: Floats, rank: Floats) -> Floats:
    """Give each row's peak of the given rank, 1 being the highest.

    Below rank 1 the history is too short to hold an event so rare; the level then lies above
    the highest peak, by up to half.
    """
    ordered = np.sort(peaks, axis=1)[:, ::-1]
    at = np.clip(rank - 1, 0, np.maximum((ordered > 0).sum(axis=1) - 1, 0))
    rows = np.arange(len(peaks))
    higher, lower = ordered[rows, np.floor(at).astype(int)], ordered[rows, np.ceil(at).astype(int)]
    result: Floats = (higher + (lower - higher) * (at % 1)) * (1 + 0.5 * np.maximum(1 - rank, 0))
    return result
