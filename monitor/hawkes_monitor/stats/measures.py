"""What a rule can watch. A new measure is a row of MEASURES, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hawkes_monitor.model.arrays import Floats
from hawkes_monitor.stats import moves


class Recent(Protocol):
    """Windows that have just closed, as [symbol, window] matrices. NaN marks unobserved ones."""

    @property
    def n(self) -> Floats:
        """Rolling ñ."""

    def counts(self, earlier: int) -> Floats:
        """Their events, led by those of so many `earlier` windows: at most a block's.

        Those of a doubtful window are NaN too.
        """

    def sides(self, earlier: int) -> moves.Sides:
        """Likewise their bids and asks. A doubtful window keeps those that it had."""


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Measure:
    """Levels are learned on a positive scale, the strength, on which ratios mean something."""

    # From the windows and the span, a value for each window; NaN where it is unknown.
    values: Callable[[Recent, int], Floats]
    span: float  # how far it looks back, as a share of a block
    floor: Callable[[Any], Any]  # from the usual value: a strength that pure noise stays under
    strength: Callable[[Any], Any] = _same
    value: Callable[[Any], Any] = _same  # the inverse of `strength`
    is_price: bool = False  # in the price's own unit, and in no need of `min_events`

    def span_windows(self, block_windows: int) -> int:
        return max(int(block_windows * self.span + 1e-9), 1)


def _activity(recent: Recent, span: int) -> Floats:
    """A missing window adds nothing, so it can hide a surge but never make one."""
    counts = recent.counts(earlier=span)
    running = np.nan_to_num(counts).cumsum(axis=1)
    return np.where(np.isnan(counts[:, span:]), np.nan, running[:, span:] - running[:, :-span])


MEASURES = {
    "branching_ratio": Measure(
        values=lambda recent, span: recent.n,
        span=1,
        floor=lambda usual: 1.5,  # ñ = 1/3; Poisson counts in 60 windows pass it once in 10⁶
        strength=lambda n: 1 / (1 - n),
        value=lambda strength: 1 - 1 / strength,
    ),
    "activity": Measure(
        values=_activity,
        span=1 / 5,
        floor=lambda usual: usual + 5 * np.sqrt(usual) + 5,
    ),
    "price": Measure(
        values=lambda recent, span: moves.sizes(recent.sides(span - 1), span),
        span=1 / 2,
        floor=lambda usual: 3 * usual,  # a random walk passes it about once in a week
        is_price=True,
    ),
}
INDEX = {name: index for index, name in enumerate(MEASURES)}
