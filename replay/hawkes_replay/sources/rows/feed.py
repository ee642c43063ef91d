"""Spooled files as one feed, in order of time."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hawkes_monitor.kit import offline
from hawkes_monitor.model.arrays import Bools, Floats, Ints, run_starts
from hawkes_monitor.model.prices import exact_mids
from hawkes_monitor.model.quotes import BARE, Quotes
from hawkes_monitor.model.times import LATEST, SECOND
from hawkes_replay.sources.rows import spool
from hawkes_replay.sources.rows.spool import Piece


@dataclass(frozen=True)
class Part:
    """A piece, the span of it that is wanted, and the feed's index for each of its symbols."""

    piece: Piece
    ids: Ints  # -1 for a symbol that is not wanted
    start: int = 0
    end: int = LATEST
    overlaps: bool = False  # in time, with another file of one of its symbols


@dataclass(frozen=True)
class Feed:
    """Small enough to send to another process: the quotes stay on disk."""

    symbols: list[str]
    parts: list[Part]
    zone: str = "UTC"
    simulated: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return sum(part.piece.rows for part in self.parts)

    @property
    def resolution(self) -> int:
        """The coarsest step of any file's stamps, from a millisecond to a second."""
        steps = (part.piece.resolution for part in self.parts if part.piece.rows >= 10)
        return min(max([10**6, *steps]), SECOND)

    @property
    def span(self) -> tuple[int, int]:
        spans = [(max(p.piece.first, p.start), min(p.piece.last, p.end)) for p in self.parts]
        return min(a for a, b in spans if a <= b), max(b for a, b in spans if a <= b)

    def only(self, symbols: Collection[int]) -> "Feed":
        parts = (
            replace(p, ids=np.where(np.isin(p.ids, list(symbols)), p.ids, -1)) for p in self.parts
        )
        return replace(self, parts=[part for part in parts if (part.ids >= 0).any()])

    def between(self, start: int, end: int) -> "Feed":
        return replace(
            self,
            parts=[replace(p, start=max(p.start, start), end=min(p.end, end)) for p in self.parts],
        )

    def __iter__(self) -> Iterator[Quotes]:
        for slab in spool.merge([(part.piece, part.start, part.end) for part in self.parts]):
            quotes = Quotes.joined([q.with_symbol(self.parts[i].ids[q.symbol]) for i, q in slab])
            keep = quotes.symbol >= 0
            if len({index for index, _ in slab if self.parts[index].overlaps}) > 1:
                origin = np.repeat([index for index, _ in slab], [len(q.ts) for _, q in slab])
                keep &= ~_repeated(quotes, origin)
            quotes = quotes.only(keep)
            if (quotes.ts[1:] < quotes.ts[:-1]).any():
                quotes = quotes.only(np.argsort(quotes.ts, kind="stable"))
            if len(quotes.ts):
                yield quotes

    def events(self) -> Iterator[tuple[int, Ints]]:
        """Give each slab's mid changes, as a symbol's index and times."""
        last: dict[int, Floats] = {}  # a symbol's last mid, if it has had one
        mids_of = offline.mid_reader(len(self.symbols))
        for slab in self:
            for symbol, quotes in slab.by_symbol():
                mids, event = mids_of(quotes), quotes.kind == BARE
                valid = np.flatnonzero(~np.isnan(mids))
                mids = np.append(last.get(symbol, []), mids[valid])
                changed, last[symbol] = mids[1:] != mids[:-1], mids[-1:]
                event[valid[len(valid) - len(changed) :]] = changed
                yield symbol, quotes.ts[event]

    def stretches(self, gap_ns: int, groups: Ints | None = None) -> dict[int, Ints]:
        """Give the [first, last] rows of each run without a gap, by symbol or by its group."""
        edges: dict[int, list[int]] = {}
        for quotes in self:
            grouped = quotes if groups is None else quotes.with_symbol(groups[quotes.symbol])
            for group, rows in grouped.by_symbol():
                own = edges.setdefault(group, [int(rows.ts[0])] * 2)
                ts = np.append(own.pop(), rows.ts)
                at = np.flatnonzero(np.diff(ts) >= gap_ns)
                own += [*np.column_stack([ts[at], ts[at + 1]]).ravel().tolist(), int(ts[-1])]
        return {group: np.array(own).reshape(-1, 2) for group, own in edges.items()}


def _repeated(quotes: Quotes, origin: Ints) -> Bools:
    """Say which rows an earlier file has too. A file's own equal rows all count."""
    mids = np.nan_to_num(exact_mids(quotes.bid, quotes.ask) + 0, nan=np.inf).view(np.int64)
    keys = np.stack([mids, quotes.kind, quotes.ts, quotes.symbol])
    order = np.lexsort((origin, *keys))
    rows = keys[:, order]
    group = np.append(0, (rows[:, 1:] != rows[:, :-1]).any(axis=0).cumsum())
    starts = run_starts(group * (origin.max() + 1) + origin[order])
    copy = np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))
    repeated = np.ones(len(order), bool)
    repeated[order[np.unique(group * len(order) + copy, return_index=True)[1]]] = False
    return repeated
