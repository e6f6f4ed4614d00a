"""Write a corrected log as RINEX 3.04. The header lists every signal, so the epochs wait on disk."""

import math
import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

from unslip.engine.result import Result
from unslip.engine.settings import EngineSettings
from unslip.pipeline.conversion.epochs import Converted, copied, is_undated, undated_notices
from unslip.pipeline.known import Known
from unslip.pipeline.output import Output
from unslip.version import __version__
from unslip_drivers.errors import UserError
from unslip_drivers.formats.items import Station, Stream, signal_keys
from unslip_drivers.formats.locks import LockCap
from unslip_drivers.formats.rinex.writer import (
    DESCRIPTIONS,
    LARGEST_VALUE,
    SMALLEST_VALUE,
    RinexWriter,
    epoch_line,
    new_site,
    position_of,
)
from unslip_drivers.gnss.time import WEEK_NS, elapsed_ns

# An epoch's time, its satellites, and the sizes of the event ahead of it and of its records.
_ENTRY = struct.Struct("qqqq")


class RinexFile:
    def __init__(self, settings: EngineSettings, spool: IO[bytes]) -> None:
        self.latest: Converted | None = None  # of the latest output
        self._settings, self._spool, self._writer = settings, spool, RinexWriter()
        self._locks = _new_locks()
        self._descriptions: dict[str, str] = {}
        self._station: Station | None = None
        self._site: object = None  # the `station` of the epoch at which that position came
        self._stream: Stream | None = None  # that leads
        self._undated_epochs = 0
        # Times count from the first epoch's week. MSM may give the week only after a while.
        self._first_ns: int | None = None
        self._last_ns = 0
        self._origin_ns: int | None = None

    @property
    def notices(self) -> list[str]:
        return undated_notices(self._undated_epochs)

    def data(self, output: Output) -> bytes:
        """Nothing yet: it all comes from `rest`."""
        self.latest, result, known = None, output.result, output.known
        if self._first_ns is None:
            self._read_header(output.parts[: known.first_part if known else None])
        if result is not None and known is not None:
            self._stream = known.measured.stream
            if is_undated(known.measured):
                self._undated_epochs, self._locks = self._undated_epochs + 1, _new_locks()
            else:
                self._add(result, known)
        for owed in output.owed:
            if owed.stream == self._stream:
                self._locks.make_due(owed.keys)
        return b""

    def rest(self) -> Iterator[bytes]:
        if self._first_ns is None:
            raise UserError("it has no dated epoch of RAWX, MSM4 to MSM7 or RINEX observations")
        if self._origin_ns is None:
            raise UserError("its MSM gives no date; give the GPS week of its first epoch with --week")
        span_ns = self._origin_ns + self._first_ns, self._origin_ns + self._last_ns
        yield self._writer.header(f"unslip {__version__}", self._descriptions, *span_ns).encode("latin-1")
        self._spool.seek(0)
        while entry := self._spool.read(_ENTRY.size):
            time_ns, count, event_bytes, records_bytes = _ENTRY.unpack(entry)
            event, line = self._spool.read(event_bytes), epoch_line(self._origin_ns + time_ns, count)
            yield event + line.encode() + self._spool.read(records_bytes)

    def _read_header(self, parts: list[bytes]) -> None:
        for part in parts:
            if (label := part[60:82].strip().decode("latin-1")) in DESCRIPTIONS and len(part) < 100:
                self._descriptions[label] = part[:60].decode("latin-1")

    def _add(self, result: Result, known: Known) -> None:
        self.latest = epoch = copied(result, known.measured.stream, self._settings, self._locks)
        observations, edits, keys = epoch.observations, epoch.edits, signal_keys(epoch.observations)
        # RINEX needs no frequency. A phase without one was not examined, and keeps the receiver's flag.
        is_untouched = np.isnan(observations["frequency_hz"]) & np.isnan(observations["lock_min_s"])
        edits["lock_s"][is_untouched & ~observations["lost_lock"]] = math.inf
        cycles = observations["phase_cycles"] + edits["correction_cycles"]
        is_lost = (cycles < SMALLEST_VALUE) | (cycles > LARGEST_VALUE) | (np.abs(cycles) < 0.0005)
        edits["withheld"] |= is_lost
        self._locks.make_due(keys[is_lost])
        self._locks.apply(epoch.tow_ns, observations, edits)
        lines = self._writer.records(observations, edits)
        event, records = self._event(known).encode(), "".join(lines).encode()
        entry = _ENTRY.pack(self._time_ns(result), len(lines), len(event), len(records))
        try:
            self._spool.write(entry + event + records)
        except OSError as error:
            raise UserError(f"cannot keep the epochs in the temporary folder: {error.strerror}") from None

    def _time_ns(self, result: Result) -> int:
        week, tow_ns = result.received.week, result.received.tow_ns
        time_ns = tow_ns if self._first_ns is None else self._last_ns + elapsed_ns(self._last_ns, tow_ns)
        if week is not None:
            if self._origin_ns is None:
                self._origin_ns = week * WEEK_NS + tow_ns - time_ns
            time_ns = week * WEEK_NS + tow_ns - self._origin_ns
        if self._first_ns is None:
            self._first_ns = time_ns
        self._last_ns = time_ns
        return time_ns

    def _event(self, known: Known) -> str:
        """The first position goes into the header, and another station's into an event."""
        station, site = known.station, known.measured.epoch.station
        if station is None or station == self._station or (self._station and site == self._site):
            return ""
        is_first, self._station, self._site = self._station is None, station, site
        if not is_first:
            return new_site(position_of(station))
        self._descriptions = position_of(station) | self._descriptions
        return ""


def _new_locks() -> LockCap:
    return LockCap(all_due=True, noisiest_sigma_cycles=math.inf, holds=False)
