"""Exact prices. A mid is held as bid + ask in units of 1e-9, so that equal mids compare equal."""

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.arrays import Floats, Ints, as_floats
from hawkes_monitor.errors import InputError

MAX_PRICE = 4e9
# Values that no mid can take, for rows that carry none.
BARE = -(2**63)  # an event without a price
CROSSED = BARE + 1  # bid above ask
UNPRICED = BARE + 2  # a side is missing or beyond MAX_PRICE
ALIVE = BARE + 3  # no quote, only evidence that the feed was covered at that time
UNKNOWN = BARE + 4  # the mid after a loss, until the next quote

_EXACT_BELOW = 1e6  # above this, a float's 15 sure digits end before the ninth decimal


def _units(price: float) -> int:
    if abs(price) < _EXACT_BELOW:
        return round(price * 1e9)
    spare = len(str(int(abs(price)))) - 6
    return int(round(price * 10 ** (9 - spare)) * 10**spare)


def _all_units(prices: Floats) -> Ints:
    size = np.abs(prices)
    if size.max(initial=0) < _EXACT_BELOW:
        return np.rint(prices * 1e9).astype(np.int64)
    spare = np.searchsorted([1e6, 1e7, 1e8, 1e9], size, side="right")
    return np.rint(prices * 10 ** (9 - spare)).astype(np.int64) * 10**spare


def exact_mid(bid: float | None, ask: float | None) -> int:
    """Give one quote's exact mid, or why it has none.

    >>> exact_mid(0.1, 0.2) == exact_mid(0.15, 0.15) == exact_single(0.15)
    True
    """
    if bid is None or ask is None or not (abs(bid) < MAX_PRICE and abs(ask) < MAX_PRICE):
        return UNPRICED
    low, high = _units(bid), _units(ask)
    return CROSSED if low > high else low + high


def exact_single(mid: float | None) -> int:
    """Give the exact form of a mid that came without its sides."""
    return UNPRICED if mid is None or not abs(mid) < MAX_PRICE else _units(2 * mid)


def exact_mids(bid: Floats, ask: Floats) -> Ints:
    """Do as `exact_mid` for arrays, in which NaN is a missing side."""
    known = (np.abs(bid) < MAX_PRICE) & (np.abs(ask) < MAX_PRICE)
    if not known.all():
        return np.where(
            known, exact_mids(np.where(known, bid, 0), np.where(known, ask, 0)), UNPRICED
        )
    low, high = _all_units(bid), _all_units(ask)
    mids = low + high
    mids[low > high] = CROSSED
    return mids


def exact_singles(mid: Floats) -> Ints:
    """Do as `exact_single` for an array."""
    known = np.abs(mid) < MAX_PRICE
    return np.where(known, _all_units(2 * np.where(known, mid, 0)), UNPRICED)


def exact_columns(
    size: int, mid: ArrayLike | None, bid: ArrayLike | None, ask: ArrayLike | None
) -> Ints:
    """Give the exact mids of a batch that has both sides, or mids, or no prices."""

    def column(values: ArrayLike) -> Floats:
        array = as_floats(values, "prices")
        if array.shape not in ((), (size,)):
            raise InputError(f"there are {size} times but {array.size} prices")
        return np.broadcast_to(array, size)

    if bid is not None and ask is not None:
        return exact_mids(column(bid), column(ask))
    if mid is not None:
        return exact_singles(column(mid))
    if bid is not None or ask is not None:
        raise InputError("a quote needs both bid and ask")
    return np.full(size, BARE)


def as_prices(mids: Ints) -> Floats:
    """Turn exact mids back into prices; NaN where there is none."""
    return np.where(mids > UNKNOWN, mids / 2e9, np.nan)
