"""Every field that we read, against pyubx2 and pyrtcm, on messages from all through each recording."""

import math

import pytest

from tests.support.streams import (
    BINARY_RECORDINGS,
    COARSE_LOCKS_MS,
    FINE_LOCKS_MS,
    LIGHT_M_MS,
    contents,
    decoded,
    parsed,
)
from unslip_drivers.formats.rtcm.msm import Msm
from unslip_drivers.formats.ubx import Rawx
from unslip_drivers.gnss.signals import SATELLITE_NAMES, SIGNAL_NAMES, carrier_hz

SAMPLES = 61


def same(ours, theirs, tolerance=0.0):
    return math.isnan(ours) if theirs is None else abs(ours - theirs) <= tolerance


@pytest.mark.parametrize("name", [name for name in BINARY_RECORDINGS if "legacy" not in name])
def test_every_field_agrees(name):
    messages = [item for item in decoded(contents(name), orbits=False) if isinstance(item, Rawx | Msm)]
    compared = 0
    for message in messages[:: len(messages) // SAMPLES | 1]:
        (compare_rawx if isinstance(message, Rawx) else compare_msm)(message, *parsed(message.data))
        compared += len(message.observations)
    assert compared > 300


def compare_rawx(message, theirs):
    assert (message.epoch.week or 0, message.epoch.tow_ns) == (theirs.week, round(theirs.rcvTow * 1e9))
    blocks = [group(theirs, index) for index in range(1, theirs.numMeas + 1)]
    for ours, block in zip(message.observations, [b for b in blocks if b["svId"] != 255], strict=True):
        system, signal = "GSEC-JRI"[block["gnssId"]], SIGNAL_NAMES[ours["signal"]]
        assert SATELLITE_NAMES[ours["sat"]] == f"{system}{block['svId'] % 100:02}"
        assert ours["frequency_hz"] == carrier_hz(system, signal, block["freqId"] - 7)
        has_phase = block["cpValid"] and block["cpStd"] < 15
        assert same(ours["pseudorange_m"], block["prMes"] if block["prValid"] else None)
        assert same(ours["pseudorange_sigma_m"], 0.01 * 2 ** block["prStd"] if block["prValid"] else None)
        assert same(ours["phase_cycles"], block["cpMes"] if has_phase else None)
        assert same(ours["phase_sigma_cycles"], 0.004 * block["cpStd"] if has_phase else None)
        assert (ours["doppler_hz"], ours["cn0_dbhz"]) == (block["doMes"], block["cno"])
        assert ours["lock_min_s"] == block["locktime"] / 1000 < ours["lock_max_s"]
        assert (ours["half_cycle_open"], ours["half_cycle_subtracted"]) == (
            not block["halfCyc"],
            block["subHalfCyc"],
        )


def compare_msm(message, theirs):
    system = "GRESJCI"[int(theirs.identity) // 10 - 107]
    satellites = {(sat := group(theirs, index))["PRN"]: sat for index in range(1, theirs.NSat + 1)}
    cells = [group(theirs, index) for index in range(1, theirs.NCell + 1)]
    for ours, cell in zip(message.observations, cells, strict=True):
        sat, fine = satellites[cell["CELLPRN"]], "DF405" in cell
        if cell["CELLPRN"] != "N/A":  # past the end of pyrtcm's list
            assert (
                SATELLITE_NAMES[ours["sat"]]
                == f"{system}{int(cell['CELLPRN']) - {'J': 192, 'S': 100}.get(system, 0):02}"
            )
        is_named = cell["CELLSIG"][0].isdigit()  # pyrtcm lacks the newest signals
        assert SIGNAL_NAMES[ours["signal"]] == cell["CELLSIG"] or not is_named
        if is_named and (system != "R" or sat.get("DF419", 15) < 14):
            assert ours["frequency_hz"] == carrier_hz(system, cell["CELLSIG"], sat.get("DF419", 7) - 7)
        per_ms = ours["frequency_hz"] / 1000
        code, phase = (cell[name] for name in (("DF405", "DF406") if fine else ("DF400", "DF401")))
        rough_ms, has_range = sat["DF397"] + sat["DF398"], sat["DF397"] != 255
        has_code, has_phase = has_range and code > -(2**-10), has_range and phase > -(2**-8) and per_ms > 0
        assert same(ours["pseudorange_m"], (rough_ms + code) * LIGHT_M_MS if has_code else None, 1e-6)
        assert same(ours["phase_cycles"], (rough_ms + phase) * per_ms if has_phase else None, 1e-6)
        has_rate = "DF404" in cell and sat["DF399"] != -8192 and cell["DF404"] > -1.63835 and per_ms > 0
        doppler_hz = -(sat["DF399"] + cell["DF404"]) * per_ms / LIGHT_M_MS if has_rate else None
        assert same(ours["doppler_hz"], doppler_hz, 1e-6)
        assert same(ours["cn0_dbhz"], cell["DF408" if fine else "DF403"] or None)
        assert (
            ours["lock_min_s"]
            == (FINE_LOCKS_MS[cell["DF407"]] if fine else COARSE_LOCKS_MS[cell["DF402"]]) / 1000
        )
        assert ours["half_cycle_open"] == cell["DF420"]


def group(message, index):
    suffix = f"_{index:02}"
    return {
        name.removesuffix(suffix): value for name, value in vars(message).items() if name.endswith(suffix)
    }
