"""An output into a file."""

import os
import stat

from unslip.daemon.sinks.outputs.outlet import Feed, Outlet
from unslip.daemon.sinks.spool import Spool, write_all
from unslip.pipeline.encoders import Encoder
from unslip.pipeline.output import Output
from unslip_drivers.errors import UserError
from unslip_drivers.links.address import FileAddress


class FileOutlet(Outlet):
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
        self._encoder: Encoder | None = None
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
            self._encoder, self._dropped_before_bytes = self._feed.new_encoder(), self.dropped_bytes
        self._spool.put(self._encoder.data(output) if self._encoder else output.data)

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
