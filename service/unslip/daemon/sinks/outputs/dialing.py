"""Outputs that unslip opens itself, again and again: a real serial port, and a caster's mountpoint."""

import asyncio
import logging
import time
from abc import abstractmethod

from unslip.daemon.sinks.outputs.outlet import Feed
from unslip.daemon.sinks.outputs.streaming import StreamOutlet
from unslip.daemon.sinks.outputs.tcp import tune_socket
from unslip.pipeline.output import Output
from unslip_drivers.links.address import NtripAddress, SerialAddress
from unslip_drivers.links.connection import Connection, open_serial
from unslip_drivers.links.events import LinkError
from unslip_drivers.links.live import CASTER_BACKOFF, DEVICE_BACKOFF, Backoff
from unslip_drivers.links.ntrip_source import Mountpoint

OPENING_S = 15.0
SERIAL_BACKLOG_S = 2.0  # a line that is too slow would otherwise deliver data that is minutes old
_BITS_PER_BYTE = 10

_log = logging.getLogger(__name__)


class _DialingOutlet(StreamOutlet):
    def __init__(self, label: str, feed: Feed, backoff: Backoff) -> None:
        super().__init__(label, feed)
        self._backoff = backoff
        self._failure: str | None = None

    @property
    def problem(self) -> str | None:
        return None if self._consumers else self._failure or "connecting"

    @abstractmethod
    async def _open(self) -> Connection: ...

    async def run(self) -> None:
        failures = 0
        while True:
            try:
                connection = await self._open_in_time()
            except LinkError as error:
                cause, weight = str(error), 3 if error.failure in ("denied", "rejected") else 1
            else:
                _log.info("%s: writing to %s", self._feed.receiver, self.label)
                self._failure, opened_s = None, time.monotonic()
                await self._serve(connection.reader, connection.writer, ends_with_its_input=True)
                cause, weight = "the other end is gone", 1
                if time.monotonic() - opened_s >= self._backoff.proven_s:
                    failures = 0
            if cause != self._failure:
                self._failure = cause
                _log.warning("%s: %s: %s; retrying", self._feed.receiver, self.label, cause)
            await asyncio.sleep(self._backoff.wait_s(failures))
            failures += weight

    async def _open_in_time(self) -> Connection:
        try:
            async with asyncio.timeout(OPENING_S):
                return await self._open()
        except TimeoutError:
            raise LinkError("unreachable", f"no answer in {OPENING_S:g} s") from None

    def send(self, output: Output) -> None:
        if not self._consumers:
            self._dropped_bytes += len(output.data)
        super().send(output)

    async def make_room(self) -> None:
        await super().make_room()
        while not self._consumers:
            await asyncio.sleep(0.05)

    def close(self) -> None:
        """The connection ends with `run`."""


class SerialOutlet(_DialingOutlet):
    def __init__(self, address: SerialAddress, feed: Feed) -> None:
        super().__init__(str(address), feed, DEVICE_BACKOFF)
        self._address = address
        self._room_bytes = min(self._room_bytes, round(SERIAL_BACKLOG_S * address.baud / _BITS_PER_BYTE))

    async def _open(self) -> Connection:
        return await open_serial(self._address)


class CasterOutlet(_DialingOutlet):
    def __init__(self, address: NtripAddress, feed: Feed) -> None:
        super().__init__(str(address), feed, CASTER_BACKOFF)
        self._mountpoint = Mountpoint(address)

    async def _open(self) -> Connection:
        connection = await self._mountpoint.open()
        tune_socket(connection.writer, self._feed)
        return connection

    def _framed(self, data: bytes) -> bytes:
        return self._mountpoint.framed(data)
