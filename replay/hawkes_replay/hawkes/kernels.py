"""How long an event takes to trigger another."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from hawkes_monitor.kit import Range, check_ranges
from hawkes_monitor.model.arrays import Floats


@dataclass(frozen=True)
class Kernel:
    """The density of delays: `exp` is β e^(-βτ), and `power` is ε τ₀^ε / (τ₀ + τ)^(1 + ε)."""

    shape: Literal["exp", "power"] = "exp"
    beta: Annotated[float, Range(1e-6, 1e9)] = 1
    epsilon: Annotated[float, Range(0.05, 10)] = 0.35
    tau0: Annotated[float, Range(1e-9, 1e6)] = 1

    def __post_init__(self) -> None:
        check_ranges(self)

    def delays(self, random: np.random.Generator, size: int) -> Floats:
        draws = random.standard_exponential(size)
        if self.shape == "exp":
            return draws / self.beta
        return self.tau0 * np.expm1(np.minimum(draws / self.epsilon, 600))

    def burn_in_s(self, n: float, duration_s: float) -> float:
        """Give a start-up time. A power law never quite forgets, so it gets the duration again."""
        return 20 / (self.beta * (1 - n)) if self.shape == "exp" else duration_s
