"""The built-in broker, for trying things out: amqtt, behind limits that keep its memory bounded."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.session import Session

MOST_CLIENTS = 32  # besides the daemon's own
MOST_UNREAD_BYTES = 4 << 20  # a subscriber that falls further behind is disconnected
LONGEST_PACKET_BYTES = 1 << 20
MOST_WAITING_MESSAGES = 32  # beyond this, publishers are read no further
CLOSING_S = 3.0

_log = logging.getLogger(__name__)
_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@contextlib.asynccontextmanager
async def built_in_broker(
    listener: socket.socket, own_clients: int
) -> AsyncIterator[Callable[[], Awaitable[None]]]:
    """Yields a way to wait until every subscriber has been sent all that was published."""
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)  # it reports every client that leaves
    logging.getLogger("transitions").setLevel(logging.CRITICAL)
    broker = _Broker(_CONFIG)
    clients: set[asyncio.StreamWriter] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if len(clients) < MOST_CLIENTS + own_clients:
                clients.add(writer)
                writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await broker.external_connected(_Reader(reader, broker), _Writer(writer), "default")
        except (Exception, asyncio.CancelledError) as error:  # amqtt lets a client's bad packets through
            _log.debug("the built-in broker dropped a client: %r", error)
        finally:
            clients.discard(writer)
            writer.transport.abort()

    async def drain() -> None:
        while broker.waiting or any(writer.transport.get_write_buffer_size() for writer in clients):
            await asyncio.sleep(0 if broker.waiting else 0.005)

    await broker.start()
    server = await asyncio.start_server(serve, sock=listener)
    try:
        yield drain
    finally:
        server.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(CLOSING_S):
                await drain()
                await asyncio.sleep(0.05)  # the last message is in no queue while it is handed over
                for writer in clients:
                    with contextlib.suppress(OSError):
                        writer.write_eof()
                while clients:  # closing before they do could discard what they have not read
                    await asyncio.sleep(0.01)
        for writer in clients:
            writer.transport.abort()
        await broker.shutdown()


class _Broker(Broker):  # type: ignore[misc]
    @property
    def waiting(self) -> int:
        received = sum(session.delivered_message_queue.qsize() for session, _ in self.sessions.values())
        return int(received + self._broadcast_queue.qsize())

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt would give a new client the retained messages of everyone's subscriptions."""
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class _Reader(StreamReaderAdapter):  # type: ignore[misc]
    def __init__(self, reader: asyncio.StreamReader, broker: _Broker) -> None:
        super().__init__(reader)
        self._broker = broker

    async def read(self, n: int = -1) -> bytes:
        if not 0 <= n <= LONGEST_PACKET_BYTES:
            raise ConnectionResetError("the packet is too long")
        while self._broker.waiting > MOST_WAITING_MESSAGES:
            await asyncio.sleep(0.001)
        data: bytes = await super().read(n)
        return data


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    """Never makes amqtt wait, because amqtt would pile up a task for every message meanwhile."""

    def write(self, data: bytes) -> None:
        transport = self._writer.transport
        if transport.is_closing():
            return
        if transport.get_write_buffer_size() > MOST_UNREAD_BYTES:
            _log.warning("the built-in broker disconnected a subscriber that had stopped reading")
            transport.abort()
        else:
            with contextlib.suppress(RuntimeError):  # the broker is closing
                transport.write(data)

    async def drain(self) -> None:
        pass

    async def close(self) -> None:
        self._writer.close()
