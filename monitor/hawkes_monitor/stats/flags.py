"""Signs that ñ measures something other than self-excitation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.model.arrays import Bools, Ints


def shifted(counts: Ints, seen: Bools) -> Bools:
    """Say for each row whether one ramp, step or burst explains most of its excess variance."""
    size = np.maximum(seen.sum(axis=1), 1)
    mean = (counts * seen).sum(axis=1) / size
    deviations = (counts - mean[:, None]) * seen
    total = (deviations**2).sum(axis=1)

    centres = (seen * np.arange(counts.shape[1])).sum(axis=1) / size
    places = (np.arange(counts.shape[1]) - centres[:, None]) * seen
    explained = (places * deviations).sum(axis=1) ** 2 / np.maximum((places**2).sum(axis=1), 1)

    sums, sizes = (np.pad(x.cumsum(axis=1), ((0, 0), (1, 0))) for x in (deviations, seen))
    bursts = [(sums[:, k:] - sums[:, :-k], sizes[:, k:] - sizes[:, :-k]) for k in (1, 2, 3)]
    for excess, inside in [(sums, sizes), *bursts]:  # a step is a stretch from the first window
        gain = excess**2 * size[:, None] / np.maximum(inside * (size[:, None] - inside), 1)
        explained = np.maximum(explained, gain.max(axis=1))

    # Noise alone lets the best of these shapes explain about 7 windows' worth of variance.
    stands_out = explained * (size - 2) > 20 * (total - explained)
    excess = total - mean * (size - 1)
    result: Bools = stands_out & (explained > 0.7 * excess) & (excess > 0.5 * mean * size)
    return result


def throttled(bins: NDArray[Any], seen: Bools) -> Bools:
    """Say for each row of fine bins whether they are steadier than Poisson counts.

    A Hawkes process never is; a feed that caps its rate is. Differences of successive bins
    measure this whatever the rate does slowly.
    """
    pairs = seen[:, 1:] & seen[:, :-1]
    steps = np.diff(bins, axis=1) * pairs
    poisson = np.einsum("ij,ij->i", bins[:, 1:] + bins[:, :-1], pairs)
    with np.errstate(invalid="ignore", divide="ignore"):
        dispersion = np.einsum("ij,ij->i", steps, steps) / poisson
        result: Bools = dispersion < np.minimum(1 - 4 * np.sqrt(3 / pairs.sum(axis=1)), 0.8)
    return result


def bundled(events: Ints, tied: Ints) -> Bools:
    """Say whether a tenth or more of the events carry the stamp of the event before."""
    return (10 * tied >= events) & (tied >= 5)
