"""From a file's table to quotes, by way of a reader for each kind of column."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from hawkes_monitor.model.arrays import Floats, Ints
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.quotes import ALIVE, BARE, PRICED, Quotes
from hawkes_replay.sources.files.inputs import Input
from hawkes_replay.sources.files.table import Batch, Table, labels
from hawkes_replay.sources.meaning import layouts, numbers, stamps
from hawkes_replay.sources.options import ReadOptions
from hawkes_replay.sources.rows.account import Account
from hawkes_replay.sources.rows.screen import MAP_THEM, Screen
from hawkes_replay.sources.rows.sides import OneSided
from hawkes_replay.sources.rows.symbols import SymbolReader
from hawkes_replay.sources.rows.times import TimeReader

_KINDS = {"q": PRICED, "e": BARE, "h": ALIVE}  # as `json_lines` spells them


class Converter:
    """Reads one file, and writes into its account what it did."""

    def __init__(self, source: Input, table: Table, options: ReadOptions, account: Account) -> None:
        self._table, self._layout, self._account = table, table.layout, account
        account.path_symbol = (
            layouts.path_facts(table.layout, source.name).get("symbol", "").upper()
        )
        self._times, self._symbols = TimeReader(source, table, options), SymbolReader(account)
        self._screen = Screen(table.layout, options, account)
        self._sides = OneSided(table.layout.sides == "paired", table.layout.scaled, account)

    def __iter__(self) -> Iterator[Quotes]:
        account = self._account
        for batch in self._table.batches:
            account.skip("rows of other kinds", batch.ignored)
            try:
                yield self._convert(batch)
            except stamps.Ambiguous as error:
                raise InputError(f"{account.label}, {batch.place(error.row)}: {error}") from None
            except pa.ArrowNotImplementedError as error:
                raise InputError(f"{account.label}: {error}. {MAP_THEM}") from None
        yield from self._sides.rest()
        form = self._table.form + ("" if account.priced else ", bare event times")
        account.how = f"{self._layout.name} ({form}), {self._times.describe(account)}"
        self._symbols.caution(self._layout)

    def _convert(self, batch: Batch) -> Quotes:
        columns, account = batch.columns, self._account
        times = self._times.read(columns)
        sided: dict[str, Floats] = {
            r: numbers.read_prices(columns[r]) for r in ("bid", "ask", "mid") if r in columns
        }
        ts, symbol = times.ns, self._symbols.read(columns, len(times.ns))
        keep = self._screen.keep(batch, ts, symbol, sided)
        kept = np.flatnonzero(keep)
        if not len(kept):
            return Quotes.of(kept, kept)
        if len(kept) < len(ts):
            ts, symbol = ts[kept], symbol[kept]
            sided = {role: own[kept] for role, own in sided.items()}
        try:
            ts = self._times.in_utc(ts, times.local[keep], symbol)
        except stamps.Ambiguous as error:
            raise stamps.Ambiguous(kept[error.row], str(error)) from None
        account.simulated |= "simulated" in columns
        account.priced |= any(not np.isnan(values).all() for values in sided.values())
        self._symbols.note_venues(columns, symbol, kept)
        self._screen.refuse_other_data(columns, sided)
        if self._layout.sides != "both" and "bid" in sided:
            filtered = any(f"={name}" in columns for name, _ in self._layout.where)
            quotes = Quotes.of(symbol, ts, bid=sided["bid"], ask=sided["ask"])
            return self._sides.join(quotes, all_quotes=filtered)
        quotes = self._whole(symbol, ts, sided)
        if "kind" in columns:
            names, which = labels(columns["kind"].take(kept))
            kind = np.array([_KINDS[name] for name in names], np.int8)[which]
            return self._symbols.spread_heartbeats(replace(quotes, kind=kind))
        return quotes

    def _whole(self, symbol: Ints, ts: Ints, sided: dict[str, Floats]) -> Quotes:
        """A row with neither side takes its mid, where the file has all three."""
        prices = {role: self._layout.scaled(own) for role, own in sided.items()}
        if len(prices) == 3:
            lone = np.isnan(prices["bid"]) & np.isnan(prices["ask"])
            prices = {side: np.where(lone, prices["mid"], prices[side]) for side in ("bid", "ask")}
        return Quotes.of(symbol, ts, **prices)
