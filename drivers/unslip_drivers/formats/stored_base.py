"""A base station's epoch as text that reads back exactly, for input logs. Stored logs depend on this format.

It is base64 of zlib over a header and the observations, one field after another. Being ASCII without '$' or
'*', it holds nothing that a UBX, RTCM or NMEA reader could sync on.
"""

import base64
import math
import struct
import zlib

import numpy as np

from unslip_drivers.formats.items import BaseEpoch
from unslip_drivers.gnss.epoch import Epoch, blank_observations
from unslip_drivers.gnss.signals import SATELLITE_IDS, SIGNAL_IDS
from unslip_drivers.gnss.time import WEEK_NS

MOST_BYTES = 1 << 20  # as text, and unpacked

# Time of week, week, station, position, and the number of observations.
_HEADER = struct.Struct("<qiq3dI")
_UNKNOWN = -1
_FIELDS = {
    "sat": "<u2",
    "signal": "u1",
    "lost_lock": "u1",
    "half_cycle_open": "u1",
    "half_cycle_subtracted": "u1",
    "frequency_hz": "<f8",
    "pseudorange_m": "<f8",
    "pseudorange_sigma_m": "<f8",
    "phase_cycles": "<f8",
    "phase_sigma_cycles": "<f8",
    "doppler_hz": "<f8",
    "cn0_dbhz": "<f8",
    "lock_min_s": "<f8",
    "lock_max_s": "<f8",
    "correction_min_cycles": "<f8",
    "correction_max_cycles": "<f8",
}


def encode_stored_base(base: BaseEpoch) -> bytes:
    epoch, position_m = base.epoch, base.position_m or (math.nan,) * 3
    week, station = (_UNKNOWN if value is None else value for value in (epoch.week, epoch.station))
    header = _HEADER.pack(epoch.tow_ns, week, station, *position_m, len(epoch.observations))
    fields = b"".join(epoch.observations[name].astype(kind).tobytes() for name, kind in _FIELDS.items())
    return base64.b64encode(zlib.compress(header + fields, level=1))


def decode_stored_base(text: bytes) -> BaseEpoch | None:
    """None for anything that is cut short, damaged or out of range."""
    try:
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(base64.b64decode(text, validate=True), MOST_BYTES)
        tow_ns, week, station, x_m, y_m, z_m, count = _HEADER.unpack_from(data)
        fields, at = {}, _HEADER.size
        for name, kind in _FIELDS.items():
            fields[name] = np.frombuffer(data, kind, count, at)
            at += fields[name].nbytes
    except (zlib.error, struct.error, ValueError):
        return None
    in_range = (fields["sat"] < SATELLITE_IDS).all() and (fields["signal"] < SIGNAL_IDS).all()
    if not (unpacker.eof and in_range and abs(tow_ns) < 2 * WEEK_NS):
        return None
    observations = blank_observations(count)
    for name, values in fields.items():
        observations[name] = values
    epoch = Epoch(tow_ns, None if week < 0 else week, observations, None if station < 0 else station)
    return BaseEpoch(epoch, (x_m, y_m, z_m) if math.isfinite(x_m + y_m + z_m) else None)
