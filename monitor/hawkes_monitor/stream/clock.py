"""A stream's clock: which stamps count, how far time has come, and where data is missing.

Every decision depends only on the order of the stamps, never on how they were batched.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hawkes_monitor.arrays import Ints
from hawkes_monitor.prices import ALIVE, UNKNOWN
from hawkes_monitor.times import MINUTE

NEVER = -(2**60)
NO_ROW = -1
SMALL_JUMP, ANY_JUMP = MINUTE, 2**64

Item = tuple[int, int, int]  # symbol's row, stamp, exact mid. A heartbeat has the mid ALIVE.


class Hole(NamedTuple):
    """A span without trustworthy data."""

    start: int
    end: int
    kind: str  # gap: silence; loss: messages went missing; break: between two runs


class Inbox:
    """What the clocks have let through, in order, until the engine takes it."""

    def __init__(self) -> None:
        self.items: list[Item] = []
        self.late: Counter[tuple[int, int]] = Counter()  # by row and the time of arrival
        self.dropped: Counter[str] = Counter()
        self._arrays: list[Iterable[Ints]] = []

    def extend(self, rows: Ints, ts: Ints, mid: Ints) -> None:
        self._pack()
        self._arrays.append((rows, ts, mid))

    def take(self) -> tuple[Ints, Ints, Ints]:
        """Hand over everything, as the three arrays of rows, stamps and mids."""
        self._pack()
        arrays, self._arrays = self._arrays or [np.empty((3, 0), np.int64)], []
        rows, ts, mid = map(np.concatenate, zip(*arrays, strict=True))
        return rows, ts, mid

    def _pack(self) -> None:
        if self.items:
            self._arrays.append(np.array(self.items, np.int64).T)
            self.items.clear()


class Clock:
    """Follows the newest stamp, but holds a jump back until the next stamps bear it out."""

    def __init__(
        self,
        inbox: Inbox,
        rows: dict[str, int],
        on_rewind: Callable[[], None],
        lateness: int,
        gap: int,
        grain: int,
    ) -> None:
        self._inbox, self._rows, self._on_rewind = inbox, rows, on_rewind
        self._lateness, self._gap = lateness, gap
        self._grain = grain  # every window starts on a multiple of this
        self.held: list[Item] = []
        self.blind = False  # while set, everything that arrives extends the loss
        self._start()

    def _start(self) -> None:
        self.newest = NEVER
        self.watermark = NEVER  # nothing before this can still count
        self.covered_since = NEVER
        self.holes: list[Hole] = []
        self._losing = 0  # how many more stamps the open hole must reach
        self._loss_kind = "loss"
        self._restarted = False

    def lose(self, kind: str = "loss") -> None:
        """Note that messages are missing between those offered so far and the next."""
        if self.newest != NEVER or self.held:
            self._loss_kind = kind if not self._losing else "loss"
            self._losing = len(self.held) + 1

    def restart(self) -> None:
        """Note a new run. Its first stamps will show whether it carries on or rewinds."""
        self.release(SMALL_JUMP)
        self.lose("break")
        self._restarted = self.newest != NEVER

    def offer(self, item: Item) -> None:
        _, ts, mid = item
        if not (self.held or self._restarted) and (
            self.watermark <= ts <= self.newest + self._lateness
        ):
            self._accept(item)
        elif ts < self.watermark and not self._restarted:
            self._late(item)
        # A heartbeat that trails a held stamp a little says nothing about it, either way.
        elif not (
            mid == ALIVE and self.held and self._lateness < self.held[0][1] - ts < SMALL_JUMP
        ):
            self.held.append(item)
            while self.held and self._decide():
                pass

    def offer_many(self, rows: Ints, ts: Ints, mid: Ints) -> None:
        """Do as `offer` for each item; as arrays wherever no stamp is in doubt."""
        at = 0
        while at < len(ts) and (self._losing or self._restarted or self.blind):
            self.offer((int(rows[at]), int(ts[at]), int(mid[at])))
            at += 1
        if len(ts) - at > 32 and self._accept_orderly(rows[at:], ts[at:], mid[at:]):
            at = len(ts) - 2
        for item in zip(rows[at:].tolist(), ts[at:].tolist(), mid[at:].tolist(), strict=True):
            self.offer(item)

    def release(self, below: int) -> None:
        """Decide the held stamps without further evidence, up to one that jumps `below` or more."""
        while self.held:
            ts = self.held[0][1]
            if self._decide():
                continue
            if ts < self.watermark:
                self._late(self.held.pop(0))
            elif ts - self.newest >= below:
                return
            elif any(later < ts - self._lateness for _, later, _ in self.held[1:]):
                self._wild()
            else:
                self._accept(self.held.pop(0))

    def settle(self) -> None:
        """Stop waiting for stragglers: the windows before the newest stamp are final."""
        self.watermark = max(self.watermark, self.newest - self.newest % self._grain)

    def _decide(self) -> bool:
        """Decide the oldest held item, if the items after it allow that."""
        _, ts, mid = self.held[0]
        later = self.held[1:]
        if ts < self.watermark:
            behind = self.watermark - self._lateness
            if not self._restarted or any(other >= behind for _, other, _ in self.held):
                self._late(self.held.pop(0))
                return True
            if len(later) < 2:
                return False
            self._on_rewind()
            self._start()
            if self.held[0][0] == NO_ROW:  # an opening heartbeat must not revive every old symbol
                self.held[0] = self.held[1][0], ts, mid
            return True
        jump = ts - self.newest
        if jump > self._lateness + self._grain * (mid == ALIVE):
            votes = [other >= ts - self._lateness for _, other, _ in later]
            if votes.count(False) >= 2:
                self._wild()
                return True
            seconded = votes == [True] and later[0][1] - ts < self._gap
            seconded = seconded and (later[0][1] != ts or later[0][2] == ALIVE)
            if not seconded and votes.count(True) < 2:
                return False
        self._accept(self.held.pop(0))
        return True

    def _accept(self, item: Item) -> None:
        row, ts, mid = item
        if row == NO_ROW if self.newest == NEVER else self._losing == 1:
            # After a loss the last mids are in doubt; an opening heartbeat starts every symbol.
            mark = ALIVE if self.newest == NEVER else UNKNOWN
            self._inbox.items += [(own, ts, mark) for own in self._rows.values()]
        if self._losing or self.blind or ts - self.newest >= self._gap:
            self._open_hole(ts)
        if ts > self.newest:
            self.newest = ts
            if ts - self._lateness > self.watermark:
                self.watermark = ts - self._lateness
        elif ts < self.covered_since:
            self._shorten_gap(ts)
        if mid == ALIVE:
            self.watermark = max(self.watermark, ts - ts % self._grain)
        if row != NO_ROW:
            self._inbox.items.append(item)

    def _accept_orderly(self, rows: Ints, ts: Ints, mid: Ints) -> bool:
        """Accept all but the last two items, which they cannot vouch for, if none is late."""
        waiting = [stamp for _, stamp, _ in self.held]
        if waiting != sorted(waiting) or ts.min() < max([self.watermark, *waiting]):
            return False
        high = np.maximum.accumulate(ts)
        if (high - ts).max() > self._lateness:
            return False
        for item in [*self.held, (int(rows[0]), int(ts[0]), int(mid[0]))]:
            self._accept(item)
        self.held.clear()
        ts, high = ts[:-2], high[:-2]
        self._shorten_gap(int(ts.min()))
        for at in np.flatnonzero(np.diff(high) >= self._gap).tolist():
            if high[at + 1] - (before := max(int(high[at]), self.newest)) >= self._gap:
                upto = np.searchsorted(high, high[at + 1] + self._lateness, side="right")
                self.covered_since = int(ts[at + 1 : upto].min())
                self.holes.append(Hole(before, self.covered_since, "gap"))
        self.newest = max(self.newest, int(high[-1]))
        self.watermark = max(self.watermark, self.newest - self._lateness)
        self._inbox.extend(rows[1:-2], ts[1:], mid[1:-2])
        return True

    def _open_hole(self, ts: int) -> None:
        if self.newest == NEVER:
            self.covered_since = ts
        elif self._losing or self.blind:
            # A missing message can hold any stamp that would have counted on either side of it.
            kind = "loss" if self.blind else self._loss_kind
            hole = Hole(self.watermark, max(ts, self.newest) + self._lateness + 1, kind)
            if self.holes and self.holes[-1].kind == kind and self.holes[-1].end >= hole.start:
                hole = hole._replace(start=self.holes.pop().start)
            self.holes.append(hole)
            self.covered_since = hole.end
        else:
            self.holes.append(Hole(self.newest, ts, "gap"))
            self.covered_since = ts
        self._losing = max(self._losing - 1, 0)
        self._restarted = False

    def _shorten_gap(self, ts: int) -> None:
        if self.holes and self.holes[-1].kind == "gap" and ts < self.holes[-1].end:
            self.holes[-1] = self.holes[-1]._replace(end=ts)

    def _late(self, item: Item) -> None:
        if item[2] != ALIVE:
            self._inbox.dropped["late"] += 1
            self._inbox.late[item[0], self.newest] += 1

    def _wild(self) -> None:
        self.held.pop(0)
        self._losing -= self._losing > 1
        self._inbox.dropped["wild"] += 1

    def dump(self) -> dict[str, Any]:
        return {
            "times": [self.newest, self.watermark, self.covered_since],
            "loss": [self._losing, self._loss_kind, self.blind, self._restarted],
            "held": list(self.held),
            "holes": list(self.holes),
        }

    def load(self, state: dict[str, Any]) -> None:
        self.newest, self.watermark, self.covered_since = state["times"]
        self._losing, self._loss_kind, self.blind, self._restarted = state["loss"]
        self.held = [(row, ts, mid) for row, ts, mid in state["held"]]
        self.holes = [Hole(*hole) for hole in state["holes"]]
