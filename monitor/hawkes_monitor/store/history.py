"""Blocks, alerts and unsent notifications, in SQLite."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec

from hawkes_monitor.config.schema import Store
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.records import (
    ALERT_FIELDS,
    BLOCK_FIELDS,
    Alert,
    Block,
    Doubt,
    Growth,
    Record,
    Redo,
    alert_values,
)
from hawkes_monitor.model.times import LATEST

MAX_NOTICES = 100_000

# In order: each makes the next version, and the first makes version 1 of an empty file.
_MIGRATIONS = ("""
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY, symbol TEXT, start INTEGER, "end" INTEGER, status TEXT,
    windows INTEGER, events INTEGER, mean REAL, variance REAL, n REAL, n_low REAL, n_high REAL,
    n_corrected REAL, n_corrected_low REAL, n_corrected_high REAL, flags TEXT, window_s REAL,
    scales TEXT, UNIQUE (symbol, start));
CREATE TABLE traces (id INTEGER PRIMARY KEY REFERENCES blocks ON DELETE CASCADE, trace BLOB);
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY, symbol TEXT, rule TEXT, severity TEXT, start INTEGER, "end" INTEGER,
    value REAL, level REAL, usual REAL, n REAL, n_low REAL, n_high REAL, cause TEXT, summary TEXT,
    UNIQUE (symbol, start, rule, severity));
CREATE TABLE notices (id INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT);
CREATE TABLE marks (name TEXT PRIMARY KEY, value);
""", """
ALTER TABLE traces ADD COLUMN doubts BLOB;
ALTER TABLE traces ADD COLUMN levels BLOB;
ALTER TABLE alerts ADD COLUMN price_from REAL;
ALTER TABLE alerts ADD COLUMN price_to REAL;
ALTER TABLE alerts ADD COLUMN price_change_percent REAL;
ALTER TABLE alerts ADD COLUMN price_span_s REAL;
ALTER TABLE alerts ADD COLUMN activity REAL;
ALTER TABLE alerts ADD COLUMN n_usual REAL;
ALTER TABLE alerts ADD COLUMN peak_ratio REAL;
ALTER TABLE alerts ADD COLUMN price_furthest REAL;
ALTER TABLE alerts ADD COLUMN n_peak REAL;
""")  # fmt: skip
VERSION = len(_MIGRATIONS)
_BLOCK_COLUMNS = ", ".join(f'"{name}"' for name in BLOCK_FIELDS)
_ALERT_COLUMNS = ", ".join(f'"{name}"' for name in ALERT_FIELDS)
_growth_values = attrgetter(
    "peak_ratio", "price_furthest", "n_peak", "symbol", "start", "rule", "severity"
)
_block_values = attrgetter(*BLOCK_FIELDS[:-1])


def _migrated_copy(old: sqlite3.Connection, version: int) -> sqlite3.Connection:
    """A reader leaves the file as it is, since an earlier release may be running on it."""
    copy = sqlite3.connect("")  # a temporary file
    with closing(old):
        old.backup(copy)
    copy.executescript("".join(_MIGRATIONS[version:]))
    return copy


class History:
    """One connection, for the thread that opened it. Other threads open their own."""

    def __init__(self, path: Path, *, read_only: bool = False, scratch: bool = False) -> None:
        """A `scratch` history need not survive a crash, and may lie on a network file system."""
        self.path = path
        try:
            uri = f"{path.resolve().as_uri()}?mode={'ro' if read_only else 'rwc'}"
            self._db = sqlite3.connect(uri, uri=True, timeout=2)
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise InputError(f"{path} has format {version}, from a newer release. Upgrade.")
            if not read_only:
                mode, sync = ("OFF", "OFF") if scratch else ("WAL", "NORMAL")
                # Large pages suit the traces. `checkpoint` empties the log long before it must.
                sizes = "page_size = 16384", "wal_autocheckpoint = 8192", "cache_size = -6000"
                for pragma in (
                    *sizes,
                    f"journal_mode = {mode}",
                    f"synchronous = {sync}",
                    "foreign_keys = ON",
                ):
                    self._db.execute(f"PRAGMA {pragma}")
                for done, script in enumerate(_MIGRATIONS[version:], version + 1):
                    self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {done}; COMMIT;")
            elif version < VERSION:
                self._db = _migrated_copy(self._db, version)
        except sqlite3.Error as error:
            raise InputError(
                f"cannot open the history in {path}: {error}. If it is damaged, move it away: "
                "the monitor then starts a new one."
            ) from None

    def close(self) -> None:
        self._db.close()

    def write(
        self,
        records: Iterable[Record],
        notices: Iterable[dict[str, Any]] = (),
        marks: dict[str, int | str] | None = None,
    ) -> None:
        """Store all of it or, if this raises, none."""
        with self._db:
            for kind, group in groupby(records, type):
                writers: dict[type, Any] = {
                    Block: self._blocks, Alert: self._alerts, Redo: self._redo, Doubt: self._doubt,
                    Growth: self._growth,
                }  # fmt: skip
                writers[kind](list(group))
            bodies = ((msgspec.json.encode(notice).decode(),) for notice in notices)
            self._db.executemany("INSERT INTO notices (body) VALUES (?)", bodies)
            self._db.executemany("REPLACE INTO marks VALUES (?, ?)", (marks or {}).items())

    def _blocks(self, blocks: Sequence[Block]) -> None:
        # A block reported again, as after a pause, never gives way to one that saw less.
        insert = f"""
            INSERT INTO blocks ({_BLOCK_COLUMNS}) VALUES ({", ".join("?" * len(BLOCK_FIELDS))})
            ON CONFLICT (symbol, start) DO UPDATE
            SET {", ".join(f'"{name}" = excluded."{name}"' for name in BLOCK_FIELDS[2:])}
            WHERE excluded.windows >= windows OR excluded."end" != "end"
                OR excluded.window_s != window_s
            RETURNING id"""
        traces = []
        for block in blocks:
            values = (*_block_values(block), msgspec.json.encode(block.scales).decode())
            traces += [
                (id_, block.trace, block.doubts, block.levels)
                for (id_,) in self._db.execute(insert, values)
            ]
        self._db.executemany("REPLACE INTO traces VALUES (?, ?, ?, ?)", traces)

    def _alerts(self, alerts: Sequence[Alert]) -> None:
        overlapped = """DELETE FROM alerts WHERE symbol = ?1 AND rule = ?2 AND severity = ?3
            AND start < coalesce(?5, ?4) AND "end" > ?4"""
        insert = (
            f"REPLACE INTO alerts ({_ALERT_COLUMNS}) VALUES ({', '.join('?' * len(ALERT_FIELDS))})"
        )
        rows = list(map(alert_values, alerts))
        self._db.executemany(overlapped, (values[:5] for values in rows))
        self._db.executemany(insert, rows)

    def _growth(self, grown: Sequence[Growth]) -> None:
        self._db.executemany(
            """UPDATE alerts SET peak_ratio = ?, price_furthest = ?, n_peak = ?
            WHERE symbol = ? AND start = ? AND rule = ? AND severity = ?""",
            (_growth_values(own.alert) for own in grown),
        )

    def _doubt(self, doubts: Sequence[Doubt]) -> None:
        update = "UPDATE blocks SET status = ?, flags = ? WHERE symbol = ? AND start = ?"
        select = f"SELECT {_BLOCK_COLUMNS} FROM blocks WHERE symbol = ? AND start = ?"
        for doubt in doubts:
            for row in self._db.execute(select, (doubt.symbol, doubt.start)).fetchall():
                block = Block(*row).doubted(doubt.flag)
                self._db.execute(update, (block.status, block.flags, block.symbol, block.start))

    def _redo(self, spans: Sequence[Redo]) -> None:
        values = [(span.symbol, span.start, span.end) for span in spans]
        self._db.executemany(
            "DELETE FROM alerts WHERE symbol = ? AND start > ? AND start <= ?", values
        )
        self._db.executemany(
            """DELETE FROM blocks WHERE symbol = ?1 AND start < ?3 AND "end" > ?2 AND start >=
            coalesce((SELECT max(start) FROM blocks WHERE symbol = ?1 AND start <= ?2), 0)""",
            values,
        )

    def prune(self, limits: Store) -> None:
        """Keep only the rows written last. Event time plays no part, so 2010 can be replayed."""
        kept = {
            "blocks": limits.max_blocks,
            "traces": limits.max_traces,
            "alerts": limits.max_alerts,
            "notices": MAX_NOTICES,
        }
        with self._db:
            for table, rows in kept.items():
                self._db.execute(
                    f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", [rows]
                )

    def mark(self, name: str) -> Any:
        row = self._db.execute("SELECT value FROM marks WHERE name = ?", [name]).fetchone()
        return row[0] if row else None

    def notices(self, after: int, limit: int) -> list[tuple[int, dict[str, Any]]]:
        rows = self._db.execute(
            "SELECT * FROM notices WHERE id > ? ORDER BY id LIMIT ?", [after, limit]
        )
        return [(id_, msgspec.json.decode(body)) for id_, body in rows]

    def last_notice(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(id), 0) FROM notices").fetchone()[0])

    def symbols(self) -> list[str]:
        return [row[0] for row in self._db.execute("SELECT DISTINCT symbol FROM blocks ORDER BY 1")]

    def blocks(
        self,
        symbol: str | None = None,
        start: int = 0,
        end: int = LATEST,
        last: int | None = None,
        *,
        traces: bool = False,
    ) -> Iterator[Block]:
        """Give the blocks that overlap the span, or the `last` of them, by symbol and time."""
        source = "blocks LEFT JOIN traces USING (id)" if traces else "blocks"
        drawn = ("trace", "doubts", "levels") * traces
        columns = ", ".join([_BLOCK_COLUMNS, *(f"coalesce({own}, x'') AS {own}" for own in drawn)])
        at = BLOCK_FIELDS.index("scales")
        for row in self._select(columns, source, "symbol, start", symbol, start, end, last):
            yield Block(*row[:at], msgspec.json.decode(row[at]), *row[at + 1 :])  # type: ignore[call-arg]  # the columns are Block's fields

    def alerts(
        self, symbol: str | None = None, start: int = 0, end: int = LATEST, last: int | None = None
    ) -> Iterator[Alert]:
        """Give the alerts that overlap the span, or the `last` of them, oldest first."""
        order = "start, symbol, rule, severity"
        return (
            Alert(*row)
            for row in self._select(_ALERT_COLUMNS, "alerts", order, symbol, start, end, last)
        )

    def _select(
        self,
        columns: str,
        source: str,
        order: str,
        symbol: str | None,
        start: int,
        end: int,
        last: int | None,
    ) -> Iterator[Any]:
        query = (
            f'SELECT {columns} FROM {source} WHERE start < :end AND coalesce("end", :end) > :start'
        )
        query += "" if symbol is None else " AND symbol = :symbol"
        if last is not None:
            newest = "id" if symbol is None else "start"  # either has an index
            query = f"SELECT * FROM ({query} ORDER BY {newest} DESC LIMIT :last)"
        values = {"symbol": symbol, "start": start, "end": end, "last": last}
        return self._db.execute(f"{query} ORDER BY {order}", values)


def checkpoint(path: Path) -> None:
    """Force what has been written to the disk. Slow, and safe to call from another thread."""
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA wal_checkpoint(PASSIVE)")


def reading(path: Path) -> closing[History]:
    return closing(History(path, read_only=True))
