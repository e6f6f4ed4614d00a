"""Of the messages that we cannot correct, only the phases with a corrected twin are lost."""

import pytest

from tests.support.streams import Cell, contents, epochs_of, glonass_stamp, msm, parsed, rtcm, run

NO_PHASE_M = -262.144
BOTH_BANDS = [Cell(signal=2), Cell(signal=16)]


def dual_band(stamp, *sats, more=True):
    """A 1004."""
    record = [
        (1, 0),
        (24, 5),
        (20, 2000),
        (7, 99),
        (8, 70),
        (8, 160),
        (2, 3),
        (14, 1),
        (20, 4000),
        (7, 98),
        (8, 9),
    ]
    header = [(12, 1004), (12, 0), (30, stamp), (1, more), (5, len(sats)), (4, 0)]
    return rtcm(header + [field for sat in sats for field in [(6, sat), *record]])


def passed(data):
    """For each 1004, by satellite, the phase and lock indicator of each band."""
    fields = "DF012", "DF013", "DF018", "DF019"
    return [
        {
            getattr(m, f"DF009_{n:02}"): tuple(round(getattr(m, f"{name}_{n:02}"), 3) for name in fields)
            for n in range(1, m.DF006 + 1)
        }
        for m in parsed(data)
        if m.identity == "1004"
    ]


def test_satellites_without_a_twin_stay():
    done = run(msm(1077, 0, BOTH_BANDS, more=True), dual_band(0, 7, 9, 45, more=False))
    assert passed(done.data) == [{9: (1, 99, 2, 98), 45: (1, 99, 2, 98)}]
    assert done.pipeline.counters.dropped_copies == 1
    assert [notice.startswith("SBAS in RTCM 1004 is not examined") for notice in done.notices] == [True]
    assert passed(run(msm(1107, 0, [Cell(6)], more=True), dual_band(0, 9, 45)).data) == [{9: (1, 99, 2, 98)}]


def test_a_band_without_a_twin_stays_unless_its_record_would_overwrite_the_twins_flags():
    assert passed(run(msm(1077, 0), dual_band(1000, 7), msm(1077, 1000)).data) == [
        {7: (NO_PHASE_M, 0, 2, 98)}
    ]
    assert passed(run(msm(1077, 0, more=True), dual_band(0, 7, more=False)).data) == []


def test_when_the_twin_is_gone_the_copy_returns_with_a_break_and_so_does_the_twin():
    frames = [msm(1077, 0, BOTH_BANDS)]
    for ms in range(100, 3400, 100):
        frames += [dual_band(ms, 7), msm(1077, ms, [Cell(9)])]
    done = run(*frames, msm(1077, 3400, BOTH_BANDS))
    assert passed(done.data) == [{7: (1, 0, 2, 0)}, {7: (1, 99, 2, 98)}, {7: (1, 99, 2, 98)}]
    assert epochs_of(done.data)[-1].observations["lock_min_s"].tolist() == [0, 0]


def test_the_last_message_bit_does_not_move_ahead_of_what_stays():
    last = rtcm([(12, 1012), (12, 0), (27, 0), (1, 0), (9, 0)])
    source = msm(1087, glonass_stamp(0), more=True), dual_band(0, 45), last
    assert run(*source).data.endswith(b"".join(source[1:]))


def test_msm3_loses_only_the_twins_phases():
    masks = [(64, 0b101 << 55), (32, 1 << 30), (2, 0b11)]
    fields = [(12, 1073), (12, 0), (30, 0), (19, 0), *masks, (20, 0), (30, 0), (22, 512), (22, 512), (10, 0)]
    _, message = parsed(run(msm(1077, 0, more=True), rtcm(fields)).data)
    assert pytest.approx((-(2**-8), 2**-20)) == (message.DF401_01, message.DF401_02)


def test_legacy_messages_give_glonass_channels():
    legacy = rtcm([(12, 1010), (12, 0), (27, 0), (1, 1), (5, 1), (4, 0), (6, 7), (1, 0), (5, 4), (67, 0)])
    (epoch,) = epochs_of(legacy + msm(1084, 0))
    assert epoch.observations["frequency_hz"].tolist() == [1602e6 - 3 * 562_500]


def test_a_system_that_comes_only_in_a_legacy_message_is_named():
    notices = run(contents("faults/gps_only_in_1002.rtcm3")).notices
    assert [text.partition(" is not examined")[0] for text in notices] == [
        "GPS in RTCM 1002",
        "SBAS in RTCM 1002",
    ]


def test_a_real_streams_sbas_phases_survive():
    data = contents("faults/sbas_only_in_1004.rtcm3")
    before, after = passed(data), passed(run(data).data)
    assert after[2:] == [{sat: rest for sat, rest in each.items() if sat >= 40} for each in before[2:]]
    assert all(after)
