"""Deliver notices to Alertmanager, a webhook and an MQTT topic.

Each route reads the stored notices at its own pace and records how far it has come, so a slow
receiver holds up nothing and a restart loses nothing.
"""

import asyncio
import json
import logging
import math
import time
import zlib
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any

import aiohttp

from hawkes_monitor.config.load import read_secret
from hawkes_monitor.config.schema import WEBHOOK_VARIABLE
from hawkes_monitor.feed.mqtt import Backoff, Connector, Sender
from hawkes_monitor.live.mailbox import Mailbox
from hawkes_monitor.live.view import View
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.notices import Notice, grouped, market_notice
from hawkes_monitor.model.times import format_time, to_ns

log = logging.getLogger(__name__)

RESEND_S = 15
_EXPIRY_S = 300  # Alertmanager resolves an alert this long after it was last sent
_POLL_S = 0.25
_BATCH = 30_000
_SPELT_OUT = 500  # records in one notification; the API has them all


class Undelivered(Exception):
    """Its text never holds the address, which for a webhook is a secret."""


async def _post(url: str, body: Any) -> None:
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=10)) as session,
            session.post(url, json=body, allow_redirects=False) as response,
        ):
            if response.status >= 300:
                raise Undelivered(f"the receiver answered {response.status}")
    except (aiohttp.ClientError, TimeoutError, ValueError) as error:
        raise Undelivered(f"the receiver cannot be reached ({type(error).__name__})") from None


def _notification(notices: list[Notice]) -> dict[str, Any]:
    return grouped(notices) | {"alerts": notices[:_SPELT_OUT], "count": len(notices)}


async def _to_webhook(url: str, severities: set[str], notices: list[Notice]) -> None:
    if wanted := [
        notice for notice in notices if notice["severity"] in severities or notice["kind"] == "feed"
    ]:
        await _post(url, _notification(wanted))


async def _to_topic(connector: Connector, topic: str, notices: list[Notice]) -> None:
    if notices:
        try:
            async with Sender(connector, patience_s=0) as sender:
                sender.put(topic, json.dumps(_notification(notices)).encode())
                await sender.drain()
        except InputError as error:
            raise Undelivered(str(error)) from None


@dataclass
class _Active:
    notice: Notice
    since: float
    resolved: bool = False
    first_sent: float = math.inf
    last_sent: float = -math.inf


class _Alertmanager:
    """Sends wall-clock times, since Alertmanager never notifies of an alert that ended in 2010.

    It also drops an alert that resolves within its `group_wait`, as those of a fast replay do,
    so each is kept firing for `min_firing_s`.
    """

    def __init__(self, url: str, view: View) -> None:
        self._url = url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        self._min_firing_s = view.config.notify.min_firing_s
        self._active: dict[tuple[str, ...], _Active] = {}
        self._note([market_notice(alert, time.time()) for alert in view.firing()])
        self._note(view.status().feed_alerts)

    def _note(self, notices: list[Notice]) -> None:
        for notice in notices:
            key = notice["symbol"], notice["rule"], notice["severity"]
            resolved = notice["status"] == "resolved"
            fresh = _Active(notice, time.time(), first_sent=-math.inf if resolved else math.inf)
            active = self._active.setdefault(key, fresh)
            active.resolved = resolved
            if not resolved:
                active.notice = notice | {"replay": active.notice["replay"]}  # labels stay as sent

    async def __call__(self, notices: list[Notice]) -> bool:
        """Say whether a resolution is still held back."""
        self._note(notices)
        now = time.time()
        ended = {
            k
            for k, a in self._active.items()
            if a.resolved and now > a.first_sent + self._min_firing_s
        }
        due = [k for k, a in self._active.items() if k in ended or now > a.last_sent + RESEND_S]
        for at in range(0, len(due), 1000):
            keys = due[at : at + 1000]
            await _post(
                self._url,
                [self._body(self._active[k], now if k in ended else now + _EXPIRY_S) for k in keys],
            )
            for key in keys:
                active = self._active.pop(key) if key in ended else self._active[key]
                active.first_sent, active.last_sent = min(active.first_sent, now), now
        return any(active.resolved for active in self._active.values())

    @staticmethod
    def _body(active: _Active, ends: float) -> dict[str, Any]:
        notice = active.notice
        labels = {
            name: notice[name] for name in ("kind", "symbol", "rule", "severity") if notice[name]
        }
        name = "HawkesMarketAlert" if notice["kind"] == "market" else "HawkesFeedAlert"
        return {
            "labels": {"alertname": name, "replay": json.dumps(notice["replay"]), **labels},
            "annotations": {"summary": notice["summary"], "event_time": notice["start"]},
            "startsAt": format_time(to_ns(active.since - 1)),
            "endsAt": format_time(to_ns(ends)),
        }


async def _deliver(
    mailbox: Mailbox,
    route: str,
    mark: str,
    wait_s: float,
    send: Callable[[list[Notice]], Awaitable[bool | None]],
) -> None:
    backoff = Backoff(0.5, 30)
    done = stored = mailbox.delivered(mark)
    while True:
        await asyncio.sleep(_POLL_S)
        if mailbox.has_news(done):
            await asyncio.sleep(wait_s)  # others that fire meanwhile join the notification
        batch = mailbox.after(done, _BATCH)
        try:
            unfinished = await send([notice for _, notice in batch])
        except Undelivered as error:
            mailbox.failed(route, str(error))
            await backoff.wait()
            continue
        mailbox.succeeded(route)
        backoff.reset()
        done = batch[-1][0] if batch else done
        if done != stored and not unfinished:
            stored = done
            mailbox.confirm(mark, done)


def deliveries(
    view: View, mailbox: Mailbox, connector: Connector
) -> list[Coroutine[Any, Any, None]]:
    """Give the work of each configured route."""
    settings, work = view.config.notify, []
    webhook = read_secret(settings.webhook_url_file, WEBHOOK_VARIABLE) or settings.webhook_url
    for number, url in enumerate(settings.alertmanager_urls, 1):
        mark = f"sent.alertmanager.{zlib.crc32(url.encode()):08x}"
        work.append(_deliver(mailbox, f"alertmanager{number}", mark, 0, _Alertmanager(url, view)))
    if webhook:
        send = partial(_to_webhook, webhook.strip(), {"critical", settings.webhook_min_severity})
        work.append(_deliver(mailbox, "webhook", "sent.webhook", settings.group_wait_s, send))
    if settings.mqtt_topic:
        send = partial(_to_topic, connector, settings.mqtt_topic)
        work.append(_deliver(mailbox, "mqtt", "sent.mqtt", settings.group_wait_s, send))
    return work
