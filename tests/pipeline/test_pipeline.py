"""What the corrected stream promises, whatever the format and whatever the engine decides."""

import functools
import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support.streams import (
    BINARY_RECORDINGS,
    DUAL_BAND_HEADER,
    LIGHT_M_MS,
    RINEX_RECORDINGS,
    Cell,
    as_msm,
    as_rinex,
    block,
    contents,
    decoded,
    edited,
    epochs_of,
    glonass_stamp,
    legacy,
    msm,
    named,
    parsed,
    rawx,
    run,
    sentence,
    station_position,
    ubx,
)
from unslip.demo.simulator import SINGLE_BAND, Relock, Scenario, Slip, simulate
from unslip.engine.repairer import Repairer
from unslip.engine.settings import EngineSettings
from unslip.messages.builder import MessageBuilder
from unslip.pipeline.relocking import Relocker
from unslip.pipeline.stages import Pipeline
from unslip_drivers.formats.items import Measured

FORMATS = ["rawx", "msm4", "msm7", "rinex"]
EPOCHS = 90
GGA = sentence("GNGGA,120000.00,4700.0,N,00800.0,E,1,12,0.7,500.0,M,47.0,M,,")
OTHER_BYTES = [
    GGA,
    b"\xb5\x62\x02\x15\xf0\x3f",
    b"\xd3\x03",
    b"boot text\r\n",
    ubx(1, 7, bytes(92)),
    rawx(1, [block()])[:30],
]
property_test = settings(derandomize=True, deadline=None, max_examples=12, phases=[Phase.generate])


@functools.cache
def steps():
    events = [Slip(45), Relock(52, 2.0), Slip(60), Relock(66, 3.0, half_cycle_open_s=4.0), Slip(75)]
    return list(
        simulate(Scenario(seed=3, interval_s=1.0, max_signals=36, motion="walking", events=events), EPOCHS)
    )


@functools.cache
def stream(kind):
    """One piece of bytes for each epoch."""
    if kind == "rawx":
        return [step.ubx for step in steps()]
    if kind == "rinex":
        return [DUAL_BAND_HEADER * (step.seq == 0) + as_rinex(step.epoch) for step in steps()]
    return [b"".join(as_msm(step.epoch, int(kind[-1]))) for step in steps()]


def cluttered(kind, data):
    other = st.sampled_from([b"noise\n", b"\r\n"] if kind == "rinex" else OTHER_BYTES)
    extras = data.draw(st.dictionaries(st.integers(1, EPOCHS - 1), other, min_size=3))
    return [extras.get(index, b"") + piece for index, piece in enumerate(stream(kind))]


def locks_s(data, key=("G07", "1C")):
    return [named(epoch)[key]["lock_min_s"] for epoch in epochs_of(data) if key in named(epoch)]


def breaks(epoch):
    """Whether each phase announces one."""
    rows = epoch.observations[
        np.isfinite(epoch.observations["phase_cycles"] + epoch.observations["frequency_hz"])
    ]
    return (rows["lost_lock"] | (rows["lock_min_s"] == 0)).tolist()


@pytest.mark.parametrize("kind", FORMATS)
@given(data=st.data())
@property_test
def test_chunking_changes_nothing(kind, data):
    whole = b"".join(cluttered(kind, data))
    start = data.draw(st.integers(0, len(whole)))
    single_bytes = range(start, start + 1500)
    cuts = sorted(
        {0, *data.draw(st.lists(st.integers(0, len(whole)))), *single_bytes, *range(100), len(whole)}
    )
    at_once, chunked = run(whole), run(*(whole[a:b] for a, b in itertools.pairwise(cuts)))
    assert chunked.data == at_once.data
    assert chunked.pipeline.counters == at_once.pipeline.counters
    assert [result.cases for result in chunked.results] == [result.cases for result in at_once.results]


@pytest.mark.parametrize("kind", FORMATS)
@given(data=st.data(), count=st.integers(1, EPOCHS))
@property_test
def test_an_epoch_is_out_with_its_last_byte_and_owes_nothing_to_later_ones(kind, data, count):
    pieces = cluttered(kind, data)
    outputs = Pipeline(EngineSettings()).feed(b"".join(pieces[:count]))
    start = b"".join(output.data for output in outputs)
    assert sum(output.result is not None for output in outputs) == count
    assert start == run(*pieces[:count]).data
    assert run(*pieces).data.startswith(start)


@pytest.mark.parametrize("name", ["ubx/f9p_weak.ubx", "rtcm/rover_msm7_5hz.rtcm3", "rinex/urban_l1.obs"])
def test_half_a_recording_gives_half_the_output(name):
    data, size, ends = contents(name), 0, []
    for item in decoded(data, orbits=False):
        ends += [size] * isinstance(item, Measured)
        size += len(item if isinstance(item, bytes) else getattr(item, "data", b""))
    half = run(data[: ends[len(ends) // 2]])
    assert len(half.results) == len(ends) // 2
    assert run(data).data.startswith(half.data)


@pytest.mark.parametrize("kind", FORMATS)
@given(data=st.data(), mode=st.sampled_from(["repair", "flag"]))
@property_test
def test_the_bytes_say_what_the_engine_decided_and_nothing_else_changes(kind, data, mode):
    source = b"".join(cluttered(kind, data))
    done = run(source, mode=mode)
    for result, written in zip(done.results, epochs_of(done.data), strict=True):
        decided, rows = result.corrected, named(written)
        if kind.startswith("msm"):  # RTKLIB 2.4.3 would take a half-open break for none
            signals = decided.observations
            signals["phase_cycles"][signals["lost_lock"] & signals["half_cycle_open"]] = math.nan
        for key, row in named(decided).items():
            assert rows[key]["phase_cycles"] == pytest.approx(row["phase_cycles"], abs=0.002, nan_ok=True)
        assert breaks(written) == breaks(decided)
    assert without_phases(done.data) == without_phases(source)


def without_phases(data):
    """The stream with zeros for all that may change."""
    parts = []
    for item in decoded(edited(data, withheld=True), orbits=False):
        piece = item if isinstance(item, bytes) else getattr(item, "data", b"")
        if getattr(item, "stream", None) == "rawx" and piece:
            piece = bytearray(piece[:-2])
            for at in range(22, len(piece), 32):
                piece[at + 8 : at + 16] = bytes(8)
        parts.append(bytes(piece))
    return b"".join(parts)


@pytest.mark.parametrize("kind", FORMATS)
def test_the_streams_of_these_tests_have_repairs(kind):
    assert any(result.decisions["correction_cycles"].any() for result in run(*stream(kind)).results)


@pytest.mark.parametrize("name", BINARY_RECORDINGS + RINEX_RECORDINGS)
def test_observe_mode_returns_every_recording_as_it_is(name):
    data = contents(name)
    done = run(*(data[at : at + 50_000] for at in range(0, len(data), 50_000)), mode="observe")
    assert done.data == data
    assert done.pipeline.counters.engine_failures == 0
    assert done.results or len(done.notices) == 1


@pytest.mark.parametrize("own_last_bits", [False, True])
def test_msm4_and_msm7_of_one_epoch_get_the_same_edits(own_last_bits):
    sets = [[*as_msm(step.epoch, 7), *as_msm(step.epoch, 4)] for step in steps()]
    if not own_last_bits:
        sets = [[*frames[4:7], *frames[:4]] for frames in sets]
    done = run(*(frame for frames in sets for frame in frames))
    messages = [item for item in decoded(done.data) if hasattr(item, "level")]
    fine, coarse = (epochs_of(b"".join(m.data for m in messages if m.level == level)) for level in (7, 4))
    assert len(done.results) == len(fine) == len(coarse) == EPOCHS
    assert done.pipeline.counters.late_frames == 0
    for seven, four in zip(fine, coarse, strict=True):
        sevens = named(seven)
        for key, row in named(four).items():
            if key[0][0] != "R":  # on its own, MSM4 has no channels
                assert row["phase_cycles"] == pytest.approx(
                    sevens[key]["phase_cycles"], abs=0.004, nan_ok=True
                )
                assert (row["lock_min_s"] == 0) == (sevens[key]["lock_min_s"] == 0)


def test_rawx_and_msm_together_are_each_corrected_as_they_would_be_alone():
    mixed = []
    for step in steps():
        first, *others = as_msm(step.epoch)
        mixed += [first, step.ubx, *others] if step.seq % 2 else [step.ubx, first, *others]
    subframes = [step.ubx[: step.ubx.rindex(b"\xb5\x62\x02\x15")] for step in steps()]
    beside_subframes = map(bytes.__add__, subframes, stream("msm7"))
    done = run(*mixed)
    messages = [item for item in decoded(done.data) if hasattr(item, "patched")]
    assert [result.seq for result in done.results] == list(range(EPOCHS))
    for kind, alone in (("rawx", run(*stream("rawx"))), ("msm", run(*beside_subframes))):
        expected = [item.data for item in decoded(alone.data) if hasattr(item, "patched")]
        assert [message.data for message in messages if message.stream == kind] == expected


def test_what_comes_late_of_a_flushed_epoch_is_flagged_and_so_is_its_next_phase():
    sets = [as_msm(step.epoch) for step in steps()[:40]]
    sets[30].insert(1, Pipeline.flush)
    done = run(*(chunk for chunks in sets for chunk in chunks))
    keys = {sat[0]: (sat, signal) for sat, signal in named(steps()[30].epoch)}
    assert len(done.results) == 40
    assert done.pipeline.counters.late_frames == 3
    assert all(locks_s(done.data, keys["G"])[1:])
    assert locks_s(done.data, keys["E"])[29:32] == [pytest.approx(29, abs=0.6), 0, 0]
    assert all(locks_s(done.data, keys["E"])[-3:])


@pytest.mark.parametrize("level", [4, 7])
def test_a_correction_that_overflows_msm_starts_a_new_arc(level):
    """A phase creeps out of its field, and the receiver moves it back by 1000 cycles beforehand."""
    epochs = [step.epoch for step in simulate(Scenario(seed=3, interval_s=1.0, max_signals=36), EPOCHS)]
    cycles_per_ms = 1_575_420

    def room_cycles(key):
        rows = np.array([named(epoch)[key] for epoch in epochs])
        rough_ms = np.rint(rows["pseudorange_m"] / LIGHT_M_MS * 1024) / 1024
        return (rough_ms + 2**-8) * cycles_per_ms - rows["phase_cycles"]

    keys = [key for key in named(epochs[0]) if key[0][0] in "GE" and key[1] == "1C"]
    key = max(keys, key=lambda key: room_cycles(key)[:50].min() - room_cycles(key).min())
    offset_cycles = math.floor(room_cycles(key)[:50].min()) - 1
    overflow = np.flatnonzero(room_cycles(key) < offset_cycles)[0]
    for seq, epoch in enumerate(epochs):
        named(epoch)[key]["phase_cycles"] += offset_cycles - 1000 * (seq >= 45)

    done = run(*(frame for epoch in epochs for frame in as_msm(epoch, level)))
    assert [
        (result.seq, case.outcome, "overflow" in case.raised_by)
        for result in done.results
        for case in result.cases
        if case.sat == key[0] and case.outcome != "no_slip"
    ] == [(45, "repaired", False), (overflow, "flagged", True)]
    assert [seq for seq, lock_s in enumerate(locks_s(done.data, key)) if lock_s == 0] == [0, overflow]
    added_cycles = [
        named(written)[key]["phase_cycles"] - named(epoch)[key]["phase_cycles"]
        for epoch, written in zip(epochs, epochs_of(done.data), strict=True)
    ]
    assert added_cycles == pytest.approx([1000 * (45 <= seq < overflow) for seq in range(EPOCHS)], abs=0.01)


def test_a_phase_of_unknown_frequency_is_never_called_continuous():
    frames = [rawx(s, [block(gnss=6, freq=200, lock_ms=5000 + 1000 * s)]) for s in range(3)]
    done, builder = run(*frames), MessageBuilder("rover", EngineSettings())
    signals = [json.loads(builder.epoch(result))["signals"][0] for result in done.results]
    assert done.data == b"".join(frames)
    assert [(s["frequency_hz"], s["state"], s["arc"]) for s in signals] == [
        (None, "new_arc", arc) for arc in (1, 2, 3)
    ]


def test_a_stuck_tag_with_new_phases_is_flagged():
    done = run(msm(1077, 0), msm(1077, 1000), msm(1077, 1000, [Cell(phase_ms=70.2501)]), method="doppler")
    assert [message.DF407_01 > 0 for message in parsed(done.data)] == [False, True, False]


@pytest.mark.parametrize("news", [station_position(5000), Pipeline.restart], ids=["VRS", "restart"])
def test_a_new_station_or_a_restart_ends_every_arc(news):
    pieces = stream("msm7")
    epochs = epochs_of(run(station_position(), *pieces[:20], news, *pieces[20:22]).data)
    assert [set(breaks(epoch)) for epoch in epochs[19:]] == [{False}, {True}, {False}]


def test_uncorrected_copies_are_dropped_and_counted():
    copies = [legacy(1004, 0, more=True), msm(1073, 0, more=True)]
    others = [legacy(1012, 0, more=True), msm(1071, 0, more=True), legacy(1004, 0, station=9), msm(1092, 0)]
    source = msm(1077, 0, more=True) + b"".join(copies + others)
    done = run(source)
    assert done.data == edited(msm(1077, 0, more=True), lock_s=0.0) + b"".join(others)
    assert done.pipeline.counters.dropped_copies == 2
    assert run(source, mode="observe").data == source
    assert run(rawx(1.0, []), ubx(2, 0x10, bytes(8))).data == rawx(1.0, [])


def test_the_last_message_bit_of_a_dropped_copy_moves_to_the_msm_before_it():
    assert run(msm(1077, 0, more=True), legacy(1004, 0)).data == edited(msm(1077, 0), lock_s=0.0)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (msm(1073, 0), "RTCM 1073 (MSM3)"),
        (msm(1081, glonass_stamp(0)), "RTCM 1081 (MSM1)"),
        (legacy(1004, 0), "RTCM 1004"),
        (ubx(2, 0x10, bytes(8)), "UBX-RXM-RAW"),
        (GGA, "NMEA only"),
        (ubx(1, 7, bytes(92)), "no raw observations"),
    ],
)
def test_a_stream_with_nothing_to_repair_is_forwarded_with_one_message(frame, cause):
    live = Pipeline(EngineSettings()).feed(frame * 500)
    assert b"".join(output.data for output in live) == frame * 500
    for (notice,) in ([notice for output in live for notice in output.notices], run(frame).notices):
        assert cause in notice
        assert "enable UBX-RXM-RAWX" in notice
    assert not any("nothing" in text for text in run(frame * 5, rawx(1.0, []), frame * 500).notices)


def test_a_method_that_cannot_apply_says_so_once():
    source = b"".join(step.ubx for step in simulate(Scenario(signals=SINGLE_BAND), 130))
    assert ["needs 3 bands" in notice for notice in run(source, method="triple").notices] == [True]


def test_ephemerides_and_the_latest_gga_are_reported():
    no_fix = sentence("GNGGA,120001.00,,,,,0,00,99.99,,,,,,")
    (output,) = Pipeline(EngineSettings()).feed(GGA + no_fix + steps()[0].ubx)
    assert output.gga == GGA
    assert {e.sat for e in output.ephemerides} == {e.sat for e in steps()[0].ephemerides} != set()


def test_after_an_engine_failure_the_data_goes_on_flagged(monkeypatch):
    process = Repairer.process

    def failing(self, epoch):
        if epoch.tow_ns == steps()[50].epoch.tow_ns:
            raise ZeroDivisionError
        return process(self, epoch)

    monkeypatch.setattr(Repairer, "process", failing)
    done = run(*stream("rawx")[:52])
    assert done.pipeline.counters.engine_failures == 1
    assert [set(breaks(epoch)) for epoch in epochs_of(done.data)[50:]] == [{True}, {True}]


@given(data=st.data())
@property_test
def test_a_replay_of_the_journal_gives_the_same_output(data):
    source, journal, outputs = b"".join(stream("msm4")), [], []
    ephemerides = steps()[0].ephemerides
    cuts = sorted(data.draw(st.lists(st.integers(0, len(source)), min_size=10)))
    pipeline = Pipeline(EngineSettings(), journal=journal.append)
    for start, end in zip([0, *cuts], [*cuts, len(source)], strict=True):
        for ephemeris in data.draw(st.lists(st.sampled_from(ephemerides))):
            pipeline.add_ephemeris(ephemeris)
        outputs += data.draw(st.sampled_from([pipeline.flush, pipeline.flush, pipeline.restart, list]))()
        outputs += pipeline.feed(source[start:end])
    outputs += pipeline.finish()
    replay = run(b"".join(journal))
    assert replay.data == b"".join(output.data for output in outputs)
    assert replay.pipeline.counters.frames == pipeline.counters.frames


@pytest.mark.parametrize("kind", FORMATS)
def test_a_consumer_who_joins_late_sees_a_break_on_each_signals_first_phase(kind):
    outputs = run(*stream(kind)).outputs
    relocker = Relocker(EngineSettings())
    start = DUAL_BAND_HEADER * (kind == "rinex")
    shared, own = (
        epochs_of(start + b"".join(map(write, outputs[53:]))) for write in (lambda o: o.data, relocker.data)
    )
    seen, first_epochs = set(), set()
    for index, (everyones, ours) in enumerate(zip(shared, own, strict=True)):
        assert ours.observations["phase_cycles"].tobytes() == everyones.observations["phase_cycles"].tobytes()
        keys = [key for key, row in named(ours).items() if math.isfinite(row["phase_cycles"])]
        assert breaks(ours) == [
            old or key not in seen for key, old in zip(keys, breaks(everyones), strict=True)
        ]
        first_epochs |= {index for key in keys if key not in seen}
        seen.update(keys)
    assert len(first_epochs) > 1


@pytest.mark.parametrize("number", [1084, 1086])
def test_a_new_consumer_sees_a_break_on_glonass_before_its_channel_is_known(number):
    def frames(first_lock_ms):
        cells = [Cell(phase_ms=None), Cell(lock_ms=first_lock_ms), Cell(), Cell()]
        return [msm(number, glonass_stamp(1000 * second), [cell]) for second, cell in enumerate(cells)]

    done = run(*frames(100_000))
    assert done.data == b"".join(frames(100_000))
    assert b"".join(map(Relocker(EngineSettings()).data, done.outputs)) == b"".join(frames(0))


def test_for_rtklib_243_the_restart_is_held_until_the_phase_is_good():
    frames = [
        rawx(s, [block(phase=1.1e8 + 1200 * s, lock_ms=5000 + 1000 * s, stdev=9 if s in (2, 3) else 2)])
        for s in range(6)
    ]
    options = {"rtklib": "2.4.3", "method": "doppler"}
    relocker = Relocker(EngineSettings(**options))
    assert locks_s(b"".join(map(relocker.data, run(*frames, **options).outputs[2:]))) == [0, 0, 0, 1]
