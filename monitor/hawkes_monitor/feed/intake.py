"""From journal entries to the engine. Pure: the same entries always give the same records."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from hawkes_monitor.config.schema import Config
from hawkes_monitor.feed.messages import TOO_LARGE, Malformed, Message, decode
from hawkes_monitor.feed.sequence import Sequence
from hawkes_monitor.stream import state
from hawkes_monitor.stream.clock import NEVER
from hawkes_monitor.stream.router import Router, Stream
from hawkes_monitor.stream.table import Arrays

FIRST_START = b"first"  # the payload of an OUTAGE before which no session existed
MAX_WAITING_BYTES = 64 * 2**20
_BATCH = re.compile(rb'"ts"\s*:\s*\[([^,\]]{9,40},){10}')
_ENTRY_OVERHEAD = 150  # bytes that Python adds to each waiting message


def _held_bytes(payload: bytes) -> int:
    return len(payload) + _ENTRY_OVERHEAD


class Kind(IntEnum):
    """What can happen to a feed. Decisions by the wall clock are entries too, so they replay."""

    MESSAGE = 0
    OVERSIZE = 1  # the first bytes of a message above the size limit
    OUTAGE = 2  # the connection was lost; what the broker has queued may be incomplete
    CAUGHT_UP = 3  # that queue is drained
    GIVE_UP = 4  # a missing message has not come
    RELEASE = 5  # nothing has contradicted a held stamp
    SETTLE = 6  # the stream has been silent for the length of a gap


class Intake:
    def __init__(self, config: Config) -> None:
        self.router = Router(config)
        self.sequences: defaultdict[str, Sequence] = defaultdict(Sequence)
        self.messages = 0
        self.refused: Counter[str] = Counter()  # messages, by reason
        self.losses: Counter[str] = Counter()  # by stream
        self.heard: set[Stream] = set()  # for the watchdog to take
        self.warn: Callable[[str, str], None] = lambda *_: None  # silent while a journal is read
        self._waiting_bytes = 0
        self._in_backlog = False  # what arrives was queued while the monitor was away

    def apply(self, kind: int, name: str, payload: bytes) -> None:
        if kind == Kind.MESSAGE:
            self._message(name, payload)
        elif kind == Kind.OVERSIZE:
            self.messages += 1
            self._refuse(name, payload, "too_large", TOO_LARGE)
        elif kind in (Kind.OUTAGE, Kind.CAUGHT_UP):
            self._in_backlog = kind == Kind.OUTAGE and payload != FIRST_START
            for stream in self.router.streams.values():
                if kind == Kind.CAUGHT_UP and stream.clock.blind:
                    stream.clock.blind = False
                    stream.clock.lose()
                elif kind == Kind.OUTAGE and not self.sequences[stream.name].reveals_losses:
                    stream.clock.blind = True
                    self.losses[stream.name] += 1
        elif name in self.router.streams and (known := self.router.stream(name)):
            if kind == Kind.GIVE_UP:
                self.give_up(known)
            elif kind == Kind.RELEASE:
                known.clock.release(self.router.gap_ns)
            elif kind == Kind.SETTLE:
                self.router.settle(known, ended=False)

    def _message(self, name: str, payload: bytes) -> None:
        self.messages += 1
        try:
            message = decode(payload)
        except Malformed as error:
            self._refuse(name, payload, error.reason, str(error))
            return
        stream = self.router.stream(name)
        if stream is None:
            self._refuse(name, b"", "bad_stream", "its name is unfit, or it is one too many")
            return
        sequence = self.sequences[name]
        if message.run is not None and sequence.is_new(message.run):
            self.give_up(stream)
            self._waiting_bytes -= sum(map(_held_bytes, sequence.waiting.values()))
            sequence.waiting.clear()
            sequence.begin(message.run)
            stream.clock.restart()
        if message.run is None or message.seq is None:
            sequence.unnumbered += 1
            if self._in_backlog and stream.clock.newest == NEVER and not sequence.reveals_losses:
                stream.clock.blind = True
            if sequence.waiting and message.ts is None:
                self.give_up(stream)  # a heartbeat must not overtake them
            self._deliver(stream, message)
            return
        verdict = sequence.judge(message.run, message.seq)
        if verdict == "next":
            self._deliver(stream, message)
            if sequence.waiting:
                self._deliver_waiting(stream, sequence)
        elif verdict == "ahead":
            sequence.waiting[message.seq] = payload
            self._waiting_bytes += _held_bytes(payload)
            self.heard.add(stream)
            if self._waiting_bytes > MAX_WAITING_BYTES:
                self.give_up(stream)
        elif verdict == "duplicate":
            self.refused["duplicate"] += 1
        else:
            self._refuse(name, b"", "superseded", "a newer run publishes on this topic too")
            self._lose(stream)

    def _deliver(self, stream: Stream, message: Message) -> None:
        symbol, ts, mid, heartbeat, end, _, _ = message
        router = self.router
        self.heard.add(stream)
        if isinstance(ts, int):
            router.feed_one(stream, stream.name if symbol is None else str(symbol), ts, mid)
        elif ts is not None:
            router.feed(stream, stream.name if symbol is None else symbol, ts, mid)
        if heartbeat is not None:
            router.heartbeat(stream, heartbeat)
        if end:
            router.settle(stream, ended=True)

    def _deliver_waiting(self, stream: Stream, sequence: Sequence) -> None:
        while (payload := sequence.waiting.pop(sequence.expected, None)) is not None:
            self._waiting_bytes -= _held_bytes(payload)
            sequence.expected += 1
            self.router.stream(stream.name)  # the message before may have ended the stream
            self._deliver(stream, decode(payload))

    def give_up(self, stream: Stream) -> None:
        """Take the messages that wait for a missing one, and mark the loss."""
        sequence = self.sequences[stream.name]
        for seq in sorted(sequence.waiting):
            if seq > sequence.expected and not sequence.is_stray(seq):
                if sequence.expected or sequence.earlier_runs:  # else we merely joined late
                    self.warn(
                        "loss",
                        f"stream {stream.name!r}: {seq - sequence.expected} message(s) "
                        f"from seq {sequence.expected} are lost; their windows are unobserved",
                    )
                    self._lose(stream)
                sequence.expected = seq
                self._deliver_waiting(stream, sequence)

    def _lose(self, stream: Stream) -> None:
        self.losses[stream.name] += 1
        stream.clock.lose()

    def _refuse(self, name: str, payload: bytes, reason: str, detail: str) -> None:
        self.refused[reason] += 1
        self.warn(reason, f"refused a message on stream {name[:128]!r} ({reason}): {detail}")
        # Junk is not data, but a spoilt batch is; without numbers, only this can mark it.
        spoilt = reason in ("too_large", "too_long", "bad_field", "bad_time", "bad_length")
        was_data = spoilt and _BATCH.search(payload, 0, 4096)
        if was_data and name in self.router.streams and not self.sequences[name].reveals_losses:
            self._lose(self.router.streams[name])

    def dump(self) -> tuple[dict[str, Any], list[Arrays]]:
        facts, arrays = state.dump(self.router)
        facts["sequences"] = {
            name: [s.run, s.expected, dict(s.earlier_runs), list(s.waiting.items()), s.unnumbered]
            for name, s in self.sequences.items()
        }
        for *_, waiting, _ in facts["sequences"].values():
            waiting[:] = [(seq, payload.decode("latin-1")) for seq, payload in waiting]
        facts["counts"] = [self.messages, dict(self.refused), dict(self.losses), self._in_backlog]
        return facts, arrays

    def load(self, facts: dict[str, Any], arrays: list[Arrays]) -> list[str]:
        """Restore a dump. Give the symbols that start afresh."""
        for name, (run, expected, earlier, texts, unnumbered) in facts["sequences"].items():
            waiting = {seq: text.encode("latin-1") for seq, text in texts}
            self.sequences[name] = Sequence(run, expected, earlier, waiting, unnumbered)
            self._waiting_bytes += sum(map(_held_bytes, waiting.values()))
        self.messages, refused, losses, self._in_backlog = facts["counts"]
        self.refused.update(refused)
        self.losses.update(losses)
        return state.load(self.router, facts, arrays)
