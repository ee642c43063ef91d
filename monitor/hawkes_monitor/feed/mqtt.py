"""All use of aiomqtt: a subscription that comes back, and a sender that loses nothing."""

import asyncio
import logging
import random
import socket
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import unquote

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import topic_matches_sub
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from hawkes_monitor.config.load import read_secret
from hawkes_monitor.config.schema import Broker
from hawkes_monitor.model.errors import InputError
from hawkes_monitor.runtime.tasks import first_to_end

log = logging.getLogger(__name__)
_library_log = logging.getLogger("hawkes_monitor.aiomqtt")
_library_log.disabled = True  # its failures reach us as exceptions, which are logged once

_SESSION_EXPIRY_S = 7 * 86400
_IN_FLIGHT = 20  # Mosquitto's default limit for one client


def is_subscribed(settings: Broker, topic: str) -> bool:
    return any(topic_matches_sub(own, topic) for own in settings.topics)


class Backoff:
    """Pauses that double up to a limit, spread so that clients do not return in step."""

    def __init__(self, first_s: float = 0.1, longest_s: float = 5) -> None:
        self._first = self._next = first_s
        self._longest = longest_s

    def reset(self) -> None:
        self._next = self._first

    async def wait(self) -> None:
        await asyncio.sleep(self._next * random.uniform(0.7, 1))
        self._next = min(2 * self._next, self._longest)


class Connector:
    """Makes clients. Secrets and certificates are read once, so a bad file fails at the start."""

    def __init__(self, settings: Broker) -> None:
        self.settings, url = settings, settings.parts
        if (settings.ca_file or settings.cert_file) and not settings.secure:
            raise InputError("ca_file and cert_file need a broker url with mqtts:// or wss://")
        password = read_secret(settings.password_file, "HAWKES_PASSWORD")
        self._options: dict[str, Any] = {
            "hostname": url.hostname,
            "port": settings.port,
            "username": settings.username or (unquote(url.username) if url.username else None),
            "password": password or (unquote(url.password) if url.password else None),
            "tls_context": _tls(settings) if settings.secure else None,
            "keepalive": 15,
            "logger": _library_log,
            "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        }
        if url.scheme.startswith("ws"):
            self._options |= {"transport": "websockets", "websocket_path": url.path or "/mqtt"}

    def client(self, session: str | None = None, **options: Any) -> aiomqtt.Client:
        """With a `session` name, the broker queues messages while the client is away."""
        if self.settings.protocol == "5":
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = _SESSION_EXPIRY_S if session else 0
            options |= {"protocol": aiomqtt.ProtocolVersion.V5, "properties": properties}
            options["clean_start"] = session is None
        else:
            options["clean_session"] = session is None
        name = session or f"hawkes-{random.getrandbits(64):016x}"
        return aiomqtt.Client(identifier=name, **self._options, **options)

    def explain(self, error: Exception) -> str:
        address = self.settings.address
        if isinstance(error, InputError):
            return str(error)
        if _is_refused_login(error):
            return (
                f"the broker at {address} refused the login ({error}). "
                "Check the username and password"
            )
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return (
                f"the certificate of {address} is not trusted ({error}). "
                "Check ca_file and the host name"
            )
        hint = ". It may want a client certificate" if self.settings.secure else ""
        return f"no connection to the broker at {address}: {error}{hint}"


def _is_refused_login(error: Exception) -> bool:
    return isinstance(error, MqttConnectError) and error.rc in (4, 5, 134, 135)


def _tls(settings: Broker) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        files = ", ".join(filter(None, [settings.ca_file, settings.cert_file, settings.key_file]))
        raise InputError(f"cannot load the TLS files ({files}): {error}") from None
    return context


async def consume(
    connector: Connector,
    session: str | None,
    on_message: Callable[[str, bytes, int, bool], None],
    on_link: Callable[[str | None], None],
    retired: Sequence[str] = (),
) -> None:
    """Stay subscribed until cancelled. `on_link` gets None when subscribed, else the problem.

    A message is acknowledged only after `on_message(topic, payload, qos, retained)` returns.
    The session may still hold `retired` subscriptions, which are ended.
    """

    class Direct(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            on_message(item.topic.value, item.payload, item.qos, item.retain)

    backoff, topics = Backoff(), connector.settings.topics
    while True:
        try:
            async with connector.client(session, queue_type=Direct) as client:
                if retired:
                    await _unless_lost(client, client.unsubscribe(list(retired), timeout=60))
                await _unless_lost(client, _subscribe(client, topics))
                on_link(None)
                backoff.reset()
                await anext(client.messages)  # the queue stays empty, so this only raises
        except (aiomqtt.MqttError, InputError) as error:
            on_link(connector.explain(error))
        await backoff.wait()


async def _subscribe(client: aiomqtt.Client, topics: tuple[str, ...]) -> None:
    codes: Any = await client.subscribe([(topic, 1) for topic in topics], timeout=60)
    for topic, code in zip(topics, codes, strict=True):
        if getattr(code, "value", code) >= 0x80:
            raise InputError(
                f"the broker refused the subscription to {topic}. Check its access rules"
            )


async def _unless_lost(client: aiomqtt.Client, work: Any) -> None:
    """Await the work, but raise at once if the connection ends; aiomqtt would wait on."""
    await first_to_end(work, anext(client.messages))


class Sender:
    """Publishes in order at QoS 1, reconnects, and sends again what was not acknowledged."""

    def __init__(self, connector: Connector, patience_s: float) -> None:
        self._connector, self._patience_s = connector, patience_s
        self._queue: deque[tuple[str, bytes]] = deque()
        self._more, self._progress = asyncio.Event(), asyncio.Event()
        self._connected = False
        self.queued_bytes = 0

    async def __aenter__(self) -> "Sender":
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(lambda _: self._progress.set())
        try:
            await self._until(lambda: self._connected)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    def put(self, topic: str, payload: bytes) -> None:
        self._queue.append((topic, payload))
        self.queued_bytes += len(payload)
        self._more.set()

    async def drain(self, down_to_bytes: int = 0) -> None:
        """Wait until no more than this is unacknowledged. Raises if the broker stays away."""
        await self._until(lambda: self.queued_bytes <= down_to_bytes)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            if self._task.done():
                self._task.result()
            self._progress.clear()
            await self._progress.wait()

    async def _run(self) -> None:
        clock, backoff = asyncio.get_running_loop().time, Backoff()
        deadline, said = clock() + min(self._patience_s, 5), None
        while True:
            online = False
            try:
                async with self._connector.client(max_inflight_messages=_IN_FLIGHT) as client:
                    if said and self._connected:
                        log.info("connected to the broker again")
                    online = self._connected = True
                    client.pending_calls_threshold, said = 2 * _IN_FLIGHT, None
                    self._progress.set()
                    backoff.reset()
                    await _unless_lost(client, self._pump(client))
            except aiomqtt.MqttError as error:
                problem = self._connector.explain(error)
                deadline = clock() + self._patience_s if online else deadline
                if _is_refused_login(error) or clock() > deadline:
                    raise InputError(problem) from None
                if self._connected and not said:
                    log.warning("%s; trying again", problem)
                said = problem
            await backoff.wait()

    async def _pump(self, client: aiomqtt.Client) -> None:
        flying: deque[asyncio.Task[None]] = deque()
        try:
            while True:
                while len(flying) < min(len(self._queue), _IN_FLIGHT):
                    topic, payload = self._queue[len(flying)]
                    flying.append(asyncio.create_task(client.publish(topic, payload, qos=1)))
                if flying:
                    await flying[0]
                    flying.popleft()
                    self.queued_bytes -= len(self._queue.popleft()[1])
                    self._progress.set()
                else:
                    self._more.clear()
                    await self._more.wait()
        finally:
            for task in flying:
                task.cancel()
            await asyncio.gather(*flying, return_exceptions=True)
