"""Incidents in the history. They are worked out again as its alerts change."""

import sqlite3
from collections.abc import Iterator
from functools import cache

import msgspec

from hawkes_monitor.engine.incidents.grouping import NOTABLE, SPANS
from hawkes_monitor.engine.incidents.judging import (
    AWAY_DAYS,
    MEMORY_DAYS,
    Desk,
    Notable,
    incidents_of,
)
from hawkes_monitor.model.incidents import LULL, Incident, time_of
from hawkes_monitor.model.records import ALERT_FIELDS, Alert
from hawkes_monitor.model.times import DAY, LATEST, SECOND

_decode = msgspec.json.Decoder(Incident).decode
_ALERTS = "SELECT " + ", ".join(f'"{name}"' for name in ALERT_FIELDS) + " FROM alerts"
_REACH = SPANS[-1] + LULL  # how far back an alert can change which others belong together
_MEMORY = (MEMORY_DAYS + 1) * DAY


class Incidents:
    """The methods that write leave the transaction to their caller."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def between(
        self, start: int = 0, end: int = LATEST, last: int = -1, severity: str | None = None
    ) -> Iterator[Incident]:
        """Give those that overlap the span, or the `last` of them, oldest first."""
        rows = self._db.execute(
            """SELECT body FROM (SELECT * FROM incidents WHERE start < ? AND until >= ?
            AND severity = coalesce(?, severity) ORDER BY start DESC, key DESC LIMIT ?)
            ORDER BY start, key""",
            (end, start, severity, last),
        )
        return (_decode(body) for (body,) in rows)

    def find(self, key: str) -> Incident | None:
        """Give the incident that has this id, or once had it."""
        for (body,) in self._db.execute("SELECT body FROM incidents WHERE key = ?", [key]):
            return _decode(body)
        time = time_of(key)
        around = () if time is None else self.between(time, time + SECOND)
        return next((own for own in around if own.has(key)), None)

    def open_count(self) -> dict[str, int]:
        query = "SELECT severity, count(*) FROM incidents WHERE until = ? GROUP BY 1"
        return {"warning": 0, "critical": 0} | dict(self._db.execute(query, [LATEST]))

    def note_stale(self, start: int, end: int) -> None:
        """Alerts that began in this span have changed."""
        self._db.execute(
            """INSERT INTO stale VALUES (0, ?1, ?2)
            ON CONFLICT DO UPDATE SET start = min(start, ?1), "end" = max("end", ?2)""",
            (start, end),
        )

    def note_days(self, days: dict[str, tuple[int, int]]) -> None:
        """Widen each symbol's span of days. Where that changes a day's count, incidents may too."""
        for symbol, (first, last) in days.items():
            query = "SELECT first, last FROM symbols WHERE symbol = ?"
            old = self._db.execute(query, [symbol]).fetchone()
            if old is None or first < old[0] or last > old[1]:
                since = first if old is None or first < old[0] else old[1] + AWAY_DAYS + 1
                new = (min(first, old[0]), max(last, old[1])) if old else (first, last)
                self._db.execute("REPLACE INTO symbols VALUES (?, ?, ?)", (symbol, *new))
                self.note_stale(since * DAY, (new[1] + AWAY_DAYS + 1) * DAY)

    def days(self) -> list[tuple[int, int]]:
        return self._db.execute("SELECT first, last FROM symbols").fetchall()

    def refresh(self, pages_per_day: float) -> list[Incident]:
        """Bring the stale ones up to date. Give those that have just become, or are, of concern."""
        stale = self._db.execute('SELECT start, "end" FROM stale').fetchone()
        if stale is None:
            return []
        self._db.execute("DELETE FROM stale")
        since, until = stale[0] - _REACH, min(stale[1] + _MEMORY, LATEST)
        query = "SELECT key, start, severity, body FROM incidents WHERE until >= ? AND start < ?"
        old = {key: rest for key, *rest in self._db.execute(query, (since, until))}
        first = self._context(min([since, *(start for start, _, _ in old.values())]))
        alerts = self._db.execute(
            f"""{_ALERTS} WHERE start >= ? AND start < ? AND severity = 'critical'
            ORDER BY start, symbol, rule""",
            (first, until + DAY),
        )
        query = (
            "SELECT start, size, breadth FROM incidents WHERE notable AND start >= ? AND start < ?"
        )
        earlier = list(map(Notable._make, self._db.execute(query, (first - _MEMORY, first))))
        found = incidents_of(
            (Alert(*row) for row in alerts), desk_of(self.days(), pages_per_day), earlier
        )
        news = []
        for own in (own for own in found if (own.end or LATEST) >= since and own.start < until):
            body, (_, severity, old_body) = msgspec.json.encode(own), old.pop(own.id, (0, "", b""))
            if body != old_body:
                self._store(own, body)
                news += [own] * (
                    own.severity == "critical" and (severity != "critical" or not own.end)
                )
        self._db.executemany("DELETE FROM incidents WHERE key = ?", ([key] for key in old))
        return news

    def _context(self, first: int) -> int:
        """Go back from an alert's start until no notable incident would be cut in two."""
        query = "SELECT min(start) FROM incidents WHERE notable AND until >= ? AND start < ?"
        while earlier := self._db.execute(query, (first - _REACH, first)).fetchone()[0]:
            first = earlier
        return first - SPANS[-1]

    def _store(self, own: Incident, body: bytes) -> None:
        breadth = len(own.symbols)
        values = own.id, own.start, own.end or LATEST, own.severity, own.size, breadth
        self._db.execute(
            "REPLACE INTO incidents VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*values, own.size >= NOTABLE or breadth > 1, body),
        )


def desk_of(days: list[tuple[int, int]], pages_per_day: float) -> Desk:
    """`days` are the first and the last on which each symbol has a block."""
    watched = cache(lambda day: sum(first <= day <= last + AWAY_DAYS for first, last in days))
    return Desk(watched, min(days, default=(0, 0))[0], pages_per_day)
