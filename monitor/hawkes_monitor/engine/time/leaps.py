"""Leaps of a stream's clock, and the way back from a false one.

Several wild stamps in a row look like a true leap. So each leap is remembered for as long again,
and if the feed goes on from inside it, the clock comes back. For an hour it is then wary: it takes
no such leap while stamps of the true time keep coming.
"""

from hawkes_monitor.engine.time.states import WARY_OF, Cause, ClockState, Hole, Leap, Wariness
from hawkes_monitor.model.times import DAY, HOUR, NEVER

_KEPT = 8


def note(now: ClockState, left: int, landed: int) -> None:
    leaps = [leap for leap in now.leaps if _is_recent(leap, landed)]
    if len(leaps) == _KEPT:
        leaps.remove(min(leaps, key=lambda leap: leap.size))
    now.leaps = [*leaps, Leap(left, landed)]


def over(now: ClockState, ts: int, max_lateness: int) -> Leap | None:
    """Give the recent leap that passed over a stamp, if that is more than merely late."""
    if now.newest - ts > max_lateness:
        for leap in now.leaps:
            is_inside = leap.left - now.allowance.ns <= ts < leap.landed - max_lateness
            if is_inside and _is_recent(leap, now.newest):
                return leap
    return None


def _is_recent(leap: Leap, newest: int) -> bool:
    return newest - leap.landed <= min(leap.size, DAY)


def turns_away(now: ClockState, jump: int) -> bool:
    """Say whether a wary clock refuses this jump, and count the refusal."""
    wary = now.wary
    if wary is None or jump < wary.size or now.newest == NEVER:
        return False
    if wary.newest != now.newest:
        wary.newest, wary.left = now.newest, WARY_OF
    wary.left -= 1
    now.wary = wary if wary.left else None
    return True


def stay_wary(now: ClockState, wary: Wariness, ts: int, lateness: int) -> None:
    """If the feed jumps over the time that was undone, that was true and is now lost."""
    undone = wary.undone
    jumped = min(ts, undone.landed) - max(now.newest, undone.left)
    if now.newest != NEVER and jumped > max(undone.size // 2, lateness):
        now.holes.append(Hole(now.newest, ts, Cause.LOSS))
    if ts - wary.newest > HOUR:
        now.wary = None
