"""Decide, by the wall clock, when to stop waiting for a stream."""

from collections.abc import Iterator

from hawkes_monitor.feed.intake import Intake, Kind
from hawkes_monitor.prices import ALIVE
from hawkes_monitor.stream.clock import SMALL_JUMP, Clock
from hawkes_monitor.stream.router import Stream
from hawkes_monitor.times import to_ns

REDELIVERY_S = 3.0  # how long messages wait for a missing predecessor
CONTRADICTION_S = 2.0  # how long a held stamp waits to be contradicted; a heartbeat, a quarter
_SKEW = to_ns(2)
_CHECK_EVERY_S = 0.25


class Watchdog:
    """Waits are measured in spare time: connected, and with no backlog being worked off."""

    def __init__(self, intake: Intake, now: float) -> None:
        self._intake, self._gap_ns = intake, intake.router.gap_ns
        self._spare = self._checked = 0.0
        self._started = now
        self._heard: dict[Stream, tuple[float, float]] = {}  # on the wall clock, and in spare time
        self._stuck: dict[Stream, tuple[int, float]] = {}  # the seq awaited, and since when

    def silent_for(self, stream: Stream, now: float) -> float:
        return now - self._heard.get(stream, (self._started, 0))[0]

    def tick(self, now: float, spare_s: float, wall_ns: int) -> Iterator[tuple[Kind, str]]:
        """Note who has been heard, and give the entries that are now due."""
        intake = self._intake
        self._spare += spare_s
        self._heard.update(dict.fromkeys(intake.heard, (now, self._spare)))
        intake.heard.clear()
        if self._spare < self._checked + _CHECK_EVERY_S:
            return
        self._checked = self._spare
        gap_s = intake.router.config.feed.gap_s
        for name, stream in intake.router.streams.items():
            quiet = self._spare - self._heard.get(stream, (0, 0))[1]
            if intake.sequences[name].is_stuck:
                if self._waited(stream) >= REDELIVERY_S:
                    yield Kind.GIVE_UP, name
            elif quiet >= gap_s and not stream.settled:
                yield Kind.SETTLE, name
            elif (
                stream.clock.held
                and not stream.settled
                and self._is_plausible(stream.clock, quiet, wall_ns)
            ):
                yield Kind.RELEASE, name

    def _is_plausible(self, clock: Clock, quiet_s: float, wall_ns: int) -> bool:
        """Say whether the held stamps, which nothing has contradicted, can be believed by now."""
        _, ts, mid = max(
            clock.held, key=lambda item: item[1] * (item[1] - clock.newest < self._gap_ns)
        )
        if clock.newest <= wall_ns + _SKEW < ts:  # a live feed does not run ahead of the wall
            return False
        limit = self._gap_ns if mid == ALIVE else min(SMALL_JUMP + to_ns(quiet_s), self._gap_ns)
        return (
            quiet_s >= CONTRADICTION_S / (1 + 3 * (mid == ALIVE)) and 0 < ts - clock.newest < limit
        )

    def _waited(self, stream: Stream) -> float:
        expected = self._intake.sequences[stream.name].expected
        if self._stuck.get(stream, (-1, 0))[0] != expected:
            self._stuck[stream] = expected, self._spare
        return self._spare - self._stuck[stream][1]
