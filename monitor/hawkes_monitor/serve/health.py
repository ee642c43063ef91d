"""Alerts about the feed and the monitor itself, kept apart from those about the market."""

import json
import time
from typing import TYPE_CHECKING

import numpy as np

from hawkes_monitor.serve.notices import Notice, feed_notice
from hawkes_monitor.stream.clock import NEVER
from hawkes_monitor.stream.router import Stream
from hawkes_monitor.times import DAY, HOUR, SECOND, to_ns

if TYPE_CHECKING:
    from hawkes_monitor.monitor import Monitor

CHECKS = {
    "broker_down": "critical",
    "feed_dead": "critical",
    "feed_gap": "warning",
    "feed_dropping": "warning",
    "lag": "warning",
    "write_failed": "critical",
    "delivery_failed": "warning",
}
LAG_S = 30
_GRACE_S = 10  # a reconnection this quick is no alert
_LINGER_S = 120  # how long a passing fault stays on show
_MANY_DROPS = 20  # in half a second
_BLINDING = ("late", "symbol_limit", "wrong_stream", "bad_symbol")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


class Health:
    def __init__(self, monitor: "Monitor") -> None:
        self._monitor = monitor
        # Kept across a restart, so that an alert is neither repeated nor left unresolved.
        self.firing: dict[str, tuple[float, str]] = json.loads(
            monitor.folder.history.mark("health") or "{}"
        )
        self.dead: list[str] = []
        self._faults: dict[str, tuple[float, str]] = {}
        self._linked_at = time.monotonic()
        self._losses, self._gaps = monitor.intake.losses.copy(), monitor.router.gaps.copy()
        self._drops = self._count_drops()
        self._newest: dict[Stream, tuple[int, float]] = {}
        self._live: set[Stream] = set()

    def is_stale(self, stream: Stream, now: float) -> bool:
        """Say whether the stream's clock has stood still for so long that its figures are old."""
        newest, since = self._newest.get(stream, (NEVER, now))
        return newest == stream.clock.newest and now - since > self._monitor.config.feed.stale_s

    def lag_s(self) -> float:
        """Give the longer of the time spent in a backlog and the delay of a live stream."""
        now, wall, monitor = time.monotonic(), time.time_ns(), self._monitor
        delays = [
            (wall - s.clock.newest) / SECOND
            for s in self._live
            if monitor.watchdog.silent_for(s, now) < 1 and not s.clock.held and not s.ended
        ]
        return max([monitor.backlog_s, *(delay for delay in delays if delay < HOUR / SECOND)])

    def check(self, now: float) -> list[Notice]:
        """Give a notice for each check that has begun or ceased to fail."""
        problems, wall, notices = self._problems(now), time.time(), []
        for name, severity in CHECKS.items():
            if problem := problems.get(name):
                if name not in self.firing:
                    notices.append(feed_notice(name, severity, problem, wall, None))
                self.firing[name] = self.firing.get(name, (wall, ""))[0], problem
            elif name in self.firing:
                since, summary = self.firing.pop(name)
                notices.append(feed_notice(name, severity, summary, since, wall))
        if notices:
            self._monitor.folder.marks["health"] = json.dumps(self.firing)
        return notices

    def _problems(self, now: float) -> dict[str, str | None]:
        monitor = self._monitor
        self._follow_streams(now)
        self._note_faults(now)
        if monitor.link_problem is None:
            self._linked_at = now
        down = now - self._linked_at > _GRACE_S or "broker_down" in self.firing
        stale_s, lag = monitor.config.feed.stale_s, self.lag_s()
        dead = f"no quote or heartbeat for {stale_s:g} s on {_listed(self.dead)}"
        return {
            "broker_down": monitor.link_problem if down else None,
            "feed_dead": dead if self.dead else None,
            "lag": f"results are about {lag:.0f} s behind the feed" if lag > LAG_S else None,
            "write_failed": "; ".join(f"{k}: {v}" for k, v in monitor.folder.failing.items()),
            "delivery_failed": "; ".join(f"{k}: {v}" for k, v in monitor.notify_problems.items()),
        } | {name: text for name, (at, text) in self._faults.items() if now - at < _LINGER_S}

    def _follow_streams(self, now: float) -> None:
        monitor, wall, dead = self._monitor, time.time_ns(), []
        for stream in monitor.router.streams.values():
            newest, since = self._newest.get(stream, (None, now))
            if newest != stream.clock.newest:
                self._newest[stream] = stream.clock.newest, now
                if abs(wall - stream.clock.newest) < LAG_S * SECOND:
                    self._live.add(stream)
            elif now - since > monitor.config.feed.stale_s and self._is_missed(
                stream, now - since, wall
            ):
                dead.append(stream.name)
        self.dead = dead

    def _is_missed(self, stream: Stream, silent_s: float, wall: int) -> bool:
        """Say whether a silent stream should be speaking: it has not ended, and is in hours."""
        router = self._monitor.router
        if stream.ended or not stream.rows or stream.clock.newest == NEVER:
            return False
        # A replay's market is where its own clock would be by now.
        recent = abs(wall - stream.clock.newest) < 14 * DAY
        now = wall if recent else stream.clock.newest + to_ns(silent_s)
        wait = to_ns(self._monitor.config.feed.stale_s)
        markets = router.markets(stream)
        return any(
            hours is None or hours.is_open(np.array([now - wait]), wait)[0] for hours in markets
        )

    def _note_faults(self, now: float) -> None:
        losses, gaps = self._monitor.intake.losses, self._monitor.router.gaps
        if names := sorted((losses - self._losses) + (gaps - self._gaps)):
            self._faults["feed_gap"] = (
                now,
                f"data is missing on {_listed(names)}; its windows are left out",
            )
            self._losses, self._gaps = losses.copy(), gaps.copy()
        drops = self._count_drops()
        if drops - self._drops >= _MANY_DROPS:
            self._faults["feed_dropping"] = (
                now,
                "many quotes or messages are refused; the log says why",
            )
        self._drops = drops

    def _count_drops(self) -> int:
        refused, dropped = self._monitor.intake.refused, self._monitor.router.dropped
        harmless = refused["duplicate"] + refused["retained"]
        return refused.total() - harmless + sum(dropped[reason] for reason in _BLINDING)
