"""The levels that follow from a symbol's past. docs/alerts.md gives the reasons."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hawkes_monitor.config.schema import Alerts, Rule
from hawkes_monitor.engine.alerts.baseline import DAYS, GRAIN, PEAKS, WEEK, Past
from hawkes_monitor.model.arrays import Bools, Floats, Ints
from hawkes_monitor.model.times import DAY, HOUR
from hawkes_monitor.stats.measures import INDEX, MEASURES

FIRST_SHARE = 1 / 4  # of an hour: the history from which an adaptive rule has a level
_WHOLE_BUDGET = 0.9  # the share that uses it up: a market passes its levels in spells
_LAST_DAYS = 5
_MEMORY_DAYS = 28  # what is recent for a rule that may fire daily; a rarer one looks further back
_FAR_FROM_ZERO = 100  # usual moves
_LEAST_MOVE = 0.005  # of a price that has not been seen for a day, or has never moved
_BELL = 3  # an hour's peak is a bell if it is this many times that of the hour before or after
_OVER_BELL, _OVER_NEW_BELL, _BELL_KNOWN = 1.5, 2, 5  # the margins, and the days that part them
_PRICE = INDEX["price"]


class Lesson:
    """What the past of some symbols says. Levels are strengths, and NaN while a rule warms up."""

    def __init__(self, past: Past, window_ns: int) -> None:
        self._past, self._rows = past, np.arange(len(past))
        self._hour = -(-HOUR // window_ns)  # in windows
        self._trained, usable = past.hour, past.hour >= 0
        self._windows, self._known = past.windows * usable, past.known * usable[:, None]
        self._latest = past.hour.argmax(axis=1)
        sums = past.sums * usable[:, None]
        self._scale = self._to_todays_price(sums[:, _PRICE])
        sums[:, _PRICE] *= self._scale
        known = self._known.sum(axis=2, dtype=float)
        self.usual: Floats = sums.sum(axis=2, dtype=float) / np.where(
            known > 0, GRAIN * known, np.nan
        )
        self._priced = known[:, _PRICE]
        # A trading day is as long as the longest one seen; until one is surely whole, 24 hours.
        self._whole_day = np.where(
            usable.sum(axis=1) >= 3, self._windows.max(axis=1), DAY / window_ns
        )

    def _to_todays_price(self, sums: Floats) -> Floats:
        """Moves grow with the price, as after a split; but not for one near zero, like a spread."""
        price = self._past.price
        is_far = price * GRAIN * self._known[:, _PRICE] > _FAR_FROM_ZERO * sums
        is_far &= is_far[self._rows, self._latest, None]
        scale: Floats = np.divide(
            price[self._rows, self._latest, None], price, out=np.ones_like(price), where=is_far
        )
        return scale

    def levels(self, alerts: Alerts) -> Floats:
        """Give [slot, rule]."""
        shares = self._shares(alerts.rules)
        found = [
            self._learned(rule, share * alerts.pages_per_day)
            if rule.above is None
            else np.full(len(self._rows), MEASURES[rule.measure].strength(rule.above))
            for rule, share in zip(alerts.rules, shares, strict=True)
        ]
        return np.array(found).reshape(-1, len(self._rows)).T

    def _shares(self, rules: Sequence[Rule]) -> list[Floats]:
        """On a feed without prices, the other adaptive rules take over the price's share."""
        unpriced, shares = self._priced < FIRST_SHARE * self._hour, []
        for rule in rules:
            peers = [r for r in rules if r.adaptive and r.severity == rule.severity]
            left = sum(r.share for r in peers if not MEASURES[r.measure].is_price)
            whole = min(sum(r.share for r in peers), _WHOLE_BUDGET)
            gain = max(whole / left, 1) if rule.adaptive and left else 1
            shares.append(rule.share * np.where(unpriced, gain, 1))
        return shares

    def _learned(self, rule: Rule, per_day: Floats) -> Floats:
        """Give the hourly peak that the past has passed `per_day` times a trading day."""
        index, measure = INDEX[rule.measure], MEASURES[rule.measure]
        windows = self._known[:, index] if measure.is_price else self._windows
        history = windows.sum(axis=1, dtype=float)
        # Few peaks from any one day, so that a day of crisis cannot fill the top ranks.
        kept = np.clip(np.ceil(3 * per_day), 3, PEAKS).astype(int)
        counts = (windows > 0)[:, :, None] & (np.arange(kept.max()) < kept[:, None, None])
        peaks = self._past.peaks[:, index, :, : kept.max()] * counts
        if measure.is_price:
            peaks *= self._scale[:, :, None]
        rank = per_day * (history / self._whole_day)
        usual = self.usual[:, index]
        level = _passed(rule, peaks, rank, usual)
        if rule.adaptive:  # else a market that has calmed down would leave the budget unspent
            age = self._trained[self._rows, self._latest, None] - self._trained
            recent = age < 24 * _MEMORY_DAYS / np.minimum(4 * per_day, 1)[:, None]
            rank = per_day * (windows * recent).sum(axis=1, dtype=float) / self._whole_day
            own = _passed(rule, peaks * recent[:, :, None], rank, usual)
            level = np.where(own > 0, np.minimum(level, own), level)
        level = np.maximum(level, self._lately(peaks, per_day, kept))
        if measure.is_price:
            price = np.abs(self._past.price[self._rows, self._latest])
            is_new = (history < self._whole_day) | (level == 0)
            level = np.maximum(level, np.maximum(_LEAST_MOVE * price * is_new, 1e-30))
        level = np.maximum(np.where(level > 0, level, np.nan), measure.floor(usual))
        hours = history / self._hour
        if not rule.adaptive:
            return np.where(hours >= 1, level, np.nan)
        # In the first hour, a burst must lie still further beyond all that was seen.
        level /= np.sqrt(np.clip(hours, FIRST_SHARE, 1))
        is_ready = hours >= 0.9 * FIRST_SHARE  # the first windows have no price yet
        return np.where(is_ready, np.maximum(level, self._bells[:, index]), np.nan)

    def _lately(self, peaks: Floats, per_day: Floats, kept: Ints) -> Floats:
        """When most of the last days would have paged twice over, the market has changed."""
        recency = np.where(2 * self._windows > self._whole_day[:, None], self._trained, -1)
        last_days, rows = (
            np.argpartition(recency, -_LAST_DAYS)[:, -_LAST_DAYS:],
            self._rows[:, None],
        )
        rank = np.clip(np.ceil(2 * per_day).astype(int), 2, kept)[:, None]
        found = peaks[rows, last_days, rank - 1] * (recency[rows, last_days] >= 0)
        return np.sort(found, axis=1)[:, _LAST_DAYS // 2]

    @cached_property
    def _bells(self) -> Floats:
        """[slot, measure]: the level that this hour calls for, if it is a bell; else 0."""
        trained, peaks = self._past.like_hours, self._past.like_peaks.copy()
        age, size = self._past.now[:, None] - trained, len(trained)
        counts = (trained >= 0) & (age > 1) & (age < 24 * _MEMORY_DAYS)
        peaks[:, :, _PRICE] *= self._scale[self._rows[:, None], trained // 24 % DAYS]
        lower, upper = _medians(peaks.reshape(size, 3, WEEK, -1), counts.reshape(size, 3, WEEK))
        days = counts.reshape(size, 3, WEEK)[:, 1].sum(axis=1, keepdims=True)
        level: Floats = upper[:, 1] * np.where(days < _BELL_KNOWN, _OVER_NEW_BELL, _OVER_BELL)
        return level * (lower[:, 1] > _BELL * np.minimum(upper[:, 0], upper[:, 2]))


def _medians(peaks: Floats, among: Bools) -> tuple[Floats, Floats]:
    """Give the lower and the upper median over the days of [slot, hour, day, measure]; or 0."""
    ordered, size = np.sort(peaks * among[..., None], axis=2), among.sum(axis=2)
    rows, hours = np.arange(len(peaks))[:, None], np.arange(3)
    lower, upper = size // 2, np.maximum((size - 1) // 2, 0)
    return ordered[rows, hours, WEEK - 1 - lower], ordered[rows, hours, WEEK - 1 - upper]


def _ranked(peaks: Floats, rank: Floats) -> Floats:
    """Give each symbol's peak of the given rank, 1 being the highest."""
    ordered = np.sort(peaks.reshape(len(peaks), -1), axis=1)[:, ::-1]
    at = np.clip(rank - 1, 0, np.maximum((ordered > 0).sum(axis=1) - 1, 0))
    rows = np.arange(len(peaks))
    higher, lower = ordered[rows, np.floor(at).astype(int)], ordered[rows, np.ceil(at).astype(int)]
    return higher + (lower - higher) * (at % 1)


def _passed(rule: Rule, peaks: Floats, rank: Floats, usual: Floats) -> Floats:
    """Below rank 1 the past is too short to hold an event so rare: the level lies above it all."""
    peak, measure = _ranked(peaks, rank), MEASURES[rule.measure]
    margin = 1 + (0.3 if rule.adaptive and measure.is_price else 0.5) * np.maximum(1 - rank, 0)
    if rule.adaptive and not measure.is_price:
        # Counts that have already been uneven will differ much more in the rest of the day.
        uneven = peak / np.maximum(measure.strength(usual), 1e-9)
        margin = np.fmax(margin, np.minimum(uneven**1.5, np.clip(rank, 1e-3, 1) ** (-1 / 3)))
    return peak * margin
