"""The corrected stream for programs that read it as if it were the receiver: over TCP, a pty or a file.

A consumer that connects, or that lost data, may have missed a break. Its lock times therefore start again.
"""

import asyncio
import contextlib
import fcntl
import logging
import os
import socket
import stat
import termios
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from unslip.daemon.config.addresses import Address, address_of, listen
from unslip.daemon.sinks.spool import Spool, write_all
from unslip.engine.settings import EngineSettings
from unslip.pipeline.stages import Output, Relocker
from unslip_drivers.errors import UserError
from unslip_drivers.links.address import FileAddress, OutputAddress, PtyAddress, TcpAddress
from unslip_drivers.links.pty import PtyServer

MOST_CLIENTS = 16  # of one TCP output
MOST_UNSENT_BYTES = 256 << 10  # to one consumer, besides what the kernel holds
_KERNEL_BUFFER_BYTES = 64 << 10
_DEAD_CLIENT_MS = 60_000

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Feed:
    """What an output knows of its receiver."""

    receiver: str
    settings: EngineSettings
    is_replay: bool
    lossless: bool
    write_back: Callable[[bytes], None] | None


class Outlet(ABC):
    """Constructing one claims its port or path, or raises UserError."""

    label: str

    @property
    @abstractmethod
    def clients(self) -> int: ...

    @property
    @abstractmethod
    def dropped_bytes(self) -> int: ...

    @abstractmethod
    async def run(self) -> None: ...

    @abstractmethod
    def send(self, output: Output) -> None:
        """Never waits."""

    @abstractmethod
    async def make_room(self) -> None:
        """For an unpaced replay: wait until `send` would lose nothing."""

    @abstractmethod
    async def drain(self) -> None:
        """Wait until all that was sent has been handed over."""

    @abstractmethod
    def close(self) -> None: ...


def open_outlet(address: OutputAddress, feed: Feed) -> Outlet:
    if isinstance(address, TcpAddress):
        return _TcpOutlet(address, feed)
    return _PtyOutlet(address, feed) if isinstance(address, PtyAddress) else _FileOutlet(address, feed)


@dataclass(eq=False)
class _Consumer:
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    relocker: Relocker | None = None  # None until it is sent something, and after a drop
    has_dropped: bool = False


class _StreamOutlet(Outlet):
    def __init__(self, label: str, feed: Feed) -> None:
        self.label, self._feed = label, feed
        self._consumers: list[_Consumer] = []
        self._dropped_bytes = 0
        self._has_served = asyncio.Event()

    @property
    def clients(self) -> int:
        return len(self._consumers)

    @property
    def dropped_bytes(self) -> int:
        return self._dropped_bytes

    def send(self, output: Output) -> None:
        for consumer in self._consumers:
            transport = consumer.writer.transport
            if transport.is_closing():
                continue
            # After a drop it must catch up first, or it would get a new break with every few epochs.
            room_bytes = MOST_UNSENT_BYTES if consumer.relocker else 0
            if self._feed.lossless or transport.get_write_buffer_size() <= room_bytes:
                consumer.relocker = consumer.relocker or Relocker(self._feed.settings)
                transport.write(consumer.relocker.data(output))
                continue
            self._dropped_bytes += len(output.data)
            if not consumer.has_dropped:
                _log.warning(
                    "%s: a reader of %s is too slow, and loses data", self._feed.receiver, self.label
                )
            consumer.relocker, consumer.has_dropped = None, True

    async def make_room(self) -> None:
        if not self._has_served.is_set():
            _log.info("%s: the replay waits for a reader of %s", self._feed.receiver, self.label)
            await self._has_served.wait()
        for consumer in self._consumers.copy():
            with contextlib.suppress(OSError):
                await consumer.writer.drain()

    async def drain(self) -> None:
        while any(consumer.writer.transport.get_write_buffer_size() for consumer in self._consumers):
            await asyncio.sleep(0.01)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._consumers.append(consumer := _Consumer(reader, writer))
        self._has_served.set()
        try:
            with contextlib.suppress(OSError):
                while data := await reader.read(4096):
                    if self._feed.write_back:
                        self._feed.write_back(data)
                    await asyncio.sleep(0)
                await writer.wait_closed()  # one that has finished writing may still be reading
        finally:
            self._consumers.remove(consumer)
            if not writer.is_closing():
                writer.transport.abort()


class _TcpOutlet(_StreamOutlet):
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
        with contextlib.suppress(OSError):
            connection = writer.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _KERNEL_BUFFER_BYTES)
            if hasattr(socket, "TCP_USER_TIMEOUT") and not self._feed.lossless:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_CLIENT_MS)
        await self._serve(reader, writer)

    def close(self) -> None:
        self._listener.close()


class _PtyOutlet(_StreamOutlet):
    def __init__(self, address: PtyAddress, feed: Feed) -> None:
        self._server = PtyServer(address)
        super().__init__(str(address), feed)

    async def run(self) -> None:
        while True:
            await self._serve(*await self._server.accept())

    async def drain(self) -> None:
        """Closing a pty discards what its reader has not yet read."""
        await super().drain()
        empty_looks = 0
        while self._consumers and empty_looks < 3:
            await asyncio.sleep(0.02)
            empty_looks = 0 if self._has_unread() else empty_looks + 1

    def _has_unread(self) -> bool:
        try:
            slave = os.open(self._server.address.path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        except OSError:
            return False
        try:
            return any(fcntl.ioctl(slave, termios.FIONREAD, bytes(4)))
        finally:
            os.close(slave)

    def close(self) -> None:
        self._server.close()


class _FileOutlet(Outlet):
    """A replay replaces the file. A live input appends to it, so that a restart loses nothing."""

    def __init__(self, address: FileAddress, feed: Feed) -> None:
        self.label, self._feed = f"file://{address}", feed
        try:
            flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NOCTTY | os.O_NONBLOCK
            self._descriptor = os.open(address.path, flags, 0o666)
        except OSError as error:
            raise UserError(f"cannot write {address}: {error.strerror}") from None
        os.set_blocking(self._descriptor, True)
        self._replaces = feed.is_replay and stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self._spool = Spool(f"{feed.receiver}: {self.label}", self._write)
        self._relocker: Relocker | None = None
        self._dropped_before_bytes = 0

    @property
    def clients(self) -> int:
        return 1

    @property
    def dropped_bytes(self) -> int:
        return self._spool.dropped_bytes

    async def run(self) -> None:
        await self._spool.run()

    def send(self, output: Output) -> None:
        if self.dropped_bytes > self._dropped_before_bytes:
            self._relocker, self._dropped_before_bytes = Relocker(self._feed.settings), self.dropped_bytes
        self._spool.put(self._relocker.data(output) if self._relocker else output.data)

    async def make_room(self) -> None:
        await (self.drain() if self._spool.error else self._spool.make_room())

    async def drain(self) -> None:
        await self._spool.drain()
        if self._feed.is_replay and self._spool.error:
            raise UserError(f"{self.label} is incomplete: {self._spool.error}")

    def _write(self, data: bytes, _after_loss: bool) -> None:
        if self._replaces:  # not before there is something to put in its place
            os.ftruncate(self._descriptor, 0)
            self._replaces = False
        write_all(self._descriptor, data)

    def close(self) -> None:
        os.close(self._descriptor)
