"""Layouts in which a row may carry only one side of the quote."""

import numpy as np

from hawkes_monitor.arrays import Bools, Floats, Ints, grouping, run_lasts, run_starts


class Carried:
    """Fills an empty side with the symbol's last."""

    def __init__(self) -> None:
        self._last = np.empty(0)

    def fill(self, symbol: Ints, prices: Floats, given: Bools) -> Floats:
        if (missing := int(symbol.max()) + 1 - len(self._last)) > 0:
            self._last = np.append(self._last, np.full(missing, np.nan))
        order = grouping(symbol)
        ids, values, known = symbol[order], prices[order].copy(), given[order].copy()
        starts = run_starts(ids)
        values[starts] = np.where(known[starts], values[starts], self._last[ids[starts]])
        known[starts] = True
        values = values[np.maximum.accumulate(np.where(known, np.arange(len(ids)), 0))]
        self._last[ids[starts]] = values[run_lasts(starts, len(ids))]
        result = np.empty(len(ids))
        result[order] = values
        return result


def first_halves(ts: Ints, has_bid: Bools, has_ask: Bools) -> Bools:
    """Say which rows are a bid whose ask follows under the same stamp."""
    follows = (ts[1:] == ts[:-1]) & has_ask[1:] & ~has_bid[1:]
    return np.append(follows, False) & has_bid & ~has_ask
