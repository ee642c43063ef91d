"""/metrics, built at scrape time. A figure that is undefined or stale has no sample."""

import asyncio
import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from hawkes_monitor.arrays import Bools, Floats
from hawkes_monitor.monitor import Monitor
from hawkes_monitor.records import FLAGS, STATUSES
from hawkes_monitor.serve import metric_names as names
from hawkes_monitor.serve.exposition import Series, escaped
from hawkes_monitor.serve.health import CHECKS
from hawkes_monitor.serve.view import View, views
from hawkes_monitor.store.folder import PARTS
from hawkes_monitor.stream.bank import Bank

_SLICE_S = 0.01  # of rendering, between two turns of the event loop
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


def _by(
    name: str, text: str, label: str, values: Mapping[str, float], always: Iterable[str] = ()
) -> Series:
    known = {**dict.fromkeys(always, 0.0), **values}
    return Series(name, text, np.array(list(known.values()), float), label, escaped(known))


def _one(name: str, text: str, value: float) -> Series:
    return Series(name, text, np.array([value], float))


def _of_symbols(bank: Bank, view: View, keys: list[bytes]) -> Iterator[Series]:
    def series(name: str, text: str, values: Floats, **fixed: str) -> Series:
        return Series(name, text, values, "symbol", keys, tuple(fixed.items()))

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
    for (rule, severity), times in monitor.fired_at.items():
        labels = ("rule", rule), ("severity", severity)
        text = "When the market alert last fired, on the wall clock."
        yield _by("hawkes_alert_fired_time_seconds", text, "symbol", times)._replace(fixed=labels)


class Scraper:
    """Renders a metric at a time, so that messages are handled in between."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._process = ProcessCollector(registry=CollectorRegistry())
        self._keys: dict[Bank, list[bytes]] = {}
        self._lock = asyncio.Lock()

    async def render(self) -> bytes:
        async with self._lock:
            found = list(_of_monitor(self._monitor))
            for bank, view in views(self._monitor):
                keys = self._keys.setdefault(bank, [])
                keys += escaped(bank.symbols[len(keys) :])
                found += _of_symbols(bank, view, keys)
            families, paused = {b"": [generate_latest(self._process)]}, time.monotonic()
            for series in found:
                header, samples = series.render()
                families.setdefault(header, [header]).append(samples)
                if time.monotonic() > paused + _SLICE_S:
                    await asyncio.sleep(0)
                    paused = time.monotonic()
            return b"".join(chain.from_iterable(families.values()))
