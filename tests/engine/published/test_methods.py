"""What every published method owes its caller, on quiet synthetic data."""

import numpy as np
import pytest

from tests.support.sky import Sky
from unslip.engine.core.tracks import CONTINUOUS, NEW_ARC, PENDING
from unslip.engine.settings import METHODS

PUBLISHED = METHODS[1:]
DETECTING = ("phase-code", "phase-phase", "least-squares")
REPAIRING = tuple(method for method in PUBLISHED if method not in DETECTING)
ONE_BAND = ("cpr", "cpr-forward", "doppler", "phase-code")
THREE_BANDS = ("triple", "code-constraint")
LAGS = {"cpr-forward": 8, "te-tecr": 1, "fbmwa-tecr": 7, "fbmwa-stpir": 7}
CONSTELLATIONS = {
    "G": ("1C", "2W", "2L", "5Q"),
    "R": ("1C", "2C", "3Q"),
    "E": ("5Q", "1C", "7Q", "8Q", "6C"),
    "C": ("2I", "1P", "6I", "7I", "5P"),
    "J": ("1C", "2L", "5Q", "6L"),
    "I": ("5A", "9A", "1P"),
}


@pytest.mark.parametrize("method", PUBLISHED)
def test_clean_data_is_left_alone_and_a_detectable_size_is_given(method):
    decisions, _ = Sky().run(method)
    assert (decisions["state"][1:] == CONTINUOUS).all()
    assert np.median(decisions["detectable_slip_cycles"][60:]) <= 1


@pytest.mark.parametrize("system", CONSTELLATIONS)
@pytest.mark.parametrize("method", REPAIRING)
def test_a_slip_is_repaired_on_every_band_after_the_methods_lag(method, system):
    signals = CONSTELLATIONS[system]
    cycles = np.array([7, -3, 12, 5, -9][: len(signals)])
    decisions, cases = Sky(signals, system=system, code_sigma_m=0.01, seed=1).slip(80, cycles).run(method)
    assert (decisions["correction_cycles"][-1, 0] == -cycles).all()
    assert not decisions["correction_cycles"][:, 1:].any()
    [(closed, case)] = [(closed, case) for closed, case in cases if case.outcome != "no_slip"]
    assert (closed, case.first_affected_seq, case.outcome) == (80 + LAGS.get(method, 0), 80, "repaired")
    assert case.raised_by == (method.removesuffix("-forward"),)
    assert all(abs(signal.float_cycles - signal.fixed_cycles) < 0.5 for signal in case.signals)
    assert (decisions["state"][80:closed, 0] == PENDING).all()


@pytest.mark.parametrize("method", DETECTING)
def test_a_method_that_only_detects_flags(method):
    decisions, _ = Sky().slip(80, (7, -3, 12)).run(method)
    assert np.argwhere(decisions["state"][1:] != CONTINUOUS).tolist() == [[79, 0, band] for band in range(3)]
    assert (decisions["state"][80, 0] == NEW_ARC).all()


@pytest.mark.parametrize("method", PUBLISHED)
def test_flag_mode_flags_once_and_at_once(method):
    decisions, _ = Sky().slip(80, (7, -3, 12)).run(method, mode="flag")
    assert np.flatnonzero(decisions["state"][:, 0, 0] != CONTINUOUS).tolist() == [0, 80]
    assert not decisions["correction_cycles"].any()


@pytest.mark.parametrize("method", REPAIRING)
def test_a_slip_that_lasts_one_epoch_leaves_no_error(method):
    sky = Sky()
    decisions, _ = sky.slip(80, (7, -3, 12), stop=81).run(method)
    errors = decisions["correction_cycles"][:, 0].copy()
    errors[80] += (7, -3, 12)
    assert not errors[decisions["state"][:, 0] != PENDING].any()


@pytest.mark.parametrize("method", PUBLISHED)
def test_the_detectable_size_is_caught(method):
    for band in range(3):
        size = np.ceil(Sky(code_sigma_m=0.3).run(method)[0]["detectable_slip_cycles"][80, 0, band])
        for sign in (1, -1):
            decisions, _ = Sky(code_sigma_m=0.3).slip(80, sign * size * np.eye(3)[band]).run(method)
            assert decisions["state"][80, 0, band] != CONTINUOUS


@pytest.mark.parametrize("method", [method for method in PUBLISHED if method not in ONE_BAND])
def test_two_codes_on_one_band_are_not_two_frequencies(method):
    signals = ("1C", "2W", "2L") if method in THREE_BANDS else ("1C", "1L")
    decisions, cases = Sky(signals).slip(80, 5 * np.eye(len(signals))[1]).run(method)
    assert not cases
    assert np.isnan(decisions["detectable_slip_cycles"]).all()


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_gap_is_flagged_and_leaves_no_false_slip_behind(method):
    sky = Sky().slip(53, (40, 0, 0))
    sky.table["phase_cycles"][50:53, 0, 0] = np.nan
    decisions, _ = sky.slip(100, (7, -3, 12)).run(method)
    assert np.argwhere(decisions["state"][1:100] == NEW_ARC).tolist() == [[52, 0, 0]]
    assert not decisions["correction_cycles"][:100].any()
    assert (decisions["state"][100, 0] != CONTINUOUS).all()


@pytest.mark.parametrize("method", LAGS)
def test_a_held_case_that_loses_its_evidence_is_flagged(method):
    sky = Sky().slip(80, (7, -3, 12))
    sky.table["phase_cycles"][81:, 0, 1:] = sky.table["pseudorange_m"][81:, 0] = np.nan
    decisions, _ = sky.run(method)
    assert decisions["state"][80:82, 0, 0].tolist() == [PENDING, NEW_ARC]


@pytest.mark.parametrize("method", REPAIRING)
def test_uneven_intervals_and_a_clock_step_are_no_slips(method):
    sky = Sky(times_s=[*range(40), *range(42, 70), *np.arange(70, 90, 0.5)], code_sigma_m=0.01)
    sky.table["pseudorange_m"][55:] += 299_792.458
    decisions, _ = sky.slip(55, (7, -3, 12)).run(method)
    assert (decisions["correction_cycles"][-1, 0] == (-7, 3, -12)).all()
    assert not decisions["correction_cycles"][:, 1:].any()


@pytest.mark.parametrize("method", PUBLISHED)
def test_missing_and_absurd_values_give_whole_corrections_or_flags(method):
    sky, random = Sky(), np.random.default_rng(1)
    for field in ("pseudorange_m", "phase_cycles", "doppler_hz"):
        spoiled = random.random(sky.table.shape) < 0.02
        sky.table[field][spoiled] = random.choice([np.nan, np.inf, 0.0, -1e10, 1e300], spoiled.sum())
    corrections = sky.run(method)[0]["correction_cycles"]
    assert (corrections == np.rint(corrections)).all()


def test_doppler_flags_half_a_cycle():
    decisions, _ = Sky().slip(80, (0.5, 0, 0)).run("doppler")
    assert decisions["state"][80, 0].tolist() == [NEW_ARC, CONTINUOUS, CONTINUOUS]


def test_bands_too_close_to_solve_are_flagged():
    decisions, _ = Sky(("5Q", "7Q"), system="E").slip(80, (2, 0)).run("mw-tecr")
    assert (decisions["state"][80, 0] == NEW_ARC).all()
