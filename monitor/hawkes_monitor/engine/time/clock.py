"""A stream's clock: which stamps count, how far time has come, and where data is missing.

The clock follows the newest stamp. Its watermark trails that by the lateness allowed, and a stamp
behind the watermark is late. A stamp that jumps further ahead than the lateness is held until the
next ones bear it out; if two contradict it, it is wild. Late and wild stamps do not count.

What an accepted stamp says about the time before it depends on the state:

    STEADY           It is covered, unless the silence was as long as a gap.
    LOSING           Messages are missing, so it is a hole. The first stamp from after them ends it.
    RESTARTED        The same between two runs; but stamps from before the watermark are a rewind.
    BLIND            The broker's queue may have lost any message, so every stamp extends the hole.
    BLIND_RESTARTED  Both.

`TRANSITIONS` has every change of state, and `Clock._signal` alone applies it.

Invariants:

1. Every decision depends only on the order of stamps and signals, never on how they were batched.
2. Short of a rewind, neither the newest stamp nor the watermark retreats, and the watermark never
   passes the newest stamp.
3. Each quote that is offered is accepted, held, late or wild, and just one of these.
4. No quote is accepted from behind the watermark, so a window that ends there is final.
5. There is a `loss` in the states LOSING and RESTARTED, and in no other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from hawkes_monitor.engine.time.inbox import NO_ROW, Inbox
from hawkes_monitor.model.quotes import ALIVE, KIND, RESET, SYMBOL, TS, Quote, Quotes, mark
from hawkes_monitor.model.times import MINUTE, NEVER

SMALL_JUMP, ANY_JUMP = MINUTE, 2**64
_WITNESSES = 2  # later stamps that settle the fate of a held one
_FEW = 32  # quotes, below which arrays cost more than they save


class State(StrEnum):
    STEADY = auto()
    LOSING = auto()
    RESTARTED = auto()
    BLIND = auto()
    BLIND_RESTARTED = auto()


class Signal(StrEnum):
    LOSS = auto()  # messages are missing between those offered so far and the next
    NEW_RUN = auto()
    OUTAGE = auto()  # the connection broke, and this stream has no numbers to show what was lost
    CAUGHT_UP = auto()  # the broker's queue is drained
    HOLE_GROWS = auto()  # a stamp is accepted, and the hole must reach a later one too
    HOLE_ENDS = auto()
    REWIND = auto()


STEADY, LOSING, RESTARTED, BLIND, BLIND_RESTARTED = State
LOSS, NEW_RUN, OUTAGE, CAUGHT_UP, HOLE_GROWS, HOLE_ENDS, REWIND = Signal

# A pair that is not here cannot happen.
TRANSITIONS: dict[State, dict[Signal, State]] = {
    STEADY: {LOSS: LOSING, NEW_RUN: RESTARTED, OUTAGE: BLIND, CAUGHT_UP: STEADY},
    LOSING: {LOSS: LOSING, NEW_RUN: RESTARTED, OUTAGE: BLIND, CAUGHT_UP: LOSING,
             HOLE_GROWS: LOSING, HOLE_ENDS: STEADY},
    RESTARTED: {LOSS: RESTARTED, NEW_RUN: RESTARTED, OUTAGE: BLIND_RESTARTED, CAUGHT_UP: RESTARTED,
                HOLE_GROWS: LOSING, HOLE_ENDS: STEADY, REWIND: STEADY},
    BLIND: {LOSS: BLIND, NEW_RUN: BLIND_RESTARTED, OUTAGE: BLIND, CAUGHT_UP: LOSING,
            HOLE_GROWS: BLIND},
    BLIND_RESTARTED: {LOSS: BLIND_RESTARTED, NEW_RUN: BLIND_RESTARTED, OUTAGE: BLIND_RESTARTED,
                      CAUGHT_UP: RESTARTED, HOLE_GROWS: BLIND, REWIND: BLIND},
}  # fmt: skip
_MAY_REWIND = {state for state, signals in TRANSITIONS.items() if REWIND in signals}


class Cause(StrEnum):
    GAP = auto()  # silence
    LOSS = auto()  # messages went missing
    BREAK = auto()  # between two runs


@dataclass(frozen=True, slots=True)
class Hole:
    """A span without trustworthy data."""

    start: int
    end: int
    cause: Cause


@dataclass(slots=True)
class Loss:
    """A hole whose end is not known yet."""

    cause: Cause
    closes_after: int  # accepted stamps: those that were held when it began, and one more


@dataclass(slots=True)
class ClockState:
    state: State = STEADY
    loss: Loss | None = None
    newest: int = NEVER
    watermark: int = NEVER  # nothing before this can still count
    covered_since: int = NEVER  # the end of the last hole
    holes: list[Hole] = field(default_factory=list)  # those that open windows may still touch


class Limits(NamedTuple):
    lateness: int
    gap: int
    grain: int  # every window starts on a multiple of this


class Clock:
    """`rows` are the stream's symbols. `on_rewind` is called while the old time still stands."""

    def __init__(
        self, inbox: Inbox, rows: dict[str, int], on_rewind: Callable[[], None], limits: Limits
    ) -> None:
        self._inbox, self._rows, self._on_rewind = inbox, rows, on_rewind
        self._lateness, self._gap, self._grain = limits
        self.now = ClockState()
        self.held: list[Quote] = []

    # Signals

    def lose(self) -> None:
        self._signal(LOSS)

    def restart(self) -> None:
        """Note a new run. Its first stamps will show whether it carries on or rewinds."""
        self.release(SMALL_JUMP)
        self._signal(NEW_RUN)

    def go_blind(self) -> None:
        self._signal(OUTAGE)

    def catch_up(self) -> None:
        self._signal(CAUGHT_UP)

    def _signal(self, signal: Signal) -> None:
        now, before = self.now, self.now.state
        if signal not in TRANSITIONS[before]:
            raise AssertionError(f"a clock that is {before} cannot take {signal}")
        now.state = TRANSITIONS[before][signal]
        if now.state not in (LOSING, RESTARTED):
            now.loss = None
        elif signal in (LOSS, NEW_RUN) or now.loss is None:
            clean_break = (before, signal) == (STEADY, NEW_RUN)
            now.loss = Loss(Cause.BREAK if clean_break else Cause.LOSS, len(self.held) + 1)
        elif signal is HOLE_GROWS:
            now.loss.closes_after -= 1

    # Stamps

    def offer(self, quote: Quote) -> None:
        now, ts = self.now, quote[TS]
        may_rewind = now.state in _MAY_REWIND
        if ts < now.watermark and not may_rewind:
            self._drop_late(quote)
        elif ts <= now.newest + self._lateness and not (self.held or may_rewind):
            self._accept(quote)
        elif not self._is_trailing_heartbeat(quote):
            self.held.append(quote)
            while self.held and self._decide():
                pass

    def offer_many(self, quotes: Quotes) -> None:
        """Do as `offer` for each quote; as arrays wherever no stamp is in doubt."""
        at = 0
        while at < len(quotes) and self.now.state is not STEADY:
            self.offer(quotes.row(at))
            at += 1
        rest = quotes.only(slice(at, None)) if at else quotes
        if len(rest) > _FEW and self._is_orderly(rest):
            # The last ones have no witnesses yet.
            self._accept_orderly(rest.only(slice(-_WITNESSES)))
            rest = rest.only(slice(-_WITNESSES, None))
        for quote in rest.rows():
            self.offer(quote)

    def release(self, below: int) -> None:
        """Decide the held stamps without further evidence, up to one that jumps `below` or more."""
        while self.held:
            ts = self.held[0][TS]
            if self._decide():
                continue
            if ts < self.now.watermark:
                self._drop_late(self.held.pop(0))
            elif ts - self.now.newest >= below:
                return
            elif any(later[TS] < ts - self._lateness for later in self.held[1:]):
                self._drop_wild()
            else:
                self._accept(self.held.pop(0))

    def settle(self) -> None:
        """Stop waiting for stragglers: the windows before the newest stamp are final."""
        self._vouch(self.now.newest)

    def _is_trailing_heartbeat(self, quote: Quote) -> bool:
        """A heartbeat that trails a held stamp a little says nothing about it, either way."""
        if quote[KIND] != ALIVE or not self.held:
            return False
        return self._lateness < self.held[0][TS] - quote[TS] < SMALL_JUMP

    def _decide(self) -> bool:
        """Decide the oldest held quote, if those after it allow that. Say whether they did."""
        oldest, *later = self.held
        ts = oldest[TS]
        if ts < self.now.watermark:
            return self._decide_backward(later)
        # A heartbeat may come once a window, and so lie that much further ahead.
        if ts - self.now.newest > self._lateness + self._grain * (oldest[KIND] == ALIVE):
            agreeing = sum(other[TS] >= ts - self._lateness for other in later)
            if len(later) - agreeing >= _WITNESSES:
                self._drop_wild()
                return True
            if agreeing < _WITNESSES and not (len(later) == 1 and self._seconds(later[0], ts)):
                return False
        self._accept(self.held.pop(0))
        return True

    def _seconds(self, witness: Quote, ts: int) -> bool:
        """One witness is enough if it lies near; but a quote with the very same stamp is a copy."""
        near = -self._lateness <= witness[TS] - ts < self._gap
        return near and (witness[TS] != ts or witness[KIND] == ALIVE)

    def _decide_backward(self, later: list[Quote]) -> bool:
        """A stamp behind the watermark is late, unless a new run goes on from there."""
        behind = self.now.watermark - self._lateness
        if self.now.state not in _MAY_REWIND or any(own[TS] >= behind for own in self.held):
            self._drop_late(self.held.pop(0))
            return True
        if len(later) < _WITNESSES:
            return False
        self._on_rewind()
        self._signal(REWIND)
        self.now = ClockState(self.now.state)
        if self.held[0][SYMBOL] == NO_ROW:  # an opening heartbeat must not revive every old symbol
            self.held[0] = mark(later[0][SYMBOL], self.held[0][TS], ALIVE)
        return True

    def _accept(self, quote: Quote) -> None:
        now, ts = self.now, quote[TS]
        if now.state is not STEADY or ts - now.newest >= self._gap:
            self._bridge(quote)
        if ts > now.newest:
            now.newest = ts
            if ts - self._lateness > now.watermark:
                now.watermark = ts - self._lateness
        elif ts < now.covered_since:
            self._shorten_gap(ts)
        if quote[KIND] == ALIVE:
            self._vouch(ts)
        if quote[SYMBOL] != NO_ROW:
            self._inbox.singles.append(quote)

    def _vouch(self, ts: int) -> None:
        self.now.watermark = max(self.now.watermark, ts - ts % self._grain)

    def _is_orderly(self, quotes: Quotes) -> bool:
        """Say whether none of the quotes, nor of the held ones, is late or contradicted."""
        waiting = [quote[TS] for quote in self.held]
        if waiting != sorted(waiting) or quotes.ts.min() < max([self.now.watermark, *waiting]):
            return False
        return bool((np.maximum.accumulate(quotes.ts) - quotes.ts).max() <= self._lateness)

    def _accept_orderly(self, quotes: Quotes) -> None:
        for quote in [*self.held, quotes.row(0)]:
            self._accept(quote)
        self.held.clear()
        now, ts = self.now, quotes.ts
        high = np.maximum.accumulate(ts)
        self._shorten_gap(int(ts.min()))
        for at in np.flatnonzero(np.diff(high) >= self._gap).tolist():
            before = max(int(high[at]), now.newest)
            if high[at + 1] - before >= self._gap:
                stragglers_end = np.searchsorted(high, high[at + 1] + self._lateness, side="right")
                now.covered_since = int(ts[at + 1 : stragglers_end].min())
                now.holes.append(Hole(before, now.covered_since, Cause.GAP))
        now.newest = max(now.newest, int(high[-1]))
        now.watermark = max(now.watermark, now.newest - self._lateness)
        self._inbox.extend(quotes.only(slice(1, None)))

    def _drop_late(self, quote: Quote) -> None:
        if quote[KIND] != ALIVE:
            self._inbox.dropped["late"] += 1
            self._inbox.late[quote[SYMBOL], self.now.newest] += 1

    def _drop_wild(self) -> None:
        self.held.pop(0)
        self._inbox.dropped["wild"] += 1
        if self.now.loss and self.now.loss.closes_after > 1:
            self.now.loss.closes_after -= 1  # it was one of those that the hole waited for

    # Holes

    def _bridge(self, quote: Quote) -> None:
        """Account for the time before a stamp that does not simply follow the newest."""
        now, ts = self.now, quote[TS]
        ends_hole = now.loss is not None and now.loss.closes_after == 1
        if now.newest == NEVER:
            now.covered_since = ts
            if quote[SYMBOL] == NO_ROW:  # an opening heartbeat starts every symbol
                self._tell_all(ts, ALIVE)
        elif now.state is STEADY:
            now.holes.append(Hole(now.newest, ts, Cause.GAP))
            now.covered_since = ts
        else:
            self._extend_hole(ts, now.loss.cause if now.loss else Cause.LOSS)
            if ends_hole:
                self._tell_all(ts, RESET)
        if now.state is not STEADY:
            self._signal(HOLE_ENDS if ends_hole else HOLE_GROWS)

    def _extend_hole(self, ts: int, cause: Cause) -> None:
        """A missing message can hold any stamp that would have counted on either side of it."""
        now = self.now
        start, end = now.watermark, max(ts, now.newest) + self._lateness + 1
        if now.holes and now.holes[-1].cause is cause and now.holes[-1].end >= start:
            start = now.holes.pop().start
        now.holes.append(Hole(start, end, cause))
        now.covered_since = end

    def _shorten_gap(self, ts: int) -> None:
        holes = self.now.holes
        if holes and holes[-1].cause is Cause.GAP and ts < holes[-1].end:
            holes[-1] = replace(holes[-1], end=ts)

    def _tell_all(self, ts: int, kind: int) -> None:
        self._inbox.singles += [mark(row, ts, kind) for row in self._rows.values()]
