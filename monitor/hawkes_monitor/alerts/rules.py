"""Fire and resolve alerts as windows close."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.alerts import explain
from hawkes_monitor.alerts.baseline import Baseline
from hawkes_monitor.alerts.measures import MEASURES
from hawkes_monitor.alerts.states import Signals, follow
from hawkes_monitor.arrays import Floats, Ints
from hawkes_monitor.config.schema import Profile
from hawkes_monitor.records import Alert, Record, nullable
from hawkes_monitor.stats.estimator import bootstrap_band
from hawkes_monitor.stream.blocks import TOTAL
from hawkes_monitor.stream.rings import Rolling, Step
from hawkes_monitor.stream.table import Table
from hawkes_monitor.times import HOUR, to_ns

CLEAR_AT = 0.8  # of the level's strength, where a rule names no `clear_below`
# A burst raises its own level within the hour. It is over only by the lowest of the last few.
_CLEAR_HOURS = 3
_EXPLAINED_AT_ONCE = 256
_INDEX = {name: index for index, name in enumerate(MEASURES)}

Recall = Callable[[Ints, Ints], NDArray[Any]]


class Rules:
    """The alert rules of one bank, their learned levels and what is firing."""

    def __init__(
        self, table: Table, profile: Profile, symbols: list[str], out: list[Record]
    ) -> None:
        self._table, self._symbols, self._out = table, symbols, out
        self.rules, self._budget = profile.alerts.rules, profile.alerts.pages_per_day
        self._window, self._size = profile.estimator.window_ns, profile.estimator.block_windows
        self._span = self._size // 5
        self._warm_after = -(-HOUR // self._window)
        self._activity = Rolling(table, "activity", self._span)
        self._baseline = Baseline(table, profile.estimator.window_s)
        table.define("history", np.int64, 0, group="run")
        table.define("usual", np.float64, np.nan, len(MEASURES), group="run")
        table.define("levels", np.float64, np.nan, len(self.rules), group="run")
        table.define("levels.hours", np.int64, -1, _CLEAR_HOURS, group="run")
        table.define(
            "levels.by_hour", np.float64, np.nan, _CLEAR_HOURS, len(self.rules), group="run"
        )
        table.define("levels.lowest", np.float64, np.nan, len(self.rules), group="run")
        table.define("measures", np.float64, np.nan, len(MEASURES))
        # Per rule: windows in a row above the level; windows in a row unknown while firing.
        self._runs = [
            table.define(f"rule.{r.label}.{r.severity}", np.int64, 0, 2) for r in self.rules
        ]
        self.firing: list[dict[int, Alert]] = [{} for _ in self.rules]

    def levels(self) -> Floats:
        """Give each slot's level for each rule, in the measure's own unit; NaN while warming up."""
        levels = self._table["levels"].copy()
        for index, rule in enumerate(self.rules):
            levels[:, index] = MEASURES[rule.measure].value(levels[:, index])
        return levels

    def warm_up(self) -> Floats:
        """Give how much of the first hour of history each slot has, from 0 to 1."""
        seen = self._table["history"] + self._baseline.windows_in_hour(np.arange(self._table.size))
        return np.minimum(seen / self._warm_after, 1)

    def unusualness(self) -> Floats:
        """Give each slot's highest ratio of a measure to its level; NaN if none is known."""
        highest = np.full(self._table.size, np.nan)
        for index, rule in enumerate(self.rules):
            now = MEASURES[rule.measure].strength(self._table["measures"][:, _INDEX[rule.measure]])
            highest = np.fmax(highest, now / np.maximum(self._table["levels"][:, index], 1e-9))
        return highest

    def _steady_for(self, slots: Ints, start: Ints) -> Ints:
        """Bring the levels up to window `start`, and say for how many windows they will hold."""
        table, baseline = self._table, self._baseline
        hour = start * self._window // HOUR
        missing = self._warm_after - table["history"][slots]
        turned = table["hour"][slots] != hour
        due = turned | ((missing > 0) & (baseline.windows_in_hour(slots) >= missing))
        if due.any():
            baseline.commit(slots[due])
            table["hour"][slots] = hour
            table["hour.trained"][slots[turned]] = False
            self.relearn(slots[due])
        missing = self._warm_after - table["history"][slots] - baseline.windows_in_hour(slots)
        left = -(-(hour + 1) * HOUR // self._window) - start
        return np.where(missing > 0, np.minimum(left, missing), left)

    def relearn(self, all_slots: Ints) -> None:
        table = self._table
        wanted = [(_INDEX[rule.measure], rule.share * self._budget) for rule in self.rules]
        for at in range(0, len(all_slots), 512):
            slots = all_slots[at : at + 512]
            history, usual, levels = self._baseline.learn(slots, wanted)
            levels[history < self._warm_after] = np.nan
            for index, rule in enumerate(self.rules):
                measure = MEASURES[rule.measure]
                if rule.above is None:
                    floor = measure.floor(usual[:, _INDEX[rule.measure]])
                    levels[:, index] = np.maximum(levels[:, index], floor)
                else:
                    levels[:, index] = measure.strength(rule.above)
            table["history"][slots], table["usual"][slots] = history, usual
            table["levels"][slots], hour = levels, table["hour"][slots]
            table["levels.hours"][slots, hour % _CLEAR_HOURS] = hour
            table["levels.by_hour"][slots, hour % _CLEAR_HOURS] = levels
            recent = table["levels.hours"][slots] > hour[:, None] - _CLEAR_HOURS
            past = np.where(recent[:, :, None], table["levels.by_hour"][slots], np.nan)
            table["levels.lowest"][slots] = np.fmin.reduce(past, axis=1)

    def adopt(self, slots: Ints, teacher: "Rules") -> None:
        """Take over the days that each of the teacher's symbols has seen, the last hour too."""
        all_slots = np.arange(len(slots))
        teacher._baseline.commit(all_slots)
        teacher.relearn(all_slots)
        self._baseline.adopt(slots, teacher._table)
        self.relearn(slots)

    def step(self, step: Step, counts: Ints, n: Floats, events: Ints, recall: Recall) -> None:
        """Judge the windows of a step, by their counts, rolling ñ and rolling event totals."""
        # A missing window adds nothing here, so it can hide a surge but never make one.
        activity = np.where(counts >= 0, self._activity.push(step, counts)[1, :, 1:], np.nan)
        by_name = {"branching_ratio": n, "activity": activity}
        values = np.stack([by_name[name] for name in MEASURES])
        strengths = np.stack([m.strength(by_name[name]) for name, m in MEASURES.items()])
        self._table["measures"][step.slots] = values[:, step.rows, step.length - 1].T
        levels, lowest, usual = self._learn_along(step, values, strengths)
        found = [
            self._flips(
                index, step, strengths[_INDEX[rule.measure]], levels[index], lowest[index], events
            )
            for index, rule in enumerate(self.rules)
        ]
        flips = np.concatenate([np.empty((0, 4), np.int64), *found])
        if len(flips):
            flips = flips[np.lexsort((flips[:, 3], flips[:, 1], flips[:, 0]))]
            fired = self._explain(flips[flips[:, 2] == 1], step, (values, levels, usual), recall)
            self._announce(flips, step, fired)

    def _learn_along(self, step: Step, values: Floats, strengths: Floats) -> list[Floats]:
        """Train hour by hour. Give each window's levels, lowest levels and usual values."""
        table, done = self._table, np.zeros_like(step.length)
        learned = np.full((2 * len(self.rules) + len(MEASURES), *step.valid.shape), np.nan)
        while len(rows := np.flatnonzero(done < step.length)):
            slots = step.slots[rows]
            steady = self._steady_for(slots, step.start[rows] + done[rows])
            part = Step(slots, done[rows], np.minimum(steady, step.length[rows] - done[rows]))
            at = (
                slice(None),
                rows[:, None],
                np.minimum(part.windows, (part.start + part.length - 1)[:, None]),
            )
            self._baseline.observe(slots, np.where(part.valid, values[at], np.nan), strengths[at])
            learned[at] = np.hstack(
                [table[name][slots] for name in ("levels", "levels.lowest", "usual")]
            ).T[:, :, None]
            done[rows] += part.length
        return np.split(learned, [len(self.rules), 2 * len(self.rules)])

    def _flips(
        self, index: int, step: Step, strength: Floats, level: Floats, lowest: Floats, events: Ints
    ) -> Ints:
        """Give rows of the step's row, the window, whether the rule fires there, and `index`."""
        rule, runs = self.rules[index], self._table[self._runs[index]]
        above = (strength > level) & (events >= rule.min_events)
        firing = np.isin(step.slots, list(self.firing[index]))
        rows = np.flatnonzero(firing | above.any(axis=1) | (runs[step.slots, 0] > 0))
        if not len(rows):
            return np.empty((0, 4), np.int64)
        clear = np.nan_to_num(CLEAR_AT * lowest[rows], nan=np.inf)
        if rule.clear_below is not None:
            clear[:] = MEASURES[rule.measure].strength(rule.clear_below)
        signals = Signals(
            above[rows], strength[rows] < clear, np.isnan(strength[rows]) & step.valid[rows]
        )
        hold, slots = -(-to_ns(rule.hold_s) // self._window), step.slots[rows]
        flips, along = follow(signals, firing[rows], runs[slots], hold, self._size)
        runs[slots] = along[np.arange(len(rows)), step.length[rows] - 1]
        return np.column_stack([rows[flips[:, 0]], flips[:, 1:], np.full(len(flips), index)])

    def _explain(
        self, fired: Ints, step: Step, figures: tuple[Floats, Floats, Floats], recall: Recall
    ) -> Iterator[Alert]:
        values, levels, usual = figures
        watched = np.array([_INDEX[rule.measure] for rule in self.rules])
        for start in range(0, len(fired), _EXPLAINED_AT_ONCE):
            rows, at, _, rules = fired[start : start + _EXPLAINED_AT_ONCE].T
            # Rules that fire in the same window share its evidence.
            moments, which = np.unique(rows * step.width + at, return_inverse=True)
            windows = recall(*np.divmod(moments, step.width))
            band, causes = (
                bootstrap_band(windows[:, :, TOTAL].astype(np.int64)),
                explain.causes(windows),
            )
            n, own = values[_INDEX["branching_ratio"], rows, at], (watched[rules], rows, at)
            band = np.where(np.isnan(n)[:, None], np.nan, band[which])
            numbers = nullable(
                np.column_stack([values[own], levels[rules, rows, at], usual[own], n, band])
            )
            keys = np.column_stack(
                [step.slots[rows], step.windows[rows, at] + 1, rules, which]
            ).tolist()
            for (slot, window, index, moment), (value, level, mean, ratio, low, high) in zip(
                keys, numbers, strict=True
            ):
                rule = self.rules[index]
                measure = MEASURES[rule.measure]
                head = self._symbols[slot], rule.label, rule.severity, window * self._window, None
                alert = Alert(
                    *head,
                    value,
                    measure.value(level),
                    mean,
                    ratio,
                    low,
                    high,
                    causes[moment],
                    "",
                )
                alert.summary = explain.summary(alert, measure, self._span * self._window / 1e9)
                yield alert

    def _announce(self, flips: Ints, step: Step, fired: Iterator[Alert]) -> None:
        rows, at, fires, rules = flips.T
        times = (step.start[rows] + at + 1) * self._window
        for slot, time, index, fire in np.column_stack(
            [step.slots[rows], times, rules, fires]
        ).tolist():
            if fire:
                alert = self.firing[index][slot] = next(fired)
            else:
                alert = self.firing[index].pop(slot).ended(time)
            self._out.append(alert)

    def resolve(self, slots: Ints, times: Ints) -> None:
        """End the alerts of symbols whose feed has ended at the given times."""
        for firing, runs in zip(self.firing, self._runs, strict=True):
            self._table[runs][slots] = 0
            for slot, time in zip(slots.tolist(), times.tolist(), strict=True):
                if slot in firing:
                    self._out.append(firing.pop(slot).ended(time))
