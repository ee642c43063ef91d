"""Scenarios: simulated markets whose μ and n change over time. docs/simulator.md has the format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np

from hawkes_monitor.kit import Document, Range, check_ranges
from hawkes_monitor.model.arrays import Floats, Ints
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.text import is_name
from hawkes_monitor.model.times import (
    LATEST,
    SECOND,
    parse_moment,
    parse_time,
    time_zone,
)
from hawkes_replay.hawkes.kernels import Kernel
from hawkes_replay.hawkes.simulator import SLAB_EVENTS, Process, check_stable

MAX_EVENTS = 10**10
_STEER_S = 15  # how often the price is turned towards its waypoints
_PACKAGE = Path(__file__).parents[1]
# A wheel carries them inside the package; a checkout has them under configs/.
_FOLDERS = (_PACKAGE / "scenarios", _PACKAGE.parents[1] / "configs" / "scenarios")


@dataclass(frozen=True)
class Phase:
    """Holds from `at` to the next phase; with `ramp`, μ and n move evenly to that one's."""

    at: str = "0"
    n: float = 0
    rate: Annotated[float | None, Range(1e-6, 1e7)] = None
    mu: Annotated[float | None, Range(0, 1e7)] = None
    ramp: bool = False
    halt: bool = False
    price: Annotated[float | None, Range(1e-6, 1e9)] = None

    def __post_init__(self) -> None:
        check_ranges(self)
        check_stable(self.n)
        if not self.halt and (self.rate is None) == (self.mu is None):
            raise InputError("give one of `rate` (all events a second) and `mu` (outside ones)")

    @property
    def levels(self) -> tuple[float, float]:
        """μ and n."""
        return (0, 0) if self.halt else (self.mu or (self.rate or 0) * (1 - self.n), self.n)


@dataclass(frozen=True)
class Market:
    phases: tuple[Phase, ...]
    kernel: Kernel = field(default_factory=Kernel)
    price: Annotated[float, Range(1e-6, 1e9)] = 1000
    tick: Annotated[float, Range(1e-8, 1e6)] = 0.01

    @property
    def most_rate(self) -> float:
        return max(mu / (1 - n) for mu, n in (phase.levels for phase in self.phases))


@dataclass(frozen=True)
class Scenario:
    symbols: dict[str, Market]
    duration_s: Annotated[float, Range(1e-3, 5e9)]
    start: str = "2020-01-06T00:00:00"
    zone: str = "UTC"
    seed: Annotated[int, Range(0, 2**53)] = 0
    burn_in_s: Annotated[float | None, Range(0, 1e10)] = None
    version: Annotated[int, Range(1, 1)] = 1

    def __post_init__(self) -> None:
        check_ranges(self)
        if not 0 <= self.start_ns < LATEST - self.duration_s * SECOND:
            raise InputError("a scenario must lie between 1970 and 2200")
        if not self.symbols or not all(is_name(labelled(name)) for name in self.symbols):
            raise InputError("`symbols` needs one or more printable names of up to 118 characters")
        for name, market in self.symbols.items():
            times = [*self.offsets(market), self.duration_s]
            if times[0] != 0 or any(a >= b for a, b in pairwise(times)):
                raise InputError(
                    f"the phases of {name} must begin at the start, follow in order and lie "
                    "before the end"
                )
        events = sum(
            m.most_rate * (self.duration_s + self.burn_in(m)) for m in self.symbols.values()
        )
        if events > MAX_EVENTS:
            raise InputError(
                f"with its burn-in this could make {events:.1e} events; the limit is "
                f"{MAX_EVENTS:.0e}. Lower the rate, the duration or the burn-in."
            )

    @cached_property
    def start_ns(self) -> int:
        zone = time_zone(self.zone)
        try:
            return parse_time(self.start, zone)
        except ValueError:
            raise InputError(
                f"start is {self.start!r}; allowed: a time like 2010-05-06T09:30"
            ) from None

    def burn_in(self, market: Market) -> float:
        default = market.kernel.burn_in_s(market.phases[0].n, self.duration_s)
        return default if self.burn_in_s is None else self.burn_in_s

    def offsets(self, market: Market) -> list[float]:
        """Give when each phase begins, in seconds from the start."""
        zone, result = time_zone(self.zone), []
        for at in (phase.at for phase in market.phases):
            try:
                if re.fullmatch(r"[\d.]+", at):
                    result.append(float(at))
                else:
                    result.append((parse_moment(at, zone, self.start_ns) - self.start_ns) / SECOND)
            except ValueError:
                raise InputError(
                    f"at is {at!r}; allowed: seconds, 14:32, or a date and time"
                ) from None
        return result

    def quotes(self) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Give slabs of (symbol's index, time in ns, bid, ask) in order of time."""
        seeds = np.random.default_rng(self.seed).spawn(len(self.symbols))
        paths = [
            _Path(self, m, random) for m, random in zip(self.symbols.values(), seeds, strict=True)
        ]
        slab_s = SLAB_EVENTS / max(sum(m.most_rate for m in self.symbols.values()), 1e-6)
        for start in np.arange(0, self.duration_s, slab_s):
            parts = [path.advance(min(start + slab_s, self.duration_s)) for path in paths]
            index = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
            seconds, bid, ask = np.concatenate(parts, axis=1)
            order = np.argsort(seconds, kind="stable")
            ts = self.start_ns + (seconds[order] * SECOND).astype(np.int64)
            yield index[order], ts, bid[order], ask[order]


class _Path:
    """One symbol's events and prices. Each event moves the mid by half a tick."""

    def __init__(self, scenario: Scenario, market: Market, random: np.random.Generator) -> None:
        self._market, self._random = market, random
        self._edges = [*scenario.offsets(market), scenario.duration_s]
        priced = [
            (at, p.price) for at, p in zip(self._edges, market.phases, strict=False) if p.price
        ]
        self._waypoints = np.array(
            priced if priced and not priced[0][0] else [(0, market.price), *priced]
        ).T
        self._steered = bool(priced)
        self._half_ticks = round(2 * self._waypoints[1, 0] / market.tick)
        most_n = max(phase.levels[1] for phase in market.phases)
        start = -scenario.burn_in(market)
        self._process = Process(market.kernel, most_n, start, scenario.duration_s, random)
        while self._process.now < 0:
            self._events(min(self._process.now + SLAB_EVENTS / max(market.most_rate, 1e-6), 0))

    def _events(self, until_s: float) -> Floats:
        """Advance within the present phase."""
        now, phases = self._process.now, self._market.phases
        index = max(int(np.searchsorted(self._edges, now, side="right")) - 1, 0)
        ramps = phases[index].ramp and index + 1 < len(phases)
        mu, n = zip(phases[index].levels, phases[index + ramps].levels, strict=True)
        span = self._edges[index : index + 2]
        return self._process.advance(
            min(until_s, span[1]),
            max(mu),
            lambda t: np.interp(t, span, mu),
            lambda t: np.interp(t, span, n),
        )

    def advance(self, until_s: float) -> Floats:
        """Give rows of seconds, bid and ask; at the start, an opening quote that is no event."""
        opening = int(self._process.now == 0)
        times, steps = [np.zeros(opening)], [np.zeros(opening, np.int64)]
        before, tick = self._half_ticks, self._market.tick
        while (now := self._process.now) < until_s:
            times.append(self._events(min(until_s, now + _STEER_S) if self._steered else until_s))
            size, lean = len(times[-1]), 0.0
            if self._steered and size:
                lean = (
                    2 * np.interp(self._process.now, *self._waypoints) / tick - self._half_ticks
                ) / size
            steps.append(2 * (self._random.random(size) < 0.5 + lean / 2) - 1)
            self._half_ticks += int(steps[-1].sum())
        mids = 3 + np.abs(before + np.concatenate(steps).cumsum() - 3)  # reflected above zero
        bid = (mids - 1) // 2
        return np.array(
            [np.concatenate(times), (bid * tick).round(9), ((mids - bid) * tick).round(9)]
        )


def is_simulated(symbol: str) -> bool:
    return "simulated" in symbol.lower()


def labelled(symbol: str) -> str:
    """Name a simulated symbol so that it shows as such everywhere."""
    return symbol if is_simulated(symbol) else f"{symbol}-simulated"


def shipped() -> dict[str, Path]:
    return {path.stem: path for folder in _FOLDERS for path in sorted(folder.glob("*.yaml"))}


def load_scenario(source: str | Path) -> Scenario:
    """Read a scenario file, or a shipped scenario by its name."""
    path = Path(source) if Path(source).exists() else shipped().get(str(source))
    if path is None:
        raise InputError(
            f"{source}: no such file. The shipped scenarios are {', '.join(shipped())}."
        )
    document = Document(path)
    return document.build(Scenario, document.root)
