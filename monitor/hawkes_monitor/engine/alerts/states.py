"""When an alert fires and resolves: a hold time on the way up, hysteresis on the way down."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_monitor.model.arrays import Bools, Ints, Rows, last_marked, run_lengths


class Signals(NamedTuple):
    """[row, window] matrices. A window is at most one of these; padding is none."""

    above: Bools
    cleared: Bools
    unknown: Bools


class Runs(NamedTuple):
    """Windows in a row."""

    above: Ints
    unknown: Ints


@dataclass(frozen=True)
class Flips(Rows):
    """Where in a step rules fire or resolve."""

    row: Ints
    at: Ints  # the window at whose close; before the step, for an outage that began there
    fires: Bools
    rule: Ints


def follow(
    rule: int, signals: Signals, firing: Bools, before: Runs, hold: int, patience: int
) -> tuple[Flips, Runs, Bools]:
    """Give one rule's flips, and at each window its runs and whether it fires.

    A short outage must not end an alert only for it to page again; one of `patience` windows ends
    it where the outage began.

    >>> above, cleared = np.array([[[1, 0, 1, 1, 0, 0]], [[0, 0, 0, 0, 0, 1]]], bool)
    >>> signals, before = Signals(above, cleared, above & cleared), Runs(*np.zeros((2, 1), int))
    >>> flips, *_ = follow(0, signals, np.array([False]), before, hold=1, patience=9)
    >>> flips.at.tolist(), flips.fires.tolist()
    ([3, 5], [True, False])
    """
    runs = Runs(
        run_lengths(signals.above, before.above), run_lengths(signals.unknown, before.unknown)
    )
    # The first column is the state before the step.
    fires = np.column_stack([firing, runs.above > hold])
    resolves = np.column_stack([~firing, signals.cleared | (runs.unknown >= patience)])
    state = np.take_along_axis(fires, last_marked(fires | resolves), axis=1)
    rows, at = np.nonzero(state[:, 1:] != state[:, :-1])
    flips = Flips(rows, at - runs.unknown[rows, at], state[rows, at + 1], np.full(len(rows), rule))
    return flips, runs, state[:, 1:]
