"""Forward JSON Lines from standard input. No heartbeat is made up: only the input can vouch."""

import asyncio
import logging
import os
import re
import threading
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import suppress

import numpy as np

from hawkes_monitor.errors import InputError
from hawkes_monitor.feed.messages import MAX_BYTES, Malformed, Message, decode
from hawkes_monitor.logs import Throttle
from hawkes_monitor.prices import BARE
from hawkes_monitor.text import is_name
from hawkes_monitor.times import UNFIT
from hawkes_replay.publishing.outbox import Outbox

log = logging.getLogger(__name__)

_PRICE_FIELD = re.compile(rb'(bid|ask|mid|price)[^"]*"\s*:', re.I)


def checked(symbols: list[str]) -> list[str]:
    if len(symbols) > 1 or not all(map(is_name, symbols)):
        raise InputError("stdin takes at most one printable SYMBOL, for the lines that name none")
    return symbols


async def _chunks() -> AsyncIterator[bytes]:
    """Read in a thread that does not keep the process alive; a file cannot be polled."""
    loop, queue, room = asyncio.get_running_loop(), asyncio.Queue[bytes](), threading.Semaphore(4)

    def read() -> None:
        with suppress(RuntimeError):  # the loop has closed
            with suppress(OSError):
                while room.acquire() and (data := os.read(0, 2**18)):
                    loop.call_soon_threadsafe(queue.put_nowait, data)
            loop.call_soon_threadsafe(queue.put_nowait, b"")

    threading.Thread(target=read, daemon=True).start()
    while data := await queue.get():
        yield data
        room.release()


async def forward(outbox: Outbox, default: str | None) -> None:
    lines, rest = _Lines(outbox, default), b""
    async for chunk in _chunks():
        *whole, rest = (rest + chunk).split(b"\n")
        rest = rest[: MAX_BYTES + 1]  # enough to be refused as too large
        for line in whole:
            lines.take(line)
        await outbox.sender.drain(2**22)
        await asyncio.sleep(0)
    if rest:
        lines.take(rest)
    outbox.end_run()
    skipped = ", ".join(f"{count} {reason}" for reason, count in lines.skipped.items())
    log.info("read %d line(s); skipped %s", lines.number, skipped or "none")
    if lines.skipped and not lines.forwarded:
        raise InputError("no line of the input could be forwarded")


class _Lines:
    def __init__(self, outbox: Outbox, default: str | None) -> None:
        self._outbox, self._default, self._throttle = outbox, default, Throttle()
        self.number = self.forwarded = 0
        self.skipped: Counter[str] = Counter()
        self._run: str | None = None
        self._seqs: dict[str | None, int] = {}
        self._newest_seq, self._by_symbol = -1, False

    def take(self, line: bytes) -> None:
        self.number += 1
        if not line.strip():
            return
        try:
            message = decode(line)
            if self.number <= 10 and np.all(message.mid == BARE) and _PRICE_FIELD.search(line):
                self._throttle.warn(
                    "bare",
                    f"line {self.number} counts as an event: "
                    "its prices are not called `bid` and `ask`, or `mid`",
                )
            if self._is_repeat(message):
                self.skipped["duplicate"] += 1
            else:
                self._forward(message)
                self.forwarded += 1
        except Malformed as error:
            self.skipped[error.reason] += 1
            self._throttle.warn(
                error.reason, f"line {self.number} is skipped ({error.reason}): {error}"
            )
            if error.reason in ("too_large", "too_long"):
                self._lose(None)

    def _is_repeat(self, message: Message) -> bool:
        """Follow the input's own numbers, which may count all lines or each symbol's."""
        if message.run is None or (seq := message.seq) is None:
            return False
        symbol = message.symbol if isinstance(message.symbol, str) else None
        if symbol not in self._seqs or message.run != self._run:
            self._by_symbol |= seq <= self._newest_seq or (
                message.run != self._run and bool(self._seqs)
            )
        if message.run != self._run and (symbol in self._seqs or not self._seqs):
            self._outbox.end_run()
            self._seqs, self._newest_seq, self._by_symbol = {}, seq - 1, False
        self._run = message.run
        if seq <= self._seqs.get(symbol, -1):
            return True
        if seq > (self._seqs.get(symbol, seq) if self._by_symbol else self._newest_seq) + 1:
            self._throttle.warn(
                "loss", f"line {self.number}: messages before seq {seq} are missing"
            )
            self._lose(symbol if self._by_symbol else None)
        self._seqs[symbol], self._newest_seq = seq, max(seq, self._newest_seq)
        return False

    def _lose(self, symbol: str | None) -> None:
        for stream in self._streams(symbol):
            self._outbox.lose(stream)

    def _streams(self, symbol: object) -> set[str]:
        """Give the named symbol's stream; for none, all that are known."""
        if isinstance(symbol, str):
            return {self._outbox.stream(symbol)}
        return set(self._outbox.last) | (
            {self._outbox.stream(self._default)} if self._default else set()
        )

    def _forward(self, message: Message) -> None:
        named = self._default if message.symbol is None else message.symbol
        names = named if isinstance(named, list) else [named]
        if not all(name is None or is_name(name) for name in names):
            raise Malformed("bad_symbol", "a symbol must be printable and 1 to 128 characters long")
        if message.ts is not None:
            if named is None:
                raise Malformed(
                    "no_symbol", "add `symbol` to it, or name one: `bridge stdin SYMBOL`"
                )
            times, mids = np.atleast_1d(message.ts).tolist(), np.atleast_1d(message.mid).tolist()
            for name, ts, mid in zip(
                names * (1 if isinstance(named, list) else len(times)), times, mids, strict=True
            ):
                if ts == UNFIT:
                    self.skipped["wild"] += 1
                else:
                    self._outbox.add(str(name), ts, mid)
        if message.heartbeat not in (None, UNFIT):
            for stream in self._streams(message.symbol):
                self._outbox.heartbeat(stream, int(message.heartbeat or 0))
        for stream in self._streams(message.symbol) if message.end else ():
            self._outbox.end(stream)
