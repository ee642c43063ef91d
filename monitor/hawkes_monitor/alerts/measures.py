"""What a rule can watch. A new measure is a row here and a value in `Rules.step`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Measure:
    """Levels are learned on a positive scale, the strength, on which ratios mean something."""

    phrase: str
    digits: int
    strength: Callable[[Any], Any]
    value: Callable[[Any], Any]
    floor: Callable[[Any], Any]  # from the usual value: a strength that pure noise stays under


MEASURES = {
    "branching_ratio": Measure(
        "Rolling {ratio}; {against}",
        digits=2,
        strength=lambda n: 1 / (1 - n),
        value=lambda strength: 1 - 1 / strength,
        floor=lambda usual: 1.5,  # ñ = 1/3; Poisson counts in 60 windows pass it once in 10⁶
    ),
    "activity": Measure(
        "{value} mid changes in {span} ({against}); {ratio}",
        digits=0,
        strength=lambda count: count,
        value=lambda strength: strength,
        floor=lambda usual: usual + 5 * np.sqrt(usual) + 5,
    ),
}
