"""Logging as text or JSON, and a way to keep a flood of one complaint short."""

import json
import logging
import time
from collections import Counter

from hawkes_monitor.config.schema import Log

log = logging.getLogger("hawkes_monitor")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        level, message = record.levelname.lower(), super().format(record)
        if self._as_json:
            extra = getattr(record, "fields", {})
            return json.dumps({"time": when, "level": level, "message": message} | extra)
        return f"{when} {level}: {message}"


def set_up(settings: Log) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("hawkes_monitor", "hawkes_replay"):
        logging.getLogger(package).setLevel(settings.level.upper())
    # aiohttp would log the header lines of a malformed request, and so perhaps a token.
    logging.getLogger("aiohttp.server").disabled = True


class Throttle:
    """Logs at most one warning of each kind in ten seconds, and says how many it held back."""

    def __init__(self) -> None:
        self._next: dict[str, float] = {}
        self._held: Counter[str] = Counter()

    def warn(self, kind: str, message: str) -> None:
        now = time.monotonic()
        if now < self._next.get(kind, 0):
            self._held[kind] += 1
            return
        self._next[kind] = now + 10
        held = self._held.pop(kind, 0)
        log.warning("%s%s", message, f" ({held} more like it were not logged)" if held else "")
