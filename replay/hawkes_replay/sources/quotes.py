"""From a file's columns to times in UTC, symbols and exact mids."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_monitor import prices
from hawkes_monitor.arrays import Bools, Floats, Ints
from hawkes_monitor.errors import InputError
from hawkes_monitor.text import is_name
from hawkes_monitor.times import HOUR, UNFIT, from_datetime, parse_time, time_zone
from hawkes_replay.sources import layouts, lines, numbers, sides, stamps, zones
from hawkes_replay.sources.inputs import Input
from hawkes_replay.sources.options import NotTicks, ReadOptions
from hawkes_replay.sources.spool import Account, Quotes
from hawkes_replay.sources.table import Batch, Table

_SLASHED = re.compile(rb"(?<![\d/-])(\d\d?)[/-](\d\d?)[/-]\d\d")
_MAP_THEM = "If the columns are not what they seem, name them with --columns."


def _labels(column: Any) -> tuple[list[str], Ints]:
    """Give a column's distinct texts, and which of them each row has."""
    encoded = column.cast(pa.string()).dictionary_encode(null_encoding="encode")
    return [(text or "").strip() for text in encoded.dictionary.to_pylist()], numbers.as_array(
        encoded.indices
    )


class Converter:
    """Reads one file, and writes into its account what it did."""

    def __init__(self, source: Input, table: Table, options: ReadOptions, account: Account) -> None:
        self._source, self._table, self._options, self._account = source, table, options, account
        layout = self._layout = table.layout
        facts = layouts.path_facts(layout, source.name)
        account.path_symbol = facts.get("symbol", "").upper()
        self._zone = (
            layout.zone if layout.zone_is_sure else options.zone or table.zone or layout.zone
        )
        self._clock = (
            zones.WallClock(time_zone(self._zone)) if self._zone not in (None, "UTC") else None
        )
        self._reading = stamps.Reading(
            options.unit or layout.unit, self._midnight(facts), cache(self._date_order)
        )
        self._ids: dict[str, int] = {}
        self._venues: dict[int, set[str]] = {}
        self._sides = sides.OneSided(layout.sides == "paired", self._scaled, account)
        self._before = np.empty(0, np.int64)

        self._unit: str | None = None
        self._local = self._checked = False

    def _midnight(self, facts: dict[str, str]) -> int | None:
        hour = int(facts.get("hour", 0))
        try:
            if "year" in facts:
                month = int(facts.get("month") or int(facts["month0"]) + 1)
                return from_datetime(
                    datetime(int(facts["year"]), month, int(facts["day"]), hour, tzinfo=UTC)
                )
            if self._options.date:
                return parse_time(self._options.date) + hour * HOUR
        except ValueError as error:
            raise InputError(
                f"{self._source.label}: unfit date ({error}). Use YYYY-MM-DD."
            ) from None
        if self._layout.unit:
            raise InputError(
                f"{self._source.label}: {self._layout.name} keeps the date in the path, and this "
                "path has none. Keep the vendor's names, or pass --date YYYY-MM-DD."
            )
        return None

    def _date_order(self) -> str | None:
        """Search the whole file for a date that can be read only one way."""
        if self._options.date_order or self._table.form == "Parquet":
            return self._options.date_order
        with self._source.open() as file:
            for block in lines.blocks(file, self._source.label):
                pairs = {(int(a), int(b)) for a, b in set(_SLASHED.findall(block))}
                if orders := {"dmy" if a > 12 else "mdy" for a, b in pairs if (a > 12) != (b > 12)}:
                    return orders.pop() if len(orders) == 1 else None
        return None

    def __iter__(self) -> Iterator[Quotes]:
        for batch in self._table.batches:
            self._account.skip("rows of other kinds", batch.ignored)
            try:
                yield self._convert(batch)
            except stamps.Ambiguous as error:
                raise InputError(
                    f"{self._source.label}, {batch.place(error.row)}: {error}"
                ) from None
            except pa.ArrowNotImplementedError as error:
                raise InputError(f"{self._source.label}: {error}. {_MAP_THEM}") from None
        yield from self._sides.rest()
        self._describe()

    def _convert(self, batch: Batch) -> Quotes:
        columns, account = batch.columns, self._account
        times = self._times(columns)
        ts, self._unit = times.ns, times.unit or self._unit
        sided: dict[str, Floats] = {
            role: numbers.read_prices(columns[role])
            for role in ("bid", "ask", "mid")
            if role in columns
        }
        symbol = self._symbols(columns, len(ts))
        wanted = self._wanted(columns, ts)
        unreadable = (ts == stamps.UNREADABLE) | (symbol < 0)
        for values in sided.values():
            unreadable |= (values == numbers.UNREADABLE) | (
                (ts == stamps.BLANK) & ~np.isnan(values)
            )
        self._refuse_or_skip(batch, unreadable & wanted, (ts == UNFIT) & wanted & ~unreadable)
        keep = wanted & ~unreadable & (ts >= 0)
        kept = np.flatnonzero(keep)
        if not len(kept):
            return Quotes(kept, kept, kept)
        if len(kept) < len(ts):
            ts, symbol, sided = (
                ts[kept],
                symbol[kept],
                {role: own[kept] for role, own in sided.items()},
            )
        try:
            ts = self._in_utc(ts, times.local[keep], symbol)
        except stamps.Ambiguous as error:
            raise stamps.Ambiguous(kept[error.row], str(error)) from None
        account.simulated |= "simulated" in columns
        self._note_venues(columns, symbol, kept)
        account.priced |= any(not np.isnan(values).all() for values in sided.values())
        self._refuse_other_data(columns, sided)
        if self._layout.sides != "both" and "bid" in sided:
            filtered = any(f"={name}" in columns for name, _ in self._layout.where)
            return self._sides.join(
                sides.Rows(symbol, ts, sided["bid"], sided["ask"]), all_quotes=filtered
            )
        quotes = Quotes(symbol, ts, self._mids(sided, len(ts)))
        return self._with_kinds(quotes, columns["kind"].take(kept)) if "kind" in columns else quotes

    def _refuse_other_data(self, columns: dict[str, Any], sided: dict[str, Floats]) -> None:
        """Judge by the first rows whether they are what the layout takes them for."""
        if self._checked or len(columns["time"]) < 10:
            return
        self._checked, label = True, self._source.label
        for name, pattern, problem in self._layout.unfit:
            if f"={name}" in columns and all(
                re.fullmatch(pattern, cell) for cell in _labels(columns[f"={name}"])[0]
            ):
                raise NotTicks(f"{label}: ñ needs every change of the mid, but {problem}.")
        if (
            self._layout.sides == "both"
            and "bid" in sided
            and not (self._options.empty_side or self._layout.needs)
        ):
            bid, ask = np.isnan(sided["bid"]), np.isnan(sided["ask"])
            if min((bid & ~ask).mean(), (ask & ~bid).mean()) > 0.05:
                raise InputError(
                    f"{label}: many rows have only one side. "
                    "Pass --empty-side unchanged or missing."
                )

    def _times(self, columns: dict[str, Any]) -> stamps.Times:
        column = columns["time"]
        if (
            "date" in columns
            and (elapsed := stamps.since_midnight(column, self._reading)) is not None
        ):
            days = stamps.read_times(
                columns["date"].cast(pa.string()), self._reading._replace(dates_only=True)
            )
            return stamps.Times(
                np.where(
                    (days.ns >= 0) & (elapsed >= 0), days.ns + elapsed, np.minimum(days.ns, elapsed)
                ),
                np.ones(len(elapsed), bool),
            )
        if "date" in columns and len(column):
            example = column.drop_null()[:1].cast(pa.string()).to_pylist()
            spelt = stamps.spelling(example[0]) if example else None
            # A date beside a time that is complete without it adds nothing.
            if not spelt or not (
                spelt.groupdict().get("year") or len(spelt.groupdict().get("whole") or "") > 9
            ):
                import pyarrow.compute as pc  # slow to import

                date = columns["date"]
                date = date.cast(pa.date32()) if pa.types.is_timestamp(date.type) else date
                column = pc.binary_join_element_wise(
                    date.cast(pa.string()), column.cast(pa.string()), " "
                )
        return stamps.read_times(column, self._reading)

    def _symbols(self, columns: dict[str, Any], size: int) -> Ints:
        """Give each row's index among the file's symbols; -1 for an unfit name."""
        names, which = [""], np.zeros(size, np.int64)
        if "symbol" in columns:
            names, which = _labels(columns["symbol"])
        if "suffix" in columns:
            suffixes, second = _labels(columns["suffix"])
            suffixes = ["" if text.lower() in numbers.EMPTY else text for text in suffixes]
            pairs, which = np.unique(
                which.astype(np.int64) * len(suffixes) + second, return_inverse=True
            )
            names = [
                f"{names[p // len(suffixes)]}.{suffixes[p % len(suffixes)]}".rstrip(".")
                for p in pairs
            ]
        ids = [
            self._ids.setdefault(n, len(self._ids)) if not n or is_name(n) else -1 for n in names
        ]
        self._account.symbols = list(self._ids)
        return np.array(ids, np.int64)[which]

    def _wanted(self, columns: dict[str, Any], ts: Ints) -> Bools:
        wanted = np.ones(len(ts), bool)
        for name, value in (pair for pair in self._layout.where if f"={pair[0]}" in columns):
            cells, which = _labels(columns[f"={name}"])
            wanted &= np.array([cell.casefold() == value.casefold() for cell in cells], bool)[which]

        self._account.skip("rows of other kinds", int((~wanted & (ts >= 0)).sum()))
        if (ts == stamps.UNREADABLE).any() and pa.types.is_string(columns["time"].type):
            texts, which = _labels(columns["time"].filter(ts == stamps.UNREADABLE))
            headings = np.array([layouts.key(text) in self._layout.time.split() for text in texts])
            wanted[ts == stamps.UNREADABLE] &= ~headings[which]  # files joined with their headers
        return wanted

    def _refuse_or_skip(self, batch: Batch, unreadable: Bools, unfit: Bools) -> None:
        """Pass over a stray bad row. Many would leave a hole that reads as self-excitation."""
        bad = np.flatnonzero(unreadable | unfit)
        count, size = len(bad) + len(batch.broken), len(unfit) + len(batch.broken)
        if not count:
            return
        place, problem = (batch.broken or [""])[0], "the row does not have the fields of the others"
        if len(bad) > len(batch.broken):
            used = (
                role
                for role in ("date", "time", "symbol", "bid", "ask", "mid")
                if role in batch.columns
            )
            cells = ", ".join(
                f"{role} {str(batch.columns[role][bad[0]].cast(pa.string()))[:50]!r}"
                for role in used
            )
            cause = (
                "the time is not from 1970 to 2200 (see --unit)" if unfit[bad[0]] else "cannot read"
            )
            if "symbol" in batch.columns and not is_name(
                str(batch.columns["symbol"][bad[0]]).strip() or "none"
            ):
                cause = "a symbol must be printable and at most 128 characters long"
            place, problem = batch.place(bad[0]), f"{cause}: {cells}"
        in_a_row = len(batch.broken) > 20 or (bad[5:] - bad[:-5] == 5).any()
        if 2 * count > size > 3 or count > 10 + size // 100 or in_a_row:
            raise InputError(
                f"{self._source.label}, {place}: {problem}; {count} rows near it are unfit. "
                f"{_MAP_THEM}"
            )
        self._account.skip("unreadable rows", count, place)

    def _in_utc(self, ts: Ints, local: Bools, symbol: Ints) -> Ints:
        if local.any():
            self._local = True
            if self._clock:
                ts = np.where(local, self._clock.to_utc(np.where(local, ts, ts[local][0])), ts)
            elif self._zone is None:
                zones.refuse_clock_change(ts, symbol, self._before)
                self._before = ts[-2:]
        return np.maximum(ts, 0)

    def _note_venues(self, columns: dict[str, Any], symbol: Ints, kept: Ints) -> None:
        if "venue" in columns:
            venues, which = _labels(columns["venue"])
            ids = symbol * len(venues) + which[kept]
            for pair in np.flatnonzero(np.bincount(ids)).tolist():
                self._venues.setdefault(pair // len(venues), set()).add(venues[pair % len(venues)])

    def _scaled(self, values: Floats) -> Floats:
        for nothing in self._layout.no_price:
            values = np.where(values == nothing, np.nan, values)
        scale = self._layout.scale
        if not scale:
            known = values[np.abs(values) < 9e18]
            scale = 1e9 if (known % 1 == 0).all() and np.abs(known).max(initial=0) >= 1e6 else 1
        return values if scale == 1 else values / scale

    def _mids(self, sided: dict[str, Floats], size: int) -> Ints:
        mid, bid, ask = (
            self._scaled(sided[r]) if r in sided else None for r in ("mid", "bid", "ask")
        )
        if mid is None or bid is None or ask is None:
            return prices.exact_columns(
                size, mid, bid if mid is None else None, ask if mid is None else None
            )
        return np.where(
            np.isnan(bid) & np.isnan(ask), prices.exact_singles(mid), prices.exact_mids(bid, ask)
        )

    def _with_kinds(self, quotes: Quotes, column: Any) -> Quotes:
        """Mark bare events and heartbeats. One that names no symbol is for all seen so far."""
        kinds, which = _labels(column)
        kind = np.array(kinds)[which]
        mid = np.select([kind == "e", kind == "h"], [prices.BARE, prices.ALIVE], quotes.mid)
        named = np.array([at for name, at in self._ids.items() if name], np.int64)
        if not len(named) or "" not in self._ids:
            return quotes._replace(mid=mid)
        for_all = (kind == "h") & (quotes.symbol == self._ids[""])
        copies = np.where(for_all, len(named), 1)
        symbol, ts, mid = (np.repeat(x, copies) for x in (quotes.symbol, quotes.ts, mid))
        symbol[np.repeat(for_all, copies)] = np.tile(named, int(for_all.sum()))
        return Quotes(symbol, ts, mid)

    def _describe(self) -> None:
        account, layout = self._account, self._layout
        zone = "times carry their zone"
        if self._local:
            zone = (
                f"times in {self._zone}"
                if self._zone
                else "times name no zone and are taken as UTC (see --tz)"
            )
            if layout.zone and self._zone != layout.zone:
                account.cautions.append(f"--tz has replaced this layout's own zone, {layout.zone}")
        elif self._unit:
            zone = "times in UTC"
        account.zone = self._zone if self._local else self._table.zone
        unit = f"unit {self._unit}" if self._unit else "dates and times"
        kind = "" if account.priced else ", bare event times"
        account.how = f"{layout.name} ({self._table.form}{kind}), {unit}, {zone}"
        mixed = any(len(own) > 1 for own in self._venues.values())
        if mixed or (layout.caution and not self._venues):
            account.cautions.append(
                layout.caution
                or "quotes of several venues are not one book. Pick one with --where COLUMN=VALUE"
            )
