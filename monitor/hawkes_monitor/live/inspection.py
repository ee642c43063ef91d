"""`hawkes-monitor inspect`: what the monitor makes of a feed, and what its config would need."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median

from hawkes_monitor.config.schema import TOPIC_PREFIX, Config
from hawkes_monitor.feed.intake import Intake, Kind
from hawkes_monitor.feed.messages import Decoder, Malformed, Message, parse
from hawkes_monitor.feed.mqtt.connector import Connector
from hawkes_monitor.feed.mqtt.filters import wanted
from hawkes_monitor.feed.mqtt.subscriber import Subscriber
from hawkes_monitor.feed.shapes import Object, Shape, follow
from hawkes_monitor.feed.suggest import suggested_fields
from hawkes_monitor.feed.topics import default_symbol, stream_name
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.quotes import TS
from hawkes_monitor.model.times import SECOND, UNFIT, UNITS, format_time, unit_of
from hawkes_monitor.runtime.tasks import first_to_end

_LISTED = 20
_CONNECT_S = 10
_DROPS = {
    "late": "came too long after newer stamps; see feed.lateness_s",
    "wild": "have stamps that cannot be true",
    "crossed": "have the bid above the ask",
    "unpriced": "have no price on one side or both",
    "wrong_stream": "belong to a symbol that another topic carries; see feed.fields.symbol",
    "bad_symbol": "name a symbol that is unprintable or too long",
    "symbol_limit": "are beyond feed.max_symbols",
    "resent": "were sent again after a restart",
}


@dataclass
class _Topic:
    messages: int = 0
    quotes: int = 0
    symbols: set[str] = field(default_factory=set)
    numbered: bool = False
    beats: bool = False
    newest: int = 0
    lateness: int = 0  # the furthest that a stamp lay behind the newest
    delays_s: list[float] = field(default_factory=list)  # of the first stamps, behind the wall

    def note(self, message: Message) -> None:
        self.numbered |= message.seq is not None
        self.beats |= message.heartbeat is not None
        for symbol, quote in message.rows():
            self.quotes += 1
            self.symbols.add(symbol)
            if quote[TS] != UNFIT:
                self.newest = max(self.newest, quote[TS])
                self.lateness = max(self.lateness, self.newest - quote[TS])
        if self.newest and len(self.delays_s) < 1000:
            self.delays_s.append((time.time_ns() - self.newest) / SECOND)


def _shown(text: str) -> str:
    """A feed's text must not steer the terminal."""
    return text[:128] if text.isprintable() else ascii(text[:128])


def _some(names: Iterable[str], most: int = 5) -> str:
    own = sorted(map(_shown, names))
    return ", ".join(own[:most]) + (f" and {len(own) - most} more" if len(own) > most else "")


class Inspection:
    """Gives each message to a real intake too, so that the verdicts are the monitor's own."""

    def __init__(self, config: Config) -> None:
        self._config, self._intake = config, Intake(config)
        self._decoder = Decoder(config.feed.fields)
        self._decoder.on_shape = self._note_shape
        self._topics: dict[str, _Topic] = {}
        self._readings: dict[str, None] = {}  # in the order in which they were met
        self._refusals: dict[str, str] = {}  # by reason, the first
        self._refused: Counter[str] = Counter()
        self._unread: list[Object] = []  # messages that `feed.fields` might make readable
        self._retained = 0

    def on_message(self, topic: str, payload: bytes, qos: int, retained: bool) -> None:
        if retained:
            self._retained += 1
            return
        own, name = self._topics.setdefault(topic, _Topic()), stream_name(topic)
        own.messages += 1
        self._intake.apply(Kind.FOREIGN if name == topic else Kind.MESSAGE, name, payload)
        try:
            own.note(self._decoder.decode(payload, default_symbol(topic, self._config.feed.fields)))
        except Malformed as error:
            self._refused[error.reason] += 1
            self._refusals.setdefault(error.reason, f"on {_shown(topic)}: {error}")
            if error.reason in ("no_time", "unknown_prices") and len(self._unread) < 100:
                parsed = parse(payload)
                self._unread.append(parsed[0] if isinstance(parsed, list) else parsed)

    @property
    def has_heard(self) -> bool:
        return bool(self._topics or self._retained)

    def advance(self) -> None:
        self._intake.router.advance()

    def _note_shape(self, shape: Shape, message: Object) -> None:
        if not shape.time or shape.strange_prices or len(self._readings) >= _LISTED:
            return
        stamp = follow(message, shape.time)
        stamp = stamp[0] if isinstance(stamp, list) and stamp else stamp
        try:
            unit = next(name for name, ns in UNITS.items() if ns == unit_of(float(stamp)))
        except (TypeError, ValueError, OverflowError):
            unit = "ISO 8601"
        roles = {role: getattr(shape, role) for role in ("time", "bid", "ask", "mid", "symbol")}
        parts = [
            f"{role} from {_shown('.'.join(path))}" + f" ({unit})" * (role == "time")
            for role, path in roles.items()
            if path
        ]
        if not (shape.bid or shape.mid):
            ignored = f", ignoring {_some(shape.other_numbers)}" if shape.other_numbers else ""
            parts.append(f"no price, so each message is a mid change{ignored}")
        self._readings["; ".join(parts)] = None

    def report(self, seconds: float) -> str:
        self._intake.router.end_all()
        self.advance()
        sections = {
            "Topics": self._topic_lines(seconds),
            "Fields": list(self._readings) or ["no quote could be read"],
            "Would be refused": self._refusal_lines() or ["nothing"],
            "Notes": self._notes(),
        }
        text = [
            f"{title}\n" + "".join(f"  {x}\n" for x in own)
            for title, own in sections.items()
            if own
        ]
        lines = self._config_lines()
        return "\n".join(
            [
                *text,
                "\n".join(["Add to the config", *lines])
                if lines
                else "The config needs nothing more.",
            ]
        )

    def _topic_lines(self, seconds: float) -> list[str]:
        lines = []
        for topic, own in sorted(self._topics.items(), key=lambda pair: -pair[1].messages)[
            :_LISTED
        ]:
            line = f"{_shown(topic)}: {own.messages / seconds:,.1f} messages a second"
            if own.delays_s:
                delay = median(own.delays_s)
                when = (
                    f"{delay:.2f} s behind this machine's clock"
                    if abs(delay) < 86400
                    else f"up to {format_time(own.newest)}"
                )
                line += (
                    f", {own.quotes / seconds:,.1f} quotes a second of {_some(own.symbols)}; "
                    f"stamps {when}, at most {own.lateness / SECOND:.2f} s out of order"
                )
            lines.append(line)
        return lines + [f"and {len(self._topics) - _LISTED} more"] * (len(self._topics) > _LISTED)

    def _refusal_lines(self) -> list[str]:
        lines = [
            f"{n:,} messages ({why}), first {self._refusals[why]}"
            for why, n in self._refused.items()
        ]
        for why, count in (+self._intake.state.refused).items():
            lines += [f"{count:,} messages ({why})"] * (why not in self._refused)
        for why, count in (+self._intake.router.state.dropped).items():
            lines.append(f"{count:,} quotes ({why}) that {_DROPS[why]}")
        return lines + [f"{self._retained:,} retained messages, which are old"] * bool(
            self._retained
        )

    def _notes(self) -> list[str]:
        quoting = [own for own in self._topics.values() if own.quotes]
        notes = []
        if not all(own.numbered for own in quoting):
            notes.append("without `seq`, a lost message shows only as an unusual silence")
        if not all(own.beats for own in quoting):
            notes.append("without heartbeats, a window closes only when a later quote comes")
        delays = [median(own.delays_s) for own in quoting if own.delays_s]
        if any(900 < abs(delay) < 86400 for delay in delays):
            notes.append("stamps lie far from this machine's clock. Text without an offset is UTC")
        return notes

    def _config_lines(self) -> list[str]:
        fields, lines = suggested_fields(self._unread), []
        is_wanted = wanted(self._config.broker)
        unheard = [
            topic
            for topic, own in self._topics.items()
            if (own.quotes or own.beats or fields) and not is_wanted(topic)
        ]
        if unheard:
            lines += ["broker:", f"  topics: {json.dumps(_filters(unheard, self._topics))}"]
        if "symbol" not in fields and (
            level := _telling_level(unheard, self._topics, bool(fields))
        ):
            fields["symbol"] = f"topic:{level}"
        feed = [f"  fields: {json.dumps(fields)}"] * bool(fields)
        lateness = max((own.lateness for own in self._topics.values()), default=0) / SECOND
        if self._config.feed.lateness_s < lateness < self._config.feed.gap_s / 2:
            feed.append(f"  lateness_s: {int(lateness * 1.25) + 1}")
        return lines + ["feed:"] * bool(feed) + feed


def _by_depth(topics: Iterable[str]) -> list[list[list[str]]]:
    """Group topics, as lists of levels, that have the same first level and number of levels."""
    groups: dict[tuple[str, int], list[list[str]]] = {}
    for levels in (topic.split("/") for topic in sorted(topics)):
        groups.setdefault((levels[0], len(levels)), []).append(levels)
    return list(groups.values())


def _filters(wanted: list[str], heard: Iterable[str]) -> list[str]:
    """Cover the topics with a filter for each group, and keep ours if the feed uses it too."""
    ours = [TOPIC_PREFIX + "#"] * any(topic.startswith(TOPIC_PREFIX) for topic in heard)
    return ours + [
        "/".join(own[0] if len(set(own)) == 1 else "+" for own in zip(*group, strict=True))
        for group in _by_depth(topic for topic in wanted if not topic.startswith(TOPIC_PREFIX))
    ]


def _telling_level(wanted: list[str], topics: dict[str, _Topic], unread: bool) -> int | None:
    """Give the level that tells topics apart, where the last would make one symbol of them."""
    for group in _by_depth(wanted):
        symbols = set().union(*(topics["/".join(levels)].symbols for levels in group))
        is_one = symbols == {group[0][-1]} or (unread and not symbols)
        if len(group) > 1 and len({levels[-1] for levels in group}) == 1 and is_one:
            sizes = [len(set(own)) for own in zip(*group, strict=True)]
            return sizes.index(max(sizes)) + 1
    return None


async def inspect(config: Config, topics: tuple[str, ...], seconds: float) -> str:
    """Listen in a session of its own, which ends with it, so that no monitor is disturbed."""
    inspection, linked, problem = Inspection(config), asyncio.Event(), "no answer"
    connector = Connector(config.with_values("broker", topics=topics).broker)

    def on_link(found: str | None) -> None:
        nonlocal problem
        if found and not linked.is_set():
            raise InputError(found)
        problem = found or ""
        linked.set()

    async def listen() -> None:
        try:
            await asyncio.wait_for(linked.wait(), _CONNECT_S)
        except TimeoutError:
            raise InputError(f"the broker at {config.broker.address} does not answer") from None
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            await asyncio.sleep(min(left, 0.2))
            inspection.advance()

    await first_to_end(listen(), Subscriber(connector, inspection.on_message, on_link).run(None))
    if not inspection.has_heard:
        raise InputError(
            problem
            or f"nothing came on {', '.join(topics)} in {seconds:g} s. Pass more --seconds or "
            "another --topic, and check that the login may read it."
        )
    return inspection.report(seconds)
