"""ñ of a long sample at one window size, by three ways of placing the windows.

With weights, the variance of Poisson events is the sum of their squared weights, which then
takes the place of the mean.
"""

import numpy as np

from hawkes_monitor.kit import RESAMPLES, branching_ratio
from hawkes_monitor.model.arrays import Floats, run_starts
from hawkes_replay.studies.sample import Sample

MIN_WINDOWS = 20
_GROUPS = 1000  # the bootstrap draws runs of windows, as neighbours in a long sample are alike
_OFFSETS = 5
_MAX_RANDOM = 500_000


def _sums(sample: Sample, window_s: float, offset_s: float = 0) -> Floats:
    """Give windows, Σx, Σx² and the Poisson variance of each group. Empty windows cost nothing."""
    size = int((sample.length_s - offset_s) / window_s + 1e-9)
    if 4 * size < len(sample.times):
        index = np.arange(size)
        edges = np.searchsorted(sample.times, offset_s + window_s * (np.arange(size + 1) - 1e-9))
    else:
        index = np.floor((sample.times - offset_s) / window_s + 1e-9).astype(np.int64)
        low, high = np.searchsorted(index, [0, size])
        edges = np.append(low + run_starts(index[low:high]), high)
        index = index[edges[:-1]]
    counts, poisson = sample.between(edges[:-1], edges[1:])
    groups = min(size, _GROUPS)
    group = index * groups // size
    windows = np.diff(-(-np.arange(groups + 1) * size // groups))
    return np.array(
        [windows, *(np.bincount(group, x, groups) for x in (counts, counts**2, poisson))]
    )


def _ratio(sums: Floats, independent: float) -> Floats:
    windows, total, squares, poisson = sums
    spread = squares / windows - (total / windows) ** 2
    return branching_ratio(poisson / windows, spread * independent / (independent - 1))


def plain(
    sample: Sample, window_s: float, random: np.random.Generator
) -> tuple[float, float, float]:
    """Give ñ from windows laid end to end, and its 10% and 90% quantiles."""
    sums = _sums(sample, window_s)
    windows, groups = sums[0].sum(), sums.shape[1]
    draws = random.multinomial(groups, np.full(groups, 1 / groups), RESAMPLES)
    resampled = _ratio(sums @ draws.T, windows)
    resampled = resampled[np.isfinite(resampled)]
    low, high = np.quantile(resampled, [0.1, 0.9]) if len(resampled) else (np.nan, np.nan)
    return float(_ratio(sums.sum(axis=1), windows)), float(low), float(high)


def overlapping(sample: Sample, window_s: float) -> float:
    """Give ñ from windows that begin every fifth of their length."""
    sums = sum(
        _sums(sample, window_s, window_s * k / _OFFSETS).sum(axis=1) for k in range(_OFFSETS)
    )
    return float(_ratio(np.asarray(sums), sample.length_s / window_s))


def randomly_placed(sample: Sample, window_s: float, random: np.random.Generator) -> float:
    size = int(min(max(_OFFSETS * sample.length_s / window_s, 10_000), _MAX_RANDOM))
    starts = np.sort(random.uniform(0, sample.length_s - window_s, size))
    low, high = (
        np.searchsorted(sample.times, starts),
        np.searchsorted(sample.times, starts + window_s),
    )
    counts, poisson = sample.between(low, high)
    sums = np.array([size, counts.sum(), (counts**2).sum(), poisson.sum()])
    return float(_ratio(sums, sample.length_s / window_s))
