"""The branching ratio without the bias of a finite window, and without assuming a kernel.

ñ falls short because one window holds only part of the autocovariance. Counts of a Hawkes
process in fine bins follow an autoregression whose weights are the kernel. Fitting free weights
over one window's length, and summing the autocovariance that they imply, recovers the rest:
n = 1 - sqrt(mean / S), with S = innovation variance / (1 - sum of weights)².
"""

import numpy as np

from hawkes_monitor.model.arrays import Bools, Floats

BINS = 10  # fine bins in a window, and so the order of the autoregression
_Z80 = 1.2815516


def corrected(bins: Floats, seen: Bools) -> Floats:
    """Give n, and the ends of its 80% band, for each row of fine bins (0 where not `seen`)."""
    size, events = seen.sum(axis=1), bins.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = events / size
        long_run, fit_error = _long_run_variance((bins - mean[:, None]) * seen, size)
        rest = np.sqrt(mean / long_run)
        n = np.clip(1 - rest, 0, 1)
        # Few large clusters make the variance uncertain. This term follows from the third and
        # fourth moments of a cluster's size, which depend on n alone and not on the kernel.
        cluster_error = (n + 1.5 * n * n) / (rest * rest * events)
        spread = np.log1p(fit_error + cluster_error)
        # The fit's own bias, and the distance from the mean to the median of a skewed estimate.
        centre = np.log(rest) - BINS / size - spread
        result: Floats = 1 - np.exp(centre[:, None] + np.outer(spread**0.5, [0, _Z80, -_Z80]))
    result[size < 10 * BINS] = np.nan
    return result


def _long_run_variance(deviations: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Fit by Levinson's recursion. Give S, and the relative variance of its square root."""
    length = deviations.shape[1]
    products = [
        np.einsum("ij,ij->i", deviations[:, lag:], deviations[:, : length - lag])
        for lag in range(BINS + 1)
    ]
    covariance = np.stack(products, axis=1) / size[:, None]
    weights = np.zeros((len(deviations), 0))
    innovation, precision = covariance[:, 0], np.zeros(len(deviations))
    for order in range(1, BINS + 1):
        precision += (1 - weights.sum(axis=1)) ** 2 / innovation
        explained = (weights * covariance[:, order - 1 : 0 : -1]).sum(axis=1)
        partial = ((covariance[:, order] - explained) / innovation)[:, None]
        weights = np.hstack([weights - partial * weights[:, ::-1], partial])
        innovation = innovation * (1 - partial[:, 0] ** 2)
    long_run = innovation / (1 - weights.sum(axis=1)) ** 2
    return long_run, (long_run * precision + 0.5) / size
