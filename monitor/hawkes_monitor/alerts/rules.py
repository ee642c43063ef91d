"""Fire and resolve alerts as windows close."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.alerts import explain
from hawkes_monitor.alerts.baseline import Baseline
from hawkes_monitor.alerts.measures import MEASURES
from hawkes_monitor.arrays import Floats, Ints
from hawkes_monitor.config.schema import Profile, Rule
from hawkes_monitor.records import Alert, Record, nullable
from hawkes_monitor.stats.estimator import bootstrap_band
from hawkes_monitor.stream.blocks import TOTAL
from hawkes_monitor.stream.rings import Rolling, Step
from hawkes_monitor.stream.table import Table
from hawkes_monitor.times import HOUR, to_ns

CLEAR_AT = 0.8  # of the level's strength, where a rule names no `clear_below`
_MAX_STEP = 4096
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

    def steady_for(self, slots: Ints, start: Ints) -> Ints:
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
        left = np.minimum(-(-(hour + 1) * HOUR // self._window) - start, _MAX_STEP)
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
            table["levels"][slots] = levels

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
        self._baseline.observe(step.slots, values, strengths)
        self._table["measures"][step.slots] = values[:, step.rows, step.length - 1].T

        changes: list[tuple[int, int, int, bool]] = []
        for index, rule in enumerate(self.rules):
            strength, level = (
                strengths[_INDEX[rule.measure]],
                self._table["levels"][step.slots, index],
            )
            above = (strength > level[:, None]) & (events >= rule.min_events)
            busy = above.any(axis=1) | (self._table[self._runs[index]][step.slots, 0] > 0)
            if self.firing[index]:
                busy |= np.isin(step.slots, list(self.firing[index]))
            for row in np.flatnonzero(busy).tolist():
                cleared = strength[row] < self._clear_level(rule, level[row])
                signals = zip(
                    above[row].tolist(),
                    cleared.tolist(),
                    np.isnan(strength[row]).tolist(),
                    strict=True,
                )
                flips = self._follow(index, int(step.slots[row]), list(signals)[: step.length[row]])
                changes += [(row, at, index, fires) for at, fires in flips]
        if changes:
            self._announce(sorted(changes), step, values, recall)

    @staticmethod
    def _clear_level(rule: Rule, level: float) -> float:
        if rule.clear_below is not None:
            return float(MEASURES[rule.measure].strength(rule.clear_below))
        return math.inf if math.isnan(level) else CLEAR_AT * level

    def _follow(
        self, index: int, slot: int, signals: list[tuple[bool, bool, bool]]
    ) -> list[tuple[int, bool]]:
        """Run one rule's state over one symbol's windows; give where it fires or resolves."""
        runs = self._table[self._runs[index]]
        above_for, unknown_for = runs[slot].tolist()
        needed = 1 + -(-to_ns(self.rules[index].hold_s) // self._window)
        firing, flips = slot in self.firing[index], []
        for at, (above, cleared, unknown) in enumerate(signals):
            above_for = above_for + 1 if above else 0
            unknown_for = unknown_for + 1 if unknown and firing else 0
            # A short outage must not end an alert only for it to page again; a long one ends it.
            if (cleared or unknown_for >= self._size) if firing else above_for >= needed:
                firing = not firing
                flips.append((at - unknown_for, firing))
                unknown_for = 0
        runs[slot] = above_for, unknown_for
        return flips

    def _announce(
        self, changes: list[tuple[int, int, int, bool]], step: Step, values: Floats, recall: Recall
    ) -> None:
        rows, ends = np.array([c[:2] for c in changes if c[3]], np.int64).reshape(-1, 2).T
        windows = recall(rows, ends)
        n = values[_INDEX["branching_ratio"], rows, ends]
        band = bootstrap_band(windows[:, :, TOTAL].astype(np.int64))
        band[np.isnan(n)] = np.nan
        evidence = zip(nullable(np.column_stack([n, band])), explain.causes(windows), strict=True)
        for row, at, index, fires in changes:
            slot, time = int(step.slots[row]), (int(step.start[row]) + at + 1) * self._window
            if not fires:
                self._out.append(replace(self.firing[index].pop(slot), end=time))
                continue
            rule, ((ratio, low, high), cause) = self.rules[index], next(evidence)
            measure, column = MEASURES[rule.measure], _INDEX[rule.measure]
            usual = float(self._table["usual"][slot, column])
            alert = Alert(
                self._symbols[slot], rule.label, rule.severity, start=time, end=None,
                value=float(values[column, row, at]),
                level=float(measure.value(self._table["levels"][slot, index])),
                usual=None if math.isnan(usual) else usual,
                n=ratio, n_low=low, n_high=high, cause=cause, summary="",
            )  # fmt: skip
            alert.summary = explain.summary(alert, measure, self._span * self._window / 1e9)
            self.firing[index][slot] = alert
            self._out.append(alert)

    def resolve(self, slots: Ints, times: Ints) -> None:
        """End the alerts of symbols whose feed has ended at the given times."""
        for firing, runs in zip(self.firing, self._runs, strict=True):
            self._table[runs][slots] = 0
            for slot, time in zip(slots.tolist(), times.tolist(), strict=True):
                if slot in firing:
                    self._out.append(replace(firing.pop(slot), end=time))
