"""The simulated receiver's messages, RXM-RAWX and RXM-SFRBX. They share no code with the RAWX decoder."""

import math
import struct

import numpy as np

from unslip.demo.simulator.sky import Array
from unslip_drivers.formats.navigation.sfrbx import SYSTEM_BY_GNSS_ID, message_of
from unslip_drivers.gnss.ephemeris import WEEK_CYCLE, Ephemeris, GlonassEphemeris
from unslip_drivers.gnss.signals import BEIDOU, GALILEO, NUMBERS_PER_SYSTEM
from unslip_drivers.gnss.time import BEIDOU_FIRST_GPS_WEEK, WEEK_S

GNSS_IDS = {system: gnss_id for gnss_id, system in SYSTEM_BY_GNSS_ID.items()}
SIGNAL_IDS = {
    "G": {"1C": 0, "2L": 3, "2S": 4, "5I": 6, "5Q": 7},
    "R": {"1C": 0, "2C": 2},
    "E": {"1C": 0, "1B": 1, "5I": 3, "5Q": 4, "7I": 5, "7Q": 6, "6B": 8, "6C": 9},
    "C": {"2I": 0, "7I": 2, "6I": 4, "1P": 5, "1D": 6, "5P": 7, "5D": 8},
    "J": {"1C": 0, "1Z": 1, "2S": 4, "2L": 5, "5I": 8, "5Q": 9},
}
_FIRST_WEEKS = {GALILEO: WEEK_CYCLE, BEIDOU: BEIDOU_FIRST_GPS_WEEK}
_EMPTY_GALILEO_UTC_WORD = 6 << 122  # RTKLIB takes no ephemeris before it has seen one
LONGEST_LOCK_MS = 64_500
MOST_SIGNALS = 255
CODE_SIGMA_UNIT_M, PHASE_SIGMA_UNIT_CYCLES = 0.01, 0.004

MEASUREMENT = np.dtype(
    [
        *(("prMes", "<f8"), ("cpMes", "<f8"), ("doMes", "<f4"), ("ids", "<u4"), ("locktime", "<u2")),
        *((name, "u1") for name in ("cno", "prStdev", "cpStdev", "doStdev", "trkStat", "reserved")),
    ]
)


def signal_ids(gnss_id: int, number: int, signal_id: int, glonass_channel: int | None) -> int:
    """gnssId, svId, sigId and freqId, as the four bytes that RAWX and SFRBX both hold."""
    return (
        gnss_id
        | number << 8
        | signal_id << 16
        | (0 if glonass_channel is None else glonass_channel + 7) << 24
    )


def measurements(observations: Array, ids: Array) -> Array:
    """Observations whose sigmas, lock times and C/N0 already have RAWX's resolution."""
    rows = np.zeros(len(observations), MEASUREMENT)
    has_phase = ~np.isnan(observations["phase_cycles"])
    rows["prMes"], rows["doMes"] = observations["pseudorange_m"], observations["doppler_hz"]
    rows["cpMes"] = np.where(has_phase, observations["phase_cycles"], 0)
    rows["ids"], rows["cno"], rows["doStdev"] = ids, observations["cn0_dbhz"], 5
    rows["locktime"] = np.rint(observations["lock_min_s"] * 1000)
    rows["prStdev"] = np.rint(np.log2(observations["pseudorange_sigma_m"] / CODE_SIGMA_UNIT_M))
    rows["cpStdev"] = np.where(
        has_phase, np.rint(observations["phase_sigma_cycles"] / PHASE_SIGMA_UNIT_CYCLES), 15
    )
    rows["trkStat"] = (
        1 + 2 * has_phase + 4 * ~observations["half_cycle_open"] + 8 * observations["half_cycle_subtracted"]
    )
    return rows


def rawx(week: int, tow_s: float, leap_s: int, clock_was_reset: bool, rows: bytes) -> bytes:
    head = struct.pack(
        "<dHbBBB2x", tow_s, week, leap_s, len(rows) // MEASUREMENT.itemsize, 1 + 2 * clock_was_reset, 1
    )
    return frame(0x02, 0x15, head + rows)


def sfrbx_payloads(ephemeris: Ephemeris, near_week: int) -> list[bytes]:
    """All parts of an ephemeris, as if they had been sent at its reference time."""
    system, index = divmod(ephemeris.sat, NUMBERS_PER_SYSTEM)
    number = index + 1
    message = message_of(system, number)
    values: dict[str, float] = {
        **ephemeris._asdict(),
        **message.fixed,
        "number": number,
        "health": 63 * (not ephemeris.healthy),
    }
    if isinstance(ephemeris, GlonassEphemeris):
        channel, sent = ephemeris.channel, int(ephemeris.tb_s // 3600) << 7
        values.update(tau_s=-ephemeris.clock_bias_s, superframe=ephemeris.tb_s // 150)
    else:
        channel, sent = None, int(ephemeris.toe_s) // (1 if system in (GALILEO, BEIDOU) else 6)
        week = near_week + round(math.remainder(ephemeris.week - near_week, WEEK_CYCLE))
        values.update(week=week - _FIRST_WEEKS.get(system, 0), issue=ephemeris.toe_s // 600)
    parts = [
        message.layout.encode({**values, "part": n, "sent": (sent + (n - 1) * message.part_s) % WEEK_S})[n]
        for n in message.layout.parts
    ]
    if system == GALILEO:
        parts.insert(-1, _EMPTY_GALILEO_UTC_WORD)
    ids = signal_ids(GNSS_IDS[system], number, int(system == GALILEO), channel)
    head = struct.pack("<IBxBx", ids, message.coding.word_count, 2)
    return [head + message.words.pack(*message.coding.words(bits)) for bits in parts]


def frame(message_class: int, message_id: int, payload: bytes) -> bytes:
    body = struct.pack("<BBH", message_class, message_id, len(payload)) + payload
    running = np.add.accumulate(np.frombuffer(body, np.uint8), dtype=np.uint8)
    return b"\xb5\x62" + body + bytes([running[-1], np.add.reduce(running, dtype=np.uint8)])
