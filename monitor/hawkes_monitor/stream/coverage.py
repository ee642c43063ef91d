"""Which windows were observed."""

import numpy as np

from hawkes_monitor.arrays import Ints
from hawkes_monitor.config.schema import Profile
from hawkes_monitor.records import CLOSED, LOST, UNSEEN
from hawkes_monitor.stream.clock import Hole
from hawkes_monitor.stream.hours import Hours
from hawkes_monitor.stream.rings import Step
from hawkes_monitor.times import DAY

MANY_LATE = 20
SPOILT = 2**16  # so many late events make any window unobserved


def is_excused(hole: Hole, hours: Hours | None, gap_ns: int) -> bool:
    """Say whether a silence is no gap, because little of it fell in trading hours."""
    if hole.kind != "gap" or hours is None:
        return False
    return bool(
        hole.end - hole.start - np.diff(hours.closed_spans(hole.start, hole.end)).sum() < gap_ns
    )


class Coverage:
    """The holes of the streams being closed, in window numbers, for the symbols of one profile."""

    def __init__(self, profile: Profile, gap_ns: int, holes: dict[int, list[Hole]]) -> None:
        self._hours, self._window = profile.hours, profile.estimator.window_ns
        self._size = profile.estimator.block_windows
        self._memory = int(self._size * (max((1, *profile.estimator.scales)) + 1))
        self._spans: dict[int, Ints] = {}
        for stream, own in holes.items():
            spans = [span for hole in own for span in self._windows_of(hole, gap_ns)]
            self._spans[stream] = np.array(spans, np.int64).reshape(-1, 3).T

    def _windows_of(self, hole: Hole, gap_ns: int) -> list[tuple[int, int, int]]:
        spans = [(hole.start, hole.end)]
        if self._hours and is_excused(hole, self._hours, gap_ns):
            spans = self._hours.closed_spans(hole.start, hole.end).tolist()
        mark = LOST if hole.kind == "loss" and hole.end - hole.start <= DAY else UNSEEN
        return [(start // self._window, -(-end // self._window), mark) for start, end in spans]

    def _by_stream(self, streams: Ints) -> list[tuple[Ints, Ints]]:
        """Pair the rows of each stream that has holes with those holes."""
        rows: dict[int, list[int]] = {}
        if self._spans:
            for row, stream in enumerate(streams.tolist()):
                if stream in self._spans:
                    rows.setdefault(stream, []).append(row)
        return [(np.array(own), self._spans[stream]) for stream, own in rows.items()]

    def mark(self, step: Step, streams: Ints, born: Ints, counts: Ints, late: Ints) -> None:
        """Replace the counts of unobserved windows, and of the padding, by the reason."""
        # A straggler or two change nothing; a flood of them shows that counts are short.
        counts[(late >= MANY_LATE) & (late * late > counts)] = LOST
        for rows, (first, end, mark) in self._by_stream(streams):
            windows, own = step.windows[rows], counts[rows]
            for at in np.flatnonzero((first <= windows.max()) & (end > windows.min())):
                inside = (windows >= first[at]) & (windows < end[at])
                own[inside] = np.minimum(own[inside], mark[at])
            counts[rows] = own
        starts = step.windows * self._window
        counts[starts < born[:, None]] = UNSEEN
        if self._hours:
            counts[~self._hours.is_open(starts, self._window)] = CLOSED
        counts[~step.valid] = UNSEEN

    def skip_to(self, streams: Ints, cursor: Ints) -> Ints:
        """Give the window that each row can jump to, because a long hole leaves nothing to say."""
        result = cursor.copy()
        for rows, (first, end, mark) in self._by_stream(streams):
            at = cursor[rows, None]
            # By then the block that the hole began in is out, and its alerts have ended.
            deep = (mark == UNSEEN) & (first + self._size <= at) & (at + self._memory <= end)
            last_block = (end - 1) // self._size * self._size - self._size
            result[rows] = np.where(deep, np.maximum(last_block, at), at).max(axis=1, initial=0)
        return np.maximum(result, cursor)
