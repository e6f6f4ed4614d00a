"""The tables of Dai, Knedlik and Loffeld (2009)."""

import itertools

import numpy as np
import pytest

from tests.support.sky import Sky
from unslip.engine.core.tracks import NEW_ARC, PENDING, REPAIRED
from unslip.engine.published.triple_weights import (
    LIMIT_CYCLES,
    WEIGHTS,
    choose_weights,
    ionospheric_residual,
    noise_gain_m,
)
from unslip_drivers.gnss.signals import LIGHT_M_S, carrier_hz

FIRST, SECOND = np.array([-1.0, -1, 2]), np.array([-1.0, 4, -3])
TABLE_2 = {
    (-1, 4, -3): 0.166,
    (-1, 3, -2): 0.388,
    (-1, 2, -1): 0.859,
    (-1, -3, 4): 0.971,
    (-1, -2, 3): 1.171,
    (-2, 3, -1): 1.328,
    (-3, 4, -1): 1.547,
    (-1, -1, 2): 1.576,
    (-2, -1, 3): 1.951,
    (-3, -1, 4): 2.116,
}
TABLE_3_M = {
    (0, 2, 1): 0.0213,
    (3, 4, 3): 0.0188,
    (3, 6, 4): 0.0025,
    (3, 8, 5): 0.0237,
    (4, 1, 2): 0.0139,
    (6, 10, 7): 0.0163,
    (7, 5, 5): 0.0048,
    (7, 7, 6): 0.0164,
    (8, 0, 3): 0.0066,
    (10, 9, 8): 0.0236,
}
TABLE_9 = dict(zip((7, 17, 25, 36, 40, 50, 60, 72, 77, 82), TABLE_3_M, strict=True))
SEEDS = range(20)


def wavelengths_m(system, bands):
    return tuple(LIGHT_M_S / carrier_hz(system, band) for band in bands)


GPS_M = wavelengths_m("G", "125")


def insensitive(weights, largest, lengths_m=GPS_M):
    """Equation 13, by brute force."""
    first, second, third = np.ogrid[: largest + 1, : largest + 1, : largest + 1]
    per_cycle_m = weights * lengths_m
    value_m = first * per_cycle_m[0] + second * per_cycle_m[1] + third * per_cycle_m[2]
    groups = np.argwhere(abs(value_m) < LIMIT_CYCLES * noise_gain_m(weights, lengths_m))
    return {tuple(group) for group in groups.tolist()} - {(0, 0, 0)}


def test_table_2_is_the_ten_combinations_with_the_least_ionosphere():
    residuals = {tuple(weights): ionospheric_residual(weights, GPS_M) for weights in WEIGHTS}
    least = dict(sorted(residuals.items(), key=lambda item: item[1])[:10])
    assert least == pytest.approx(TABLE_2, abs=0.001)


def test_table_3():
    values_m = {group: abs(FIRST * GPS_M @ group) for group in insensitive(FIRST, 10)}
    assert values_m == pytest.approx(TABLE_3_M, abs=0.0001)


@pytest.mark.parametrize(("largest", "count"), [(10, 10), (50, 254), (200, 4001)])
def test_table_4(largest, count):
    assert len(insensitive(FIRST, largest)) == count


def test_the_rule_gives_the_papers_pair_which_misses_one_group():
    assert {tuple(WEIGHTS[row]) for row in choose_weights(GPS_M)} == {tuple(FIRST), tuple(SECOND)}
    assert insensitive(FIRST, 200) & insensitive(SECOND, 200) == {(154, 120, 115)}


@pytest.mark.parametrize(("system", "bands"), [("E", "175"), ("E", "165"), ("C", "267"), ("C", "165")])
def test_no_other_pair_misses_fewer_groups_on_other_constellations(system, bands):
    lengths_m = wavelengths_m(system, bands)
    blind = [insensitive(weights, 200, lengths_m) for weights in WEIGHTS]
    first, second = choose_weights(lengths_m)
    assert len(blind[first] & blind[second]) == min(len(a & b) for a, b in itertools.combinations(blind, 2))


def drive(seed):
    """Table 7's trajectory with the slips of Table 9, at Table 8's low noise. Row 0 is epoch 1."""
    epochs = np.arange(1, 105)
    code_sigmas_m = 0.01 * np.array(GPS_M) * (154, 120, 115)
    sky = Sky(times_s=epochs, phase_sigma_cycles=0.01, code_sigma_m=code_sigmas_m, seed=seed)
    sine_m = 60 * np.sin(2 * np.pi * (epochs.clip(11, 71) - 11) / 60)
    y_m = sine_m + (epochs.clip(71, 81) - 71) - (epochs.clip(81, 91) - 81)
    range_m = (0.3 * 30 * epochs + 0.6 * y_m)[:, None]
    sky.table["pseudorange_m"][:, 0] += range_m
    sky.table["phase_cycles"][:, 0] += range_m / sky.wavelengths_m
    for epoch, cycles in TABLE_9.items():
        sky.slip(epoch - 1, cycles)
    return sky


def fates(sky):
    """Each slip's repair, or None."""
    decisions, found = sky.run("triple")[0][:, 0], {}
    for epoch in TABLE_9:
        at = epoch - 1 + (decisions["state"][epoch - 1] == PENDING).any()
        steps = decisions["correction_cycles"][epoch - 2] - decisions["correction_cycles"][at]
        assert np.isin(decisions["state"][at], (REPAIRED, NEW_ARC)).any(), "every slip is detected"
        found[epoch] = None if NEW_ARC in decisions["state"][at] else tuple(steps)
    return found


def test_table_9_with_prediction_and_code():
    assert [fates(drive(seed)) for seed in SEEDS] == [TABLE_9] * len(SEEDS)


def test_table_9_with_prediction_alone_fails_after_the_two_turns():
    repaired = dict.fromkeys(TABLE_9, 0)
    for seed in SEEDS:
        sky = drive(seed)
        sky.table["pseudorange_m"] = np.nan
        for epoch, cycles in fates(sky).items():
            assert cycles in (None, TABLE_9[epoch])
            repaired[epoch] += cycles is not None
    print(repaired)
    assert repaired.pop(72) == repaired.pop(82) == 0
    assert sum(repaired.values()) >= 0.9 * len(repaired) * len(SEEDS)
