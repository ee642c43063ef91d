"""Read a file's times, and bring them to UTC."""

import re
from datetime import UTC, datetime
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_monitor.model.arrays import Bools, Ints
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.times import HOUR, from_datetime, parse_time, time_zone
from hawkes_replay.sources.files import lines
from hawkes_replay.sources.files.inputs import Input
from hawkes_replay.sources.files.table import Table
from hawkes_replay.sources.meaning import layouts, stamps, zones
from hawkes_replay.sources.options import ReadOptions
from hawkes_replay.sources.rows.account import Account

_SLASHED = re.compile(rb"(?<![\d/-])(\d\d?)[/-](\d\d?)[/-]\d\d")


class TimeReader:
    def __init__(self, source: Input, table: Table, options: ReadOptions) -> None:
        self._source, self._table, self._options = source, table, options
        layout = self._layout = table.layout
        self._zone = (
            layout.zone if layout.zone_is_sure else options.zone or table.zone or layout.zone
        )
        has_offset = self._zone not in (None, "UTC")
        self._clock = zones.WallClock(time_zone(str(self._zone))) if has_offset else None
        midnight = self._midnight(layouts.path_facts(layout, source.name))
        self._reading = stamps.Reading(
            options.unit or layout.unit, midnight, cache(self._date_order)
        )
        self._before = np.empty(0, np.int64)  # the last times of the batch before
        self._unit: str | None = None
        self._local = False  # some times named no zone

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

    def read(self, columns: dict[str, Any]) -> stamps.Times:
        times = self._joined(columns)
        self._unit = times.unit or self._unit
        return times

    def _joined(self, columns: dict[str, Any]) -> stamps.Times:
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

    def in_utc(self, ts: Ints, local: Bools, symbol: Ints) -> Ints:
        if local.any():
            self._local = True
            if self._clock:
                ts = np.where(local, self._clock.to_utc(np.where(local, ts, ts[local][0])), ts)
            elif self._zone is None:
                zones.refuse_clock_change(ts, symbol, self._before)
                self._before = ts[-2:]
        return np.maximum(ts, 0)

    def describe(self, account: Account) -> str:
        """Say how the times were taken, and note their zone in the account."""
        own_zone = self._layout.zone
        account.zone = self._zone if self._local else self._table.zone
        if not self._local:
            zone = "times in UTC" if self._unit else "times carry their zone"
        elif self._zone:
            zone = f"times in {self._zone}"
        else:
            zone = "times name no zone and are taken as UTC (see --tz)"
        if self._local and own_zone and self._zone != own_zone:
            account.cautions.append(f"--tz has replaced this layout's own zone, {own_zone}")
        return f"{f'unit {self._unit}' if self._unit else 'dates and times'}, {zone}"
