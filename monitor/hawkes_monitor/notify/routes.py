"""Deliver notices to Alertmanager, a webhook and an MQTT topic.

Each route reads the stored notices at its own pace and records how far it has come, so a slow
receiver holds up nothing and a restart loses nothing.
"""

import asyncio
import json
import logging
import zlib
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from functools import partial
from typing import Any

from hawkes_monitor.config.load import read_secret
from hawkes_monitor.config.schema import WEBHOOK_VARIABLE, Notify
from hawkes_monitor.feed.mqtt.connector import Backoff, Connector
from hawkes_monitor.feed.mqtt.sender import Rejected, Sender
from hawkes_monitor.live.mailbox import Mailbox
from hawkes_monitor.live.view import View
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.notices import Notice, grouped
from hawkes_monitor.notify.alertmanager import Alertmanager, Post
from hawkes_monitor.notify.posting import Refused, Undelivered, post
from hawkes_monitor.runtime.tasks import first_to_end

log = logging.getLogger(__name__)

_POLL_S = 0.25
_BATCH = 30_000
_SPELT_OUT = 500  # records in one notification; the API has them all


def _notification(notices: list[Notice]) -> dict[str, Any]:
    return grouped(notices) | {"alerts": notices[:_SPELT_OUT], "count": len(notices)}


async def _post(mailbox: Mailbox, route: str, url: str, body: Any) -> None:
    """What is refused for good is passed over, so that it holds up no later page."""
    try:
        await post(url, body)
        mailbox.accepted(route)
    except Refused as error:
        log.error("%s: %s", route, error)
        mailbox.refused(route, str(error))


async def _to_webhook(send: Post, url: str, severities: set[str], notices: list[Notice]) -> None:
    if wanted := [
        notice for notice in notices if notice["severity"] in severities or notice["kind"] == "feed"
    ]:
        await send(url, _notification(wanted))


async def _to_topic(
    mailbox: Mailbox, connector: Connector, topic: str, notices: list[Notice]
) -> None:
    if not notices:
        return
    body = _notification(notices)
    try:
        async with Sender(connector, patience_s=0) as sender:
            while len(payload := json.dumps(body).encode()) > sender.room(topic) and body["alerts"]:
                del body["alerts"][len(body["alerts"]) // 2 :]
            sender.put(topic, payload)
            await sender.drain()
        mailbox.accepted("mqtt")
    except Rejected as error:
        mailbox.refused("mqtt", str(error))
    except InputError as error:
        raise Undelivered(str(error)) from None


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
            await asyncio.gather(backoff.wait(), asyncio.sleep(error.wait_s))
            continue
        mailbox.succeeded(route)
        backoff.reset()
        done = batch[-1][0] if batch else done
        if done != stored and not unfinished:
            stored = done
            mailbox.confirm(mark, done)


def webhook_of(settings: Notify) -> str | None:
    url = read_secret(settings.webhook_url_file, WEBHOOK_VARIABLE) or settings.webhook_url
    return url and url.strip()


def _routes(
    view: View, mailbox: Mailbox, connector: Connector, webhook: str | None
) -> Iterator[Coroutine[Any, Any, None]]:
    settings = view.config.notify
    wait_s = settings.group_wait_s * (settings.pages == "alerts")  # an incident has waited already
    for number, url in enumerate(settings.alertmanager_urls, 1):
        route, mark = f"alertmanager{number}", f"sent.alertmanager.{zlib.crc32(url.encode()):08x}"
        yield _deliver(
            mailbox, route, mark, 0, Alertmanager(url, view, partial(_post, mailbox, route))
        )
    if webhook:
        severities: set[str] = {"critical", settings.webhook_min_severity}
        send = partial(_to_webhook, partial(_post, mailbox, "webhook"), webhook, severities)
        yield _deliver(mailbox, "webhook", "sent.webhook", wait_s, send)
    if settings.mqtt_topic:
        send = partial(_to_topic, mailbox, connector, settings.mqtt_topic)
        yield _deliver(mailbox, "mqtt", "sent.mqtt", wait_s, send)


class Deliveries:
    """All routes. They start again when a reload changes them."""

    def __init__(self, view: View, mailbox: Mailbox, connector: Connector) -> None:
        self._view, self._mailbox, self._connector = view, mailbox, connector
        self._settings, self._webhook = view.config.notify, webhook_of(view.config.notify)
        self._changed = asyncio.Event()

    def change(self, settings: Notify, webhook: str | None) -> None:
        if (settings, webhook) != (self._settings, self._webhook):
            self._settings, self._webhook = settings, webhook
            self._mailbox.restart()
            self._changed.set()

    async def run(self) -> None:
        while True:
            self._changed.clear()
            routes = _routes(self._view, self._mailbox, self._connector, self._webhook)
            await first_to_end(self._changed.wait(), *routes)
