"""How far the price has moved within a span of windows, leaving out what is no move.

Each window brings the highest bid and the lowest ask that stood for a moment. The price has moved
once a bid has passed an ask, so a widening spread or a pulled side moves nothing. The narrowest
spread is then added back, which makes the move one from mid to mid.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_monitor.model.arrays import Bools, Floats, Rows, last_marked

_NOISE = 5e-7  # of the price: windows keep it to seven digits


class Sides(NamedTuple):
    """[row, window]; NaN where no quote is known."""

    bid: Floats  # the highest
    ask: Floats  # the lowest
    spread: Floats  # the narrowest
    breaks: Bools  # closed time or a gap, which no move reaches over


@dataclass(frozen=True)
class Moves(Rows):
    """One for each row. A price that has not moved has the same `origin` and `reached`."""

    origin: Floats
    reached: Floats
    windows: Floats  # from the one to the other


def _sliding(how: np.ufunc, values: Floats, age: Floats, span: int) -> Floats:
    """Reduce each window with those before it, back to a break, by doubling the reach."""
    result, reach = values.copy(), 1
    while reach < span:
        lag = min(reach, span - reach)
        later = result[:, lag:]
        result[:, lag:] = np.where(age[:, lag:] > lag, how(later, result[:, :-lag]), later)
        reach += lag
    return result[:, span - 1 :]


def _size(bid: Floats, ask: Floats, spread: Floats) -> Floats:
    passed = bid - ask
    return np.where(passed > _NOISE * np.abs(bid), passed + spread, 0 * np.abs(passed))


def sizes(sides: Sides, span: int) -> Floats:
    """Give the move up to each window but the first `span` - 1, which only lead in.

    >>> bid, ask = np.array([[[100, 90, 100, 97]], [[101, 101, 101, 98]]], float)
    >>> sizes(Sides(bid, ask, ask - bid, np.zeros((1, 4), bool)), span=2).tolist()
    [[0.0, 0.0, 3.0]]
    """
    if sides.bid.shape[1] == span:  # as in a live monitor
        bid, ask, spread = _since_break(sides)
        return _size(np.fmax.reduce(bid, 1), np.fmin.reduce(ask, 1), np.fmin.reduce(spread, 1))[
            :, None
        ]
    age = np.arange(sides.bid.shape[1], dtype=float) - last_marked(sides.breaks)
    highest = _sliding(np.fmax, sides.bid, age, span)
    return _size(highest, *(_sliding(np.fmin, own, age, span) for own in sides[1:3]))


def in_percent(sides: Sides, span: int) -> Floats:
    """Do as `sizes`, as a share of the higher of the two prices; NaN unless that is above zero."""
    age = np.arange(sides.bid.shape[1], dtype=float) - last_marked(sides.breaks)
    highest = _sliding(np.fmax, sides.bid + sides.spread / 2, age, span)
    return 100 * sizes(sides, span) / np.where(highest > 0, highest, np.nan)


def _since_break(sides: Sides) -> list[Floats]:
    if not sides.breaks.any():
        return list(sides[:3])
    counts = np.arange(sides.bid.shape[1]) > last_marked(sides.breaks)[:, -1:]
    return [np.where(counts, own, np.nan) for own in sides[:3]]


def largest(sides: Sides) -> Moves:
    """Give each row's move over all of its windows."""
    bid, ask, spreads = _since_break(sides)
    spread, rows, last = np.fmin.reduce(spreads, axis=1), np.arange(len(bid)), bid.shape[1] - 1
    # Of equal prices the latest, which gives the shortest span.
    top = last - np.nan_to_num(bid, nan=-np.inf)[:, ::-1].argmax(axis=1)
    bottom = last - np.nan_to_num(ask, nan=np.inf)[:, ::-1].argmin(axis=1)
    high, low = bid[rows, top] + spread / 2, ask[rows, bottom] - spread / 2
    # Within one window, the extreme that is further from the window before came later.
    before = (bid + ask)[rows, np.maximum(top - 1, 0)] / 2
    fell = np.where(top == bottom, before > (high + low) / 2, top < bottom)
    moved = _size(bid[rows, top], ask[rows, bottom], spread) > 0
    middle = (high + low) / 2
    return Moves(
        origin=np.where(moved, np.where(fell, high, low), middle),
        reached=np.where(moved, np.where(fell, low, high), middle),
        windows=np.where(moved, np.maximum(np.abs(top - bottom), 1), last + 1) + 0 * middle,
    )


def percent(origin: Floats, reached: Floats, usual: Floats) -> Floats:
    """Give a move as a percentage; NaN for a price that is within 20 `usual` moves of zero."""
    fit = (origin > 20 * np.nan_to_num(usual)) & (reached > 0)
    return 100 * (reached - origin) / np.where(fit, origin, np.nan)
