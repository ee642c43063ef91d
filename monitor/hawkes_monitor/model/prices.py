"""Mids that can be compared exactly: equal decimal prices give the very same float."""

import numpy as np

from hawkes_monitor.model.arrays import Bools, Floats

MAX_PRICE = 4e9
_EXACT_BELOW = 1e6  # above this, a float's 15 sure digits end before the ninth decimal


def _billionths(prices: Floats) -> Floats:
    size = np.abs(prices)
    if not (size >= _EXACT_BELOW).any():
        return np.rint(prices * 1e9)
    spare = np.searchsorted([1e6, 1e7, 1e8, 1e9], size, side="right")
    return np.where(size < 2 * MAX_PRICE, np.rint(prices * 10 ** (9 - spare)) * 10**spare, np.nan)


def is_crossed(bid: Floats, ask: Floats) -> Bools:
    """Say where the bid is above the ask by more than the noise of floats."""
    crossed = bid > ask
    if crossed.any():
        crossed[crossed] = _billionths(bid[crossed]) > _billionths(ask[crossed])
    return crossed


def exact_mids(bid: Floats, ask: Floats) -> Floats:
    """Give the mid of each quote; NaN where a side is missing or the quote is crossed.

    >>> mids = exact_mids(np.array([0.1, 0.15, 0.2]), np.array([0.2, 0.15, 0.1]))
    >>> mids.tolist()
    [0.15, 0.15, nan]
    """
    with np.errstate(over="ignore", invalid="ignore"):
        mids = _billionths(bid + ask) / 2e9
        mids[is_crossed(bid, ask)] = np.nan
    return mids
