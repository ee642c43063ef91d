"""Quotes on disk as sorted runs, so that files of any size and order merge in bounded memory."""

import math
import secrets
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.model.arrays import Ints
from hawkes_monitor.model.prices import is_crossed
from hawkes_monitor.model.quotes import PRICED, Quotes
from hawkes_monitor.model.times import DAY, LATEST
from hawkes_replay.sources.rows.account import Account

_STRIDE = 512  # a run's index holds every so-manieth time
SLAB = 2**18
_TYPES = {name: own.dtype for name, own in vars(Quotes.from_rows([])).items()}
_TYPES["order"] = np.dtype(np.int64)


@dataclass(frozen=True)
class Sequenced(Quotes):
    order: Ints  # of rows with one stamp


class Run(NamedTuple):
    """Rows in order of time. A column with one value in all of them is not written."""

    size: int
    marks: Ints
    last: int
    offsets: dict[str, int]  # by column
    constants: dict[str, float]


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

            def column(name: str, low: int, high: int) -> NDArray[Any]:
                if name in run.constants:
                    return np.full(high - low, run.constants[name], _TYPES[name])
                file.seek(run.offsets[name] + _TYPES[name].itemsize * low)
                return np.fromfile(file, _TYPES[name], max(high - low, 0))

            ts = column("ts", low, high)
            a, b = np.searchsorted(ts, [start, end]).tolist()
            names = (run.offsets.keys() | run.constants.keys()) - {"ts"}
            others = {name: column(name, low + a, low + b) for name in names}
            return (Sequenced if "order" in names else Quotes)(ts=ts[a:b], **others)


class Listener(Protocol):
    def hear(self, piece: Piece, chunk: Quotes, *, in_order: bool) -> None:
        """Take a chunk that has just been spooled. `in_order`: it simply follows the last."""


def write(
    account: Account, chunks: Iterable[Quotes], folder: Path, listener: Listener | None = None
) -> Piece:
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
            piece.runs.append(_write_run(file, chunk))
            _note_rows(piece, chunk)
            if listener:
                in_order = not (back.any() or newest_first or isinstance(chunk, Sequenced))
                listener.hear(piece, chunk, in_order=in_order)
    if newest_first:
        piece.runs.reverse()
        account.cautions.append("the newest row comes first, so the rows were reversed")
    if ends:
        _leave_out_wild(piece, *(ends[::-1] if newest_first else ends))
    return piece


def _write_run(file: BinaryIO, chunk: Quotes) -> Run:
    run = Run(len(chunk), chunk.ts[::_STRIDE].copy(), int(chunk.ts[-1]), {}, {})
    for name, values in vars(chunk).items():
        bits = values.view(f"i{values.itemsize}")  # so that NaN equals NaN
        if name != "ts" and bits[0] == bits[-1] and (bits == bits[0]).all():
            run.constants[name] = values.item(0)
        else:
            run.offsets[name] = file.tell()
            file.write(np.ascontiguousarray(values, _TYPES[name]).data)
    return run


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


def _note_rows(piece: Piece, chunk: Quotes) -> None:
    piece.rows += len(chunk.ts)
    lone = piece.runs[-1].constants.get("symbol")
    piece.used.update(
        np.flatnonzero(np.bincount(chunk.symbol)).tolist() if lone is None else [int(lone)]
    )
    if not 0 < piece.resolution <= 10**6:  # nothing turns on a finer one
        piece.resolution = math.gcd(piece.resolution, int(np.gcd.reduce(chunk.ts)))
    faulty = chunk.only((chunk.kind == PRICED) & ~(chunk.bid <= chunk.ask))
    piece.account.skip("crossed quotes", int(is_crossed(faulty.bid, faulty.ask).sum()))
    piece.account.skip("quotes without a price", int(np.isnan(faulty.bid + faulty.ask).sum()))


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
    cuts = np.sort(np.concatenate([run.marks for _, run, _, _ in runs]))[:: SLAB // _STRIDE]
    for start, end in pairwise(np.unique([0, *cuts[1:], LATEST]).tolist()):
        if active := [runs[at] for at in np.flatnonzero((starts < end) & (ends > start))]:
            read = (
                (i, pieces[i][0].read(run, max(start, low), min(end, high)))
                for i, run, low, high in active
            )
            yield [
                (index, part)
                for index, own in groupby(read, itemgetter(0))
                for part in _in_sequence([quotes for _, quotes in own])
            ]


def _in_sequence(parts: list[Quotes]) -> list[Quotes]:
    """Sort one file's numbered rows. Those with one stamp always lie in one slab."""
    numbered = [part for part in parts if isinstance(part, Sequenced)]
    if not numbered:
        return parts
    rows = Sequenced.joined(numbered)
    rows = rows.only(np.lexsort((rows.order, rows.ts)))
    return [
        *(part for part in parts if not isinstance(part, Sequenced)),
        rows.with_symbol(rows.symbol),
    ]
