"""Records that put into an input log what else decided the output, so that a replay decides the same.

Each is a UBX frame of a class that u-blox does not use, which other programs skip.
"""

import itertools
import struct
from enum import IntEnum

from unslip_drivers.formats.framing import JOURNAL_CLASS
from unslip_drivers.formats.navigation import decode_stored_ephemeris, encode_stored_ephemeris
from unslip_drivers.gnss.ephemeris import Ephemeris

_EPHEMERIS_ID = 3


class Interruption(IntEnum):
    FLUSH = 1  # the link stalled, and the open epoch was released
    RESTART = 2  # input was lost, and every arc was ended
    PASS_THROUGH = 6  # the engine was not compiled yet
    TAKE_OVER = 7  # now it was


def encode_record(entry: Interruption | Ephemeris) -> bytes:
    if isinstance(entry, Interruption):
        record_id, payload = int(entry), b""
    else:
        record_id, payload = _EPHEMERIS_ID, encode_stored_ephemeris(entry)
    body = struct.pack("<BBH", JOURNAL_CLASS, record_id, len(payload)) + payload
    return b"\xb5\x62" + body + bytes((sum(body) & 0xFF, sum(itertools.accumulate(body)) & 0xFF))


def decode_record(frame: bytes) -> Interruption | Ephemeris | None:
    if frame[3] == _EPHEMERIS_ID:
        return decode_stored_ephemeris(frame[6:-2])
    return Interruption(frame[3]) if frame[3] in tuple(Interruption) else None
