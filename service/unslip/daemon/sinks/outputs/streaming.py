"""What outputs with readers that come and go share.

A consumer that connects, or that lost data, may have missed a break. Its lock times therefore start again.
"""

import asyncio
import contextlib
import logging
from dataclasses import dataclass

from unslip.daemon.sinks.outputs.outlet import Feed, Outlet
from unslip.pipeline.encoders import Encoder
from unslip.pipeline.output import Output

MOST_UNSENT_BYTES = 256 << 10  # to one consumer, besides what the kernel holds

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Consumer:
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    encoder: Encoder | None = None  # None until it is sent something, and after a drop
    has_dropped: bool = False


class StreamOutlet(Outlet):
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
            room_bytes = MOST_UNSENT_BYTES if consumer.encoder else 0
            if self._feed.lossless or transport.get_write_buffer_size() <= room_bytes:
                consumer.encoder = consumer.encoder or self._feed.new_encoder()
                transport.write(consumer.encoder.data(output))
                continue
            self._dropped_bytes += len(output.data)
            if not consumer.has_dropped:
                _log.warning(
                    "%s: a reader of %s is too slow, and loses data", self._feed.receiver, self.label
                )
            consumer.encoder, consumer.has_dropped = None, True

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
