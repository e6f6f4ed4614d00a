"""Kernels that run as Python give the output of compiled ones. `.ci/uncompiled` runs this."""

import hashlib
import json
import os
import re
import subprocess
import sys

import pytest

from tests.support.needs import ROOT
from tests.support.streams import DUAL_BAND_HEADER, as_msm, as_rinex
from unslip.demo.simulator import (
    DUAL_BAND,
    SINGLE_BAND,
    TRIPLE_BAND,
    Base,
    Bend,
    Blackout,
    ClockStep,
    Relock,
    Scenario,
    Slip,
    simulate,
)
from unslip.engine.settings import METHODS, EngineSettings
from unslip.pipeline.stages import Pipeline
from unslip_drivers.formats.items import BaseEpoch

pytestmark = pytest.mark.skipif(
    os.environ.get("NUMBA_DISABLE_JIT") != "1", reason="it needs NUMBA_DISABLE_JIT=1, as in .ci/uncompiled"
)

EPOCHS = 50
DECIMAL = re.compile(r"-?\d+(?:\.\d+)?e-\d+\b|-?\d+\.\d+")
EVENTS = [Slip(22), Relock(25, 2.0, half_cycle_open_s=2.0), ClockStep(31), Bend(33), Blackout(43, 2.0)]
# The method, the format, and how the rover differs. Only UBX carries the orbits.
RUNS = {
    "orbits": ("fused", "ubx", {"signals": DUAL_BAND}),
    "base": ("fused", "ubx", {"signals": SINGLE_BAND, "max_signals": 12, "base": Base()}),
    "msm": ("fused", "msm", {"signals": DUAL_BAND}),
    "rinex": ("cpr", "rinex", {"signals": DUAL_BAND}),
    **{
        method: (method, "ubx", {"max_signals": 9, "broadcast": False, "noise": 0.3})
        for method in METHODS[1:]
    },
}


def encoded(step, kind):
    if kind == "rinex":
        return DUAL_BAND_HEADER * (step.seq == 0) + as_rinex(step.epoch)
    return step.ubx if kind == "ubx" else b"".join(as_msm(step.epoch))


def transcript(name):
    """For each epoch: its bytes' checksum, its decisions and its cases."""
    method, kind, changes = RUNS[name]
    usual = {"seed": 4, "interval_s": 1.0, "motion": "walking", "signals": TRIPLE_BAND, "max_signals": 22}
    pipeline, lines = Pipeline(EngineSettings(method=method)), []
    for step in simulate(Scenario(**(usual | changes), events=EVENTS), EPOCHS):
        if step.base:
            pipeline.add_base(BaseEpoch(step.base.epoch, tuple(step.base.position_m)))
        for output in pipeline.feed(encoded(step, kind)):
            if result := output.result:
                digest = hashlib.sha256(output.data).hexdigest()
                lines.append([digest, repr(result.decisions.tolist()), repr(result.cases)])
    assert pipeline.counters.engine_failures == 0
    return lines


def decimals(text):
    return [float(number) for number in DECIMAL.findall(text)]


@pytest.fixture(scope="module")
def compiled():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0"}
    return json.loads(
        subprocess.check_output(
            [sys.executable, "-m", "tests.engine.test_uncompiled"], cwd=ROOT, env=environment
        )
    )


@pytest.mark.parametrize("name", RUNS)
def test_uncompiled_kernels_give_the_same_bytes_decisions_and_cases(compiled, name):
    uncompiled = transcript(name)
    assert any("Case(" in cases for _, _, cases in uncompiled)
    for seq, (ours, theirs) in enumerate(zip(uncompiled, compiled[name], strict=True)):
        ours, theirs = " ".join(ours), " ".join(theirs)
        assert DECIMAL.sub("", ours) == DECIMAL.sub("", theirs), f"epoch {seq}"
        # An estimate may differ in its last digits, because the two round some operations differently.
        assert decimals(ours) == pytest.approx(decimals(theirs), abs=1e-5), f"epoch {seq}"


if __name__ == "__main__":
    print(json.dumps({name: transcript(name) for name in RUNS}))
