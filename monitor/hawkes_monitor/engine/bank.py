"""The symbols that share their settings, and the stages that they go through together."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from hawkes_monitor.config.schema import Feed, Profile
from hawkes_monitor.engine.alerts.rules import Rules
from hawkes_monitor.engine.blocks import Blocks
from hawkes_monitor.engine.counts.counter import Counts
from hawkes_monitor.engine.table import Labels, Life, Table
from hawkes_monitor.engine.time.states import Hole
from hawkes_monitor.engine.windows.closer import Closer
from hawkes_monitor.engine.windows.coverage import Coverage
from hawkes_monitor.engine.windows.rolling import factors
from hawkes_monitor.model.arrays import Ints
from hawkes_monitor.model.quotes import Quotes
from hawkes_monitor.model.records import Block, Record
from hawkes_monitor.stats.measures import MEASURES


class Bank:
    """Each symbol has a slot in the arrays of one table. Records are appended to `out`."""

    def __init__(
        self, profile: Profile, feed: Feed, out: list[Record], dropped: Counter[str]
    ) -> None:
        self.profile, self._feed = profile, feed
        settings = profile.estimator
        labels: Labels = {
            "measure": list(MEASURES),
            "rule": [rule.key for rule in profile.alerts.rules],
            "scale": [f"{factor:g}" for factor in factors(settings)],
        }
        self.table = Table(labels, settings.block_windows)
        self.symbols: list[str] = []  # by slot; "" where it is vacant
        self.streams = np.empty(0, np.int64)  # by slot, the index of the symbol's stream
        self._vacant: list[int] = []

        self.counts = Counts(self.table, settings, feed, dropped)
        self.windows = Closer(self.table, settings, feed)
        self.blocks = Blocks(self.table, settings, self.symbols, out)
        self.rules = Rules(self.table, profile, self.symbols, out)

    # The way of a quote

    def take(self, quotes: Quotes, marks: Ints) -> None:
        """Count accepted quotes, whose symbols are slots. `marks` is each stream's watermark."""
        self.windows.begin(quotes.symbol, quotes.ts)
        self.counts.take(quotes, marks[self.streams])

    def close(self, marks: Ints, holes: dict[int, list[Hole]]) -> Iterator[None]:
        """Close every window that ends at or before its stream's watermark, step by step."""
        targets = np.maximum(marks[self.streams], 0) // self.profile.estimator.window_ns
        if not (self.windows.state.cursor < targets).any():
            return
        coverage = Coverage(self.profile, self._feed.gap_ns, holes, self.streams)
        for closed in self.windows.close(targets, self.counts.tally.take(targets), coverage):
            self.blocks.void_replayed(closed)
            self.blocks.report(closed, levels=self.rules.judge(closed))
            yield

    def take_late(self, slots: Ints, stamps: Ints, counts: Ints) -> None:
        windows = stamps // self.profile.estimator.window_ns
        self.blocks.take_late(slots, windows, counts, self.windows.state.cursor)

    def open_blocks(self, slots: Ints) -> list[Block]:
        return self.blocks.under_way(self.windows, slots, self.rules.drawn(slots))

    # Slots

    @property
    def slots(self) -> Ints:
        """Those that hold a symbol."""
        return np.delete(np.arange(self.table.size), self._vacant)

    def admit(self, symbol: str, stream: int) -> int:
        if not self._vacant:
            self.reserve(1 + self.table.size // 4)
        slot = self._vacant.pop()
        self.symbols[slot], self.streams[slot] = symbol, stream
        return slot

    def reserve(self, count: int) -> None:
        """Add vacant slots. The lowest are taken first."""
        size = self.table.size
        self.table.grow(size + count)
        self.symbols += [""] * count
        self.streams = np.append(self.streams, np.zeros(count, np.int64))
        self._vacant[:0] = reversed(range(size, size + count))

    def restart(self, slots: Ints, *, rewinds: bool) -> None:
        """Begin these symbols afresh. They keep their totals and the days that they have seen."""
        self.table.clear(slots, [Life.RECENT, Life.RUN, *[Life.LEARNING] * rewinds])
        self._forget(slots)

    def vacate(self, slots: Ints) -> None:
        self.table.clear(slots, list(Life))
        self._forget(slots)
        for slot in slots.tolist():
            self.symbols[slot] = ""
            self._vacant.append(slot)

    def _forget(self, slots: Ints) -> None:
        """Drop what is kept outside the table."""
        self.counts.forget(slots)
        self.blocks.latecomers.forget(slots)

    def come_back(self, slots: Ints, left: int, reached: int) -> None:
        """Undo a leap of these symbols' clock from the time `left` to a false one."""
        self.rules.resolve(slots, np.full(len(slots), left))
        self.restart(slots, rewinds=False)
        self.rules.levels.come_back(slots, left, reached)
        self.blocks.void_after(slots, left, reached)

    def long_silent(self, marks: Ints) -> Ints:
        """Give the slots that have had nothing to say for two blocks, so that all is reported."""
        limit = self.windows.retire_after + 2 * self.profile.estimator.block_windows
        slots = np.flatnonzero(self.windows.state.quiet >= limit)
        # A quote may have come since, into a window that is still open.
        heard = self.counts.state.heard[slots]
        return slots[heard < marks[self.streams[slots]] - self._feed.retire_ns]
