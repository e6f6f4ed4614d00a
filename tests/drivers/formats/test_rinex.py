import math
from datetime import datetime

import numpy as np
import pytest

from tests.support.streams import (
    contents,
    decoded,
    edited,
    epoch_line,
    epochs_of,
    header_line,
    named,
    record,
    rinex_header,
    run,
    types_line,
)
from unslip_drivers.formats.items import Notice
from unslip_drivers.formats.rinex.decoder import LONGEST_LINE
from unslip_drivers.gnss.ephemeris import GlonassEphemeris
from unslip_drivers.gnss.signals import LIGHT_M_S, SATELLITE_BY_NAME

HEADER = rinex_header()


def epoch(second, *records, flag=0, count=None):
    return epoch_line(second, len(records) if count is None else count, flag) + "".join(records)


def g07(phase, sat="G07"):
    return record(sat, 2.1e7, phase, -1200.5, 44.25)


def rewritten(line, **edit):
    return edited(HEADER + epoch(0, line), **edit).decode().removeprefix(HEADER + epoch_line(0, 1))


def test_values_flags_and_time_are_read():
    (found,) = epochs_of(
        HEADER + epoch(90.0030001, g07((-110.125, "37"), "G 7")).replace(".0030000", ".0030001")
    )
    row = named(found)["G07", "1C"]
    assert (found.week, found.tow_ns) == (2300, 90_003_000_100)
    assert [row[k] for k in ("pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz")] == [
        2.1e7,
        -110.125,
        -1200.5,
        44.25,
    ]
    assert (row["lost_lock"], row["half_cycle_open"]) == (True, True)


@pytest.mark.parametrize(
    ("before", "edit", "after"),
    [
        ((100.125, " 7"), {"correction_cycles": -3.5}, (96.625, " 7")),
        ((1.25, "07"), {"correction_cycles": -1.5}, (-0.25, "07")),
        ((-999_999_000.0, "  "), {"correction_cycles": -1}, (-999_999_001.0, "  ")),
        ((100.0, "17"), {}, (100.0, " 7")),
        ((100.0, "47"), {"lock_s": 0.0}, (100.0, "57")),
        ((100.0, "1 "), {"half_cycle_open": True}, (100.0, "2 ")),
        ((100.0, "37"), {"withheld": True}, (None, " 7")),
        ((None, "37"), {}, (None, " 7")),
        ((0.0, "1 "), {"correction_cycles": 2.0}, (0.0, "  ")),
    ],
)
def test_only_the_phase_and_its_lli_change(before, edit, after):
    assert rewritten(g07(before), **edit) == g07(after)


def test_a_phase_without_a_correction_keeps_its_characters():
    line = g07(100.0).replace("       100.000", "0000100.000001")
    assert rewritten(line) == line


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_short_line_grows_for_its_lli_and_keeps_its_end(line_end):
    before, after = (
        HEADER + epoch(0, record("G07", 2e7, (5.0, lli)), g07((5.0, lli), "G08")) for lli in ("  ", "1 ")
    )
    assert edited(before.replace("\n", line_end), lock_s=0.0).decode() == after.replace("\n", line_end)


def test_types_may_come_in_any_order_and_scale():
    scale = header_line("G   10   1 L2W", "SYS / SCALE FACTOR")
    header = rinex_header(types=["G C1C C2W L2W L1C"], extra=[scale])
    before, after = (
        header + epoch(0, record("G07", 2e7, 2e7, *phases)) for phases in ((70.0, 5.0), (90.0, 7.0))
    )
    assert named(epochs_of(before)[0])["G07", "2W"]["phase_cycles"] == 7.0
    assert edited(before, correction_cycles=2.0).decode() == after


@pytest.mark.parametrize(
    ("version", "written", "name", "hz"),
    [
        ("3.02", "1I", "2I", 1561.098e6),
        ("3.02", "1X", "2X", 1561.098e6),
        ("3.04", "1X", "1X", 1575.42e6),
        ("4.00", "1I", "2I", 1561.098e6),
    ],
)
def test_beidou_band_one_depends_on_the_version(version, written, name, hz):
    data = rinex_header(version, [f"C C{written} L{written}"]) + epoch(0, record("C11", 2e7, 1e8))
    assert named(epochs_of(data)[0])["C11", name]["frequency_hz"] == hz


@pytest.mark.parametrize(("system", "ahead_s"), [("GPS", 0), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_time_is_put_on_the_gps_scale(system, ahead_s):
    header = rinex_header(extra=[header_line(f"{'':48}{system}", "TIME OF FIRST OBS")])
    assert epochs_of(header + epoch(0))[0].tow_ns == ahead_s * 10**9


MARKER, OTHER_MARKER = (header_line(name, "MARKER NAME") for name in ("HERE", "THERE"))


@pytest.mark.parametrize(
    ("between", "flag", "ends_arcs"),
    [
        ("", 1, True),
        (epoch(1, MARKER, flag=3), 0, True),
        (f">{'':30}4  1\n" + OTHER_MARKER, 0, True),
        (HEADER, 0, True),
        (f">{'':30}4  2\n" + MARKER + header_line("> 2 comments", "COMMENT"), 0, False),
        (epoch(1, flag=2) + epoch(1, flag=5), 0, False),
        (epoch(0, g07(1.0), flag=6), 0, False),
    ],
    ids=["power failure", "new site", "new marker", "joined files", "comment", "moving", "slip records"],
)
def test_events_are_kept_and_some_end_every_arc(between, flag, ends_arcs):
    data = rinex_header(extra=[MARKER]) + epoch(0, g07(1e8)) + between + epoch(2, g07(1e8), flag=flag)
    first, second = epochs_of(data)
    assert (first.station != second.station) == ends_arcs
    assert between in edited(data, correction_cycles=1.0).decode()


def test_an_event_may_change_the_types():
    data = (
        HEADER
        + epoch(0, g07(1.0))
        + epoch(0, types_line("G L2W L1C"), flag=4)
        + epoch(1, record("G07", 2.0, 3.0))
    )
    assert {key[1]: row["phase_cycles"] for key, row in named(epochs_of(data)[1]).items()} == {
        "2W": 2.0,
        "1C": 3.0,
    }


def test_a_cut_last_epoch_is_corrected_as_far_as_it_goes_and_leaves_no_uncorrected_digits():
    last = g07(123456.789, "G08")
    whole, start = HEADER + epoch(0, g07(100.0), last, count=3), HEADER + epoch(0, g07(101.0), count=3)
    for size in range(len(last)):
        out = edited(whole.removesuffix(last[size:]), correction_cycles=1.0).decode()
        assert len(out) == len(start) + size
        assert out.startswith(start)
        assert out[len(start) + 19 : len(start) + 33].strip() == ("123457.789" if size >= 33 else "")


def test_the_next_epoch_ends_one_that_claims_too_many_satellites():
    done = run((HEADER + epoch(0, g07(1e8), count=9) + epoch(1, "\n", g07(1e8), count=1)).encode())
    assert [len(result.decisions) for result in done.results] == [1, 1]
    assert done.pipeline.counters.malformed_frames == 1


def test_a_record_past_the_count_is_flagged_and_so_is_its_next_phase():
    records = [(g07(1e8 + 1200.5 * second), g07(1e8 + 1200.5 * second, "G08")) for second in range(5)]
    data = HEADER + "".join(
        epoch(second, *pair, count=2 - (second == 2)) for second, pair in enumerate(records)
    )
    lines = run(data.encode(), method="doppler").data.decode().splitlines()
    assert ["".join(line[33] for line in lines if line.startswith(sat)) for sat in ("G07", "G08")] == [
        "1    ",
        "1 11 ",
    ]


def test_a_second_record_of_a_satellite_and_an_unreadable_phase_are_blanked():
    data = HEADER + epoch(0, g07(5.0), g07(9.0), g07(7.0, "G08").replace("7.000", "7.0x0"))
    assert edited(data).decode() == HEADER + epoch(0, g07(5.0), g07(None), g07(None, "G08"))


@pytest.mark.parametrize(
    "junk", ["> 2024 13 45 00 00  0.0000000  0  0\n", "noise\n", "x" * 3 * LONGEST_LINE + "\n"]
)
def test_damage_is_counted_and_passed_on(junk):
    data = (HEADER + epoch(0) + junk + epoch(1)).encode()
    done = run(*(data[at : at + 1000] for at in range(0, len(data), 1000)))
    assert (done.data, len(done.results), done.pipeline.counters.damaged_bytes) == (data, 2, len(junk))


def test_a_byte_order_mark_is_kept():
    data = ("\ufeff" + HEADER + epoch(0)).encode()
    done = run(*(bytes([byte]) for byte in data))
    assert (done.data, len(done.results)) == (data, 1)


def test_a_first_line_that_is_not_text_is_no_rinex_however_it_is_chunked():
    data = (HEADER + epoch(0)).encode().replace(b"DATA", b"D\xc1TA")
    assert run(data).results == run(data[:40], data[40:]).results == []


def version_2(phase):
    header = [
        header_line("     2.11           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        header_line("     7    C1    S1    S2    P2    L1    L2    D1", "# / TYPES OF OBSERV"),
        header_line("", "END OF HEADER"),
    ]
    names = "".join(f"{'G' if n % 2 else ' '}{n:2}" for n in range(1, 14))
    first = f" 99  8 22  0  0 30.0000000  0 13{names[:36]}\n{'':32}{names[36:]}\n"
    records = [
        record("", 2e7 + n, 45.0, 30.0, 3e7, phase) + (record("", (phase, "4 ")) if n > 1 else "\n")
        for n in range(1, 14)
    ]
    return "".join([*header, first, *records, f"{'':28}4  1\n", header_line("the end", "COMMENT")])


def test_version_2_has_continuation_lines_and_names_only_bands():
    (found,) = epochs_of(version_2(100.0))
    rows = named(found)
    assert (found.week, found.tow_ns, len(rows)) == (1024, 30 * 10**9, 26)
    assert (rows["G13", "1C"]["pseudorange_m"], rows["G13", "2W"]["pseudorange_m"]) == (2e7 + 13, 3e7)
    assert math.isnan(rows["G01", "2W"]["phase_cycles"])
    assert edited(version_2(100.0), correction_cycles=-1.0).decode() == version_2(99.0)


def glonass(offset_cycles, extra=()):
    phases = [2e7 / LIGHT_M_S * (1602e6 + channel * 562_500) + offset_cycles for channel in (-7, 0, 3, 6)]
    records = [record(f"R0{slot}", 2e7, phase) for slot, phase in enumerate(phases, 1)]
    return (rinex_header(types=["R C1C L1C"], extra=extra) + epoch(0, *records)).encode()


def channels(found):
    return ((found.observations["frequency_hz"] - 1602e6) / 562_500).tolist()


def test_glonass_channels_come_from_the_header_then_an_ephemeris_then_the_ranges():
    data = glonass(300, [header_line("  1 R01  5", "GLONASS SLOT / FRQ #")])
    assert channels(epochs_of(glonass(300))[0]) == [-7, 0, 3, 6]
    blank = GlonassEphemeris(*[0] * len(GlonassEphemeris._fields))

    def offer(pipeline):
        for name in ("R01", "R02"):
            pipeline.add_ephemeris(blank._replace(sat=SATELLITE_BY_NAME[name], channel=-2))
        return []

    assert channels(run(offer, data).results[0].received)[:2] == [5, -2]


def test_glonass_without_a_channel_passes_untouched_with_advice():
    done = run(glonass(18_000))
    assert done.data == glonass(18_000)
    assert ["--nav" in notice for notice in done.notices] == [True]


@pytest.mark.parametrize(
    "name", ["rinex/netr9_1s.obs.gz", "rinex/gr50_30s.obs.gz", "rinex/equator_30s.obs.gz"]
)
def test_channels_found_from_ranges_are_never_other_than_the_headers(name):
    data = contents(name)[:600_000]
    told, found = (
        np.concatenate([e.observations["frequency_hz"] for e in epochs_of(text)])
        for text in (data, data.replace(b"GLONASS SLOT / FRQ #", b"COMMENT"))
    )
    assert (np.isnan(found) | (found == told)).all()
    assert np.isnan(found).mean() < 0.01


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (HEADER + epoch(0, g07(None)), "no carrier phase"),
        (HEADER.replace("OBSERVATION DATA", "N: GNSS NAV DATA"), "--nav"),
        (HEADER.replace("END OF HEADER", "COMMENT") + epoch(0), "END OF HEADER"),
    ],
)
def test_a_file_with_nothing_to_repair_says_why(data, cause):
    assert [cause in item.text for item in decoded(data) if isinstance(item, Notice)] == [True]


@pytest.mark.parametrize(
    ("name", "epochs", "first"),
    [
        ("v211_compress.18o.Z", 23, datetime(2018, 1, 27)),
        ("v211_events.18o", 3, datetime(2018, 6, 22)),
        ("v211_hatanaka.21d", 105, datetime(2021, 1, 1)),
        ("v400_hatanaka.crx", 19, datetime(2022, 6, 8)),
    ],
)
def test_real_files_of_every_version_read_back_with_their_corrections(name, epochs, first):
    data = contents(f"oddities/{name}")
    before, after = epochs_of(data), epochs_of(edited(data, correction_cycles=2.5))
    assert len(before) == epochs
    assert before[0].week * 7 + before[0].tow_ns // (86_400 * 10**9) == (first - datetime(1980, 1, 6)).days
    for old, new in zip(before, after, strict=True):
        known = np.isfinite(old.observations["phase_cycles"] + old.observations["frequency_hz"])
        steps = new.observations["phase_cycles"] - old.observations["phase_cycles"]
        assert known.sum() > 10
        assert steps[known] == pytest.approx(2.5, abs=1e-6)


def version_2_epoch(types, sat, *values):
    return "".join(
        [
            header_line("     2.12           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
            header_line(f"{len(types):6}" + "".join(f"{name:>6}" for name in types), "# / TYPES OF OBSERV"),
            header_line("", "END OF HEADER"),
            f" 20  8 22  0  0 30.0000000  0  1{sat}\n",
            record("", *values),
        ]
    )


@pytest.mark.parametrize(
    ("l1_mhz", "l2_mhz", "expected"),
    [
        (1561.098, None, {"2I": 1561.098}),
        (None, 1561.098, {"2I": 1561.098}),
        (1561.098, 1207.14, {"2I": 1561.098, "7I": 1207.14}),
        (1575.42, 1561.098, {"1X": 1575.42, "2I": 1561.098}),
        (3.0, 5.0, {"2I": 1561.098, "7I": 1207.14}),
    ],
    ids=["B1I in L1", "B1I in L2", "B2I in L2", "B1C in L1", "phases that start at zero"],
)
def test_beidou_in_version_2_gets_the_bands_that_its_phases_show(l1_mhz, l2_mhz, expected):
    pairs = [(None, None) if mhz is None else (2e7, 2e7 / LIGHT_M_S * mhz * 1e6) for mhz in (l1_mhz, l2_mhz)]
    (found,) = epochs_of(version_2_epoch(["C1", "L1", "C2", "L2"], "C11", *pairs[0], *pairs[1]))
    assert {key[1]: row["frequency_hz"] / 1e6 for key, row in named(found).items()} == expected


def test_version_2_12_gives_civil_signals_letters():
    (found,) = epochs_of(version_2_epoch(["CA", "LA", "P1", "L1", "LC"], "G07", 2e7, 1.0, 2e7, 2.0, 3.0))
    assert {key[1]: row["phase_cycles"] for key, row in named(found).items()} == {"1C": 1, "1W": 2, "2X": 3}


def test_a_withheld_phase_of_version_2_keeps_no_flag():
    before, after = (version_2_epoch(["L1", "C1"], "G07", phase, 2e7) for phase in ((5.0, "47"), None))
    assert edited(before, withheld=True).decode() == after


def test_the_station_is_the_marker_plus_the_antennas_offset():
    lines = [
        header_line("        0.0000  6378137.0000        0.0000", "APPROX POSITION XYZ"),
        header_line("        1.5000        0.2000        0.1000", "ANTENNA: DELTA H/E/N"),
    ]
    (output,) = run(rinex_header(extra=lines).encode()).outputs
    assert output.station.position_m == pytest.approx((-0.2, 6378138.5, 0.1), abs=1e-6)
    assert run(HEADER.encode()).outputs[0].station is None
