"""An output that looks like a serial port."""

import asyncio
import fcntl
import os
import termios

from unslip.daemon.sinks.outputs.outlet import Feed
from unslip.daemon.sinks.outputs.streaming import StreamOutlet
from unslip_drivers.links.address import PtyAddress
from unslip_drivers.links.pty import PtyServer


class PtyOutlet(StreamOutlet):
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
