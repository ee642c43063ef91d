"""When an alert fires and resolves: a hold time on the way up, hysteresis on the way down."""

from typing import NamedTuple

import numpy as np

from hawkes_monitor.arrays import Bools, Ints


class Signals(NamedTuple):
    """[symbol, window] matrices. A window is at most one of these; padding is none."""

    above: Bools
    cleared: Bools
    unknown: Bools


def _run_lengths(flags: Bools, carried: Ints) -> Ints:
    place = np.arange(1, flags.shape[1] + 1)
    last_break = np.maximum.accumulate(np.where(flags, 0, place), axis=1)
    return place - last_break + (last_break == 0) * carried[:, None]


def follow(
    signals: Signals, firing: Bools, runs: Ints, hold: int, patience: int
) -> tuple[Ints, Ints]:
    """Give the flips as rows of symbol, window and whether it fires; and each window's `runs`.

    `runs` are the windows in a row that were above, and unknown. A short outage must not end an
    alert only for it to page again; one of `patience` windows ends it where the outage began.

    >>> above, cleared = np.array([[[1, 0, 1, 1, 0, 0]], [[0, 0, 0, 0, 0, 1]]], bool)
    >>> signals = Signals(above, cleared, above & cleared)
    >>> follow(signals, np.array([False]), np.zeros((1, 2), int), 1, 9)[0].tolist()
    [[0, 3, 1], [0, 5, 0]]
    """
    above_for = _run_lengths(signals.above, runs[:, 0])
    unknown_for = _run_lengths(signals.unknown, runs[:, 1])
    fires = np.column_stack([firing, above_for > hold])
    decides = fires | np.column_stack([~firing, signals.cleared | (unknown_for >= patience)])
    decided_at = np.maximum.accumulate(decides * np.arange(fires.shape[1]), axis=1)
    state = np.take_along_axis(fires, decided_at, axis=1)
    rows, at = np.nonzero(state[:, 1:] != state[:, :-1])
    flips = np.column_stack([rows, at - unknown_for[rows, at], state[rows, at + 1]])
    return flips, np.stack([above_for, unknown_for], axis=2)
