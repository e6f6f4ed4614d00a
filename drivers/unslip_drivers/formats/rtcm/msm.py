"""MSM4 to MSM7 to observations and back (RTCM 10403.3, section 3.5.12)."""

import math

import numpy as np

from unslip_drivers.compiled import Bytes, Floats, Ints, Records, kernel
from unslip_drivers.formats.framing import crc24q
from unslip_drivers.formats.items import Stream, signal_keys
from unslip_drivers.gnss.epoch import OBSERVATION, blank_observations
from unslip_drivers.gnss.signals import (
    GLONASS,
    LIGHT_M_S,
    NUMBERS_PER_SYSTEM,
    SBAS,
    SIGNAL_BY_NAME,
    SYSTEMS,
    carrier_hz,
)

SYSTEM_BY_DECADE = {107 + index: SYSTEMS.index(letter) for index, letter in enumerate("GRESJCI")}
NO_CHANNEL = 7  # GLONASS channels run from -7 to 6

# Runs of signals, by the id of their first.
_SIGNALS = {
    "G": {2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "R": {2: "1C 1P", 8: "2C 2P"},
    "E": {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"},
    "C": {2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 22: "5D 5P 5X 7D", 30: "1D 1P 1X"},
    "J": {2: "1C", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "S": {2: "1C", 22: "5I 5Q 5X"},
    "I": {22: "5A"},
}
_UNKNOWN = -1
_FIRST_SBAS_NUMBER = 20

# Bit positions, counted from the start of the frame.
_MORE_FOLLOW, _SATELLITE_MASK, _SIGNAL_MASK, _CELL_MASK = 78, 97, 161, 193
_MOST_CELLS = 170  # all that fit in a frame; the standard allows 64
_LONGEST_FINE_LOCK = 704


def _tables() -> tuple[Ints, Floats]:
    signals, carriers_hz = np.full((len(SYSTEMS), 32), _UNKNOWN), np.full((len(SYSTEMS), 32, 15), math.nan)
    for letter, runs in _SIGNALS.items():
        for first, names in runs.items():
            for bit, name in enumerate(names.split(), first - 1):
                at = SYSTEMS.index(letter), bit
                signals[at] = SIGNAL_BY_NAME[name]
                carriers_hz[at] = [carrier_hz(letter, name, k) for k in (*range(-7, 7), None)]
    return signals, carriers_hz


_SIGNAL, _CARRIER_HZ = _tables()
_BLANK = bytearray(blank_observations(1).tobytes())  # bytes are much quicker to repeat than records


class Msm:
    """One MSM4 to MSM7 frame."""

    __slots__ = ("_places", "data", "ends_epoch", "level", "observations", "rows", "stream", "tow_ns")

    def __init__(self, frame: bytes, number: int, channels: Ints) -> None:
        """Raises ValueError if the frame is too short for its masks.

        `channels` holds each GLONASS slot's channel, and is updated from MSM5 and MSM7.
        """
        self.stream: Stream = "msm"
        self.data, self.level = frame, number % 10
        most = min(_MOST_CELLS, len(frame) // 6)
        observations, self._places = np.frombuffer(_BLANK * most, OBSERVATION), np.empty((most, 3), np.int64)
        data, system = np.frombuffer(bytearray(frame), np.uint8), SYSTEM_BY_DECADE[number // 10]
        count = _decode(data, system, self.level, channels, observations, self._places)
        if count < 0:
            raise ValueError("MSM too short for its masks")
        self.observations = observations[:count]
        self.tow_ns = 0  # these three are set when its epoch is known
        self.rows: Ints | None = None
        self.ends_epoch = False  # in place of a dropped frame that had the last-message bit

    def patched(self, edits: Records) -> bytes:
        return self._patched(bytearray(self.data), edits)

    def patched_for_newcomer(self, edits: Records, announced: set[int]) -> bytes:
        """Also announce a break on a signal's first phase without a channel, and add its key to `announced`.

        Such a phase passes as it came, but the reader may still hold an earlier run's correction of it.
        """
        rows = np.flatnonzero(np.isnan(self.observations["frequency_hz"]))
        if not len(rows):
            return self.patched(edits)
        phase_bits, lock_bits = (24, 10) if self.level >= 6 else (22, 4)
        bits, end = int.from_bytes(self.data), 8 * len(self.data)
        keys, places = signal_keys(self.observations)[rows].tolist(), self._places[rows].tolist()
        for key, (phase_at, lock_at, _) in zip(keys, places, strict=True):
            has_phase = bits >> end - phase_at - phase_bits & (1 << phase_bits) - 1 != 1 << phase_bits - 1
            if has_phase and key not in announced:
                announced.add(key)
                bits &= ~((1 << lock_bits) - 1 << end - lock_at - lock_bits)
        return self._patched(bytearray(bits.to_bytes(len(self.data))), edits)

    def _patched(self, frame: bytearray, edits: Records) -> bytes:
        if self.ends_epoch:
            frame[_MORE_FOLLOW // 8] &= ~(0x80 >> _MORE_FOLLOW % 8)
        _patch(np.frombuffer(frame, np.uint8), self.level >= 6, self._places, self.observations, edits)
        return bytes(frame)


@kernel
def _decode(data: Bytes, system: int, level: int, channels: Ints, observations: Records, places: Ints) -> int:
    """Return the number of observations, or -1. `places` gets the bits of their phase, lock and half flag."""
    end = 8 * (len(data) - 3)
    if end < _CELL_MASK:
        return -1
    satellites, signals = _ones(data, _SATELLITE_MASK, 64), _ones(data, _SIGNAL_MASK, 32)
    whole_at = _CELL_MASK + satellites * signals
    if end < whole_at:
        return -1
    cells = _ones(data, _CELL_MASK, satellites * signals)
    fine, has_rates = level >= 6, level % 2 == 1
    code_bits, phase_bits, lock_bits, cn0_bits = (20, 24, 10, 10) if fine else (15, 22, 4, 6)
    code_unit_ms, phase_unit_ms = (2.0**-29, 2.0**-31) if fine else (2.0**-24, 2.0**-29)
    info_at = whole_at + 8 * satellites
    fraction_at = info_at + 4 * satellites * has_rates
    rough_rate_at = fraction_at + 10 * satellites
    code_at = rough_rate_at + 14 * satellites * has_rates
    phase_at = code_at + code_bits * cells
    lock_at = phase_at + phase_bits * cells
    half_at = lock_at + lock_bits * cells
    cn0_at = half_at + cells
    rate_at = cn0_at + cn0_bits * cells
    if end < rate_at + 15 * cells * has_rates:
        return -1

    count, satellite, cell, mask_at = 0, -1, -1, _CELL_MASK - 1
    for slot in range(64):
        if not _bits(data, _SATELLITE_MASK + slot, 1):
            continue
        satellite += 1
        whole_ms = _bits(data, whole_at + 8 * satellite, 8)
        rough_ms = whole_ms + _bits(data, fraction_at + 10 * satellite, 10) / 1024
        rough_ms = math.nan if whole_ms == 255 else rough_ms
        rough_rate_m_s = _signed(data, rough_rate_at + 14 * satellite, 14) if has_rates else math.nan
        if system == GLONASS and has_rates and _bits(data, info_at + 4 * satellite, 4) < 14:
            channels[slot] = _bits(data, info_at + 4 * satellite, 4) - 7
        number = slot + (_FIRST_SBAS_NUMBER if system == SBAS else 1)
        for signal in range(32):
            if not _bits(data, _SIGNAL_MASK + signal, 1):
                continue
            mask_at += 1
            if not _bits(data, mask_at, 1):
                continue
            cell += 1
            if _SIGNAL[system, signal] == _UNKNOWN or number > NUMBERS_PER_SYSTEM:
                continue
            observation, place = observations[count], places[count]
            count += 1
            place[0], place[1] = phase_at + phase_bits * cell, lock_at + lock_bits * cell
            place[2] = half_at + cell
            observation.sat = system * NUMBERS_PER_SYSTEM + number - 1
            observation.signal = _SIGNAL[system, signal]
            observation.frequency_hz = _CARRIER_HZ[system, signal, channels[slot] + 7]
            code_ms = rough_ms + _signed(data, code_at + code_bits * cell, code_bits) * code_unit_ms
            observation.pseudorange_m = code_ms * (LIGHT_M_S / 1000)
            units, cycles_per_ms = _signed(data, place[0], phase_bits), observation.frequency_hz / 1000
            observation.phase_cycles = (rough_ms + units * phase_unit_ms) * cycles_per_ms
            if not math.isnan(observation.phase_cycles):
                most_units, unit_cycles = (1 << phase_bits - 1) - 1, phase_unit_ms * cycles_per_ms
                observation.correction_min_cycles = (-most_units - units) * unit_cycles
                observation.correction_max_cycles = (most_units - units) * unit_cycles
            indicator = _bits(data, place[1], lock_bits)
            observation.lock_min_s = _least_lock_s(min(indicator, _LONGEST_FINE_LOCK), fine)
            observation.lock_max_s = _least_lock_s(indicator + 1, fine)
            observation.half_cycle_open = _bits(data, place[2], 1) == 1
            cn0 = _bits(data, cn0_at + cn0_bits * cell, cn0_bits)
            observation.cn0_dbhz = cn0 / (16 if fine else 1) if cn0 else math.nan
            if has_rates:
                rate_m_s = rough_rate_m_s + _signed(data, rate_at + 15 * cell, 15) * 0.0001
                observation.doppler_hz = -rate_m_s * observation.frequency_hz / LIGHT_M_S
    return count


@kernel
def _patch(data: Bytes, fine: bool, places: Ints, observations: Records, edits: Records) -> None:
    phase_bits, lock_bits, phase_unit_ms = (24, 10, 2.0**-31) if fine else (22, 4, 2.0**-29)
    no_phase = 1 << phase_bits - 1
    for row in range(len(observations)):
        observation, edit, place = observations[row], edits[row], places[row]
        if math.isnan(observation.frequency_hz):
            continue
        _put(data, place[1], lock_bits, _lock_indicator(edit.lock_s, fine))
        _put(data, place[2], 1, 1 if edit.half_cycle_open else 0)
        if math.isnan(observation.phase_cycles):
            continue
        units = _signed(data, place[0], phase_bits)
        units += np.rint(edit.correction_cycles / (phase_unit_ms * observation.frequency_hz / 1000))
        # RTKLIB 2.4.3 adds the half-cycle bit to its slip flag, and the two cancel. It flags the next phase.
        is_left_out = edit.withheld or (edit.half_cycle_open and not edit.lock_s > 0)
        _put(
            data, place[0], phase_bits, int(units) if abs(units) < no_phase and not is_left_out else no_phase
        )
    _put(data, 8 * (len(data) - 3), 24, crc24q(data[:-3]))


@kernel
def _least_lock_s(indicator: int, fine: bool) -> float:
    """DF407 if `fine`, otherwise DF402. Past the last indicator there is no bound."""
    if indicator > (_LONGEST_FINE_LOCK if fine else 15):
        return math.inf
    if not fine:
        return (16 << indicator) / 1000 if indicator else 0.0
    doublings = max(0, indicator // 32 - 1)
    return ((indicator - 32 * doublings) << doublings) / 1000


@kernel
def _lock_indicator(lock_s: float, fine: bool) -> int:
    """The inverse, except that only a lock time of 0 gives 0, which announces a break."""
    if not lock_s > 0:
        return 0
    lock_ms, doublings = round(min(lock_s, 1e6) * 1000), 0
    while lock_ms >> doublings >= 64:
        doublings += 1
    if fine:
        return max(1, min((lock_ms >> doublings) + 32 * doublings, _LONGEST_FINE_LOCK))
    return min(doublings + 1, 15)


@kernel
def _bits(data: Bytes, at: int, width: int) -> int:
    value, last = 0, at + width - 1
    for index in range(at >> 3, (last >> 3) + 1):
        value = value << 8 | data[index]
    return value >> 7 - (last & 7) & (1 << width) - 1


@kernel
def _signed(data: Bytes, at: int, width: int) -> float:
    """A two's-complement field, whose most negative value means "missing"."""
    value, sign = _bits(data, at, width), 1 << width - 1
    return math.nan if value == sign else float((value ^ sign) - sign)


@kernel
def _ones(data: Bytes, at: int, width: int) -> int:
    count = 0
    for bit in range(at, at + width):
        count += data[bit >> 3] >> 7 - (bit & 7) & 1
    return count


@kernel
def _put(data: Bytes, at: int, width: int, value: int) -> None:
    last = at + width - 1
    mask = (1 << width) - 1 << 7 - (last & 7)
    value = value << 7 - (last & 7) & mask
    for index in range(last >> 3, (at >> 3) - 1, -1):
        data[index] = data[index] & ~mask & 0xFF | value & 0xFF
        mask, value = mask >> 8, value >> 8
