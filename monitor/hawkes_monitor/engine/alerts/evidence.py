"""Make the records of alerts that fire, and follow how far they go."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_monitor.config.schema import Profile
from hawkes_monitor.engine.alerts import explain
from hawkes_monitor.engine.alerts.states import Flips
from hawkes_monitor.engine.windows.closer import Closed
from hawkes_monitor.model.arrays import Bools, Floats, Ints
from hawkes_monitor.model.records import Alert, nullable
from hawkes_monitor.stats import moves
from hawkes_monitor.stats.causes import causes
from hawkes_monitor.stats.estimator import bootstrap_band
from hawkes_monitor.stats.measures import INDEX, MEASURES

_AT_ONCE = 512
_N, _ACTIVITY, _PRICE = INDEX["branching_ratio"], INDEX["activity"], INDEX["price"]


@dataclass(frozen=True)
class Seen:
    """What the rules saw in a step, as [rule or measure, row, window]."""

    closed: Closed
    values: Floats  # by measure
    usual: Floats  # by measure
    watched: Floats  # by rule: its values
    level: Floats  # by rule, as a strength


class Reach(NamedTuple):
    """How far an alert went in some windows."""

    strength: float | None
    bid: float | None  # the highest
    ask: float | None  # the lowest
    n_peak: float | None


def _rounded(prices: Floats) -> Floats:
    """Windows keep seven digits of a price, and a record should not seem to have more."""
    return np.array([float(f"{price:.7g}") for price in prices.tolist()])


def _moves(profile: Profile, fired: Flips, closed: Closed) -> moves.Moves:
    """Give the move over the span of the price rule that fired, or else over the usual one."""
    spans = np.array([rule.price_windows(profile.estimator) for rule in profile.alerts.rules])
    sides, found = closed.recall_sides(fired.row, fired.at), np.empty((3, len(fired)))
    for span in np.unique(spans[fired.rule]).tolist():
        rows = spans[fired.rule] == span
        own = moves.largest(moves.Sides._make(side[rows, -span:] for side in sides))
        found[:, rows] = _rounded(own.origin), _rounded(own.reached), own.windows
    return moves.Moves(*found)


def alerts(profile: Profile, symbols: list[str], all_fired: Flips, seen: Seen) -> Iterator[Alert]:
    closed, settings, rules = seen.closed, profile.estimator, profile.alerts.rules
    step, measures = closed.step, np.array([INDEX[rule.measure] for rule in rules])
    activity_s = MEASURES["activity"].span_windows(settings.block_windows) * settings.window_s
    for start in range(0, len(all_fired), _AT_ONCE):
        fired = all_fired.only(slice(start, start + _AT_ONCE))
        cell, usual = (fired.row, fired.at), seen.usual[:, fired.row, fired.at]
        # Rules that fire in the same window share its evidence.
        moments, which = np.unique(fired.row * step.width + fired.at, return_inverse=True)
        at = np.divmod(moments, step.width)
        windows = closed.recall(*at)
        verdicts, throttled = causes(
            windows.bins, windows.trusted, closed.n[at], seen.usual[_N, *at]
        )
        n, band = closed.n[cell], bootstrap_band(windows.counts, windows.trusted)[which]
        band[np.isnan(n)] = np.nan
        move = _moves(profile, fired, closed)
        figures = np.column_stack([
            seen.watched[fired.rule, *cell], seen.level[fired.rule, *cell],
            usual[measures[fired.rule], np.arange(len(fired))], usual[_ACTIVITY], n, band,
            move.origin, move.reached, moves.percent(move.origin, move.reached, usual[_PRICE]),
            move.windows * settings.window_s, seen.values[_ACTIVITY, *cell], usual[_N],
        ])  # fmt: skip
        times = (step.windows[cell] + 1) * settings.window_ns
        keys = np.column_stack([step.slots[fired.row], times, fired.rule, which]).tolist()
        for (slot, time, index, moment), own in zip(keys, nullable(figures), strict=True):
            rule, (value, level, own_usual, usual_activity, ratio, low, high, *rest) = (
                rules[index],
                own,
            )
            measure = MEASURES[rule.measure]
            alert = Alert(
                symbols[slot], rule.label, rule.severity, time, None, value, measure.value(level),
                None if rule.percent or rule.span_s else own_usual, ratio, low, high,
                verdicts[moment], "", *rest,
            )  # fmt: skip
            alert.peak_ratio = _ratio_to(measure.strength(value), measure.strength(alert.level))
            alert.price_furthest, alert.n_peak = alert.price_to, ratio
            setting = explain.Setting(rule, activity_s, usual_activity, throttled[moment])
            alert.summary = explain.summary(alert, setting)
            yield alert


def reaches(
    closed: Closed, rows: Ints, active: Bools, strength: Floats
) -> Iterator[tuple[int, int, Reach]]:
    """Give each spell in which a rule is `active`: its row, its first window, and its extremes.

    `active` and `strength` are for these `rows` of the step.
    """
    own, at = np.nonzero(active)
    if len(own):
        starts = np.flatnonzero((np.diff(own, prepend=-1) != 0) | (np.diff(at, prepend=-1) != 1))
        cell, windows = (rows[own], at), closed.windows
        figures = [
            np.fmax.reduceat(strength[own, at], starts),
            np.fmax.reduceat(windows.bid[cell].astype(float), starts),
            np.fmin.reduceat(windows.ask[cell].astype(float), starts),
            np.fmax.reduceat(closed.n[cell], starts),
        ]
        found = map(Reach._make, nullable(np.column_stack(figures)))
        yield from zip(cell[0][starts].tolist(), at[starts].tolist(), found, strict=True)


def _ratio_to(strength: float | None, level: float) -> float | None:
    return round(strength / level, 3) if strength and level > 0 else None


def _most(one: float | None, other: float | None) -> float | None:
    return one if other is None or (one is not None and one >= other) else other


def grown(alert: Alert, level: float, reach: Reach) -> Alert:
    """Give the alert itself if it has gone no further, or else a copy that has."""
    ratio = _ratio_to(reach.strength, level)
    origin, furthest = alert.price_from, alert.price_furthest
    if origin is not None and furthest is not None:
        for side, sign in ((reach.bid, 1), (reach.ask, -1)):
            # Of two that are equally far, the fall; so their order makes no difference.
            if side is not None and sign * (side - origin) >= abs(furthest - origin) * 0.999:
                own = float(f"{side:.7g}")
                if (abs(own - origin), -own) > (abs(furthest - origin), -furthest):
                    furthest = own
    new = _most(alert.peak_ratio, ratio), furthest, _most(alert.n_peak, reach.n_peak)
    if new == (alert.peak_ratio, alert.price_furthest, alert.n_peak):
        return alert
    copy = alert.ended(None)
    copy.peak_ratio, copy.price_furthest, copy.n_peak = new
    return copy
