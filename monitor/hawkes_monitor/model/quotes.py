"""What a feed consists of, from the reader or the message to the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import nan
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.model.arrays import Codes, Floats, Ints, Rows, as_floats, grouping, run_starts
from hawkes_monitor.model.errors import InputError

# The kinds of row.
PRICED = 0  # a quote. A missing side is NaN, and a lone mid stands as both sides.
BARE = 1  # an event without a price
ALIVE = 2  # no quote, only evidence that the feed was covered at that time
RESET = 3  # quotes were lost, so the symbol's last mid is unknown from here on

# One row, in the order of the fields of `Quotes`. A plain tuple, as one is made for each message.
Quote = tuple[int, int, int, float, float]
SYMBOL: Final = 0
TS: Final = 1
KIND: Final = 2
_ROW = np.dtype("i8, i8, i1, f8, f8")


def mark(symbol: int, ts: int, kind: int) -> Quote:
    """Make a row of a kind that has no prices."""
    return symbol, ts, kind, nan, nan


@dataclass(frozen=True)
class Quotes(Rows):
    symbol: Ints  # an index into whatever list of symbols goes with the rows
    ts: Ints
    kind: Codes
    bid: Floats
    ask: Floats

    @classmethod
    def of(
        cls,
        symbol: Ints | int,
        ts: Ints,
        *,
        mid: ArrayLike | None = None,
        bid: ArrayLike | None = None,
        ask: ArrayLike | None = None,
    ) -> "Quotes":
        """Make rows that have both sides, or mids, or no prices. One value serves all rows."""
        size = len(ts)
        if bid is None or ask is None:
            if mid is None and (bid is not None or ask is not None):
                raise InputError("a quote needs both bid and ask")
            bid = ask = mid
        kind = np.full(size, BARE if bid is None else PRICED, np.int8)
        symbols = symbol if isinstance(symbol, np.ndarray) else np.full(size, symbol)
        return cls(symbols, ts, kind, _prices(bid, size), _prices(ask, size))

    @classmethod
    def from_rows(cls, rows: Sequence[Quote]) -> "Quotes":
        table = np.array(rows, _ROW)
        return cls(*(np.ascontiguousarray(table[name]) for name in _ROW.names or ()))

    def row(self, at: int) -> Quote:
        columns = self.symbol, self.ts, self.kind, self.bid, self.ask
        return tuple(column.item(at) for column in columns)  # type: ignore[return-value]  # five

    def rows(self) -> Iterator[Quote]:
        return zip(*(column.tolist() for column in vars(self).values()), strict=True)

    def detached(self) -> "Quotes":
        """Copy the prices, which may be arrays that a caller will write to again."""
        return Quotes(self.symbol, self.ts, self.kind, self.bid.copy(), self.ask.copy())

    def with_symbol(self, symbol: Ints) -> "Quotes":
        return Quotes(symbol, self.ts, self.kind, self.bid, self.ask)

    def by_symbol(self) -> Iterator[tuple[int, "Quotes"]]:
        grouped = self.only(grouping(self.symbol))
        for start, end in pairwise([*run_starts(grouped.symbol).tolist(), len(self)]):
            yield int(grouped.symbol[start]), grouped.only(slice(start, end))


def _prices(values: ArrayLike | None, size: int) -> Floats:
    prices = as_floats(nan if values is None else values, "prices")
    if prices.shape not in ((), (size,)):
        raise InputError(f"there are {size} times but {prices.size} prices")
    return prices if prices.shape else np.full(size, prices)
