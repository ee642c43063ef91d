"""Fire and resolve alerts as windows close."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hawkes_monitor.config.schema import Profile, Rule
from hawkes_monitor.engine.alerts import evidence
from hawkes_monitor.engine.alerts.evidence import Reach
from hawkes_monitor.engine.alerts.levels import InForce, Levels
from hawkes_monitor.engine.alerts.states import Flips, Runs, Signals, follow
from hawkes_monitor.engine.table import BLOCK, Life, Table, column
from hawkes_monitor.engine.windows.closer import Closed
from hawkes_monitor.engine.windows.step import Step
from hawkes_monitor.model.arrays import Bools, Floats, Ints
from hawkes_monitor.model.records import Alert, Growth, Record
from hawkes_monitor.model.times import to_ns
from hawkes_monitor.stats import moves
from hawkes_monitor.stats.measures import INDEX, MEASURES

CLEAR_AT = 0.8  # of the level's strength, where a rule names no `clear_below`
OVER_NORMAL = 1.5  # what it takes to fire again, once a burst has become the normal

Reaches = dict[tuple[int, int, int], Reach]  # by rule, row and the first window of the spell


@dataclass
class RuleState:
    value: Floats = column(np.float64, np.nan, per="measure")  # at the last window's close
    strengths: Floats = column(np.float32, np.nan, 2 * BLOCK, per="measure")  # rings
    watched: Floats = column(np.float64, np.nan, per="rule")  # its own value at that close
    # For charts: each measure's lowest critical level, and the end of the last window without any.
    drawn: Floats = column(np.float64, np.nan, per="measure", life=Life.RUN)
    unready_until: Ints = column(np.int64, 0, life=Life.RUN)
    # Windows in a row in which the measure was above the level, and unknown.
    above_for: Ints = column(np.int64, 0, per="rule")
    unknown_for: Ints = column(np.int64, 0, per="rule")


class Rules:
    """`symbols` are the names of the slots. Alerts are appended to `out`."""

    def __init__(
        self, table: Table, profile: Profile, symbols: list[str], out: list[Record]
    ) -> None:
        self._profile, self._symbols, self._out = profile, symbols, out
        self.rules = profile.alerts.rules
        self._window, self._size = profile.estimator.window_ns, profile.estimator.block_windows
        self.levels = Levels(table, profile)
        self.state = table.add("rules", RuleState)
        self.firing: list[dict[int, Alert]] = [{} for _ in self.rules]  # by rule, then slot

    def judge(self, closed: Closed) -> Floats:
        """Give [row, window] what `drawn` gives."""
        step, measures = closed.step, MEASURES.values()
        values = np.stack([m.values(closed, m.span_windows(self._size)) for m in measures])
        values[:, ~step.valid] = np.nan
        strengths = np.stack([m.strength(own) for m, own in zip(measures, values, strict=True)])
        in_force = self.levels.learn_along(closed, values, strengths)
        watched = np.empty((len(self.rules), *step.valid.shape))
        found, reaches = [], Reaches()
        for index, rule in enumerate(self.rules):
            watched[index] = self._values(rule, closed, values)
            if flips := self._flips(index, closed, watched[index], in_force, reaches):
                found.append(flips)
        last = step.rows, step.length - 1
        self.state.value[step.slots] = values[:, *last].T
        self.state.watched[step.slots] = watched[:, *last].T
        step.write(self.state.strengths.transpose(0, 2, 1), strengths.transpose(1, 2, 0))
        for (index, row, at), reach in reaches.items():
            if at == 0 and (slot := int(step.slots[row])) in self.firing[index]:
                self._grow(index, slot, reach)
        if found:
            flips = Flips.joined(found)
            flips = flips.only(np.lexsort((flips.rule, flips.at, flips.row)))
            seen = evidence.Seen(closed, values, in_force.usual, watched, in_force.level)
            fired = evidence.alerts(self._profile, self._symbols, flips.only(flips.fires), seen)
            self._announce(flips, step, fired, reaches)
        return self._draw(step, in_force.level)

    def drawn(self, slots: Ints) -> Floats:
        """Give [slot] the number of the window from which there were levels, and then those."""
        return np.column_stack([self.state.unready_until[slots], self.state.drawn[slots]])

    def _draw(self, step: Step, levels: Floats) -> Floats:
        state, drawn = self.state, np.full((1 + len(MEASURES), *step.valid.shape), np.nan)
        for rule, level in zip(self.rules, levels, strict=True):
            if rule.severity == "critical" and not (rule.percent or rule.span_s):
                at = 1 + INDEX[rule.measure]
                drawn[at] = np.fmin(drawn[at], MEASURES[rule.measure].value(level))
        unready = (step.windows + 1) * (np.isnan(levels).all(axis=0) & bool(self.rules))
        drawn[0] = np.maximum(
            np.maximum.accumulate(unready, axis=1), state.unready_until[step.slots, None]
        )
        result = drawn.transpose(1, 2, 0)
        state.unready_until[step.slots], state.drawn[step.slots] = (
            step.last(drawn[0]),
            step.last(result)[:, 1:],
        )
        return result

    def _values(self, rule: Rule, closed: Closed, values: Floats) -> Floats:
        """A rule on the price with a fixed level may have its own span and unit."""
        if not (rule.percent or rule.span_s):
            return values[INDEX[rule.measure]]
        span = rule.price_windows(self._profile.estimator)
        sides = closed.sides(span - 1)
        return moves.in_percent(sides, span) if rule.percent else moves.sizes(sides, span)

    def _flips(
        self, index: int, closed: Closed, values: Floats, in_force: InForce, reaches: Reaches
    ) -> Flips | None:
        rule, step = self.rules[index], closed.step
        measure = MEASURES[rule.measure]
        above_for, unknown_for = self.state.above_for[:, index], self.state.unknown_for[:, index]
        strength = measure.strength(values)
        above = (strength > in_force.level[index]) & step.valid
        if not measure.is_price:
            above &= closed.rolling.events >= rule.min_events
        firing = np.isin(step.slots, list(self.firing[index]))
        # For all other rows nothing can change, and they are nearly all.
        rows = np.flatnonzero(firing | above.any(axis=1) | (above_for[step.slots] > 0))
        if not len(rows):
            return None
        above, strength, valid = above[rows], strength[rows], step.valid[rows]
        clear = np.nan_to_num(CLEAR_AT * in_force.lowest[index, rows], nan=np.inf)
        if rule.clear_below is not None:
            clear[:] = measure.strength(rule.clear_below)
        cleared = (strength < clear) & valid
        if rule.adaptive:
            own = Step(step.slots[rows], step.start[rows], np.full(len(rows), step.width))
            above, cleared = self._beside_normal(rule, own, strength, clear, above, cleared)
        signals = Signals(above, cleared, np.isnan(strength) & valid)
        hold, slots = -(-to_ns(rule.hold_s) // self._window), step.slots[rows]
        before = Runs(above_for[slots], unknown_for[slots])
        flips, runs, active = follow(index, signals, firing[rows], before, hold, self._size)
        last = np.arange(len(rows)), step.length[rows] - 1
        above_for[slots], unknown_for[slots] = runs.above[last], runs.unknown[last]
        for row, at, reach in evidence.reaches(closed, rows, active & valid, strength):
            reaches[index, row, at] = reach
        return replace(flips, row=rows[flips.row])

    def _beside_normal(
        self, rule: Rule, step: Step, strength: Floats, clear: Floats, above: Bools, cleared: Bools
    ) -> tuple[Bools, Bools]:
        """A burst that has lasted two blocks and is growing no more has become the normal.

        Its alert then ends, and only a clearly larger burst fires another.
        """
        reach, now = 2 * self._size, strength.astype(np.float32)
        strip = step.led_by(self.state.strengths[:, INDEX[rule.measure]], now, reach)
        earlier = np.stack(
            [strip[:, at:][:, : step.width] for at in range(0, reach, reach // 3)[:3]]
        )
        earlier = np.sort(np.nan_to_num(earlier), axis=0)
        is_normal = earlier[0] > clear
        above = above & ~((earlier[1] > clear) & (now < OVER_NORMAL * earlier[1]))
        return above, (cleared | is_normal & (now <= earlier[2])) & ~above

    def _grow(self, index: int, slot: int, reach: Reach) -> None:
        alert = self.firing[index][slot]
        level = MEASURES[self.rules[index].measure].strength(alert.level)
        if (grown := evidence.grown(alert, level, reach)) is not alert:
            self.firing[index][slot] = grown
            self._out.append(Growth(grown))

    def _announce(self, flips: Flips, step: Step, fired: Iterator[Alert], reaches: Reaches) -> None:
        times = (step.start[flips.row] + flips.at + 1) * self._window
        columns = flips.row, flips.at, step.slots[flips.row], times, flips.rule, flips.fires
        for row, at, slot, time, index, fires in np.column_stack(columns).tolist():
            if fires:
                self.firing[index][slot] = next(fired)
                self._out.append(self.firing[index][slot])
                self._grow(index, slot, reaches[index, row, at])
            else:
                self._out.append(self.firing[index].pop(slot).ended(time))

    def resolve(self, slots: Ints, times: Ints) -> None:
        """End the alerts of symbols whose feed has ended at the given times."""
        self.state.above_for[slots] = self.state.unknown_for[slots] = 0
        for firing in self.firing:
            for slot, time in zip(slots.tolist(), times.tolist(), strict=True):
                if slot in firing:
                    self._out.append(firing.pop(slot).ended(time))
