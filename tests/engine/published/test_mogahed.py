"""Mogahed (2018): a slip of one cycle against the sampling interval and the window's length."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from tests.support.claims import detected, gps_trial, try_slips
from tests.support.sky import Sky
from unslip.engine.core.tracks import CONTINUOUS
from unslip.engine.published.cpr import weighted_ratio_m
from unslip.offline.compare.injection import quiet_table

INTERVALS_S = (1, 2, 3, 5, 10, 15, 30)
WINDOWS = (3, 5, 7, 9)
SMOOTH, RAW = "rtcm/polarx5_msm7.rtcm3", "rinex/netr9_1s.obs.gz"


def test_ratios_are_weighted_by_inverse_age():
    assert weighted_ratio_m(np.array([6.0, 0.0, 9.0])) == pytest.approx((6 + 9 / 3) / (1 + 1 / 2 + 1 / 3))


def rounds_to_one(name, interval_s, window):
    """Table 6, at every epoch of every unbroken satellite that is far from the ratio's singularity."""
    trial, floats = gps_trial(name, ("1C",)), []
    codes_m, phases = (
        trial.table(trial.observations[field], np.nan) for field in ("pseudorange_m", "phase_cycles")
    )
    for column in np.flatnonzero(quiet_table(trial)[1:].all(axis=0)):
        for start in range(interval_s):
            code_m, cycles = (np.diff(table[start::interval_s, column]) for table in (codes_m, phases))
            if abs(code_m).min() > 50 * interval_s:
                windows = sliding_window_view(code_m / cycles, window)[:-1, ::-1]
                ratios_m = np.array([weighted_ratio_m(ratios.copy()) for ratios in windows])
                floats += list(cycles[window:] + 1 - code_m[window:] / ratios_m)
    assert len(floats) > 500
    return np.mean(np.rint(floats) == 1)


def table_6(name):
    shares = np.array(
        [[rounds_to_one(name, interval_s, window) for interval_s in INTERVALS_S] for window in WINDOWS]
    )
    print(f"{name}: per cent, windows {WINDOWS} by intervals {INTERVALS_S}\n{np.rint(100 * shares)}")
    return shares


def test_on_smooth_code_one_cycle_is_mostly_fixed_at_1_s_but_not_at_15_s():
    shares = table_6(SMOOTH)
    assert (shares[:, 0] > 0.75).all()
    assert (shares[:, INTERVALS_S.index(15)] < 0.5).all()
    assert np.ptp(shares, axis=0).max() < 0.05, "no window is much better than another"


def test_one_cycle_is_not_fixed_at_any_interval_on_raw_code():
    assert (table_6(RAW) < 0.25).all()


@pytest.mark.parametrize(("name", "least", "most"), [(SMOOTH, 0.1, 0.7), (RAW, 0, 0.05)])
def test_one_cycle_is_seldom_detected_at_1_s(name, least, most):
    outcomes = try_slips(gps_trial(name, ("1C",)), "cpr", (1,))
    print(name, outcomes)
    assert least <= detected(outcomes) <= most


@pytest.mark.parametrize(
    ("change_sigma_m", "least", "most"), [(0.02, 0.99, 1), (0.03, 0.3, 0.8), (0.05, 0, 0.1)]
)
def test_one_cycle_needs_code_changes_good_to_two_centimetres(change_sigma_m, least, most):
    sky, slips = (
        Sky(("1C",), times_s=range(3100), code_sigma_m=change_sigma_m / np.sqrt(2)),
        np.arange(100, 3100, 15),
    )
    for epoch in slips:
        sky.slip(epoch, 1)
    corrections = sky.run("cpr")[0]["correction_cycles"][:, 0, 0]
    share = np.mean(corrections[slips] - corrections[slips - 1] == -1)
    print(change_sigma_m, share)
    assert least <= share <= most


@pytest.mark.parametrize("method", ["cpr", "cpr-forward"])
def test_the_ratio_abstains_where_the_range_rate_crosses_zero(method):
    decisions, _ = Sky(("1C",), times_s=range(400), rate_m_s=-10, code_sigma_m=0.1).run(method)
    abstained = np.isnan(decisions["detectable_slip_cycles"][:, 0, 0])
    assert abstained[190:211].all()
    assert not abstained[100:150].any()
    assert not abstained[260:].any()
    assert (decisions["state"][1:] == CONTINUOUS).all()


def test_lost_epochs_do_not_empty_the_window():
    sky = Sky(("1C",), times_s=[second for second in range(200) if second % 6 < 4])
    assert sky.slip(100, 5).run("cpr")[0]["correction_cycles"][-1, 0, 0] == -5
