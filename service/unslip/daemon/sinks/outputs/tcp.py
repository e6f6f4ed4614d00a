"""An output that TCP clients connect to."""

import asyncio
import contextlib
import socket

from unslip.daemon.config.addresses import Address, address_of, listen
from unslip.daemon.sinks.outputs.outlet import Feed
from unslip.daemon.sinks.outputs.streaming import StreamOutlet
from unslip_drivers.links.address import TcpAddress

MOST_CLIENTS = 16
_KERNEL_BUFFER_BYTES = 64 << 10
_DEAD_CLIENT_MS = 60_000


def tune_socket(writer: asyncio.StreamWriter, feed: Feed) -> None:
    """No delay, little backlog in the kernel, and an end to a peer that has vanished."""
    if (connection := writer.get_extra_info("socket")) is None:
        return
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _KERNEL_BUFFER_BYTES)
        if hasattr(socket, "TCP_USER_TIMEOUT") and not feed.lossless:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_CLIENT_MS)


class TcpOutlet(StreamOutlet):
    def __init__(self, address: TcpAddress, feed: Feed) -> None:
        self._listener = listen(Address(address.host, address.port), "the output")
        super().__init__(f"tcp://{address_of(self._listener)}", feed)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:

            def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
                group.create_task(self._admit(reader, writer))

            with contextlib.closing(await asyncio.start_server(admit, sock=self._listener)):
                await asyncio.Event().wait()

    async def _admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        present = [consumer for consumer in self._consumers if not consumer.writer.is_closing()]
        if len(present) >= MOST_CLIENTS:
            # While no data flows, a client that has left looks like one that has only finished writing.
            leaving = next((consumer.writer for consumer in present if consumer.reader.at_eof()), writer)
            leaving.transport.abort()
            if leaving is writer:
                return
        tune_socket(writer, self._feed)
        await self._serve(reader, writer)

    def close(self) -> None:
        self._listener.close()
