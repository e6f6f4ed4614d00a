"""One receiver's connection to the broker, behind queues that never hold the receiver up."""

import asyncio
import contextlib
import hashlib
import logging
import math
import random
import re
import socket
import struct
import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import aiomqtt

from unslip.daemon.config.plan import BrokerPlan

TIMEOUT_S = 5.0  # a broker that takes nothing for this long is given up, and connected to afresh
KEEPALIVE_S = 10
LONGEST_RETRY_S = 5.0
MOST_STREAM_BYTES = 16 << 20
OLDEST_STREAM_S = 5.0
MOST_SLIP_BYTES = 1 << 20
_BATCH_BYTES = 128 << 10

_log = logging.getLogger(__name__)
_silent = logging.Logger("aiomqtt", logging.CRITICAL + 1)  # every failure is reported once, by us
_SOCKET_OPTIONS = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
if hasattr(socket, "TCP_NOTSENT_LOWAT"):  # a backlog waits in our queue, which drops what is stale
    _SOCKET_OPTIONS.append((socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 2 * _BATCH_BYTES))


class _Message(NamedTuple):
    topic: str  # under the receiver's root
    payload: bytes
    queued_s: float


class _Queue:
    """First in, first out; past its limits the oldest message is dropped and counted."""

    def __init__(self, most_bytes: float, oldest_s: float, dropped: Counter[str]) -> None:
        self._most_bytes, self._oldest_s, self._dropped = most_bytes, oldest_s, dropped
        self._messages: deque[_Message] = deque()
        self._filled = asyncio.Event()
        self.size_bytes = 0
        self.sending: list[_Message] = []

    def __bool__(self) -> bool:
        return bool(self._messages or self.sending)

    def put(self, topic: str, payload: bytes) -> None:
        now_s, messages = time.monotonic(), self._messages
        while messages and (self.size_bytes > self._most_bytes or now_s - messages[0][2] > self._oldest_s):
            self._drop()
        messages.append(_Message(topic, payload, now_s))
        self.size_bytes += len(payload)
        self._filled.set()

    async def next_batch(self) -> list[_Message]:
        """It stays in `sending` until that is cleared, or given back."""
        while not self._messages:
            self._filled.clear()
            await self._filled.wait()
        rest_bytes = self.size_bytes - _BATCH_BYTES
        while self._messages and self.size_bytes > rest_bytes and len(self.sending) < 100:
            self.sending.append(self._take())
        return self.sending

    def give_back(self) -> None:
        self._messages.extendleft(reversed(self.sending))
        self.size_bytes += sum(len(message.payload) for message in self.sending)
        self.sending = []

    def drop_all(self) -> None:
        while self._messages:
            self._drop()

    def _take(self) -> _Message:
        message = self._messages.popleft()
        self.size_bytes -= len(message.payload)
        return message

    def _drop(self) -> None:
        self._dropped[self._take().topic.partition("/")[0]] += 1


class _Client(aiomqtt.Client):
    async def send(self, root: str, batch: Sequence[_Message], qos: int) -> None:
        """Messages leave and are acknowledged in order, so waiting for the last is waiting for all."""
        for topic, payload, _ in batch[:-1]:
            self._client.publish(root + topic, payload, qos)
        async with asyncio.timeout(TIMEOUT_S):
            await self.publish(root + batch[-1].topic, batch[-1].payload, qos)

    async def watch(self) -> None:
        """Raises when the connection ends, even while there is nothing to send."""
        async for _ in self.messages:
            pass

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        if not self._connected.done():  # aiomqtt would go on waiting for the broker's answer
            cause = "it closed the connection at once; does it want TLS, or a client certificate?"
            self._connected.set_exception(aiomqtt.MqttError(cause))
        super()._on_disconnect(*arguments, **named)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt defers this with the descriptor's number, which may by then be closed or another's."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)

    def abort(self) -> None:
        """Close with no goodbye, discarding what is unsent. aiomqtt would leave the socket open."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio would log it as never retrieved


class Publisher:
    """Observations are dropped while the broker is away; slips wait for it. `lossless` drops neither."""

    def __init__(self, broker: BrokerPlan, receiver: str, *, lossless: bool) -> None:
        self.will = b""  # for the next connection
        self.connected = False
        self.error: str | None = None
        self.reconnects = 0
        self.dropped: Counter[str] = Counter(dict.fromkeys(sorted(broker.topics), 0))
        self._broker, self._receiver, self._lossless = broker, receiver, lossless
        self._root = f"{broker.prefix}/{receiver}/"
        most_bytes, oldest_s = (math.inf, math.inf) if lossless else (MOST_STREAM_BYTES, OLDEST_STREAM_S)
        self._stream = _Queue(most_bytes, oldest_s, self.dropped)
        self._slips = _Queue(math.inf if lossless else MOST_SLIP_BYTES, math.inf, self.dropped)
        self._status = self._final_status = b""
        self._status_changed, self._progress, self._closing = (asyncio.Event() for _ in range(3))
        self._has_connected = False

    def publish(self, topic: str, payload: bytes) -> None:
        if topic == "slip":
            self._slips.put(topic, payload)
        elif self.error is None or self._lossless:
            self._stream.put(topic, payload)
        else:
            self.dropped[topic.partition("/")[0]] += 1

    def set_status(self, payload: bytes) -> None:
        if payload != self._status:
            self._status = payload
            self._status_changed.set()

    async def catch_up(self) -> None:
        """Give the connection some turns of the event loop during a burst. This waits for no peer."""
        for _ in range(16):
            if self._stream.size_bytes < _BATCH_BYTES:
                return
            await asyncio.sleep(0)

    async def drain(self, down_to_bytes: int = 0) -> None:
        """Wait for the broker, however long it takes."""
        while not self.connected or (
            (self._stream or self._slips)
            and self._stream.size_bytes + self._slips.size_bytes >= down_to_bytes
        ):
            self._progress.clear()
            await self._progress.wait()

    def close(self, status: bytes) -> None:
        """Have `run` send what is queued, then this status, and end. It does not reconnect for that."""
        self._final_status = status
        self._closing.set()

    async def run(self) -> None:
        failures = 0
        while True:
            started_s = time.monotonic()
            try:
                await self._one_connection()
            except* (aiomqtt.MqttError, OSError) as errors:
                self._lost(errors.exceptions[0])
            failures = 1 if time.monotonic() - started_s > 2 * LONGEST_RETRY_S else min(failures + 1, 10)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(0.1 * 2**failures, LONGEST_RETRY_S) * random.uniform(0.7, 1)):
                    await self._closing.wait()
                    return

    async def _one_connection(self) -> None:
        client = self._new_client()
        try:
            async with asyncio.timeout(3 * TIMEOUT_S):  # to connect, for TLS, and for the broker's answer
                await client.__aenter__()
            self.reconnects += self._has_connected
            self.connected, self._has_connected, self.error = True, True, None
            _log.info("%s: publishing to %s under %s", self._receiver, self._broker, self._root)
            self._progress.set()
            self._status_changed.set()
            async with asyncio.TaskGroup() as group:
                jobs = (
                    self._send_statuses(client),
                    self._send(client, self._stream, qos=0),
                    self._send(client, self._slips, qos=1),
                    client.watch(),
                )
                tasks = [group.create_task(job) for job in jobs]
                await self._closing.wait()
                await self.drain()
                for task in tasks:
                    task.cancel()
            async with asyncio.timeout(TIMEOUT_S):
                await client.publish(f"{self._root}status", self._final_status, qos=1, retain=True)
                await client.__aexit__(None, None, None)
        finally:
            self.connected = False
            client.abort()

    def _new_client(self) -> _Client:
        # The same in every run, so that a new run takes over from a dead one before that one's will is due.
        identity = hashlib.sha256(f"{socket.gethostname()}/{self._root}".encode(errors="replace"))
        return _Client(
            *self._broker.address,
            username=self._broker.username,
            password=self._broker.password,
            tls_context=self._broker.tls,
            identifier=f"unslip{identity.hexdigest()[:16]}",
            will=aiomqtt.Will(f"{self._root}status", self.will, qos=1, retain=True),
            keepalive=KEEPALIVE_S,
            timeout=math.inf,  # its own timeouts cost a task for each message
            socket_options=_SOCKET_OPTIONS,
            logger=_silent,
        )

    async def _send(self, client: _Client, queue: _Queue, qos: int) -> None:
        while True:
            await client.send(self._root, await queue.next_batch(), qos)
            queue.sending = []
            self._progress.set()

    async def _send_statuses(self, client: _Client) -> None:
        while True:
            await self._status_changed.wait()
            self._status_changed.clear()
            async with asyncio.timeout(TIMEOUT_S):
                await client.publish(f"{self._root}status", self._status, qos=1, retain=True)

    def _lost(self, error: Exception) -> None:
        self._slips.give_back()
        self._stream.give_back()
        if not self._lossless:
            self._stream.drop_all()
        if (cause := _cause(error)) != self.error:
            self.error = cause
            meanwhile = "the replay waits" if self._lossless else "the other outputs go on"
            _log.warning(
                "%s: no broker at %s (%s); retrying, and %s", self._receiver, self._broker, cause, meanwhile
            )


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if "message iteration" in str(error) or "Could not publish" in str(error):
        return "the connection was closed"
    return re.sub(r"\[(Errno |code:)-?\d+\] | \(_ssl\.c:\d+\)", "", str(error))
