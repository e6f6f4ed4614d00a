"""RTKLIB finds a slip exactly where we announce one, and reads our phases."""

import functools
import math
import subprocess
from collections import Counter

import pytest

from tests.support.needs import program
from tests.support.rtklib_rules import VERSIONS, arcs_in, judge, phases_used
from tests.support.streams import contents, epochs_of, named, run
from unslip.pipeline.stages import Pipeline
from unslip_drivers.gnss.signals import SATELLITE_NAMES


@functools.cache
def repaired(name):
    """The start of a recording, with a restart in it so that even a flawless one has breaks."""
    data = contents(name)
    return run(data[:200_000], Pipeline.restart, data[200_000:400_000])


def our_arcs(results, by_band=False):
    """Each published phase and its announcements so far, by time in ms, satellite and signal."""
    phases, arcs = {}, Counter()
    for result in results:
        rows = named(result.corrected)
        for (key, row), decision in zip(rows.items(), result.decisions, strict=True):
            if math.isfinite(row["phase_cycles"]):
                key = (key[0], key[1][0]) if by_band else key
                arcs[key] += int(row["lost_lock"])
                assert row["lost_lock"] or decision["arc_age_s"] > 0
                phases[round(result.received.tow_ns / 1e6), *key] = row["phase_cycles"], arcs[key]
    return phases


def compare(ours, theirs):
    """`theirs` has (time, satellite, signal, phase or NaN, slip flag, half-cycle flag), in order of time."""
    arcs, slipped, breaks, continued = {}, set(), 0, 0
    for time_ms, *key, cycles, slip, half_open in theirs:
        key = tuple(key)
        if slip:
            slipped.add(key)
        if math.isnan(cycles):
            continue
        our_cycles, arc = ours[time_ms, *key]
        geostationary = key[0][0] == "C" and not 5 < int(key[0][1:]) < 59
        assert (cycles - our_cycles + 0.25) % (0.5 if geostationary else math.inf) == pytest.approx(
            0.25, abs=0.002
        )
        if key in arcs and arc != arcs[key]:
            assert key in slipped, f"a hidden break on {key} at {time_ms}"
            breaks += 1
        elif key in arcs and not half_open:
            assert key not in slipped, f"a false slip on {key} at {time_ms}"
            continued += 1
        arcs[key] = arc
        slipped.discard(key)
    assert breaks > 0
    assert continued > 3000


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ubx/f9p_trees_rover.ubx", ["-r", "ubx"]),
        ("ubx/m8p_walk_rover.ubx.gz", ["-r", "ubx"]),
        ("rtcm/polarx5_msm7.rtcm3", ["-r", "rtcm3", "-tr", "2018/07/18", "00:00:00"]),
        ("rtcm/netr9_msm4.rtcm3", ["-r", "rtcm3", "-tr", "2018/07/13", "00:00:00"]),
    ],
)
def test_convbin_243(name, options, tmp_path):
    done = repaired(name)
    (tmp_path / "in").write_bytes(done.data)
    command = [program("convbin"), *options, "-v", "3.04", "-f", "5", "-o", tmp_path / "out", tmp_path / "in"]
    subprocess.run(command, check=True, capture_output=True)
    theirs = [
        (round(epoch.tow_ns / 1e6), *key, row["phase_cycles"], row["lost_lock"], row["half_cycle_open"])
        for epoch in epochs_of((tmp_path / "out").read_bytes())
        for key, row in named(epoch).items()
        if key[0][0] != "R" or name != "rtcm/netr9_msm4.rtcm3"  # convbin reads ahead for the channels
    ]
    compare(our_arcs(done.results), theirs)


@pytest.mark.parametrize("name", ["ubx/f9p_trees_rover.ubx", "ubx/x20_walk_4hz.ubx"])
def test_the_ubx_reader_of_25(name):
    done = repaired(name)
    compare(
        our_arcs(done.results, by_band=True), read_with_25(done.data)
    )  # it gives many signals of a band one name


@pytest.mark.parametrize("name", ["ubx/f9p_trees_rover.ubx", "rtcm/rover_msm7_5hz.rtcm3"])
@pytest.mark.parametrize("version", VERSIONS)
def test_by_default_neither_filter_misses_a_break(name, version):
    done = repaired(name)
    seen, hidden = judge(phases_used(done.data, version), arcs_in(done.results))
    assert seen
    assert hidden == []


def test_the_rules_of_25_are_those_of_its_reader():
    data = repaired("ubx/f9p_trees_rover.ubx").data
    modelled = {(p.tow_ms, p.sat, p.signal[0]): p.slipped for p in phases_used(data, "2.5")}
    half_open = {}
    for time_ms, sat, band, cycles, slip, half in read_with_25(data):
        if not math.isnan(cycles):
            assert modelled[time_ms, sat, band] == bool(slip or half != half_open.get((sat, band), 0))
            half_open[sat, band] = half


def read_with_25(data):
    rtklib = pytest.importorskip("pyrtklib5")
    raw = rtklib.raw_t()
    assert rtklib.init_raw(raw, rtklib.STRFMT_UBX)
    names = {rtklib.satid2no(name): name for name in SATELLITE_NAMES if name[0] in "GRECJ"}
    for byte in data:
        if rtklib.input_ubx(raw, byte) != 1:
            continue
        for found in (raw.obs.data[index] for index in range(raw.obs.n)):
            time_ms = round(((found.time.time - 315_964_800) % 604_800 + found.time.sec) * 1000)
            for band in range(rtklib.NFREQ):
                if found.code[band] and found.sat in names:
                    signal, lli = rtklib.code2obs(found.code[band])[0], found.LLI[band]
                    yield time_ms, names[found.sat], signal, found.L[band] or math.nan, lli & 1, lli & 2
