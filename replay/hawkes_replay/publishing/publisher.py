"""The publisher for a user's own feed."""

import asyncio
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.kit import Config
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.quotes import Quotes
from hawkes_monitor.model.text import is_name
from hawkes_monitor.model.times import UNFIT, stamp, stamps
from hawkes_replay.publishing.outbox import MAX_QUEUED_BYTES, PATIENCE_S, opened


def _checked(ts: Any) -> int:
    try:
        if (ns := stamp(ts)) != UNFIT:
            return ns
    except (TypeError, ValueError):
        pass
    raise InputError(f"{ts!r} is no time from 1970 to 2200 in s, ms, µs, ns or ISO 8601")


class Publisher:
    """Batches and numbers quotes, reconnects, and sends again what was not acknowledged.

    Use it with `async with`; leaving the block waits until the broker has everything. Without
    `broker`, the url is that of `config`, which also gives login and TLS. With `streams`, symbols
    share that many topics. After `patience_s` without a broker, calls raise `InputError`.
    """

    def __init__(
        self,
        broker: str | None = None,
        *,
        config: Config | None = None,
        streams: int | None = None,
        patience_s: float = PATIENCE_S,
    ) -> None:
        config = config or Config()
        settings = (config.with_values("broker", url=broker) if broker else config).broker
        self._context = opened(settings, streams, patience_s)

    async def __aenter__(self) -> "Publisher":
        self._outbox = await self._context.__aenter__()
        return self

    async def __aexit__(self, *raised: Any) -> None:
        await self._context.__aexit__(*raised)

    async def send(
        self,
        symbol: str,
        ts: ArrayLike,
        *,
        mid: ArrayLike | None = None,
        bid: ArrayLike | None = None,
        ask: ArrayLike | None = None,
    ) -> None:
        """Send a quote or arrays of quotes; with no price, events. Times are as in messages."""
        if not is_name(symbol):
            raise InputError(
                f"the symbol {symbol!r} must be printable and 1 to 128 characters long"
            )
        times = np.atleast_1d(ts)
        if times.dtype.kind == "M":
            times = times.astype("datetime64[ns]").astype(np.int64)
        ns = stamps(times) if times.dtype.kind in "iuf" and len(times) > 1 else np.array([UNFIT])
        if ns.min() == UNFIT:
            ns = np.array([_checked(time) for time in times.tolist()], np.int64)
        quotes = Quotes.of(0, ns, mid=mid, bid=bid, ask=ask)
        if len(ns) == 1:
            self._outbox.add(symbol, *quotes.row(0)[1:])
        else:
            self._outbox.send(self._outbox.stream(symbol), symbol, quotes)
        await self._make_room()

    async def heartbeat(self, ts: float | str) -> None:
        """Vouch that every quote before this time has been sent, for all symbols so far."""
        for stream in list(self._outbox.last):
            self._outbox.heartbeat(stream, _checked(ts))
        await self._make_room()

    def lose(self) -> None:
        """Say that the source has lost quotes since the last one sent, as after a reconnection."""
        for stream in list(self._outbox.last):
            self._outbox.lose(stream)

    async def _make_room(self) -> None:
        await self._outbox.sender.drain(MAX_QUEUED_BYTES)
        await asyncio.sleep(0)  # a caller that never waits would otherwise starve the connection
