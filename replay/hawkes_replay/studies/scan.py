"""ñ against the window size, and the power law that 1 - ñ follows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.model.arrays import Floats
from hawkes_monitor.model.errors import InputError
from hawkes_replay.studies import sample as samples
from hawkes_replay.studies import variance
from hawkes_replay.studies.sample import MIN_DAYS
from hawkes_replay.studies.variance import MIN_WINDOWS

_LADDER = np.outer(10.0 ** np.arange(-3, 7), [1, 2, 3, 5, 7]).ravel().round(3)
_LEVEL = 0.05  # a slope of log(1 - ñ) on log W below this counts as level
_BUSY = 5  # events in a window, below which one block's ñ is mostly noise


@dataclass(frozen=True)
class Scan:
    """Arrays have a value for each window size. 1 - ñ falls as W to the power of `exponent`.

    With a break, `exponent` holds below `break_s` and `exponent_above` above it.
    """

    window_s: Floats
    mean: Floats
    n: Floats
    n_low: Floats
    n_high: Floats
    n_overlapping: Floats
    n_random: Floats
    exponent: float | None
    break_s: float | None
    exponent_above: float | None
    advised_window_s: float
    advice: str


def scan(
    times_s: ArrayLike,
    windows_s: ArrayLike | None = None,
    *,
    spans_s: ArrayLike | None = None,
    drop_empty: bool = False,
    detrend: bool = False,
    zone: str = "UTC",
    seed: int = 0,
) -> Scan:
    """Scan the events that lie in `spans_s`, pairs of start and end that are stitched together.

    Without spans, silences of ten minutes are cut out. `drop_empty` also cuts 5-minute bins with
    no event. `detrend` divides out the pattern by time of day in `zone`.
    """
    bins = samples.cut(*samples.checked(times_s, spans_s))
    if len(bins.times) < 2 * MIN_WINDOWS:
        raise InputError(
            f"{len(bins.times)} events lie in observed time; a scan needs {2 * MIN_WINDOWS}"
        )
    weights = samples.pattern(bins, zone) if detrend else None
    if detrend and weights is None:
        raise InputError(f"dividing out the intraday pattern needs {MIN_DAYS} or more days")
    sample = samples.stitch(bins, bins.counts >= drop_empty, weights)
    rate, longest = len(sample.times) / sample.length_s, sample.length_s / MIN_WINDOWS
    if windows_s is None:
        windows = _LADDER[
            (max(min(0.1, 1 / rate), _resolution(bins.times)) <= _LADDER) & (longest >= _LADDER)
        ]
    else:
        windows = np.unique(np.asarray(windows_s, dtype=float))
    if not len(windows) or not (windows[0] >= 1e-4 and windows[-1] <= longest):
        raise InputError(
            f"with {sample.length_s:.0f} s observed, windows from 0.0001 to {longest:.4g} s are "
            "allowed"
        )
    random = np.random.default_rng(seed)
    n, low, high, overlapping, placed = np.array(
        [
            [
                *variance.plain(sample, w, random),
                variance.overlapping(sample, w),
                variance.randomly_placed(sample, w, random),
            ]
            for w in windows.tolist()
        ]
    ).T
    # Where ñ is near 0, as in the shortest windows, 1 - ñ follows no power law yet.
    usable = np.isfinite(n + low + high) & (n > 0.1)
    error = np.log((1 - low[usable]) / (1 - high[usable])) / 2.56
    slopes = power_law(windows[usable], 1 - n[usable], error)
    return Scan(
        windows,
        rate * windows,
        n,
        low,
        high,
        overlapping,
        placed,
        *slopes,
        *_advise(windows, rate, overlapping),
    )


def _resolution(times: Floats) -> float:
    """Windows shorter than the stamps' own step would measure the clock."""
    head = times[:10_000]
    return next(
        (
            step
            for step in (1, 0.1, 0.01)
            if np.abs(head / step - np.rint(head / step)).max() < 1e-3
        ),
        0,
    )


def power_law(
    windows: Floats, rest: Floats, error: Floats
) -> tuple[float | None, float | None, float | None]:
    """Fit a line to log(1 - ñ) on log W, or two joined lines if they fit far better.

    >>> windows = 10 ** np.arange(0, 4.1, 0.5)
    >>> rest = np.minimum(windows**-0.1, 100**0.3 * windows**-0.4)
    >>> [round(value, 2) for value in power_law(windows, rest, 0 * rest)]
    [-0.1, 100.0, -0.4]
    """
    if len(windows) < 3:
        return None, None, None
    # No kernel is an exact power law, so even the surest point may miss the line by a little.
    x, y, weight = np.log(windows), np.log(rest), 1 / np.hypot(error, 0.02)

    def fit(*columns: Floats) -> tuple[float, Floats]:
        design = np.column_stack([np.ones(len(x)), *columns]) * weight[:, None]
        solution = np.linalg.lstsq(design, y * weight)[0]
        return float(((design @ solution - y * weight) ** 2).sum()), solution

    misfit, (_, slope) = fit(x)
    broken = [(*fit(x, np.maximum(x - x[at], 0)), at) for at in range(3, len(x) - 3)]
    if broken:
        least, (_, below, change), at = min(broken, key=lambda item: item[0])
        if misfit - least > 20 and least < misfit / 3 and abs(change) > _LEVEL:
            return float(below), float(windows[at]), float(below + change)
    return float(slope), None, None


def _advise(windows: Floats, rate: float, n: Floats) -> tuple[float, str]:
    busy = float(_LADDER[min(int(np.searchsorted(_LADDER, _BUSY / rate)), len(_LADDER) - 1)])
    x, y = np.log(windows), np.log(1 - n)
    for at in np.flatnonzero((windows >= busy) & (10 * windows <= windows[-1])):
        decade = (windows >= windows[at]) & (windows <= 10 * windows[at]) & np.isfinite(y)
        if decade.sum() >= 2 and abs(np.polyfit(x[decade], y[decade], 1)[0]) < _LEVEL / 2:
            window = float(windows[at])
            return (
                window,
                f"ñ levels off near {np.median(n[decade]):.2f} from W = {window:g} s. "
                "Use that W: a longer one only delays the estimate.",
            )
    return busy, (
        f"ñ does not level off over these windows, so no one W gives the branching ratio. For "
        f"monitoring use W = {busy:g} s or more, which holds {_BUSY} events on average, and "
        "compare ñ only at the same W."
    )
