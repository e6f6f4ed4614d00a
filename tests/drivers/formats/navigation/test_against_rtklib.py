"""Ephemerides from every source, through `Orbits`, against the positions and clocks that RTKLIB gets."""

import gzip
import re

import numpy as np
import pytest
from pyrtcm import calc_crc24q
from pyubx2 import isvalid_checksum

from tests.support.needs import recording
from tests.support.rtklib_orbits import RtklibOrbits, convbin_navigation, rtklib_ubx_states
from unslip.demo.simulator import TRIPLE_BAND, Scenario, simulate
from unslip.demo.simulator.ubx import frame as ubx_frame
from unslip.demo.simulator.ubx import sfrbx_payloads
from unslip.engine.geometry.orbits import Orbits, satellite_state
from unslip_drivers.formats.navigation import SubframeDecoder, decode_rtcm_ephemeris, read_rinex_navigation
from unslip_drivers.gnss.signals import LIGHT_M_S, SATELLITE_NAMES


def from_ubx(data):
    decoder = SubframeDecoder()
    for start in (match.start() for match in re.finditer(b"\xb5\x62\x02\x13", data)):
        frame = data[start : start + 8 + int.from_bytes(data[start + 4 : start + 6], "little")]
        if isvalid_checksum(frame) and (ephemeris := decoder.decode(frame[6:-2])):
            yield ephemeris


def from_rtcm(data):
    for start in (match.start() for match in re.finditer(b"\xd3\x00(?=[\x2d\x3d-\x40][\x3f\x41])", data)):
        frame = data[start : start + 6 + data[start + 2]]
        if not calc_crc24q(frame) and (ephemeris := decode_rtcm_ephemeris(frame[3:-3])):
            yield ephemeris


def states_from(nav_path):
    """What RTKLIB makes of a navigation file, around the reference time of each ephemeris in it."""
    rtklib, moments = RtklibOrbits(nav_path), set()
    for sat, week, reference_s in rtklib.records():
        for age_s in (45.0, 255.5, 885.25, -585.0):
            carry, tow_s = divmod(reference_s + age_s, 604_800)
            moments.add((week + int(carry), tow_s, sat))
    return [
        (sat, week, tow_s, state)
        for week, tow_s, sat in sorted(moments)
        if (state := rtklib.state(sat, week, tow_s))
    ]


def compare(ephemerides, states, knows_week=True):
    """Returns the letters of the systems that were compared."""
    orbits, compared = Orbits(), set()
    for ephemeris in ephemerides:
        orbits.add(ephemeris)
    for sat, week, tow_s, theirs in states:
        orbit, where = (
            orbits.current(tow_s, week if knows_week else None)[sat],
            (SATELLITE_NAMES[sat], week, tow_s),
        )
        assert orbit["usable"] == theirs.healthy, where
        *position_m, clock_s = satellite_state(orbit, tow_s)
        assert np.linalg.norm(position_m - theirs.position_m) < 0.01, where
        assert abs(clock_s - theirs.clock_s) * LIGHT_M_S < 0.01, where
        compared.add(SATELLITE_NAMES[sat][0])
    return "".join(sorted(compared))


def read(path):
    with path.open("rb") as lines:
        return list(read_rinex_navigation(lines))


@pytest.mark.parametrize(
    ("name", "systems"), [("urban_l1_gps", "G"), ("urban_l1_bds", "C"), ("x5_car", "EGJ")]
)
def test_rinex_navigation_files(name, systems):
    path = recording(f"rinex/{name}.nav")
    assert compare(read(path), states_from(path)) == systems


@pytest.mark.parametrize(
    ("name", "systems"),
    [("f9p_trees_base.ubx", "CGJR"), ("m8p_walk_base.ubx.gz", "GR"), ("m8p_walk_rover.ubx.gz", "GR")],
)
def test_subframes(name, systems, tmp_path):
    data = recording(f"ubx/{name}").read_bytes()
    log = tmp_path / "log.ubx"
    log.write_bytes(gzip.decompress(data) if name.endswith(".gz") else data)
    nav = convbin_navigation(log, "ubx", tmp_path)
    assert compare(from_ubx(log.read_bytes()), states_from(nav)) == systems
    assert compare(read(nav), states_from(nav)) == systems


def test_subframes_of_galileo_and_of_beidou_b3i():
    data = recording("ubx/x20_walk_4hz.ubx").read_bytes()
    assert compare(from_ubx(data), rtklib_ubx_states(data, (45.0, 255.5))) == "CEG"


def test_rtklib_and_we_read_the_same_from_our_d2_pages():
    """No recording has a geostationary satellite's pages, so they are made from its real ephemerides."""
    real = {(e.sat, e.toe_s): e for e in read(recording("rinex/urban_l1_bds.nav"))}
    ephemerides = [e for e in real.values() if SATELLITE_NAMES[e.sat] <= "C05"]
    data = b"".join(ubx_frame(2, 0x13, payload) for e in ephemerides for payload in sfrbx_payloads(e, 2050))
    states = sorted(rtklib_ubx_states(data, (45.0, -900.0)), key=lambda state: state[1:3])
    assert len(states) == 2 * len(ephemerides) > 100
    assert compare(ephemerides, states) == compare(from_ubx(data), states) == "C"


def test_rtklib_reads_the_simulators_ephemerides():
    (first,) = simulate(Scenario(signals=TRIPLE_BAND), 1)
    dated = first.ubx[first.ubx.rindex(b"\xb5\x62\x02\x15") :]  # RTKLIB needs a RAWX first
    states = list(rtklib_ubx_states(dated + first.ubx, (45.0, 700.0)))
    assert {week for _, week, _, _ in states} == {first.epoch.week}
    assert compare(first.ephemerides, states) == "CEGJR"


@pytest.mark.parametrize(
    ("name", "start", "systems"),
    [
        ("rtcm/netr9_msm4", "2018/07/12 23:30:00", "CEGJR"),
        ("rtcm/polarx5_msm7", "2018/07/18 03:00:00", "EGJR"),
        ("rtcm/rover_msm7_5hz", "2019/01/20 21:00:00", "CEGR"),
        ("oddities/year_2012", "2012/10/14 00:00:00", "GR"),
        ("oddities/legacy_1004_1012", "2009/12/18 23:00:00", "GR"),
    ],
)
def test_rtcm_messages(name, start, systems, tmp_path):
    log = recording(f"{name}.rtcm3")
    ephemerides = list(from_rtcm(log.read_bytes()))
    states = states_from(convbin_navigation(log, "rtcm3", tmp_path, "-tr", *start.split()))
    assert compare(ephemerides, states) == systems
    if name != "oddities/year_2012":  # it has no N4, so only the week can tell the leap seconds of its day
        assert compare(ephemerides, states, knows_week=False) == systems


def test_rtcm_weeks_that_belong_to_the_other_side_of_a_rollover(tmp_path):
    log = recording("oddities/week_rollover.rtcm3")
    ephemerides = list(from_rtcm(log.read_bytes()))
    states = states_from(convbin_navigation(log, "rtcm3", tmp_path, "-tr", "2018/07/15", "00:00:00"))
    # RTKLIB misdates some, among them the last Galileo ephemerides of week 2009.
    states = [state for state in states if SATELLITE_NAMES[state[0]][0] != "E" and state[1] in (2009, 2010)]
    assert compare(ephemerides, states) == "GJR"
    orbits = Orbits()
    for ephemeris in ephemerides:
        orbits.add(ephemeris)
    orbit = orbits.current(604_500, 2009)[SATELLITE_NAMES.index("E07")]
    assert (orbit["usable"], orbit["reference_s"]) == (True, 604_200)


def test_rinex_2(tmp_path):
    log = recording("ubx/f9p_trees_base.ubx")
    gps = convbin_navigation(log, "ubx", tmp_path, "-v", "2.11", "-g", tmp_path / "glonass.nav")
    assert compare(read(gps), states_from(gps)) == "G"
    assert compare(read(tmp_path / "glonass.nav"), states_from(tmp_path / "glonass.nav")) == "R"
