"""Route quotes through their stream's clock to their symbol's bank, and drive the banks."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from hawkes_monitor.arrays import Ints
from hawkes_monitor.config.schema import Config, Profile
from hawkes_monitor.prices import ALIVE, CROSSED, UNPRICED
from hawkes_monitor.records import Record
from hawkes_monitor.stream.bank import Bank
from hawkes_monitor.stream.clock import ANY_JUMP, NEVER, NO_ROW, Clock, Inbox
from hawkes_monitor.stream.coverage import is_excused
from hawkes_monitor.stream.hours import Hours
from hawkes_monitor.text import is_name
from hawkes_monitor.times import UNFIT, to_ns


@dataclass(slots=True, eq=False)
class Stream:
    """One ordered feed, with a clock of its own."""

    name: str
    index: int
    clock: Clock
    rows: dict[str, int]
    settled: bool = False  # it ended or fell silent, and all that it sent has been reported
    ended: bool = False  # its publisher said so
    last_gap: int = NEVER  # the start of the last one counted


class Router:
    """Each call only queues its quotes; `advance` then does the array work for all of them."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.streams: dict[str, Stream] = {}
        self.banks: list[Bank] = []
        # By a symbol's row.
        self.symbols: list[str] = []
        self.places: list[tuple[int, int]] = []  # bank, slot
        self.owners: list[Stream] = []
        self.rows: dict[str, int] = {}
        self.rewinds = 0
        self.gaps: Counter[str] = Counter()  # by stream
        self.gap_ns = to_ns(config.feed.gap_s)

        self._inbox, self._out = Inbox(), list[Record]()
        self._bank_index: dict[Profile, int] = {}
        self._place_array = np.empty((2, 0), np.int64)
        self._marks = np.empty(0, np.int64)
        self._touched: set[Stream] = set()
        self._settling: set[Stream] = set()
        profiles = [config.defaults, *config.symbols.values()]
        self._grain = math.gcd(*(profile.estimator.window_ns for profile in profiles))
        self._longest_window = max(profile.estimator.window_ns for profile in profiles)

    @property
    def dropped(self) -> Counter[str]:
        return self._inbox.dropped

    def stream(self, name: str, *, beyond_limit: bool = False) -> Stream | None:
        """Give the named stream, ready for input; None if it is new and cannot be added."""
        stream = self.streams.get(name)
        if stream is None:
            full = len(self.streams) >= self.config.feed.max_symbols and not beyond_limit
            if full or not is_name(name):
                return None
            limits = to_ns(self.config.feed.lateness_s), self.gap_ns, self._grain
            rows: dict[str, int] = {}
            clock = Clock(self._inbox, rows, lambda: self._rewind(name), *limits)
            stream = self.streams[name] = Stream(name, len(self.streams), clock, rows)
        elif stream.settled and stream in self._settling:
            self._process()
        self._touched.add(stream)
        return stream

    def row(self, stream: Stream, symbol: str) -> int | None:
        """Give the symbol's row, adding it to the stream if that is allowed."""
        row = stream.rows.get(symbol)
        if row is None and not self._refusal(symbol):
            row = (
                self._take_over(stream, symbol) if symbol in self.rows else self.add(stream, symbol)
            )
            clock = stream.clock
            if clock.newest != NEVER and len(stream.rows) == 1:
                # Heartbeats came first, and they vouch for this block's empty windows.
                block_start = (
                    clock.newest - clock.newest % self.bank(row).profile.estimator.block_ns
                )
                self._inbox.items.append((row, max(block_start, clock.covered_since), ALIVE))
        return row

    def bank(self, row: int) -> Bank:
        return self.banks[self.places[row][0]]

    def _refusal(self, symbol: str) -> str | None:
        if symbol in self.rows:
            return None if self.owners[self.rows[symbol]].settled else "wrong_stream"
        if not is_name(symbol):
            return "bad_symbol"
        return "symbol_limit" if len(self.rows) >= self.config.feed.max_symbols else None

    def add(self, stream: Stream, symbol: str) -> int:
        profile = self.config.profile(symbol)
        index = self._bank_index.setdefault(profile, len(self.banks))
        if index == len(self.banks):
            self.banks.append(Bank(profile, self.gap_ns, self._out))
        row = self.rows[symbol] = stream.rows[symbol] = len(self.symbols)
        self.places.append((index, len(self.banks[index].symbols)))
        self.banks[index].symbols.append(symbol)
        self.symbols.append(symbol)
        self.owners.append(stream)
        return row

    def _take_over(self, stream: Stream, symbol: str) -> int:
        """Move a symbol away from a stream that has ended. It starts again there."""
        row = self.rows[symbol]
        old = self.owners[row]
        if old in self._settling:
            self._process()
        old.clock.held[:] = [item for item in old.clock.held if item[0] != row]
        stream.rows[symbol], self.owners[row] = old.rows.pop(symbol), stream
        bank, slot = self.bank(row), self.places[row][1]
        bank.restart(np.array([slot]))
        bank.table["stream"][slot] = stream.index
        return row

    def feed_one(self, stream: Stream, symbol: str, ts: int, mid: int) -> None:
        row = stream.rows.get(symbol)
        if ts == UNFIT:
            self.dropped["wild"] += 1
        elif row is None and (row := self.row(stream, symbol)) is None:
            self.dropped[str(self._refusal(symbol))] += 1
        else:
            stream.settled = stream.ended = False
            stream.clock.offer((row, ts, mid))

    def feed(self, stream: Stream, symbols: str | Sequence[str], ts: Ints, mid: Ints) -> None:
        """Offer a batch, all of one symbol or with a symbol for each quote."""
        if not len(ts):
            return
        if isinstance(symbols, str):
            rows = np.full(len(ts), self._row_or_refuse(stream, symbols, len(ts)))
        else:
            try:
                # The extra symbol makes the getter give a tuple even for a batch of one.
                found = itemgetter(*symbols, symbols[0])(stream.rows)
                rows = np.fromiter(found, np.int64, len(ts))
            except KeyError:
                rows = np.array([self._row_or_refuse(stream, symbol, 1) for symbol in symbols])
        if ts.min() == UNFIT or rows.min() == NO_ROW:
            if wild := int(((ts == UNFIT) & (rows != NO_ROW)).sum()):
                self.dropped["wild"] += wild
            fit = (ts != UNFIT) & (rows != NO_ROW)
            rows, ts, mid = rows[fit], ts[fit], mid[fit]
        stream.settled = stream.ended = False
        stream.clock.offer_many(rows, ts, mid)

    def _row_or_refuse(self, stream: Stream, symbol: str, quotes: int) -> int:
        row = self.row(stream, symbol)
        if row is None:
            self.dropped[str(self._refusal(symbol))] += quotes
        return NO_ROW if row is None else row

    def heartbeat(self, stream: Stream, ts: int) -> None:
        if ts == UNFIT:
            self.dropped["wild"] += 1
        else:
            stream.settled = stream.ended = False
            stream.clock.offer((stream.rows.get(stream.name, NO_ROW), ts, ALIVE))

    def settle(self, stream: Stream, *, ended: bool) -> None:
        """Report all that a stream has sent. If it goes on, its last block is reported again."""
        stream.clock.release(self.gap_ns)
        stream.clock.settle()
        if not stream.settled:
            self._settling.add(stream)
        stream.settled, stream.ended = True, ended
        self._touched.add(stream)

    def end_all(self) -> None:
        for stream in self.streams.values():
            stream.clock.release(ANY_JUMP)
            self.settle(stream, ended=True)

    def _rewind(self, name: str) -> None:
        stream = self.streams[name]
        self.rewinds += 1
        stream.last_gap = NEVER
        stream.clock.settle()
        self._settling.add(stream)
        self._process()
        for bank, slots in self._slots_of([stream]):
            bank.restart(slots)
        self._touched.add(stream)

    def _slots_of(self, streams: Sequence[Stream]) -> list[tuple[Bank, Ints]]:
        index, slots = self._place_array[:, [row for s in streams for row in s.rows.values()]]
        return [(self.banks[i], np.sort(slots[index == i])) for i in np.unique(index).tolist()]

    def advance(self) -> list[Record]:
        """Count what has been fed, close the windows that time has passed, and give the records."""
        self._process()
        records = self._out.copy()
        self._out.clear()
        return records

    def allocate(self) -> None:
        """Give the symbols and streams added since the last call their place in the arrays."""
        known = self._place_array.shape[1]
        if len(self.places) > known:
            self._place_array = np.hstack([self._place_array, np.array(self.places[known:]).T])
            for bank in self.banks:
                bank.table.grow(len(bank.symbols))
            for row in range(known, len(self.places)):
                self.bank(row).table["stream"][self.places[row][1]] = self.owners[row].index
        if len(self.streams) > len(self._marks):
            self._marks = np.append(
                self._marks, np.full(len(self.streams) - len(self._marks), NEVER)
            )

    def _process(self) -> None:
        touched, self._touched = self._touched | self._settling, set()
        if not touched:
            return
        self.allocate()
        for stream in touched:
            self._marks[stream.index] = stream.clock.watermark
        rows, ts, mid = self._inbox.take()
        if len(mid) and mid.min() <= UNPRICED:
            for reason, value in (("crossed", CROSSED), ("unpriced", UNPRICED)):
                if count := np.count_nonzero(mid == value):
                    self.dropped[reason] += int(count)
        late = np.array([(*key, n) for key, n in self._inbox.late.items()], np.int64).reshape(-1, 3)
        self._inbox.late.clear()
        holes = {stream.index: stream.clock.holes for stream in touched if stream.clock.holes}
        for index, bank in enumerate(self.banks):
            own = slice(None) if len(self.banks) == 1 else self._place_array[0, rows] == index
            if len(slots := self._place_array[1, rows[own]]):
                bank.take(slots, ts[own], mid[own], self._marks)
            if len(own_late := late[self._place_array[0, late[:, 0]] == index]):
                bank.take_late(self._place_array[1, own_late[:, 0]], own_late[:, 1], own_late[:, 2])
            bank.close(self._marks, holes)
        for stream in touched:
            if stream.clock.holes:
                self._retire_holes(stream)
        self._report_settled()

    def markets(self, stream: Stream) -> set[Hours | None]:
        """Give the trading hours of the stream's symbols; None for those that never close."""
        banks = {self.places[row][0] for row in stream.rows.values()}
        return {self.banks[index].profile.hours for index in banks}

    def _retire_holes(self, stream: Stream) -> None:
        for hole in stream.clock.holes:
            if hole.kind == "gap" and hole.start > stream.last_gap:
                stream.last_gap = hole.start
                if not all(is_excused(hole, hours, self.gap_ns) for hours in self.markets(stream)):
                    self.gaps[stream.name] += 1
        past = stream.clock.watermark - self._longest_window
        stream.clock.holes = [hole for hole in stream.clock.holes if hole.end > past]

    def _report_settled(self) -> None:
        settling, self._settling = list(self._settling), set()
        if settling:
            newest = np.zeros(len(self.streams), np.int64)
            newest[[s.index for s in settling]] = [s.clock.newest for s in settling]
            for bank, slots in self._slots_of(settling):
                self._out += bank.open_blocks(slots)
                bank.rules.resolve(slots, newest[bank.table["stream"][slots]])
