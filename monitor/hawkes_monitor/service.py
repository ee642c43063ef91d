"""Start and stop the parts of the monitor together."""

import asyncio
import logging
import tempfile
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from hawkes_monitor.config.schema import TOPIC_PREFIX, Config
from hawkes_monitor.feed.broker import embedded_broker
from hawkes_monitor.feed.mqtt import Connector, consume
from hawkes_monitor.live.monitor import Monitor
from hawkes_monitor.live.view import View
from hawkes_monitor.metrics.scraper import Scraper
from hawkes_monitor.model.records import Record
from hawkes_monitor.notify.routes import deliveries
from hawkes_monitor.runtime.tasks import first_to_end
from hawkes_monitor.web import api

log = logging.getLogger(__name__)

Job = Callable[[View, str], Coroutine[Any, Any, None]]


async def serve(
    config: Config, job: Job | None = None, on_records: Callable[[list[Record]], None] | None = None
) -> None:
    """Run until cancelled, or until `job(view, page address)`, begun once subscribed, ends."""
    connector = Connector(config.broker)
    async with AsyncExitStack() as stack:
        folder = Path(
            config.store.data_dir
            or stack.enter_context(tempfile.TemporaryDirectory(prefix="hawkes-"))
        )
        if not config.store.data_dir:
            log.info("no --data-dir is given, so nothing is kept when the monitor stops")
        monitor = Monitor(config, folder, on_records)
        stack.push_async_callback(monitor.close)
        view = View(monitor)
        if config.broker.url is None:
            await stack.enter_async_context(embedded_broker(folder / "broker", config.broker.port))
            log.info(
                "embedded broker started: publish to %s on %s<stream>",
                config.broker.address,
                TOPIC_PREFIX,
            )
        address = await stack.enter_async_context(api.listening(view, Scraper(view).render))
        log.info("live page at %s/ and metrics at %s/metrics", address, address)
        session = config.broker.client_id or monitor.folder.session
        # Without a data folder nobody returns for the session, and a broker would queue for ever.
        lasting = config.store.data_dir or config.broker.client_id or config.broker.url is None
        work = [
            monitor.run(),
            consume(
                connector,
                session if lasting else None,
                monitor.on_message,
                monitor.on_link,
                monitor.dropped_topics,
            ),
            *deliveries(view, monitor.mailbox, connector),
        ]
        if job:
            work.append(_once_ready(view, address, job))
        await first_to_end(*work)


async def _once_ready(view: View, address: str, job: Job) -> None:
    while view.problem:
        await asyncio.sleep(0.02)
    await job(view, address)
