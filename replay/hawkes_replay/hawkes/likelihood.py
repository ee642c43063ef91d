"""The paper's comparison: maximum likelihood of the exponential kernel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.model.arrays import Floats, as_floats
from hawkes_monitor.model.errors import InputError

MIN_EVENTS = 10


@dataclass(frozen=True)
class Fit:
    """λ(t) = mu + n Σ beta e^(-beta (t - tᵢ))."""

    n: float
    beta: float
    mu: float
    log_likelihood: float


def fit_exponential(
    times_s: ArrayLike, *, start_s: float, end_s: float, resolution_s: float = 0, seed: int = 0
) -> Fit:
    """Fit the events in [start, end). With a resolution, each moves to a random time within it."""
    from scipy.optimize import minimize_scalar  # slow to import

    times, length = as_floats(times_s, "times_s"), end_s - start_s
    times = times[(times >= start_s) & (times < end_s)] - start_s
    if len(times) < MIN_EVENTS or not resolution_s >= 0:
        raise InputError(f"a fit needs {MIN_EVENTS} or more events, and a resolution of 0 or more")
    if resolution_s:
        floors = np.floor(times / resolution_s + 1e-9) * resolution_s
        widths = np.minimum(resolution_s, length - floors)
        times = floors + widths * np.random.default_rng(seed).random(len(times))
    times.sort()

    def cost(log_beta: float) -> float:
        return -_best_at(times, length, float(np.exp(log_beta))).log_likelihood

    # The likelihood can have several peaks in beta, so a grid finds the highest first.
    grid = np.arange(np.log(1 / length), np.log(1e3 * len(times) / length + 1e5), 0.8)
    best = int(np.argmin([cost(point) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    peak = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-3})
    return _best_at(times, length, float(np.exp(peak.x)))


def _best_at(times: Floats, length: float, beta: float) -> Fit:
    """At the maximum the intensity integrates to the count, which leaves one concave unknown."""
    from scipy.optimize import brentq

    count, scaled = len(times), beta * times
    totals = np.append(-np.inf, np.logaddexp.accumulate(scaled))
    # Only strictly earlier events excite; tied ones would send beta to infinity.
    excitation = beta * np.exp(totals[np.searchsorted(times, times)] - scaled)
    mass = -np.expm1(scaled - beta * length).sum()
    base, slope = count / length, excitation - mass / length

    def gradient(n: float) -> float:
        return float((slope / (base + n * slope)).sum())

    most = count / mass * (1 - 1e-12)
    n = 0.0 if gradient(0) <= 0 else float(brentq(gradient, 0, most, xtol=1e-7))
    return Fit(
        n, beta, float(base - n * mass / length), float(np.log(base + n * slope).sum() - count)
    )
