"""Publish within the broker's limits, and lose nothing."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from itertools import islice

import aiomqtt

from hawkes_monitor.feed.messages import MAX_BYTES
from hawkes_monitor.feed.mqtt.connector import (
    Backoff,
    Client,
    Connector,
    is_refused_login,
    unless_lost,
)
from hawkes_monitor.model.errors import InputError

log = logging.getLogger(__name__)
_IN_FLIGHT = 20  # Mosquitto's default limit for one client
_SAFE_PACKET = 128_000  # where the broker states no limit; hosted ones often allow 128 kB
_HEADERS = 16  # bytes of a packet beside its topic and payload
_TRIES = 8  # connections in a row that end on the same large message


class Rejected(InputError):
    """The broker will not take a message."""


class Sender:
    """Publishes in order at QoS 1, reconnects, and sends again what was not acknowledged."""

    def __init__(self, connector: Connector, patience_s: float) -> None:
        self._connector, self._patience_s = connector, patience_s
        self._queue: deque[tuple[str, bytes]] = deque()
        self._more, self._progress = asyncio.Event(), asyncio.Event()
        self._connected = False
        self.queued_bytes = self._tries = 0
        self._packet = _SAFE_PACKET

    def room(self, topic: str) -> int:
        """Give the size of the largest payload that should be sent."""
        return min(self._packet, MAX_BYTES) - len(topic.encode()) - _HEADERS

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
        if len(payload) > self.room(topic):
            raise Rejected(
                f"the broker takes at most {self._packet:,} bytes, too few for a message"
            )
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
                    self._packet = getattr(client.limits, "MaximumPacketSize", _SAFE_PACKET)
                    client.pending_calls_threshold, said = 2 * _IN_FLIGHT, None
                    self._progress.set()
                    backoff.reset()
                    await unless_lost(client, self._pump(client))
            except aiomqtt.MqttError as error:
                problem = self._connector.explain(error)
                deadline = clock() + self._patience_s if online else deadline
                self._note_failure(online)
                if is_refused_login(error) or clock() > deadline:
                    raise InputError(problem) from None
                if self._connected and not said:
                    log.warning("%s; trying again", problem)
                said = problem
            await backoff.wait()

    def _note_failure(self, online: bool) -> None:
        """Under MQTT 3.1.1, a broker refuses a message by closing the connection."""
        size = max((len(payload) for _, payload in islice(self._queue, _IN_FLIGHT)), default=0)
        self._tries = self._tries + 1 if online and size > 1000 else 0
        if self._tries >= _TRIES:
            raise Rejected(
                f"the broker closes the connection at a message of {size:,} bytes. If it limits "
                'their size, set broker.protocol to "5", under which it can say so'
            )

    async def _pump(self, client: Client) -> None:
        most = min(getattr(client.limits, "ReceiveMaximum", _IN_FLIGHT), _IN_FLIGHT)
        flying: deque[asyncio.Task[None]] = deque()
        try:
            while True:
                while len(flying) < min(len(self._queue), most):
                    topic, payload = self._queue[len(flying)]
                    flying.append(asyncio.create_task(client.publish(topic, payload, qos=1)))
                if flying:
                    await flying[0]
                    if client.refusal:
                        raise Rejected(
                            f"the broker refused a message on {self._queue[0][0]} or just after "
                            f"it: {client.refusal}. Check its access rules and quotas"
                        )
                    flying.popleft()
                    self._tries = 0
                    self.queued_bytes -= len(self._queue.popleft()[1])
                    self._progress.set()
                else:
                    self._more.clear()
                    await self._more.wait()
        finally:
            for task in flying:
                task.cancel()
            await asyncio.gather(*flying, return_exceptions=True)
