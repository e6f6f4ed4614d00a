"""Which of a base's epochs the engine is given, when, and what an input log keeps of that."""

import dataclasses
import functools
import itertools
import re

import numpy as np
import pytest

from tests.support.streams import Run, as_msm, decoded, run, ubx
from unslip.demo.simulator import Base, Scenario, simulate
from unslip.engine.repairer import Repairer
from unslip.engine.settings import EngineSettings
from unslip.pipeline.aiding import BaseStation
from unslip.pipeline.stages import Pipeline
from unslip.pipeline.warm_up import warm_up
from unslip_drivers.formats.items import BaseEpoch, Station
from unslip_drivers.formats.journal import encode_record
from unslip_drivers.gnss.epoch import Epoch, blank_observations
from unslip_drivers.gnss.time import SECOND_NS

PLACE_M = (4e6, 3e5, 4.9e6)


@functools.cache
def steps():
    scenario = Scenario(seed=5, interval_s=1.0, max_signals=36, slips_per_minute=12, base=Base())
    return list(simulate(scenario, 60))


def tagged(seq, later_s=0.0):
    """The base's epoch, with a tag that is exactly this much after the rover's."""
    step = steps()[seq]
    return BaseEpoch(
        dataclasses.replace(step.base.epoch, tow_ns=step.epoch.tow_ns + round(later_s * SECOND_NS))
    )


def arrives(*bases):
    def add(pipeline):
        for base in bases:
            pipeline.add_base(base)
        return []

    return add


@pytest.fixture
def calls(monkeypatch):
    """What the engine is given, in order: r or b, and whole seconds since the first epoch."""
    given = []

    def spy_on(name, letter):
        real = getattr(Repairer, name)

        def spy(self, epoch, *more):
            given.append(f"{letter}{round((epoch.tow_ns - steps()[0].epoch.tow_ns) / SECOND_NS)}")
            return real(self, epoch, *more)

        monkeypatch.setattr(Repairer, name, spy)

    spy_on("process", "r")
    spy_on("add_base", "b")
    return given


def test_the_rover_gets_what_has_arrived_and_waits_for_nothing(calls):
    r0, r1, r2, r3, r4, r5 = (step.ubx for step in steps()[:6])
    done = run(r0, r1, arrives(tagged(0), tagged(1), tagged(2)), r2, r3, arrives(tagged(3)), r4, r5)
    assert " ".join(calls) == "r0 r1 b0 b1 b2 r2 r3 b3 r4 r5"
    assert done.pipeline.aiding.epochs == 4
    assert done.pipeline.aiding.age_s == pytest.approx(2, abs=0.01)


def test_a_stray_tag_is_no_cause_for_a_warning():
    chunks = ((arrives(tagged(step.seq, 5000 * (step.seq == 20))), step.ubx) for step in steps())
    assert run(*itertools.chain(*chunks)).notices == []


def test_a_live_base_of_another_day_is_left_out_with_one_warning():
    done = run(*itertools.chain(*((arrives(tagged(step.seq, -86_400)), step.ubx) for step in steps())))
    [warning] = done.notices
    assert warning.startswith("repairing without the base: its epochs are 86,400 s earlier than")
    assert done.data == run(*(step.ubx for step in steps())).data


def test_a_base_far_away_gets_one_warning():
    far = list(simulate(Scenario(seed=5, interval_s=1.0, max_signals=36, base=Base(east_m=3e5)), 30))
    done = run(*itertools.chain(*((arrives(BaseEpoch(step.base.epoch)), step.ubx) for step in far)))
    [warning] = done.notices
    assert re.fullmatch(r"repairing without the base: it is 30\d km from the rover", warning)


@pytest.mark.parametrize("kind", ["rawx", "msm"])
def test_a_replay_of_the_input_log_gives_the_engine_the_same_at_the_same_times(calls, kind):
    """The base is silent at first, and its backlog then lands in the middle of one of the rover's epochs."""
    journal, outputs = [], []
    live = Pipeline(EngineSettings(), journal=journal.append)
    for step in steps():
        data = step.ubx if kind == "rawx" else b"".join(as_msm(step.epoch))
        outputs += live.feed(data[:-50])
        backlog = range(51) if step.seq == 50 else [step.seq] * (step.seq > 50)
        for seq in backlog:
            live.add_base(tagged(seq)._replace(position_m=PLACE_M))
        outputs += live.feed(data[-50:])
    outputs += live.finish()
    given_live, calls[:] = calls[:], []
    replay = run(b"".join(journal))
    assert calls == given_live
    assert replay.data == Run(outputs, live).data
    assert (replay.pipeline.aiding.epochs, live.counters.late_frames) == (live.aiding.epochs, 0)
    assert live.aiding.epochs >= 59


def test_a_silent_rovers_log_does_not_fill_with_its_base():
    journal = []
    pipeline = Pipeline(EngineSettings(), journal=journal.append)
    pipeline.feed(steps()[0].ubx)
    arrives(*[tagged(1)] * 1000)(pipeline)
    assert b"".join(journal) == steps()[0].ubx


def large_base():
    observations = blank_observations(300)
    observations["sat"], observations["signal"] = np.divmod(np.arange(300), 4)
    for name in ("pseudorange_m", "phase_cycles", "doppler_hz"):
        observations[name] = np.random.default_rng(len(name)).normal(2e7, 1e6, 300)
    observations["half_cycle_open"][::3] = observations["lost_lock"][::7] = True
    return BaseEpoch(Epoch(123_456_789_012, None, observations, 2), PLACE_M)


def recorded(data):
    return [item for item in decoded(data) if isinstance(item, BaseEpoch)]


@pytest.mark.parametrize("make", [large_base, lambda: tagged(3)])
def test_a_record_reads_back_exactly(make):
    base = make()
    [read] = recorded(encode_record(base))
    assert read.position_m == base.position_m
    for name in ("tow_ns", "week", "station"):
        assert getattr(read.epoch, name) == getattr(base.epoch, name)
    for name in base.epoch.observations.dtype.names:
        np.testing.assert_array_equal(read.epoch.observations[name], base.epoch.observations[name])


def test_a_record_that_lacks_a_frame_is_passed_by_and_costs_no_other():
    whole = encode_record(large_base())
    first, second, *rest = (item.data for item in decoded(whole) if not isinstance(item, BaseEpoch))
    for frames in ([first], [second, *rest], [first, *rest], [ubx(0x75, 4, b"bm9uc2Vuc2U=\n")]):
        assert len(recorded(b"".join(frames) + whole)) == 1


def test_another_station_does_not_inherit_the_position():
    station = BaseStation()

    def seen(name):
        base = station.epoch(Epoch(0, 2300, blank_observations(0), name))
        return base.epoch.station, base.position_m

    assert seen("A") == (0, None)
    station.locate(Station(PLACE_M))
    assert seen("A") == seen("A") == (0, PLACE_M)
    assert seen("B") == (1, None)
    station.locate(Station(PLACE_M[::-1]))
    assert seen("C") == (2, PLACE_M[::-1])


def test_no_live_epoch_waits_for_the_bases_kernels(calls):
    warm_up(EngineSettings())
    assert calls[:4] == ["b0", "b0", "b0", "r0"]
