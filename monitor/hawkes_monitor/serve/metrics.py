"""/metrics, built at scrape time. A figure that is undefined or stale has no sample."""

import asyncio
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest

from hawkes_monitor.arrays import Bools, Floats
from hawkes_monitor.monitor import Monitor
from hawkes_monitor.records import FLAGS, STATUSES
from hawkes_monitor.serve import metric_names as names
from hawkes_monitor.serve.health import CHECKS
from hawkes_monitor.serve.view import View, views
from hawkes_monitor.store.folder import PARTS
from hawkes_monitor.stream.bank import Bank

_SLICE = 250  # samples rendered between two turns of the event loop
_MESSAGE_REASONS = (
    *("not_json", "bad_field", "bad_time", "no_time", "bad_length", "bad_stream"),
    *("too_large", "too_long", "too_deep", "duplicate", "superseded", "retained"),
)
_QUOTE_REASONS = (
    "late",
    "wild",
    "crossed",
    "unpriced",
    "bad_symbol",
    "symbol_limit",
    "wrong_stream",
)


class Series(NamedTuple):
    """Samples of one metric that differ in one label. NaN gives no sample."""

    name: str
    help: str
    values: Floats
    label: str = ""
    keys: list[str] = [""]  # noqa: RUF012  # never changed
    fixed: tuple[tuple[str, str], ...] = ()

    def collect(self) -> Iterable[Metric]:
        is_counter = self.name.endswith("_total")
        family = Metric(
            self.name.removesuffix("_total"), self.help, "counter" if is_counter else "gauge"
        )
        for key, value in zip(self.keys, self.values.tolist(), strict=False):
            if not math.isnan(value):
                labels = dict(self.fixed, **{self.label: key}) if self.label else dict(self.fixed)
                family.add_sample(self.name, labels, value)
        return [family]


def _by(
    name: str, text: str, label: str, values: Mapping[str, float], always: Iterable[str] = ()
) -> Series:
    known = {**dict.fromkeys(always, 0.0), **values}
    return Series(name, text, np.array(list(known.values()), float), label, list(known))


def _one(name: str, text: str, value: float) -> Series:
    return Series(name, text, np.array([value], float))


def _of_symbols(bank: Bank, view: View) -> Iterator[Series]:
    def series(name: str, text: str, values: Floats, **fixed: str) -> Series:
        return Series(name, text, values, "symbol", bank.symbols, tuple(fixed.items()))

    def where(condition: Bools) -> Floats:
        return np.where(condition, 1, np.nan)

    yield series("hawkes_events_total", "Mid changes accepted.", view["events"])
    for name, (field, text) in names.BLOCK_GAUGES.items():
        yield series(name, text, view[f"block {field}"])
    for name, (field, text) in (names.WINDOW_GAUGES | names.LIVE_GAUGES).items():
        yield series(name, text, view[field])
    yield series(
        "hawkes_block_end_time_seconds", "End of the last block, as Unix time.", view["block end"]
    )
    for code, status in enumerate(STATUSES):
        yield series(
            "hawkes_block_status",
            "1 for the last block's status.",
            where(view["block status"] == code),
            status=status,
        )
    for bit, flag in enumerate(FLAGS):
        yield series(
            "hawkes_block_flag",
            "1 for each flag of the last block.",
            where(view["block flags"] // 2**bit % 2 == 1),
            flag=flag,
        )
    for scale in bank.profile.estimator.scale_names:
        yield series(*names.SCALE, view[f"scale {scale}"], window=f"{scale}s")
    for index, rule in enumerate(bank.rules.rules):
        labels = {"rule": rule.label, "severity": rule.severity}
        yield series(*names.FIRING, view[f"firing {index}"], **labels)
        yield series(
            "hawkes_alert_level",
            "The level above which the rule fires.",
            view[f"level {index}"],
            **labels,
        )


def _of_monitor(monitor: Monitor) -> Iterator[Series]:
    intake, health, now = monitor.intake, monitor.health, time.monotonic()
    silences = {
        name: round(monitor.watchdog.silent_for(s, now))
        for name, s in monitor.router.streams.items()
    }
    yield _one("hawkes_broker_connected", "1 while subscribed.", monitor.link_problem is None)
    yield _one("hawkes_broker_connections_total", "Subscriptions made.", monitor.connections)
    yield _one("hawkes_symbols", "Symbols known.", len(monitor.router.symbols))
    yield _one("hawkes_lag_seconds", "How far results trail a live feed.", health.lag_s())
    yield _one("hawkes_messages_total", "Messages received.", intake.messages)
    yield _by(
        "hawkes_messages_dropped_total",
        "Messages refused or ignored.",
        "reason",
        intake.refused,
        _MESSAGE_REASONS,
    )
    yield _by(
        "hawkes_quotes_dropped_total",
        "Quotes that did not count.",
        "reason",
        monitor.router.dropped,
        _QUOTE_REASONS,
    )
    yield _one(
        "hawkes_losses_total",
        "Times that messages were, or may have been, lost.",
        intake.losses.total(),
    )
    yield _one(
        "hawkes_gaps_total", "Silences of gap length in open hours.", monitor.router.gaps.total()
    )
    yield _one(
        "hawkes_rewinds_total",
        "Runs that began before their stream's clock.",
        monitor.router.rewinds,
    )
    yield _by(
        "hawkes_stream_silence_seconds", "Time since the stream's last message.", "stream", silences
    )
    yield _by(
        "hawkes_stream_dead",
        "1 for a stream that should be sending and is not.",
        "stream",
        dict.fromkeys(health.dead, 1),
    )
    yield _by(
        "hawkes_write_failures_total",
        "Failed writes to the data folder.",
        "part",
        monitor.folder.failures,
        PARTS,
    )
    yield _by(
        "hawkes_delivery_failures_total", "Failed notifications.", "route", monitor.notify_failures
    )
    for check, severity in CHECKS.items():
        alert = _one(
            "hawkes_feed_alert_firing", "1 while the feed alert fires.", check in health.firing
        )
        yield alert._replace(fixed=(("rule", check), ("severity", severity)))
    fired: dict[tuple[tuple[str, str], ...], dict[str, float]] = {}
    for (symbol, rule, severity), at in monitor.fired_at.items():
        fired.setdefault((("rule", rule), ("severity", severity)), {})[symbol] = at
    for labels, times in fired.items():
        text = "When the market alert last fired, on the wall clock."
        yield _by("hawkes_alert_fired_time_seconds", text, "symbol", times)._replace(fixed=labels)


class Scraper:
    """Renders in slices, so that messages are handled in between, and reuses unchanged slices."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._process = ProcessCollector(registry=CollectorRegistry())
        self._cache: dict[object, bytes] = {}
        self._lock = asyncio.Lock()

    async def render(self) -> bytes:
        async with self._lock:
            families: dict[str, list[Series]] = {}
            per_bank = (_of_symbols(bank, view) for bank, view in views(self._monitor))
            for source in (*per_bank, _of_monitor(self._monitor)):
                for series in source:
                    families.setdefault(series.name, []).append(series)
            parts: list[bytes] = [generate_latest(self._process)]
            cache, self._cache = self._cache, {}
            for family in families.values():
                header = generate_latest(family[0]._replace(keys=[]))
                parts.append(header)
                for series in family:
                    for at in range(0, len(series.values), _SLICE):
                        part = series._replace(
                            values=series.values[at : at + _SLICE],
                            keys=series.keys[at : at + _SLICE],
                        )
                        key = series.name, series.fixed, tuple(part.keys), part.values.tobytes()
                        if (text := cache.get(key)) is None:
                            text = generate_latest(part).removeprefix(header)
                            await asyncio.sleep(0)
                        self._cache[key] = text
                        parts.append(text)
            return b"".join(parts)
