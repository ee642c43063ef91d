"""Patterns of waiting that several parts need."""

import asyncio
import signal
import time
from collections.abc import Awaitable, Coroutine
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any


async def first_to_end(*work: Awaitable[Any]) -> None:
    """Run all until one ends; cancel the rest, and raise what that one raised."""
    tasks = [asyncio.ensure_future(item) for item in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        # Cancelled again and again, since `asyncio.wait_for` of Python 3.11 can swallow one.
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=2)
        await asyncio.gather(*tasks, return_exceptions=True)


def run_until_signal(work: Coroutine[Any, Any, None]) -> bool:
    """Run the work; SIGINT or SIGTERM cancels it once. Say whether it ran to its end."""

    async def main() -> bool:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: task.cancelling() or task.cancel()
            )
        with suppress(asyncio.CancelledError):
            await task
        return not task.cancelled()

    return asyncio.run(main())


def retry_after_s(header: str | None, longest_s: float = 3600) -> float:
    """Read HTTP's Retry-After, which is seconds or a date.

    >>> retry_after_s("120"), retry_after_s("Thu, 06 May 2010 18:45:00 GMT"), retry_after_s("soon")
    (120.0, 0, 0)
    """
    text = (header or "").strip()
    try:
        wait = (
            float(text)
            if text[:1].isdecimal()
            else parsedate_to_datetime(text).timestamp() - time.time()
        )
    except ValueError:
        return 0
    return min(max(wait, 0), longest_s)
