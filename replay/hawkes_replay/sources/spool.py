"""Quotes on disk as sorted runs, so that files of any size and order merge in bounded memory."""

import math
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hawkes_monitor.arrays import Bools, Ints, grouping, run_starts
from hawkes_monitor.prices import CROSSED, UNPRICED
from hawkes_monitor.times import DAY, LATEST

_STRIDE = 512  # a run's index holds every so-manieth time
_SLAB = 2**18


class Quotes(NamedTuple):
    symbol: Ints
    ts: Ints
    mid: Ints

    def only(self, rows: Bools | Ints | slice) -> "Quotes":
        return Quotes(self.symbol[rows], self.ts[rows], self.mid[rows])

    def by_symbol(self) -> Iterator[tuple[int, Ints, Ints]]:
        """Give each symbol's index, times and mids."""
        symbol, ts, mid = self.only(grouping(self.symbol))
        for start, end in pairwise([*run_starts(symbol).tolist(), len(ts)]):
            yield int(symbol[start]), ts[start:end], mid[start:end]


def joined(parts: Sequence[Quotes]) -> Quotes:
    if len(parts) == 1:
        return parts[0]
    return Quotes(
        *(np.concatenate([np.empty(0, np.int64), *(p[i] for p in parts)]) for i in range(3))
    )


@dataclass
class Account:
    """How a file was read."""

    label: str
    how: str = ""
    symbols: list[str] = field(default_factory=list)  # "" stands for rows that name none
    path_symbol: str = ""
    zone: str | None = None
    simulated: bool = False
    priced: bool = False
    in_folder: bool = False
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def skip(self, kind: str, count: int, place: str = "") -> None:
        if count:
            self.skipped[kind] += count
            if place:
                self.first_skipped.setdefault(kind, place)


class Run(NamedTuple):
    offset: int  # of its times; its mids follow, and its symbols if there are several
    size: int
    marks: Ints
    last: int
    symbol: int | None


@dataclass
class Piece:
    """One file, spooled."""

    account: Account
    path: Path
    runs: list[Run] = field(default_factory=list)
    rows: int = 0
    disordered: int = 0
    first: int = LATEST  # rows outside [first, last] are wild, and are not merged
    last: int = 0
    resolution: int = 0
    used: set[int] = field(default_factory=set)  # the symbols that have rows

    def read(self, run: Run, start: int, end: int) -> Quotes:
        """Give the run's rows in [start, end)."""
        low = max(int(np.searchsorted(run.marks, start)) - 1, 0) * _STRIDE
        high = min(int(np.searchsorted(run.marks, end)) * _STRIDE, run.size)
        with self.path.open("rb") as file:

            def column(index: int, low: int, high: int) -> Ints:
                file.seek(run.offset + 8 * (index * run.size + low))
                return np.fromfile(file, np.int64, max(high - low, 0))

            ts = column(0, low, high)
            a, b = np.searchsorted(ts, [start, end]).tolist()
            symbol = (
                column(2, low + a, low + b) if run.symbol is None else np.full(b - a, run.symbol)
            )
            return Quotes(symbol, ts[a:b], column(1, low + a, low + b))


def write(account: Account, chunks: Iterable[Quotes], folder: Path) -> Piece:
    piece = Piece(account, folder / secrets.token_hex(8))  # a retried task must not meet its twin
    newest_first, recent, ends = None, np.empty(0, np.int64), list[int]()
    with piece.path.open("wb") as file:
        for chunk in (chunk for chunk in chunks if len(chunk.ts)):
            ts = np.concatenate([recent, chunk.ts])
            steps, ends = np.diff(ts), [(ends or [int(ts[0])])[0], int(ts[-1])]
            back = steps < 0
            if newest_first is None:
                newest_first = bool(back.sum() > 10 * (steps > 0).sum() + 1)
            wrong = (steps > 0 if newest_first else back)[max(len(recent) - 1, 0) :]
            same = chunk.symbol[1:] == chunk.symbol[:-1]
            piece.disordered += int((wrong[len(wrong) - len(same) :] & same).sum())
            _note_span(piece, ts, orderly=not back.any())
            recent = ts[-2:]
            if back.any() or newest_first:
                chunk = chunk.only(slice(None, None, -1 if newest_first else 1))
                chunk = chunk.only(np.argsort(chunk.ts, kind="stable"))
            only = int(chunk.symbol[0]) if same.all() else None
            piece.runs.append(
                Run(file.tell(), len(chunk.ts), chunk.ts[::_STRIDE].copy(), int(chunk.ts[-1]), only)
            )
            for column in (chunk.ts, chunk.mid, chunk.symbol)[: 3 if only is None else 2]:
                file.write(np.ascontiguousarray(column, np.int64).data)
            _note_rows(piece, chunk, only)
    if newest_first:
        piece.runs.reverse()
        account.cautions.append("the newest row comes first, so the rows were reversed")
    if ends:
        _leave_out_wild(piece, *(ends[::-1] if newest_first else ends))
    return piece


def _note_span(piece: Piece, ts: Ints, *, orderly: bool) -> None:
    """Widen the span by the middle one of every three rows, which one wild stamp cannot move."""
    if len(ts) >= 3:
        a, b, c = ts[:-2], ts[1:-1], ts[2:]
        middle = (
            b[[0, -1]] if orderly else np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
        )
        piece.first, piece.last = (
            min(piece.first, int(middle.min())),
            max(piece.last, int(middle.max())),
        )


def _note_rows(piece: Piece, chunk: Quotes, only: int | None) -> None:
    piece.rows += len(chunk.ts)
    piece.used |= (
        set(np.flatnonzero(np.bincount(chunk.symbol)).tolist()) if only is None else {only}
    )
    if not 0 < piece.resolution <= 10**6:  # nothing turns on a finer one
        piece.resolution = math.gcd(piece.resolution, int(np.gcd.reduce(chunk.ts)))
    if chunk.mid.min() <= UNPRICED:
        piece.account.skip("crossed quotes", int((chunk.mid == CROSSED).sum()))
        piece.account.skip("quotes without a price", int((chunk.mid == UNPRICED).sum()))


def _leave_out_wild(piece: Piece, opening: int, closing: int) -> None:
    """Wild is a lone row, out of order, that lies more than a day from all the rest."""
    opening = opening or piece.first  # a first row of 0 is an unnamed column's heading
    low, high = min(piece.first, opening) - DAY, max(piece.last, closing) + DAY
    piece.first, piece.last, wild = LATEST, 0, 0
    for run in piece.runs:
        edges = np.array([run.marks[0], run.last])
        if edges[0] < low or edges[1] >= high:
            edges = piece.read(run, low, high).ts
            wild += run.size - len(edges)
        piece.first, piece.last = (
            int(edges.min(initial=piece.first)),
            int(edges.max(initial=piece.last)),
        )
    piece.account.skip("rows with a wild time", wild)
    piece.rows -= wild


def merge(pieces: Sequence[tuple[Piece, int, int]]) -> Iterator[list[tuple[int, Quotes]]]:
    """Cut pieces, each within its own [start, end), at the same times into slabs of bounded size.

    A slab is a list of sorted parts, with the index of the piece that each came from.
    """
    runs = [
        (
            index,
            run,
            max(start, piece.first, int(run.marks[0])),
            min(end, piece.last + 1, run.last + 1),
        )
        for index, (piece, start, end) in enumerate(pieces)
        for run in piece.runs
    ]
    if not (runs := [item for item in runs if item[2] < item[3]]):
        return
    starts, ends = np.array([item[2:] for item in runs]).T
    cuts = np.sort(np.concatenate([run.marks for _, run, _, _ in runs]))[:: _SLAB // _STRIDE]
    for start, end in pairwise(np.unique([0, *cuts[1:], LATEST]).tolist()):
        active = (runs[at] for at in np.flatnonzero((starts < end) & (ends > start)))
        yield [
            (i, pieces[i][0].read(run, max(start, low), min(end, high)))
            for i, run, low, high in active
        ]
