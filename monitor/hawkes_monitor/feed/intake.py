"""From journal entries to the engine. Pure: the same entries always give the same records."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from hawkes_monitor.config.schema import Config
from hawkes_monitor.engine.roster import Phase, Stream
from hawkes_monitor.engine.router import Router
from hawkes_monitor.feed.messages import TOO_LARGE, Malformed, Message, decode
from hawkes_monitor.feed.sequence import AHEAD, DUPLICATE, NEXT, Sequence
from hawkes_monitor.model.times import NEVER

FIRST_START = b"first"  # the payload of an OUTAGE before which no session existed
MAX_WAITING_BYTES = 64 * 2**20
_BATCH = re.compile(rb'"ts"\s*:\s*\[([^,\]]{9,40},){10}')
_ENTRY_OVERHEAD = 150  # bytes that Python adds to each waiting message


def _held_bytes(*payloads: bytes) -> int:
    return sum(len(payload) + _ENTRY_OVERHEAD for payload in payloads)


class Kind(IntEnum):
    """What can happen to a feed. Decisions by the wall clock are entries too, so they replay."""

    MESSAGE = 0
    OVERSIZE = 1  # the first bytes of a message above the size limit
    OUTAGE = 2  # the connection was lost; what the broker has queued may be incomplete
    CAUGHT_UP = 3  # that queue is drained
    GIVE_UP = 4  # a missing message has not come
    RELEASE = 5  # nothing has contradicted a held stamp
    SETTLE = 6  # the stream has been silent for the length of a gap
    RETIRE = 7  # and then for so long that it gives up its place


@dataclass(slots=True)
class IntakeState:
    messages: int = 0
    refused: Counter[str] = field(default_factory=Counter)  # messages, by reason
    in_backlog: bool = False  # what arrives was queued while the monitor was away
    sequences: dict[str, Sequence] = field(default_factory=dict)  # by stream


class Intake:
    def __init__(self, config: Config, state: IntakeState | None = None) -> None:
        self.router, self.state = Router(config), state or IntakeState()
        self.router.on_retire = self._forget
        self.heard: set[Stream] = set()  # for the watchdog to take
        self.warn: Callable[[str, str], None] = lambda *_: None  # silent while a journal is read
        sequences = self.state.sequences.values()
        self._waiting_bytes = sum(_held_bytes(*own.waiting.values()) for own in sequences)

    def sequence(self, name: str) -> Sequence:
        """Give that of a stream which the router has."""
        return self.state.sequences.get(name) or self.state.sequences.setdefault(name, Sequence())

    def apply(self, kind: int, name: str, payload: bytes) -> None:
        if kind == Kind.MESSAGE:
            self._message(name, payload)
        elif kind == Kind.OVERSIZE:
            self.state.messages += 1
            self._refuse(name, payload, "too_large", TOO_LARGE)
        elif kind == Kind.OUTAGE:
            self.state.in_backlog = payload != FIRST_START
            for stream in self.router.streams.values():
                if not self.sequence(stream.name).reveals_losses:
                    stream.clock.go_blind()
                    self.router.note_loss(stream)
        elif kind == Kind.CAUGHT_UP:
            self.state.in_backlog = False
            for stream in self.router.streams.values():
                stream.clock.catch_up()
        elif name in self.router.streams and (known := self.router.stream(name)):
            if kind == Kind.GIVE_UP:
                self.give_up(known)
            elif kind == Kind.RELEASE:
                known.clock.release(self.router.config.feed.gap_ns)
            elif kind == Kind.SETTLE:
                self.router.settle(known, Phase.SILENT)
            elif kind == Kind.RETIRE:
                self.router.retire(known)

    def _message(self, name: str, payload: bytes) -> None:
        self.state.messages += 1
        try:
            message = decode(payload)
        except Malformed as error:
            self._refuse(name, payload, error.reason, str(error))
            return
        stream = self.router.stream(name)
        if stream is None:
            self._refuse(name, b"", "bad_stream", "its name is unfit, or it is one too many")
            return
        sequence = self.sequence(name)
        if message.run is not None and sequence.is_new(message.run):
            self.give_up(stream)
            self._drop_waiting(sequence)
            sequence.begin(message.run)
            stream.clock.restart()
        if message.run is None or message.seq is None:
            self._unnumbered(stream, sequence, message)
            return
        verdict = sequence.judge(message.run, message.seq)
        if verdict is NEXT:
            self._deliver(stream, message)
            if sequence.waiting:
                self._deliver_waiting(stream, sequence)
        elif verdict is AHEAD:
            sequence.waiting[message.seq] = payload
            self._waiting_bytes += _held_bytes(payload)
            self.heard.add(stream)
            if self._waiting_bytes > MAX_WAITING_BYTES:
                self.give_up(stream)
        elif verdict is DUPLICATE:
            self.state.refused["duplicate"] += 1
        else:
            self._refuse(name, b"", "superseded", "a newer run publishes on this topic too")
            self._lose(stream)

    def _unnumbered(self, stream: Stream, sequence: Sequence, message: Message) -> None:
        sequence.unnumbered += 1
        if self.state.in_backlog and stream.newest == NEVER and not sequence.reveals_losses:
            stream.clock.go_blind()  # it began while the monitor was away
        if sequence.waiting and message.single is None and message.batch is None:
            self.give_up(stream)  # a heartbeat must not overtake them
        self._deliver(stream, message)

    def _deliver(self, stream: Stream, message: Message) -> None:
        symbol, single, batch, heartbeat, end, _, _ = message
        router = self.router
        self.heard.add(stream)
        if single:
            router.feed_one(stream, stream.name if symbol is None else str(symbol), *single)
        elif batch:
            router.feed(stream, stream.name if symbol is None else symbol, batch)
        if heartbeat is not None:
            router.heartbeat(stream, heartbeat)
        if end:
            router.settle(stream, Phase.ENDED)

    def _deliver_waiting(self, stream: Stream, sequence: Sequence) -> None:
        while (payload := sequence.waiting.pop(sequence.expected, None)) is not None:
            self._waiting_bytes -= _held_bytes(payload)
            sequence.expected += 1
            self.router.stream(stream.name)  # the message before may have ended the stream
            self._deliver(stream, decode(payload))

    def give_up(self, stream: Stream) -> None:
        """Take the messages that wait for a missing one, and mark the loss."""
        sequence = self.sequence(stream.name)
        for seq in sorted(sequence.waiting):
            if seq > sequence.expected and not sequence.is_stray(seq):
                if lost := sequence.skip_to(seq):
                    self.warn(
                        "loss",
                        f"stream {stream.name!r}: {lost} message(s) "
                        f"from seq {seq - lost} are lost; their windows are unobserved",
                    )
                    self._lose(stream)
                self._deliver_waiting(stream, sequence)

    def _drop_waiting(self, sequence: Sequence) -> None:
        self._waiting_bytes -= _held_bytes(*sequence.waiting.values())
        sequence.waiting.clear()

    def _forget(self, stream: Stream) -> None:
        self._drop_waiting(self.state.sequences.pop(stream.name, Sequence()))
        self.heard.discard(stream)

    def _lose(self, stream: Stream) -> None:
        self.router.note_loss(stream)
        stream.clock.lose()

    def _refuse(self, name: str, payload: bytes, reason: str, detail: str) -> None:
        self.state.refused[reason] += 1
        self.warn(reason, f"refused a message on stream {name[:128]!r} ({reason}): {detail}")
        # Junk is not data, but a spoilt batch is; without numbers, only this can mark it.
        spoilt = reason in ("too_large", "too_long", "bad_field", "bad_time", "bad_length")
        was_data = spoilt and _BATCH.search(payload, 0, 4096)
        if was_data and name in self.router.streams and not self.sequence(name).reveals_losses:
            self._lose(self.router.streams[name])
