"""Two patterns of asyncio that several parts need."""

import asyncio
import signal
from collections.abc import Awaitable, Coroutine
from contextlib import suppress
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
