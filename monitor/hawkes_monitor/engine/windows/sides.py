"""The highest bid and lowest ask of each window that stood for a moment."""

from dataclasses import dataclass

import numpy as np

from hawkes_monitor.engine.table import Life, Table, column
from hawkes_monitor.engine.windows.step import Spread, Step
from hawkes_monitor.model.arrays import Bools, Floats, Ints, run_lasts, run_starts

# A price has stood once so many bins in a row that had a quote have ended at it or beyond.
# One bad print can end only one of them.
STOOD = 3


@dataclass
class SideState:
    """What the last bins with a quote ended at, oldest first."""

    bids: Floats = column(np.float64, np.nan, STOOD, life=Life.RUN)
    asks: Floats = column(np.float64, np.nan, STOOD, life=Life.RUN)


def _stood(how: np.ufunc, carried: Floats, slots: Ints, row: Ints, values: Floats) -> Floats:
    """Reduce each value with those before it. `row` is in order, and `carried` is updated."""
    starts = run_starts(row)
    place = np.arange(len(row)) + STOOD * np.cumsum(np.diff(row, prepend=-1) != 0)
    strip, lags = np.empty(len(row) + STOOD * len(starts)), np.arange(-STOOD, 0)
    strip[place], strip[place[starts, None] + lags] = values, carried[slots[row[starts]]]
    carried[slots[row[starts]]] = strip[place[run_lasts(starts, len(row)), None] + lags + 1]
    result: Floats = how.reduce([strip[place - lag] for lag in range(STOOD)])
    return result


class FirmSides:
    def __init__(self, table: Table) -> None:
        self.state = table.add("sides", SideState)

    def find(self, step: Step, spread: Spread, stands: Bools) -> Floats:
        """Give [bid, ask or narrowest spread, row, window]; NaN where there is none.

        In a window without a price, the last one holds if it `stands`.
        """
        state, entries = self.state, spread.entries
        found = np.full((3, *stands.shape), np.nan)
        bids, asks = state.bids[step.slots], state.asks[step.slots]
        before = bids.min(axis=1), asks.max(axis=1), asks[:, -1] - bids[:, -1]
        priced = np.flatnonzero(~np.isnan(entries.mid))
        if not len(priced) and np.isnan(bids).all():
            return found
        lasts = np.full_like(found, np.nan)
        if len(priced):
            cell, mid, width = spread.window[priced], entries.mid[priced], entries.spread[priced]
            row, starts = cell // step.width, run_starts(cell)
            bid, ask = mid - width / 2, mid + width / 2
            each = (
                (np.fmax, _stood(np.minimum, state.bids, step.slots, row, bid)),
                (np.fmin, _stood(np.maximum, state.asks, step.slots, row, ask)),
                (np.fmin, ask - bid),
            )
            for at, (how, values) in enumerate(each):
                found[at].reshape(-1)[cell[starts]] = how.reduceat(values, starts)
                lasts[at].reshape(-1)[cell[starts]] = values[run_lasts(starts, len(cell))]
        if (empty := np.isnan(found[2]) & stands).any():
            for own, last, first in zip(found, lasts, before, strict=True):
                own[empty] = step.carried(last, first)[empty]
        return found
