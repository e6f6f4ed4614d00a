"""One connection to a broker."""

import asyncio
import contextlib
import hashlib
import logging
import math
import re
import socket
import struct
from collections.abc import Sequence
from typing import Any

import aiomqtt

from unslip.daemon.config.broker import BrokerPlan
from unslip.daemon.sinks.mqtt.queue import BATCH_BYTES, Message

TIMEOUT_S = 5.0  # a broker that takes nothing for this long is given up, and connected to afresh
KEEPALIVE_S = 10


_silent = logging.Logger("aiomqtt", logging.CRITICAL + 1)  # every failure is reported once, by us
_SOCKET_OPTIONS = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
if hasattr(socket, "TCP_NOTSENT_LOWAT"):  # a backlog waits in our queue, which drops what is stale
    _SOCKET_OPTIONS.append((socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 2 * BATCH_BYTES))


class Client(aiomqtt.Client):
    async def send(self, root: str, batch: Sequence[Message], qos: int) -> None:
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


def new_client(broker: BrokerPlan, root: str, will: bytes) -> Client:
    # The same in every run, so that a new run takes over from a dead one before that one's will is due.
    identity = hashlib.sha256(f"{socket.gethostname()}/{root}".encode(errors="replace"))
    return Client(
        *broker.address,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        identifier=f"unslip{identity.hexdigest()[:16]}",
        will=aiomqtt.Will(f"{root}status", will, qos=1, retain=True),
        keepalive=KEEPALIVE_S,
        timeout=math.inf,  # its own timeouts cost a task for each message
        socket_options=_SOCKET_OPTIONS,
        logger=_silent,
    )


def cause_of(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if "message iteration" in str(error) or "Could not publish" in str(error):
        return "the connection was closed"
    return re.sub(r"\[(Errno |code:)-?\d+\] | \(_ssl\.c:\d+\)", "", str(error))
