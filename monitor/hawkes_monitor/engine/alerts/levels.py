"""The level of each rule, renewed every hour from earlier hours only."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkes_monitor.config.schema import Profile
from hawkes_monitor.engine.alerts.baseline import Baseline, Wish
from hawkes_monitor.engine.table import Life, Table, column
from hawkes_monitor.engine.windows.step import Step
from hawkes_monitor.model.arrays import Bools, Floats, Ints
from hawkes_monitor.model.times import HOUR
from hawkes_monitor.stats.measures import MEASURES

INDEX = {name: index for index, name in enumerate(MEASURES)}
# A burst raises its own level within the hour. It is over only by the lowest of the last few.
CLEAR_HOURS = 3
_AT_ONCE = 512  # symbols; bounds the working memory


@dataclass
class LevelState:
    """Levels are strengths, and NaN while a learned rule warms up."""

    history: Ints = column(np.int64, 0, life=Life.LEARNING)  # windows that they were learned from
    usual: Floats = column(np.float64, np.nan, per="measure", life=Life.LEARNING)
    level: Floats = column(np.float64, np.nan, per="rule", life=Life.LEARNING)
    # The levels of the last few hours, each at its hour's number modulo CLEAR_HOURS.
    hours: Ints = column(np.int64, -1, CLEAR_HOURS, life=Life.LEARNING)
    by_hour: Floats = column(np.float64, np.nan, CLEAR_HOURS, per="rule", life=Life.LEARNING)
    lowest: Floats = column(np.float64, np.nan, per="rule", life=Life.LEARNING)


class InForce(NamedTuple):
    """[rule or measure, row, window]: what held at each window of a step."""

    level: Floats
    lowest: Floats
    usual: Floats


class Levels:
    def __init__(self, table: Table, profile: Profile) -> None:
        self._rules, self._window = profile.alerts.rules, profile.estimator.window_ns
        budget = profile.alerts.pages_per_day
        self._wishes = [Wish(INDEX[rule.measure], rule.share * budget) for rule in self._rules]
        self._warm_after = -(-HOUR // self._window)
        self.baseline = Baseline(table, profile.estimator.window_s)
        self.state = table.add("levels", LevelState)

    def warm_up(self, slots: Ints) -> Floats:
        """Give how much of the first hour of history each slot has, from 0 to 1."""
        seen = self.state.history[slots] + self.baseline.hour.windows[slots]
        return np.minimum(seen / self._warm_after, 1)

    def learn_along(self, step: Step, seen: Bools, values: Floats, strengths: Floats) -> InForce:
        """Train on a step's [measure, row, window] values, hour by hour."""
        state, done = self.state, np.zeros_like(step.length)
        names = InForce._fields
        in_force = np.full((2 * len(self._rules) + len(MEASURES), *step.valid.shape), np.nan)
        while len(rows := np.flatnonzero(done < step.length)):
            slots = step.slots[rows]
            steady = self._renew(slots, step.start[rows] + done[rows])
            part = Step(slots, done[rows], np.minimum(steady, step.length[rows] - done[rows]))
            # Padding repeats the part's last window, which changes no peak.
            cells = rows[:, None], np.minimum(part.windows, (part.start + part.length - 1)[:, None])
            own = np.where(part.valid, values[:, *cells], np.nan)
            self.baseline.observe(slots, seen[cells] & part.valid, own, strengths[:, *cells])
            now = np.hstack([getattr(state, name)[slots] for name in names])
            in_force[:, *cells] = now.T[:, :, None]
            done[rows] += part.length
        return InForce(*np.split(in_force, [len(self._rules), 2 * len(self._rules)]))

    def _renew(self, slots: Ints, start: Ints) -> Ints:
        """Bring the levels up to window `start`, and say for how many windows they will hold.

        They change on the hour, and when the first hour's worth of windows is complete.
        """
        hour, number = self.baseline.hour, start * self._window // HOUR
        missing = self._warm_after - self.state.history[slots]
        turned = hour.number[slots] != number
        due = turned | ((missing > 0) & (hour.windows[slots] >= missing))
        if due.any():
            self.baseline.commit(slots[due])
            hour.number[slots] = number
            hour.trained[slots[turned]] = False
            self.relearn(slots[due])
        missing = self._warm_after - self.state.history[slots] - hour.windows[slots]
        left = -(-(number + 1) * HOUR // self._window) - start
        return np.where(missing > 0, np.minimum(left, missing), left)

    def relearn(self, all_slots: Ints) -> None:
        state = self.state
        for at in range(0, len(all_slots), _AT_ONCE):
            slots = all_slots[at : at + _AT_ONCE]
            history, usual, levels = self.baseline.learn(slots, self._wishes)
            levels[history < self._warm_after] = np.nan
            for index, rule in enumerate(self._rules):
                measure = MEASURES[rule.measure]
                if rule.above is None:
                    floor = measure.floor(usual[:, INDEX[rule.measure]])
                    levels[:, index] = np.maximum(levels[:, index], floor)
                else:
                    levels[:, index] = measure.strength(rule.above)
            state.history[slots], state.usual[slots], state.level[slots] = history, usual, levels
            hour = self.baseline.hour.number[slots]
            state.hours[slots, hour % CLEAR_HOURS] = hour
            state.by_hour[slots, :, hour % CLEAR_HOURS] = levels
            recent = state.hours[slots] > hour[:, None] - CLEAR_HOURS
            past = np.where(recent[:, None], state.by_hour[slots], np.nan)
            state.lowest[slots] = np.fmin.reduce(past, axis=2)

    def adopt(self, slots: Ints, teacher: "Levels", teacher_slots: Ints) -> None:
        """Take over the days that the teacher's symbols have seen, the last hour too."""
        teacher.baseline.commit(teacher_slots)
        teacher.relearn(teacher_slots)
        self.baseline.adopt(slots, teacher.baseline.days, teacher_slots)
        self.relearn(slots)

    def come_back(self, slots: Ints, left: int, reached: int) -> None:
        self.baseline.come_back(slots, left // HOUR, reached // HOUR)
        self.state.hours[slots] = -1
        self.relearn(slots)
