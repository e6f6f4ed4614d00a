"""Wang and Huang (2023): 100 random slips on real triple-frequency data at 1 Hz."""

import numpy as np
import pytest

from tests.support.claims import gps_trial, try_slips
from unslip.engine.published.code_constraint import grubbs_limit


@pytest.mark.parametrize(("count", "tabulated"), [(10, 2.290), (20, 2.708), (30, 2.908), (100, 3.384)])
def test_grubbs_limits(count, tabulated):
    assert grubbs_limit(count) == pytest.approx(tabulated, abs=0.005)


@pytest.mark.parametrize(
    ("name", "signals", "least", "most"),
    [
        ("rtcm/polarx5_msm7.rtcm3", ("1C", "2W", "5Q"), 95, 100),
        ("rtcm/netr9_msm4.rtcm3", ("1C", "2W", "5X"), 95, 100),
        ("rinex/netr9_1s.obs.gz", ("1C", "2X", "5X"), 50, 90),  # phases noisier than the paper's 0.01 cycles
    ],
)
def test_100_random_slips(name, signals, least, most):
    trial, random = gps_trial(name, signals), np.random.default_rng(1)
    outcomes = try_slips(trial, "code-constraint", lambda: random.integers(-50, 51, 3), spacing=12, most=100)
    phases = trial.table(trial.observations["phase_cycles"], np.nan)
    sigmas = np.nanstd(np.diff(phases[:, 0::3] - 77 / 60 * phases[:, 1::3], axis=0), axis=0)
    print(name, outcomes, "sigma of the first residual by satellite:", sigmas.round(3))
    assert (outcomes.slips, outcomes.missed) == (100, 0)
    assert least <= outcomes.repaired <= most
