"""Where RTKLIB's filter starts an ambiguity again, by the rules of its versions 2.4.3 b34 and 2.5."""

import math
from collections import defaultdict
from typing import NamedTuple

from tests.support.streams import decoded
from unslip_drivers.formats.framing import UNFRAMED, Framer
from unslip_drivers.formats.items import Measured
from unslip_drivers.gnss.signals import SATELLITE_NAMES, SIGNAL_NAMES

VERSIONS = ("2.4.3", "2.5")
_UNUSED_BY_243 = {"G2S", "E1B", "E7I", "J2S", "J1Z"}  # in RAWX
_PREFERRED = {"G1": "CPYWMNSL", "G2": "PYWCMNDLSX"}  # in MSM; the tests' other bands have one code


class Used(NamedTuple):
    """A phase that the filter takes."""

    tow_ms: int
    sat: str
    signal: str
    cycles: float
    slipped: bool


def framed_trustingly(data):
    """It believes a length field, and never looks back into a frame that fails its checksum."""
    sync, at, frames = b"\xb5\x62" if b"\xb5\x62\x02\x15" in data else b"\xd3", 0, []
    while (at := data.find(sync, at)) >= 0:
        if sync == b"\xd3":
            size = 6 + (int.from_bytes(data[at + 1 : at + 3]) & 1023)
        else:
            size = 8 + int.from_bytes(data[at + 4 : at + 6], "little")
        frame, at = data[at : at + size], at + size
        if [piece for protocol, piece in Framer().feed(frame) if protocol != UNFRAMED] == [frame]:
            frames.append(frame)
    return b"".join(frames)


def phases_used(data, version):
    locks_s, carried, half_open, codes = defaultdict(float), set(), defaultdict(bool), {}
    for item in decoded(framed_trustingly(bytes(data)), orbits=False):
        if not isinstance(item, Measured):
            continue
        is_rawx, slots = item.stream == "rawx", {}
        for sat, signal, row in _rows_used(item, version):
            slot, lock_s, cycles = (sat, signal[0]), row["lock_min_s"], row["phase_cycles"]
            slip, half = lock_s == 0 or lock_s < locks_s[slot], bool(row["half_cycle_open"])
            locks_s[slot] = lock_s
            if version == "2.5":
                if slip or (not is_rawx and codes.setdefault(slot, signal) != signal):
                    carried.add(slot)
                slip, codes[slot] = slot in carried, signal
                if not math.isnan(cycles):
                    carried.discard(slot)
            elif is_rawx and row["phase_sigma_cycles"] > 0.0201:
                cycles = math.nan
            elif not is_rawx and half:
                slip = half = not slip  # it adds 3 to the slip flag
            slots[slot] = signal, cycles, slip, half
        for slot, (signal, cycles, slip, half) in slots.items():
            if not math.isnan(cycles):
                tow_ms = round(item.epoch.tow_ns / 1e6)
                yield Used(tow_ms, slot[0], signal, cycles, bool(slip or half != half_open[slot]))
                half_open[slot] = half


def _rows_used(measured, version):
    rows = [(SATELLITE_NAMES[r["sat"]], SIGNAL_NAMES[r["signal"]], r) for r in measured.epoch.observations]
    if measured.stream == "rawx":
        return [row for row in rows if version == "2.5" or row[0][0] + row[1] not in _UNUSED_BY_243]
    offered = defaultdict(set)
    for sat, signal, _ in rows:
        offered[sat[0] + signal[0]].add(signal[1])
    chosen = {band: min(codes, key=_PREFERRED.get(band, "").find) for band, codes in offered.items()}
    return [row for row in rows if chosen[row[0][0] + row[1][0]] == row[1][1]]


def judge(used, arc_of):
    """The phases at which a band's ambiguity changes, as (seen, hidden). `arc_of` names a phase's arc."""
    seen, hidden, latest = [], [], {}
    for phase in used:
        slot, ambiguity = (phase.sat, phase.signal[0]), (phase.signal, arc_of(phase))
        if latest.get(slot, ambiguity) != ambiguity:
            (seen if phase.slipped else hidden).append(phase)
        latest[slot] = ambiguity
    return seen, hidden


def arcs_in(results):
    """An `arc_of` for what the engine decided."""
    arcs = {
        (round(result.received.tow_ns / 1e6), SATELLITE_NAMES[sat], SIGNAL_NAMES[signal]): arc
        for result in results
        for (sat, signal), arc in zip(
            result.received.observations[["sat", "signal"]].tolist(), result.decisions["arc"], strict=True
        )
    }
    return lambda phase: arcs[phase[:3]]
