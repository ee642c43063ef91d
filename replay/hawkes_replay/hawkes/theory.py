"""What ñ converges to at a finite window, for the two kernels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.kit import branching_ratio
from hawkes_monitor.model.arrays import Floats


def exponential(n: ArrayLike, beta: float, window_s: ArrayLike) -> Floats:
    """With x = β(1 - n)W, variance / mean = (1 - n)⁻² + (1 - (1 - n)⁻²)(1 - e⁻ˣ) / x.

    >>> round(float(exponential(0.5, 1, 10)), 4)
    0.458
    """
    rest = 1 - np.asarray(n, dtype=float)
    x = beta * rest * np.asarray(window_s)
    return branching_ratio(1, rest**-2 - (1 - rest**-2) * np.expm1(-x) / x)


def power_law(n: float, epsilon: float, tau0: float, window_s: ArrayLike) -> Floats:
    """Integrate the spectrum 1 / |1 - φ(ω)|² against the window's own, (1 - cos ωW) / ω².

    >>> round(1 - float(power_law(0.99, 0.35, 1, 100)), 3)
    0.247
    """
    # The kernel is a mixture of exponentials whose rates follow a gamma distribution.
    logs, step = np.linspace(-60, 5, 600, retstep=True)
    rates = np.exp(logs) / tau0
    weights = np.exp(epsilon * logs - np.exp(logs)) * step / math.gamma(epsilon)
    omega = np.geomspace(1e-14, 1e8, 900) / tau0
    escaped = (1j * omega[:, None] / (rates + 1j * omega[:, None])) @ weights
    log_spectrum = -2 * np.log(np.abs(1 - n + n * escaped))

    near = np.concatenate([np.geomspace(1e-7, 1, 400)[:-1], np.linspace(1, 100 * np.pi, 20_000)])
    far = np.geomspace(near[-1], 1e7, 400)  # out here the cosine averages to nothing
    x, shape = np.append(near, far), np.append(2 * np.sin(near / 2) ** 2, np.ones(len(far)))

    def dispersion(window: float) -> float:
        spectrum = np.exp(np.interp(np.log(x / window), np.log(omega), log_spectrum))
        return float(2 / np.pi * np.trapezoid(spectrum * shape / x**2, x))

    return branching_ratio(1, np.vectorize(dispersion)(window_s))
