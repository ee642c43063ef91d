"""Stay subscribed, with either client, and take each message once."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import aiomqtt
from paho.mqtt import client as paho_client

from hawkes_monitor.feed.mqtt import filters
from hawkes_monitor.feed.mqtt.connector import Backoff, Connector, Link, unless_lost
from hawkes_monitor.model.errors import InputError

_REMEMBERED = 4096  # messages; far more than a broker has in flight
_BURST = 64  # messages read in one turn of the event loop
_LONG_AWAY_S, _QUEUE_SHOWS_IN_S = 300, 3
OnMessage = Callable[[str, bytes, int, bool], None]  # topic, payload, qos, retained


async def _with_aiomqtt(connector: Connector, link: Link) -> None:
    client = connector.client(link.session)
    # Beneath aiomqtt, whose queue would acknowledge a message before it is journalled.
    paho, count = client.paho, 0

    def on_message(_: object, __: object, message: paho_client.MQTTMessage) -> None:
        nonlocal count
        count += 1
        link.take(message.topic, bytes(message.payload), message.qos, message.retain, message.dup)

    def read_burst(read: Callable[[], int] = paho.loop_read) -> int:
        """paho only queues its acknowledgements here. They leave in a later turn."""
        try:
            for _ in range(_BURST):
                before, code = count, read()
                if code or count == before:
                    break
        finally:
            link.secure()
        return code

    paho.on_message, paho.loop_read = on_message, read_burst  # type: ignore[method-assign, assignment]  # aiomqtt calls it by name
    async with client:

        async def subscribe(ending: Sequence[str]) -> None:
            if ending:
                await client.unsubscribe(list(ending), timeout=60)
            codes = await client.subscribe([(topic, 1) for topic in link.topics], timeout=60)
            link.subscribed([getattr(code, "value", code) for code in codes])

        async def begin() -> None:
            await subscribe(link.retired)
            if await link.needs_renewal(client.resumed):
                await subscribe(link.topics)

        await unless_lost(client, begin())
        await anext(client.messages)  # the queue stays empty, so this only raises


def _client_of(connector: Connector) -> Callable[[Connector, Link], Awaitable[None]]:
    if connector.settings.client != "fast":
        return _with_aiomqtt
    if find_spec("gmqtt") is None:
        raise InputError('broker.client is fast, which needs: pip install "hawkes-monitor[fast]"')
    from hawkes_monitor.feed.mqtt.fast import with_gmqtt

    return with_gmqtt


@dataclass
class Subscriber:
    """No message is acknowledged until `secure` has been called after its `on_message`."""

    connector: Connector
    on_message: OnMessage
    on_link: Callable[[str | None], None]  # gets None when subscribed, else the problem
    secure: Callable[[], None] = lambda: None
    on_repeat: Callable[[], None] = lambda: None
    away_since: float | None = None  # on the wall clock; None while subscribed

    def __post_init__(self) -> None:
        self._connect, self._backoff = _client_of(self.connector), Backoff()
        self._wanted = filters.wanted(self.connector.settings)
        self._topics = filters.subscriptions(self.connector.settings)
        self._has_heard = False  # on this connection
        self._taken: deque[int] = deque(maxlen=_REMEMBERED)

    def _take(self, topic: str, payload: bytes, qos: int, retained: bool, again: bool) -> None:
        """A broker that has waited too long for an acknowledgement sends the message again."""
        self._has_heard |= not retained
        if not self._wanted(topic):
            return
        if qos:
            key = hash((topic, payload))
            if again and key in self._taken:
                self.on_repeat()
                return
            self._taken.append(key)
        self.on_message(topic, payload, qos, retained)

    def _subscribed(self, codes: Sequence[int]) -> None:
        for at, (topic, code) in enumerate(zip(self._topics, codes, strict=True)):
            if code >= 0x80:
                cause = (
                    f"It may allow only {at} topics; use a wildcard"
                    if at > 200
                    else "Check its access rules"
                )
                raise InputError(f"the broker refused the subscription to {topic}. {cause}")
        self.on_link(None)
        self._backoff.reset()

    async def _needs_renewal(self, resumed: bool) -> bool:
        """NATS deletes the queue of a session that stays away, and then sends it nothing, ever.

        A queue that still exists shows itself at once, so a silent one can be made anew.
        """
        since, self.away_since = self.away_since, None
        if not resumed or since is None or time.time() < since + _LONG_AWAY_S:
            return False
        self.away_since = since  # should the connection break meanwhile
        await asyncio.sleep(_QUEUE_SHOWS_IN_S)
        self.away_since = None
        return not self._has_heard

    async def run(self, session: str | None, retired: Sequence[str] = ()) -> None:
        """Run until cancelled. The session may still hold `retired` filters, which are ended."""
        link = Link(
            session,
            self._topics,
            retired,
            self._take,
            self.secure,
            self._subscribed,
            self._needs_renewal,
        )
        while True:
            self._has_heard = False
            try:
                await self._connect(self.connector, link)
            except (aiomqtt.MqttError, InputError) as error:
                self.on_link(self.connector.explain(error))
                self.away_since = self.away_since or time.time()
            await self._backoff.wait()
