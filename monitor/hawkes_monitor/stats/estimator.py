"""Hardiman and Bouchaud's estimate of the branching ratio, and its bootstrap band."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.model.arrays import Bools, Floats, Ints, as_floats
from hawkes_monitor.model.errors import InputError

RESAMPLES = 1000
_SEED = 2014


def branching_ratio(mean: ArrayLike, variance: ArrayLike) -> Floats:
    """Estimate n as 1 - sqrt(mean / variance); NaN where the counts never vary.

    >>> float(branching_ratio(mean=25.0, variance=100.0))
    0.5
    """
    spread = np.asarray(variance, dtype=float)
    ratio: Floats = 1 - np.sqrt(np.asarray(mean) / np.where(spread > 0, spread, np.nan))
    return ratio


def powers(counts: Ints, seen: Bools) -> Ints:
    """Stack 1, x and x² of each count that was `seen`. Their sums give the moments."""
    stacked = np.empty((3, *counts.shape), np.int64)
    stacked[0] = seen
    np.multiply(counts, seen, out=stacked[1])
    np.multiply(stacked[1], stacked[1], out=stacked[2])
    return stacked


def moments(sums: Ints) -> tuple[Floats, Floats]:
    """Give the mean, and the variance over m - 1, from exact sums of `powers`."""
    windows, total, squares = sums
    with np.errstate(invalid="ignore"):
        return total / windows, (windows * squares - total * total) / (windows * (windows - 1))


@lru_cache(maxsize=64)
def _draws(windows: int) -> Floats:
    """Say how often each resample draws each window. RandomState's stream never changes."""
    shares = np.full(windows, 1 / windows)
    return np.random.RandomState(_SEED).multinomial(windows, shares, RESAMPLES).T.astype(float)


def bootstrap_band(counts: Ints, seen: Bools) -> Floats:
    """Give the 10% and 90% quantiles of ñ for each row, from its counts that were `seen`.

    Every row is resampled by the same draws, so the same counts always give the same band.
    Resamples without variance have no ñ and are passed over.
    """
    band = np.full((len(counts), 2), np.nan)
    sizes = seen.sum(axis=1)
    for size in np.unique(sizes[sizes > 1]).tolist():
        same_size = np.flatnonzero(sizes == size)
        for at in range(0, len(same_size), 32):  # few enough to stay in the processor's cache
            rows = same_size[at : at + 32]
            values = counts[rows][seen[rows]].reshape(-1, size).astype(float)
            band[rows] = _quantiles(*_resampled_sums(values), size)
    return band


def _resampled_sums(values: Floats) -> tuple[Floats, Floats]:
    size = values.shape[1]
    if size <= 3600:
        return values @ _draws(size), (values * values) @ _draws(size)
    random = np.random.RandomState(_SEED)  # a long sample: its table of draws would be too large
    sums = np.empty((2, len(values), RESAMPLES))
    for index in range(RESAMPLES):
        drawn = values[:, random.randint(size, size=size)]
        sums[:, :, index] = drawn.sum(axis=1), (drawn * drawn).sum(axis=1)
    return sums[0], sums[1]


def _quantiles(total: Floats, squares: Floats, size: int) -> Floats:
    spread = np.subtract(size * squares, total * total, out=squares)
    spread[spread <= 0] = np.nan
    # ñ falls as this rises, so only the quantiles need a square root. Narrow floats sort faster.
    ratios = np.divide(total, spread, out=total).astype(np.float32)
    ratios.sort(axis=1)
    last = np.maximum(RESAMPLES - 1 - np.isnan(ratios).sum(axis=1, keepdims=True), 0)
    rank = last * np.array([0.9, 0.1])
    below, above = (
        1
        - np.sqrt((size - 1) * np.take_along_axis(ratios, index.astype(int), axis=1).astype(float))
        for index in (np.floor(rank), np.ceil(rank))
    )
    quantiles: Floats = below + (above - below) * (rank % 1)
    return quantiles


@dataclass(frozen=True)
class Estimate:
    """ñ with its 10-90% band, and what it came from. NaN marks what is undefined."""

    windows: int
    events: int
    mean: float
    variance: float
    n: float
    n_low: float
    n_high: float


def estimate_from_counts(counts: ArrayLike) -> Estimate:
    """Estimate from the event counts of equal windows. Leave unobserved windows out.

    >>> estimate_from_counts([2, 4, 6]).n
    0.0
    """
    values = as_floats(counts, "counts")
    whole = np.isfinite(values) & (values >= 0) & (values == np.floor(values))
    if values.ndim != 1 or len(values) < 2 or not whole.all():
        raise InputError("counts must be a list of two or more whole numbers, none negative")
    mean, variance = float(values.mean()), float(values.var(ddof=1))
    low, high = bootstrap_band(values.astype(np.int64)[None], whole[None])[0].tolist()
    n = float(branching_ratio(mean, variance))
    return Estimate(len(values), int(values.sum()), mean, variance, n, low, high)


def estimate_from_times(
    times_s: ArrayLike,
    *,
    window_s: float = 10,
    start_s: float | None = None,
    end_s: float | None = None,
) -> Estimate:
    """Estimate from event times, over the windows [kW, (k+1)W) that lie wholly in the span.

    The span runs from the first event to the last, unless `start_s` or `end_s` say otherwise.

    >>> estimate_from_times([1, 2, 15, 31], start_s=0, end_s=40).windows
    4
    """
    times = as_floats(times_s, "times_s")
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all() or not window_s > 0:
        raise InputError("times_s must be a list of finite seconds, and window_s above 0")
    first = np.ceil((times.min() if start_s is None else start_s) / window_s)
    size = int(np.floor((times.max() if end_s is None else end_s) / window_s) - first)
    if not 2 <= size <= 10**7:
        raise InputError(
            f"the span holds {max(size, 0)} windows of {window_s:g} s; allowed: 2 to 10 million. "
            "Are the times in seconds?"
        )
    index = np.floor(times / window_s) - first
    inside = index[(index >= 0) & (index < size)].astype(np.int64)
    return estimate_from_counts(np.bincount(inside, minlength=size))
