"""Ephemeris decoders on repeated, mixed, damaged and unusual input."""

import base64
import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from unslip.demo.simulator import TRIPLE_BAND, Scenario, simulate, ubx
from unslip_drivers.formats.navigation import (
    RTCM_EPHEMERIS_NUMBERS,
    SubframeDecoder,
    decode_rtcm_ephemeris,
    decode_stored_ephemeris,
    encode_stored_ephemeris,
    read_rinex_navigation,
)
from unslip_drivers.formats.navigation.conventions import glonass_date_of_tb, week_of_toe
from unslip_drivers.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, is_plausible
from unslip_drivers.gnss.signals import SATELLITE_BY_NAME, SATELLITE_NAMES

KINDS = ("G", "E", "C", "geostationary", "J", "R")
SEEDED = settings(derandomize=True, max_examples=200, deadline=None)


def ephemerides_at(tow_s):
    (step,) = simulate(Scenario(signals=TRIPLE_BAND, tow_s=tow_s), 1)
    return {ephemeris.sat: ephemeris for ephemeris in step.ephemerides}


@pytest.fixture(scope="module", params=KINDS)
def issues(request):
    """Two issues of one satellite, one after the other."""
    old, new = ephemerides_at(345_590), ephemerides_at(345_700)
    letter = "C" if request.param == "geostationary" else request.param
    sat = min(sat for sat in old.keys() & new.keys() if SATELLITE_NAMES[sat][0] == letter)
    renamed = SATELLITE_BY_NAME["C03"] if request.param == "geostationary" else sat
    return old[sat]._replace(sat=renamed), new[sat]._replace(sat=renamed)


def sfrbx_payloads(ephemeris):
    return ubx.sfrbx_payloads(ephemeris, 2400)


def decoded(payloads):
    return list(filter(None, map(SubframeDecoder().decode, payloads)))


def test_each_issue_comes_once_in_whatever_order_its_parts_do(issues):
    old, new = map(sfrbx_payloads, issues)
    assert decoded(old * 3 + new[::-1] * 2) == list(issues)


def test_parts_of_two_issues_are_never_joined(issues):
    old, new = map(sfrbx_payloads, issues)
    for cut in range(1, 4 if len(old) == 6 else len(old)):  # Galileo's last words belong to no issue
        assert decoded(old[:cut] + new[cut:]) == []
        assert decoded(old + new[cut:] + new) == list(issues)


def test_no_wrong_bit_gets_through(issues):
    first, *others = sfrbx_payloads(issues[0])
    results = []
    for bit in range(64, 8 * len(first)):
        damaged = (int.from_bytes(first, "little") ^ 1 << bit).to_bytes(len(first), "little")
        results += decoded([*others, damaged])
    assert set(results) <= {issues[0]}
    assert len(results) < 0.35 * 8 * len(first)  # what passes is in padding


def test_a_change_of_health_is_a_new_ephemeris(issues):
    unhealthy = issues[0]._replace(healthy=False)
    assert decoded(sfrbx_payloads(issues[0]) + sfrbx_payloads(unhealthy))[-1] == unhealthy


def test_short_payloads_and_unknown_slots_give_nothing(issues):
    payloads = sfrbx_payloads(issues[0])
    assert decoded(payload[:cut] for payload in payloads for cut in range(len(payload))) == []
    assert decoded(payload[:1] + b"\xff" + payload[2:] for payload in payloads) == []


def test_stored_ephemerides_read_back_exactly(issues):
    text = encode_stored_ephemeris(issues[0])
    restored = decode_stored_ephemeris(text)
    assert restored == issues[0]
    assert list(map(type, restored)) == list(type(restored).__annotations__.values())
    assert not any(decode_stored_ephemeris(text[:cut]) for cut in range(len(text)))
    for bad in (math.nan, math.inf):
        assert decode_stored_ephemeris(encode_stored_ephemeris(issues[0]._replace(clock_bias_s=bad))) is None


def test_the_stored_format_is_fixed():
    assert " ".join(KeplerEphemeris._fields) == (
        "sat healthy week toe_s toc_s clock_bias_s clock_drift_s_s clock_drift_rate_s_s2 sqrt_a_sqrt_m "
        "eccentricity mean_anomaly_rad mean_motion_offset_rad_s perigee_rad node_rad node_rate_rad_s "
        "inclination_rad inclination_rate_rad_s cuc_rad cus_rad crc_m crs_m cic_rad cis_rad week_doubt"
    )
    values = 1, -4, 8, 100, 900, 1e-4, 1e-12, 25_500e3, 1, 2, 3, -200, 3600, 1e-6, 2e-6, 3e-6
    ephemeris = decode_stored_ephemeris(b"R07," + base64.b64encode(struct.pack("<16d", *values)))
    names = (
        "healthy channel four_year_interval day tb_s clock_bias_s clock_drift_s_s "
        "x_m y_m z_m x_m_s y_m_s z_m_s x_m_s2 y_m_s2 z_m_s2"
    )
    assert ephemeris == GlonassEphemeris(
        SATELLITE_BY_NAME["R07"], **dict(zip(names.split(), values, strict=True))
    )


def test_reference_times_across_midnight_and_the_weeks_end():
    assert (week_of_toe(100, 600_000, 0), week_of_toe(101, 30, 604_200), week_of_toe(100, 9, 7200)) == (
        101,
        100,
        100,
    )
    assert glonass_date_of_tb(7, 1461, 23 << 7, 900) == (8, 1)
    assert glonass_date_of_tb(0, 1, 0, 85_500) == (0, 1461)
    assert glonass_date_of_tb(7, 0, 0, 900) == (0, 0)


@SEEDED
@given(st.sampled_from(sorted(RTCM_EPHEMERIS_NUMBERS)), st.binary(max_size=70))
def test_any_rtcm_payload_gives_an_orbit_or_nothing(number, rest):
    ephemeris = decode_rtcm_ephemeris((number << 4).to_bytes(2) + rest)
    assert ephemeris is None or is_plausible(ephemeris)


def record(head, *values):
    """A made-up record in the columns of RINEX 3 and 4."""
    cells = [head, *(f"{value:19.12E}" for value in values)]
    return [("    " if at else "") + "".join(cells[at : at + 4]) for at in range(0, len(cells), 4)]


ORBIT = 1e-4, 0, 0, 7, 10, 4e-9, 1, 0, 0.01, 0, 5153.6, 0, 0, 2, 0, 0.96, 200, -1, -8e-9, 0, 1, 2400, 0, 2
VERSION_4 = [
    f"{'4.01':>9}{'':11}{'N: GNSS NAV DATA':20}{'M: MIXED':20}RINEX VERSION / TYPE",
    f"{'':60}END OF HEADER",
    "> ION G01 LNAV",
    *record("    2026 01 04 00 00 00", *ORBIT, 0, 0, 0),
    "> EPH G01 CNAV",
    *record("G01 2026 01 04 00 00 00", *ORBIT, *[0] * 11),
    "> EPH G02 LNAV",
    *record("G02 2026 01 03 23 59 44", *ORBIT, 0, 0, 0, 0, 4),
    "> EPH S22 SBAS",
    *record("S22 2026 01 04 00 00 00", *[0] * 15),
    "> EPH R07 FDMA",
    *record(
        "R07 2026 01 03 23 15 00", 1e-4, 0, 0, 25_500, 0, 0, 0, 0, -0.2, 0, 252, 0, 3.6, 0, 0, 0, 0, 0, 0
    ),
    "> EPH J02 LNAV",
    *record("J02 2026 01 04 00 00 00", *ORBIT, 16, 0, 0, 0, 4),
    "> EPH C30 D1",
    *record("C30 2026 01 04 00 00 00", *ORBIT, 1, 0, 0, 0, 4),
]


@pytest.mark.parametrize("written", [str, lambda line: line.replace("E+", "d+").encode() + b"\r\n"])
def test_rinex_4(written):
    gps, glonass, qzss, beidou = read_rinex_navigation(map(written, VERSION_4))
    assert [SATELLITE_NAMES[e.sat] for e in (gps, glonass, qzss, beidou)] == ["G02", "R07", "J02", "C30"]
    assert (gps.week, gps.toe_s, gps.toc_s, gps.sqrt_a_sqrt_m) == (2400 % 1024, 0, 604_784, 5153.6)
    assert glonass[1:6] == (True, -4, 8, 735, 8100)  # 02:15 on 4 January in Moscow, two years into a cycle
    assert (qzss.healthy, beidou.healthy, beidou.week) == (True, False, gps.week)


def test_a_cut_file_gives_no_changed_ephemeris():
    text, whole = "\n".join(VERSION_4), list(read_rinex_navigation(VERSION_4))
    for cut in range(len(text)):
        found = list(read_rinex_navigation(text[:cut].split("\n")))
        assert found == whole[: len(found)], text[:cut][-100:]


@SEEDED
@given(
    st.integers(0, len(VERSION_4) - 1),
    st.integers(0, 79),
    st.sampled_from(["nan", "inf", "9e999", "-", "\0", "é", " " * 19]),
)
def test_damage_costs_no_more_than_its_record(row, column, junk):
    lines = list(VERSION_4)
    lines[row] = lines[row][:column] + junk + lines[row][column + len(junk) :]
    found = list(read_rinex_navigation(lines))
    assert all(map(is_plausible, found))
    assert row < 2 or len(set(found) & set(read_rinex_navigation(VERSION_4))) >= 3
