"""Fire and resolve alerts as windows close."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hawkes_monitor.config.schema import Profile
from hawkes_monitor.engine.alerts import explain
from hawkes_monitor.engine.alerts.levels import INDEX, InForce, Levels
from hawkes_monitor.engine.alerts.states import Flips, Runs, Signals, follow
from hawkes_monitor.engine.table import Table, column
from hawkes_monitor.engine.windows.closer import Closed
from hawkes_monitor.engine.windows.step import Step
from hawkes_monitor.model.arrays import Floats, Ints
from hawkes_monitor.model.records import Alert, Record, nullable
from hawkes_monitor.model.times import SECOND, to_ns
from hawkes_monitor.stats.estimator import bootstrap_band
from hawkes_monitor.stats.measures import MEASURES

CLEAR_AT = 0.8  # of the level's strength, where a rule names no `clear_below`
_EXPLAINED_AT_ONCE = 256


@dataclass
class RuleState:
    value: Floats = column(np.float64, np.nan, per="measure")  # at the last window's close
    # Windows in a row in which the measure was above the level, and unknown.
    above_for: Ints = column(np.int64, 0, per="rule")
    unknown_for: Ints = column(np.int64, 0, per="rule")


class Rules:
    """`symbols` are the names of the slots. Alerts are appended to `out`."""

    def __init__(
        self, table: Table, profile: Profile, symbols: list[str], out: list[Record]
    ) -> None:
        self._symbols, self._out = symbols, out
        self.rules = profile.alerts.rules
        self._window, self._size = profile.estimator.window_ns, profile.estimator.block_windows
        self.levels = Levels(table, profile)
        self.state = table.add("rules", RuleState)
        self.firing: list[dict[int, Alert]] = [{} for _ in self.rules]  # by rule, then slot

    def judge(self, closed: Closed) -> None:
        step, measures = closed.step, MEASURES.values()
        values = np.stack([m.values(closed, m.span_windows(self._size)) for m in measures])
        strengths = np.stack([m.strength(own) for m, own in zip(measures, values, strict=True)])
        self.state.value[step.slots] = values[:, step.rows, step.length - 1].T
        in_force = self.levels.learn_along(step, closed.windows.trusted, values, strengths)
        found = [
            flips
            for index, rule in enumerate(self.rules)
            if (flips := self._flips(index, closed, strengths[INDEX[rule.measure]], in_force))
        ]
        if found:
            flips = Flips.joined(found)
            flips = flips.only(np.lexsort((flips.rule, flips.at, flips.row)))
            fired = self._explain(flips.only(flips.fires), closed, values, in_force)
            self._announce(flips, step, fired)

    def _flips(
        self, index: int, closed: Closed, strength: Floats, in_force: InForce
    ) -> Flips | None:
        rule, step = self.rules[index], closed.step
        above_for, unknown_for = self.state.above_for[:, index], self.state.unknown_for[:, index]
        above = (strength > in_force.level[index]) & (closed.rolling.events >= rule.min_events)
        firing = np.isin(step.slots, list(self.firing[index]))
        # For all other rows nothing can change, and they are nearly all.
        rows = np.flatnonzero(firing | above.any(axis=1) | (above_for[step.slots] > 0))
        if not len(rows):
            return None
        clear = np.nan_to_num(CLEAR_AT * in_force.lowest[index, rows], nan=np.inf)
        if rule.clear_below is not None:
            clear[:] = MEASURES[rule.measure].strength(rule.clear_below)
        unknown = np.isnan(strength[rows]) & step.valid[rows]
        signals = Signals(above[rows], strength[rows] < clear, unknown)
        hold, slots = -(-to_ns(rule.hold_s) // self._window), step.slots[rows]
        before = Runs(above_for[slots], unknown_for[slots])
        flips, runs = follow(index, signals, firing[rows], before, hold, patience=self._size)
        last = np.arange(len(rows)), step.length[rows] - 1
        above_for[slots], unknown_for[slots] = runs.above[last], runs.unknown[last]
        return replace(flips, row=rows[flips.row])

    def _explain(
        self, all_fired: Flips, closed: Closed, values: Floats, in_force: InForce
    ) -> Iterator[Alert]:
        step = closed.step
        watched = np.array([INDEX[rule.measure] for rule in self.rules])
        for start in range(0, len(all_fired), _EXPLAINED_AT_ONCE):
            fired = all_fired.only(slice(start, start + _EXPLAINED_AT_ONCE))
            cell = fired.row, fired.at
            # Rules that fire in the same window share its evidence.
            moments, which = np.unique(fired.row * step.width + fired.at, return_inverse=True)
            windows = closed.recall(*np.divmod(moments, step.width))
            causes = explain.causes(windows.bins, windows.trusted)
            n, band = closed.n[cell], bootstrap_band(windows.counts, windows.trusted)[which]
            band[np.isnan(n)] = np.nan
            own = watched[fired.rule], *cell
            figures = values[own], in_force.level[fired.rule, *cell], in_force.usual[own], n, band
            keys = step.slots[fired.row], (step.windows[cell] + 1) * self._window, fired.rule, which
            for (slot, time, index, moment), (value, level, usual, ratio, low, high) in zip(
                np.column_stack(keys).tolist(), nullable(np.column_stack(figures)), strict=True
            ):
                rule = self.rules[index]
                measure = MEASURES[rule.measure]
                alert = Alert(
                    self._symbols[slot], rule.label, rule.severity, start=time, end=None,
                    value=value, level=measure.value(level), usual=usual,
                    n=ratio, n_low=low, n_high=high, cause=causes[moment], summary="",
                )  # fmt: skip
                span_s = measure.span_windows(self._size) * self._window / SECOND
                alert.summary = explain.summary(alert, measure, span_s)
                yield alert

    def _announce(self, flips: Flips, step: Step, fired: Iterator[Alert]) -> None:
        times = (step.start[flips.row] + flips.at + 1) * self._window
        columns = step.slots[flips.row], times, flips.rule, flips.fires
        for slot, time, index, fires in np.column_stack(columns).tolist():
            if fires:
                alert = self.firing[index][slot] = next(fired)
            else:
                alert = self.firing[index].pop(slot).ended(time)
            self._out.append(alert)

    def resolve(self, slots: Ints, times: Ints) -> None:
        """End the alerts of symbols whose feed has ended at the given times."""
        self.state.above_for[slots] = self.state.unknown_for[slots] = 0
        for firing in self.firing:
            for slot, time in zip(slots.tolist(), times.tolist(), strict=True):
                if slot in firing:
                    self._out.append(firing.pop(slot).ended(time))
