"""Reflexivity over years: two-month medians at a fixed W, and ñ at a W that shrinks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.kit import branching_ratio
from hawkes_monitor.model.arrays import Floats
from hawkes_monitor.model.errors import InputError
from hawkes_replay.studies import sample as samples
from hawkes_replay.studies import variance

PERIOD_WINDOWS = 30  # with W = 30 s, the paper's 15 minutes
_MONTH_S = 365.25 * 86400 / 12


@dataclass(frozen=True)
class Median:
    """Two calendar months, in seconds since the epoch. NaN marks what is undefined."""

    start_s: float
    end_s: float
    periods: int  # wholly observed ones, over which the next three are taken
    median: float
    low: float  # 10% of the periods lie below
    high: float
    shrinking_window_s: float
    n_shrinking: float  # of the two months stitched and detrended, with its 10-90% band
    n_shrinking_low: float
    n_shrinking_high: float


def calendar(first_s: float, last_s: float, months: int) -> list[tuple[float, float]]:
    """Give the calendar periods of so many months that cover the span."""
    first, last = (
        np.array([first_s, last_s]).astype("datetime64[s]").astype("datetime64[M]").astype(int)
        // months
    )
    edges = (np.arange(first, last + 2) * months).astype("datetime64[M]").astype("datetime64[s]")
    return list(pairwise(edges.astype(float).tolist()))


def reflexivity(
    times_s: ArrayLike,
    *,
    spans_s: ArrayLike | None = None,
    window_s: float = 30,
    halving_months: float = 18,
    origin_s: float | None = None,
    zone: str = "UTC",
) -> list[Median]:
    """Follow ñ over time. `spans_s` and `zone` are as for `scan`.

    The shrinking window is `window_s` at `origin_s`, by default the start of the first two months.
    The intraday pattern is taken year by year, where a year has five days or more.
    """
    if not (0.01 <= window_s <= 3600 and halving_months >= 1):
        raise InputError("window_s must be from 0.01 to 3600, and halving_months 1 or more")
    times, spans = samples.checked(times_s, spans_s)
    origin = calendar(times[0], times[0], 2)[0][0] if origin_s is None else origin_s
    result = []
    for year in calendar(times[0], times[-1], 12):
        bins = samples.cut(times, np.clip(spans, *year))
        weights = samples.pattern(bins, zone) if len(bins.times) else None
        for start, end in calendar(year[0], year[1] - 1, 2):
            sample = samples.stitch(
                bins, (bins.counts > 0) & (bins.starts >= start) & (bins.starts < end), weights
            )
            if len(sample.times) < 2 * variance.MIN_WINDOWS:
                continue
            ratios = _by_period(
                samples.cut(times, np.clip(spans, start, end), PERIOD_WINDOWS * window_s), window_s
            )
            median, low, high = (
                np.quantile(ratios, [0.5, 0.1, 0.9]).tolist() if len(ratios) else [np.nan] * 3
            )
            shrunk = window_s * 0.5 ** ((start - origin) / _MONTH_S / halving_months)
            fits = 1e-4 <= shrunk <= sample.length_s / variance.MIN_WINDOWS
            stitched = (
                variance.plain(sample, shrunk, np.random.default_rng(0)) if fits else (np.nan,) * 3
            )
            result.append(Median(start, end, len(ratios), median, low, high, shrunk, *stitched))
    return result


def _by_period(periods: samples.Bins, window_s: float) -> Floats:
    within = np.minimum(
        (periods.times - periods.starts[periods.which]) // window_s, PERIOD_WINDOWS - 1
    )
    _, first, counts = np.unique(
        periods.which * PERIOD_WINDOWS + within, return_index=True, return_counts=True
    )
    squares = np.bincount(periods.which[first], counts**2, len(periods.starts))
    mean = periods.counts / PERIOD_WINDOWS
    ratios = branching_ratio(mean, (squares - PERIOD_WINDOWS * mean**2) / (PERIOD_WINDOWS - 1))
    whole = periods.lengths > PERIOD_WINDOWS * window_s - 1e-4
    result: Floats = ratios[whole & np.isfinite(ratios)]
    return result
