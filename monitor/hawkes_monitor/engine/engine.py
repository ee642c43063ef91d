"""The engine: events in, blocks and alerts out. It does no I/O and reads no clock."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hawkes_monitor.config.schema import Config
from hawkes_monitor.engine.roster import Stream
from hawkes_monitor.engine.router import Router
from hawkes_monitor.model.arrays import Ints
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.quotes import Quotes
from hawkes_monitor.model.records import Alert, Block, Doubt
from hawkes_monitor.model.times import stamps

_KEPT = 2


def _checked(ts_ns: ArrayLike) -> Ints:
    ts = np.atleast_1d(ts_ns)
    if ts.size and (ts.ndim != 1 or ts.dtype.kind not in "iu"):
        raise InputError("ts_ns must be whole nanoseconds since the Unix epoch")
    return stamps(ts, unit=1)


class Engine:
    """Turns quotes into blocks and alerts, the same however they are split into calls.

    >>> engine = Engine()
    >>> engine.add("ES", np.arange(601) * 10**9)
    >>> [(block.events, block.status) for block in engine.finish()[0]]
    [(600, 'undefined')]
    """

    def __init__(self, config: Config | None = None) -> None:
        self._router = Router(config or Config())
        self._recent: dict[str, deque[Block]] = {}

    @property
    def dropped(self) -> dict[str, int]:
        """How many quotes did not count, by reason."""
        return dict(self._router.state.dropped)

    def add(
        self,
        symbol: str,
        ts_ns: ArrayLike,
        *,
        mid: ArrayLike | None = None,
        bid: ArrayLike | None = None,
        ask: ArrayLike | None = None,
    ) -> None:
        """Add a symbol's quotes, or with no prices its events. Times are ns since the epoch."""
        ts = _checked(ts_ns)
        quotes = Quotes.of(0, ts, mid=mid, bid=bid, ask=ask).detached()
        self._router.feed(self._stream(symbol, ts[:3].tolist()), symbol, quotes)

    def heartbeat(self, symbol: str, ts_ns: int) -> None:
        """Vouch that all of the symbol's quotes before this time have been added."""
        ts, stream = int(_checked(ts_ns)[0]), self._stream(symbol)
        self._router.heartbeat(stream, ts)
        stream.clock.release(self._router.config.feed.gap_ns)

    def lose(self, symbol: str) -> None:
        """Say that quotes are missing between those added so far and the next."""
        self._stream(symbol).clock.lose()

    def _stream(self, symbol: str, first: Sequence[int] = ()) -> Stream:
        stream = self._router.stream(symbol, first)
        if stream is None or self._router.admit(stream, symbol, first):
            raise InputError(f"the symbol {symbol!r} is unprintable, too long or one too many")
        return stream

    def advance(self) -> tuple[list[Block], list[Alert]]:
        """Give the blocks that have closed, and the alerts that have fired or resolved.

        One of a symbol's last two blocks comes again if it turns out to be suspect.
        """
        records, blocks = self._router.advance(), list[Block]()
        for record in records:
            if isinstance(record, Doubt):
                self._doubt(record, blocks)
            elif isinstance(record, Block):
                blocks.append(record)
                self._recent.setdefault(record.symbol, deque(maxlen=_KEPT)).append(record)
        if len(self._recent) > len(known := self._router.roster.owners):
            self._recent = {name: own for name, own in self._recent.items() if name in known}
        return blocks, [record for record in records if isinstance(record, Alert)]

    def _doubt(self, doubt: Doubt, pending: list[Block]) -> None:
        """Mend the block if it has not been handed out yet, or else hand it out again."""
        for own in (pending, self._recent.get(doubt.symbol, deque())):
            for at in reversed(range(len(own))):
                if (own[at].symbol, own[at].start) == (doubt.symbol, doubt.start):
                    own[at] = own[at].doubted(doubt.flag)
                    pending += [own[at]] * (own is not pending)
                    return

    def finish(self) -> tuple[list[Block], list[Alert]]:
        """Do as `advance` at the end of the data: add the last blocks and end all alerts."""
        self._router.end_all()
        return self.advance()
