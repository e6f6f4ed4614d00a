"""The pass-through, and the moment when the engine takes over."""

import subprocess
import sys

import numpy as np
import pytest

from tests.support.needs import ROOT
from tests.support.rover import Rover, epochs_in
from unslip.engine.repairer import Repairer
from unslip.engine.settings import EngineSettings
from unslip.pipeline.stages import Pipeline
from unslip_drivers.gnss.epoch import Epoch, blank_observations
from unslip_drivers.gnss.time import SECOND_NS


def breaks(changes, settings=None):
    """The seconds at which one signal's arcs begin, from what changes in its observation at each."""
    repairer, observations, found = Repairer(settings), blank_observations(1), []
    observations["frequency_hz"], observations["phase_cycles"] = 1575.42e6, 1e8
    observations["lock_min_s"] = observations["lock_max_s"] = 60
    for second in range(8):
        for name, value in changes.get(second, {}).items():
            observations[name] = value
        result = repairer.pass_on(Epoch(second * SECOND_NS, 2300, observations.copy()))
        found += [second] * int(result.corrected.observations["lost_lock"][0])
        assert result.decisions["arc"][0] == len(found)
    return found


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [0]),
        ({0: {"phase_cycles": np.nan}, 2: {"phase_cycles": 1e8}}, [2]),
        ({1: {"lock_min_s": 30}}, [0, 1]),  # which is above our own lock time, and so would not show
        ({3: {"lock_min_s": 0}, 4: {"lock_min_s": 1}}, [0, 3]),
        ({0: {"lock_min_s": 0.2}, 3: {"lock_max_s": 0.5}, 4: {"lock_max_s": 2}}, [0, 3]),
        ({3: {"lost_lock": True}, 4: {"lost_lock": False}}, [0, 3]),
        ({3: {"half_cycle_subtracted": True}}, [0, 3]),
        ({0: {"half_cycle_open": True}, 3: {"half_cycle_open": False}}, [0, 3]),
        ({3: {"phase_cycles": np.nan}, 5: {"phase_cycles": 1e8}}, [0, 5]),
    ],
)
def test_the_first_phase_and_all_that_the_receiver_announces_are_breaks(changes, expected):
    assert breaks(changes) == expected


def test_a_limit_on_undetectable_slips_flags_every_untested_phase():
    assert breaks({}, EngineSettings(flag_undetectable_cycles=1)) == list(range(8))


@pytest.mark.parametrize("cut", [0, 1, 700])
def test_the_engine_takes_over_with_a_break_and_a_replay_matches(cut):
    rover, journal = Rover(slips_per_minute=0, relocks_per_minute=60, interval_s=0.5), []
    early, late = rover.epochs(40), rover.epochs(40)
    pipeline = Pipeline(EngineSettings(), journal=journal.append)
    outputs = pipeline.pass_through(True) + pipeline.feed(early + late[:cut])
    outputs += pipeline.pass_through(False) + pipeline.feed(late[cut:])
    data, results = b"".join(output.data for output in outputs), [o.result for o in outputs if o.result]

    published = epochs_in(data)
    assert rover.jumps and rover.hidden_in_stream(published) == []
    for ours, theirs in zip(published[:40], epochs_in(early), strict=True):
        np.testing.assert_array_equal(ours.observations["phase_cycles"], theirs.observations["phase_cycles"])
    assert not published[0].observations["lock_min_s"].any()
    assert published[39].observations["lock_min_s"].any()
    assert not published[40].observations["lock_min_s"].any()
    assert [result.seq for result in results] == list(range(80))
    was_tested = [np.isfinite(result.decisions["detectable_slip_cycles"]).any() for result in results]
    assert not any(was_tested[:40]) and was_tested[-1]
    assert b"".join(output.data for output in Pipeline(EngineSettings()).feed(b"".join(journal))) == data


AS_PYTHON = """
import random
from tests.support.streams import DUAL_BAND_HEADER, as_msm, as_rinex
from unslip.demo.simulator import Scenario, simulate
from unslip.engine.settings import EngineSettings
from unslip.pipeline.stages import Pipeline
from unslip_drivers.dispatcher import never_compiling

def passed(data):
    pipeline = Pipeline(EngineSettings())
    outputs = pipeline.pass_through(True) + pipeline.feed(data) + pipeline.finish()
    assert not pipeline.counters.engine_failures
    return [(output.data, output.result and output.result.decisions.tobytes()) for output in outputs]

missing = set()
with never_compiling(lambda kernel, _: missing.add(kernel.__module__.rpartition(".")[2])):
    steps = list(simulate(Scenario(max_signals=12, calm_s=0, relocks_per_minute=200), 6))
    streams = [
        b"".join(step.ubx for step in steps),
        *(b"".join(frame for step in steps for frame in as_msm(step.epoch, level)) for level in (4, 7)),
        DUAL_BAND_HEADER + b"".join(as_rinex(step.epoch) for step in steps),
    ]
    streams = [data + random.Random(1).randbytes(500) + data[40:] for data in streams]
    missing.clear()
    as_python = [passed(data) for data in streams]
assert {"framing", "ubx", "msm", "records"} <= missing, missing
assert as_python == [passed(data) for data in streams]
"""


def test_it_gives_the_same_with_no_compiled_kernel(kernels):
    done = subprocess.run([sys.executable, "-W", "error", "-c", AS_PYTHON], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
