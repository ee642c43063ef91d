"""Array types and idioms shared by both packages."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hawkes_monitor.errors import InputError

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


def as_floats(values: ArrayLike, name: str) -> Floats:
    """Take a caller's numbers."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None


def run_starts(values: Ints) -> Ints:
    """Find where each run of equal values begins.

    >>> run_starts(np.array([4, 4, 7, 4])).tolist()
    [0, 2, 3]
    """
    differs = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=differs[1:])
    return np.flatnonzero(differs)


def run_lasts(starts: Ints, length: int) -> Ints:
    """Find the last index of each run, given where the runs begin."""
    return np.append(starts, length)[1:] - 1


def grouping(ids: Ints) -> Ints | slice:
    """Give the stable order that brings equal ids (small, not negative) together."""
    if (ids[1:] >= ids[:-1]).all():
        return slice(None)
    # numpy sorts 16-bit keys by radix, several times faster than wider ones.
    return np.argsort(ids.astype(np.uint16) if ids.max() < 2**16 else ids, kind="stable")
