import numpy as np
import pytest

from tests.support.sky import Sky
from unslip.engine.core.tracks import CONTINUOUS
from unslip.engine.published.screen import Screen


def alarms(sky):
    decisions, cases = sky.run(Screen)
    assert (decisions["state"][1:] == CONTINUOUS).all()
    return {closed: set(case.raised_by) for closed, case in cases}


@pytest.mark.parametrize(
    ("cycles", "expected"),
    [
        ((0, 0, 0), None),
        ((3, 0, 0), {"cpr", "doppler", "mw-tecr", "triple"}),
        ((154, 120, 115), {"cpr", "doppler", "mw-tecr"}),
    ],
)
def test_a_slip_raises_alarms_in_its_own_epoch_and_no_verdict(cycles, expected):
    assert alarms(Sky().slip(80, cycles)) == ({80: expected} if expected else {})


def test_one_band_is_screened_by_the_methods_that_apply():
    assert alarms(Sky(("1C",)).slip(80, 3)) == {80: {"cpr", "doppler"}}


def test_a_lasting_rise_in_noise_is_learned():
    sky, random = Sky(times_s=range(400)), np.random.default_rng(2)
    for field, sigma in (("pseudorange_m", 1.0), ("doppler_hz", 1.0), ("phase_cycles", 0.04)):
        sky.table[field][100:] += random.normal(0, sigma, sky.table[100:].shape)
    raised = alarms(sky)
    assert 100 <= min(raised) <= max(raised) < 140
