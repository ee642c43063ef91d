"""Count accepted quotes into the open bins of their symbols."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hawkes_monitor.config.schema import Estimator
from hawkes_monitor.engine.counts.mids import Judged, MidChanges, Mids
from hawkes_monitor.engine.counts.tally import Tally
from hawkes_monitor.engine.table import Life, Table, column
from hawkes_monitor.model.arrays import Ints
from hawkes_monitor.model.prices import exact_mids, is_crossed
from hawkes_monitor.model.quotes import ALIVE, PRICED, RESET, Quotes
from hawkes_monitor.model.times import NEVER


@dataclass
class CountState:
    events: Ints = column(np.int64, 0, life=Life.KEPT)
    heard: Ints = column(np.int64, NEVER, life=Life.RUN)  # the stamp of the newest quote


class Counts:
    def __init__(self, table: Table, settings: Estimator, dropped: Counter[str]) -> None:
        self._merge_bundled, self._dropped = settings.merge_bundled, dropped
        self.state = table.add("counts", CountState)
        self.mids, self.tally = MidChanges(table), Tally(settings.window_ns)

    def take(self, quotes: Quotes, marks: Ints) -> None:
        """Count quotes whose symbols are slots. `marks` is each slot's watermark."""
        quotes = quotes.only(quotes.kind != ALIVE)
        np.maximum.at(self.state.heard, quotes.symbol, np.where(quotes.kind == RESET, 0, quotes.ts))
        mids = Mids(quotes.symbol, quotes.ts, quotes.kind, exact_mids(quotes.bid, quotes.ask))
        invalid = np.isnan(mids.mid) & (quotes.kind == PRICED)
        if invalid.any():
            self._count_invalid(quotes.only(invalid))
            mids = mids.only(~invalid)
        if len(mids):
            judged, withdrawn = self.mids.find(mids, marks)
            if withdrawn:
                self._count(withdrawn, -1)
            self._count(judged, 1)

    def take_late(self, slot: Ints, arrival: Ints, count: Ints) -> None:
        self.tally.add(slot, arrival, late=count)

    def _count_invalid(self, quotes: Quotes) -> None:
        crossed = int(is_crossed(quotes.bid, quotes.ask).sum())
        self._dropped += Counter(crossed=crossed, unpriced=len(quotes) - crossed)
        self.tally.add(quotes.symbol, quotes.ts, quotes=np.ones(len(quotes), np.int8))

    def _count(self, rows: Judged, sign: int) -> None:
        event = rows.event
        tied = event & (rows.ts == rows.event_before)
        flags = {"quotes": rows.kind != RESET, "unsure": rows.unsure}
        flags |= (
            {"events": event & ~tied} if self._merge_bundled else {"events": event, "tied": tied}
        )
        counts = {name: own.view(np.int8) * sign for name, own in flags.items() if own.any()}
        entries = self.tally.add(rows.slot, rows.ts, rows.mid if sign > 0 else None, **counts)
        np.add.at(self.state.events, entries.slot, entries.events)

    def forget(self, slots: Ints) -> None:
        self.mids.forget(slots)
        self.tally.forget(slots)
