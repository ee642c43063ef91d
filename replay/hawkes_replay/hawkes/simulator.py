"""Exact simulation by generations: every event has Poisson(n) children, delayed by the kernel."""

import math
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from hawkes_monitor.model.arrays import Floats
from hawkes_monitor.model.errors import InputError
from hawkes_replay.hawkes.kernels import Kernel

SLAB_EVENTS = 2**19  # about this many are in memory at once
MAX_IN_MEMORY = 2 * 10**8

Curve = Callable[[Floats], Floats]


def check_stable(n: float) -> None:
    if n >= 1:
        raise InputError(
            f"n is {n:g}: each event would trigger one or more others on average, so the "
            "process would explode. Use n below 1."
        )
    if not n >= 0:
        raise InputError(f"n is {n:g}; allowed: from 0 to below 1")


class Process:
    """λ(t) = μ(t) + n(t) Σ kernel(t - tᵢ), made a slab of time after another.

    Children are drawn at the greatest n and thinned to the n of their own time. Those that fall
    beyond the slab wait for theirs, so no kernel is ever truncated.
    """

    def __init__(
        self,
        kernel: Kernel,
        most_n: float,
        start_s: float,
        end_s: float,
        random: np.random.Generator,
    ) -> None:
        self._kernel, self._most_n, self._end, self._random = kernel, most_n, end_s, random
        self.now = start_s
        self._waiting = np.empty(0)

    def advance(
        self, until_s: float, most_mu: float, mu: Curve | None = None, n: Curve | None = None
    ) -> Floats:
        """Give the sorted events up to `until_s`. Without curves, μ and n are at their greatest."""
        random, length = self._random, until_s - self.now
        outside = self.now + length * random.random(random.poisson(most_mu * length))
        events, later = [self._thinned(outside, mu, most_mu)], []
        parents, children = events[0], self._waiting
        while len(parents) or len(children):
            count = random.poisson(self._most_n * len(parents))
            if count:  # Poisson(n) for each parent is Poisson(n × parents) shared out at random
                born = parents[random.integers(len(parents), size=count)]
                born += self._kernel.delays(random, count)
                children = np.concatenate([children, born]) if len(children) else born
            if len(children) and children.max() >= until_s:
                due = children < until_s
                later.append(children[~due])
                children = children[due]
            parents, children = self._thinned(children, n, self._most_n), np.empty(0)
            events.append(parents)
        waiting = np.concatenate([np.empty(0), *later])
        self.now, self._waiting = until_s, waiting[waiting < self._end]
        times = np.concatenate(events)
        times.sort()
        return times

    def _thinned(self, times: Floats, curve: Curve | None, most: float) -> Floats:
        return (
            times if curve is None else times[self._random.random(len(times)) * most < curve(times)]
        )


def stationary(
    kernel: Kernel,
    n: float,
    rate: float,
    duration_s: float,
    burn_in_s: float,
    random: np.random.Generator,
    slab_s: float | None = None,
) -> Iterator[Floats]:
    """Give the events of [0, duration) slab by slab, after an empty slab for each of burn-in."""
    process = Process(kernel, n, -burn_in_s, duration_s, random)
    for edge in (0, duration_s):
        while process.now < edge:
            times = process.advance(
                min(process.now + (slab_s or SLAB_EVENTS / rate), edge), rate * (1 - n)
            )
            yield times if edge else times[:0]


def simulate(
    *,
    n: float,
    rate: float,
    duration_s: float,
    kernel: Literal["exp", "power"] = "exp",
    beta: float = 1,
    epsilon: float = 0.35,
    tau0: float = 1,
    burn_in_s: float | None = None,
    seed: int | None = None,
) -> Floats:
    """Give the event times, in seconds from 0, of a Hawkes process with this mean rate.

    >>> times = simulate(n=0.5, rate=10, duration_s=10_000, seed=1)
    >>> round(len(times) / 10_000)
    10
    """
    check_stable(n)
    if kernel not in ("exp", "power"):
        raise InputError(f"kernel is {kernel!r}; allowed: exp, power")
    shape = Kernel(kernel, beta, epsilon, tau0)
    if not (rate > 0 and duration_s > 0 and rate * duration_s <= MAX_IN_MEMORY):
        raise InputError(
            f"rate and duration_s must be above 0 and give at most {MAX_IN_MEMORY:,} events. "
            "`hawkes-replay simulate` writes longer runs to a file."
        )
    burn_in = shape.burn_in_s(n, duration_s) if burn_in_s is None else burn_in_s
    if not (0 <= burn_in < math.inf and rate * burn_in <= 50 * MAX_IN_MEMORY):
        raise InputError(f"a burn-in of {burn_in:g} s is negative or too long. Set burn_in_s.")
    random = np.random.default_rng(seed)
    return np.concatenate(list(stationary(shape, n, rate, duration_s, burn_in, random)))
