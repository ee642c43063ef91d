"""Decide when an incident pages: once as it opens, again if it grows much worse, and at its end.

A page goes WAITING → FIRING → OVER. It waits `notify.group_wait_s`, so that it can tell of all
that begins together. It is stored with its notices in one transaction, so a crash neither loses
nor doubles it. It keeps the id under which it began, even if the incident's changes.
"""

import time
from dataclasses import dataclass, field
from enum import StrEnum, auto

import msgspec

from hawkes_monitor.config.schema import Config
from hawkes_monitor.feed.intake import Intake
from hawkes_monitor.model.incidents import LULL, Incident
from hawkes_monitor.model.notices import Notice, incident_notice
from hawkes_monitor.model.times import LATEST, SECOND, to_ns
from hawkes_monitor.store.actions import Action, status_of
from hawkes_monitor.store.folder import DataFolder

REMINDER_S = 3600
MAX_STAGES = 4
_STAGE_GAP_S = 60
_LOOK_EVERY_S = 0.25
_SHARE = 0.2  # of the monitor's time, at most


class Phase(StrEnum):
    WAITING = auto()
    FIRING = auto()
    OVER = auto()


@dataclass
class Page:
    id: str
    opened: float
    since: float  # on the wall clock: when it began to wait, or last paged
    phase: Phase = Phase.WAITING
    told: list[str] = field(default_factory=list)  # the summary of each stage
    # What the last stage told of.
    breadth: int = 0
    move: float = 0
    size: float = 0
    reminded: float = 0
    acknowledged: bool = False

    def is_outgrown_by(self, now: Incident) -> bool:
        move = abs(now.largest_move_percent or 0)
        return len(self.told) < MAX_STAGES and (
            len(now.symbols) >= 3 * self.breadth + 2
            or move >= max(3 * self.move, self.move + 2)
            or (not move and now.size >= 4 * self.size)
        )


class Pager:
    def __init__(self, config: Config, folder: DataFolder, intake: Intake) -> None:
        self.config, self._folder, self._intake = config, folder, intake
        self._history, self._due = folder.history, 0.0
        self.pages = self._stored("phase != 'over'")
        self.incidents: dict[str, Incident] = {}  # by the id of their page, while that is not over
        self.open_count = self._history.incidents.open_count()
        self._history.is_stale = True

    def _stored(self, where: str, *values: object) -> dict[str, Page]:
        rows = self._history.db.execute(f"SELECT key, body FROM pages WHERE {where}", values)
        return {key: msgspec.json.decode(body, type=Page) for key, body in rows}

    def act(self, action: Action) -> None:
        self._history.actions.add(action)
        self._history.is_stale = True

    def tick(self, wall: float) -> list[Notice]:
        """Look at what has changed in the history. Give the notices that have been stored."""
        history, began = self._history, time.monotonic()
        if began < self._due or not (history.is_stale or self.pages):
            return []
        notices: list[Notice] = []
        with self._folder.guard("incidents"), history.db:
            if history.is_stale:
                self._take_news(wall)
            told = [
                notice for page in list(self.pages.values()) for notice in self._move(page, wall)
            ]
            if self.config.notify.has_routes and self.config.notify.pages == "incidents":
                history.add_notices(told)
            notices = told
        if "incidents" in self._folder.failing:  # it was all rolled back
            self.pages, history.is_stale = self._stored("phase != 'over'"), True
        self._due = began + max(
            (time.monotonic() - began) / _SHARE, _LOOK_EVERY_S * bool(self.pages)
        )
        return notices

    def _take_news(self, wall: float) -> None:
        history = self._history
        for incident in history.incidents.refresh(self.config.alerts.pages_per_day):
            span = incident.start - SECOND, incident.end or LATEST
            known = self._stored("start > ? AND start <= ?", *span).values()
            page = next((own for own in known if incident.has(own.id)), None)
            if page is None:
                self._save(Page(incident.id, wall, wall), incident.start)
            elif page.phase is Phase.OVER and page.is_outgrown_by(incident):
                page.phase, page.since = Phase.WAITING, wall
                self._save(page)
        history.is_stale, self.open_count = False, history.incidents.open_count()
        self.incidents, seen = {}, set[str]()
        # Where two incidents have become one, the page that has told most goes on.
        for page in sorted(self.pages.values(), key=lambda own: (-len(own.told), own.id)):
            if (found := history.incidents.find(page.id)) and found.id not in seen:
                seen.add(found.id)
                self.incidents[page.id] = found
                page.acknowledged = status_of(history.actions.of(found)) != "new"

    def _save(self, page: Page, start: int | None = None) -> None:
        self._history.db.execute(
            """INSERT INTO pages VALUES (NULL, ?1, ?2, ?3, ?4)
            ON CONFLICT (key) DO UPDATE SET phase = ?3, body = ?4""",
            (page.id, start, page.phase, msgspec.json.encode(page)),
        )
        self.pages[page.id] = page
        if page.phase is Phase.OVER:
            del self.pages[page.id]
            self.incidents.pop(page.id, None)

    def _move(self, page: Page, wall: float) -> list[Notice]:
        incident, waited, settings = (
            self.incidents.get(page.id),
            wall - page.since,
            self.config.notify,
        )
        if page.phase is Phase.WAITING:
            if incident and waited < settings.group_wait_s:
                return []
            if incident and incident.severity == "critical" and not self._is_muted(incident):
                return [self._tell(page, incident, wall)]
            if incident is None or self._is_over(incident):
                page.phase = Phase.OVER
                self._save(page)
        elif incident and page.is_outgrown_by(incident) and not self._is_muted(incident):
            return [self._tell(page, incident, wall)] if waited >= _STAGE_GAP_S else []
        elif incident is None or self._is_over(incident):
            if waited >= settings.min_firing_s:  # else a receiver could miss that it ever fired
                page.phase = Phase.OVER
                self._save(page)
                return [self.notice(page, incident, "resolved")]
        elif not page.acknowledged and wall - page.reminded >= REMINDER_S:
            page.reminded = wall
            self._save(page)
            return [self.notice(page, incident, "firing") | {"reminder": True}]
        return []

    def _tell(self, page: Page, incident: Incident, wall: float) -> Notice:
        page.phase, page.since, page.reminded = Phase.FIRING, wall, wall
        page.breadth, page.size = len(incident.symbols), incident.size
        page.move = abs(incident.largest_move_percent or 0)
        page.told.append(incident.summary)
        self._save(page)
        return self.notice(page, incident, "firing")

    def notice(self, page: Page, incident: Incident | None, status: str) -> Notice:
        address = self.config.http.address
        return incident_notice(
            page.id, len(page.told), incident, status, address, to_ns(page.opened)
        )

    def _is_muted(self, incident: Incident) -> bool:
        return bool(silences := self._history.actions.silences()) and all(
            any(own.covers(alert) for own in silences)
            for alert in self._history.alerts_of(incident)
            if alert.severity == "critical"
        )

    def _is_over(self, incident: Incident) -> bool:
        """No more alerts can join it: each symbol's feed has passed the lull, or has paused."""
        owners = self._intake.router.roster.owners
        return incident.end is not None and all(
            (stream := owners.get(symbol)) is None
            or stream.settled
            or not incident.start <= stream.newest <= incident.end + LULL
            for symbol in incident.symbols
        )
