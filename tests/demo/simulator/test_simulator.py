"""The simulator against pyubx2, the engine's orbits, and its own stated truth."""

import dataclasses
import io
import itertools

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from unslip.demo.simulator import (
    DUAL_BAND,
    SINGLE_BAND,
    TRIPLE_BAND,
    Blackout,
    ClockStep,
    Relock,
    Scenario,
    Slip,
    simulate,
)
from unslip.engine.geometry.orbits import Orbits, satellite_state
from unslip_drivers.formats.navigation import SubframeDecoder
from unslip_drivers.formats.ubx import Rawx
from unslip_drivers.gnss.signals import LIGHT_M_S, SATELLITE_NAMES, SIGNAL_NAMES

ROUGH = Scenario(
    seed=3,
    signals=TRIPLE_BAND,
    calm_s=1,
    slips_per_minute=60,
    relocks_per_minute=60,
    blackouts_per_minute=6,
    clock_steps_per_minute=3,
    half_cycle_open_s=1.5,
)


def by_signal(step, values):
    observations = step.epoch.observations
    names = [(SATELLITE_NAMES[row["sat"]], SIGNAL_NAMES[row["signal"]]) for row in observations]
    return dict(zip(names, values, strict=True))


def test_the_bytes_hold_exactly_the_epoch_and_its_ephemerides():
    decoder = SubframeDecoder()
    for step in simulate(ROUGH, 320):
        *subframes, rawx = [raw for raw, _ in UBXReader(io.BytesIO(step.ubx), parsing=False)]
        assert b"".join([*subframes, rawx]) == step.ubx
        assert [e for frame in subframes if (e := decoder.decode(frame[6:-2]))] == list(step.ephemerides)
        decoded = Rawx(rawx).epoch
        assert (decoded.week, decoded.tow_ns) == (step.epoch.week, step.epoch.tow_ns)
        for name in decoded.observations.dtype.names:
            np.testing.assert_array_equal(decoded.observations[name], step.epoch.observations[name], name)


def test_pyubx2_reads_the_bytes():
    (step,) = simulate(Scenario(), 1)
    *subframes, rawx = [message for _, message in UBXReader(io.BytesIO(step.ubx), quitonerror=ERR_RAISE)]
    assert {message.identity for message in subframes} == {"RXM-SFRBX"}
    assert (rawx.week, rawx.rcvTow, rawx.numMeas) == (2400, 345_600.0, len(step.epoch.observations))
    assert rawx.cpMes_01 == step.epoch.observations["phase_cycles"][0]


def residuals_m(step, orbits):
    """Phase and code less the modelled range. The receiver's clock and the ionosphere remain."""
    observations, tow_s = step.epoch.observations, step.epoch.tow_ns / 1e9
    current, modelled_m = orbits.current(tow_s, step.epoch.week), []
    assert current["usable"][observations["sat"]].all()
    up = step.position_m / np.linalg.norm(step.position_m * [1, 1, 1.0067]) * [1, 1, 1.0067]
    for row in observations:
        sent_s = tow_s - row["pseudorange_m"] / LIGHT_M_S
        *sat_m, clock_s = satellite_state(
            current[row["sat"]], sent_s - satellite_state(current[row["sat"]], sent_s)[3]
        )
        sight_m = sat_m - step.position_m
        sagnac_m = 7.2921151467e-5 * np.cross(sat_m, step.position_m)[2] / LIGHT_M_S
        troposphere_m = 2.4 / np.sqrt(0.002 + (sight_m @ up / np.linalg.norm(sight_m)) ** 2)
        modelled_m.append(np.linalg.norm(sight_m) + sagnac_m - clock_s * LIGHT_M_S + troposphere_m)
    phase_m = observations["phase_cycles"] * LIGHT_M_S / observations["frequency_hz"]
    return phase_m - modelled_m, observations["pseudorange_m"] - modelled_m


@pytest.mark.parametrize(
    "tow_s", [345_600.0, 604_790.0, 75_600.0]
)  # also the week's end, and Moscow's midnight
def test_measurements_follow_the_broadcast_orbits(tow_s):
    scenario = Scenario(signals=TRIPLE_BAND, interval_s=1, tow_s=tow_s, noise=0, events=[ClockStep(12)])
    orbits, before = Orbits(), None
    for step in simulate(scenario, 30):
        for ephemeris in step.ephemerides:
            orbits.add(ephemeris)
        phase_m, code_m = residuals_m(step, orbits)
        assert np.ptp(code_m) < 16  # the ionosphere is left in
        now = by_signal(step, phase_m)
        if before:
            assert np.ptp([now[key] - before[key] for key in now.keys() & before.keys()]) < 0.015
        before = now


def test_doppler_is_the_rate_of_the_phase():
    steps = list(simulate(Scenario(interval_s=0.05, noise=0, clock_wander=0, ionosphere=0), 230))
    for first, second in itertools.pairwise(step.epoch.observations for step in steps):
        swept_cycles = -(first["doppler_hz"] + second["doppler_hz"]) / 2 * 0.05
        np.testing.assert_allclose(second["phase_cycles"] - first["phase_cycles"], swept_cycles, atol=0.002)


def test_the_truth_accounts_for_every_difference_from_an_unbroken_run():
    rough = dataclasses.replace(ROUGH, clock_steps_per_minute=0)
    calm = dataclasses.replace(rough, slips_per_minute=0, relocks_per_minute=0, blackouts_per_minute=0)
    reported, causes = {}, set()
    for step, unbroken in zip(simulate(rough, 600), simulate(calm, 600), strict=True):
        for jump in step.jumps:
            causes.add(jump.cause)
            for signal, cycles in jump.cycles.items():
                if (jump.sat, signal) in reported:
                    reported[jump.sat, signal] += cycles
        expected = by_signal(unbroken, unbroken.epoch.observations["phase_cycles"])
        rows = zip(step.epoch.observations, step.offset_cycles, strict=True)
        for key, (row, offset_cycles) in by_signal(step, rows).items():
            if not np.isnan(row["phase_cycles"]):
                assert abs(row["phase_cycles"] - expected[key] - offset_cycles) < 1e-6
                assert offset_cycles % 1 == 0 or row["half_cycle_open"]
                assert offset_cycles == reported.setdefault(key, offset_cycles)
    assert causes == {"silent", "relock", "blackout", "half_cycle_resolved"}


def test_planned_events_happen_where_they_are_asked_for():
    (first,) = simulate(Scenario(), 1)
    sat = SATELLITE_NAMES[first.epoch.observations["sat"][0]]
    events = [
        Slip(5, sat, {"2L": -7}),
        Relock(98, 1.0, sat),
        Blackout(120, 0.4),
        ClockStep(130, 0.021, code_only=True),
    ]
    steps = list(simulate(Scenario(events=events), 131))
    own = [by_signal(step, step.epoch.observations).get((sat, "2L")) for step in steps]
    assert [step.seq for step in steps if step.jumps] == [5, 103, 122]
    assert (steps[5].jumps[0].cycles, own[5]["lock_min_s"]) == ({"1C": 0, "2L": -7}, 64.5)
    assert [bool(np.isnan(row["phase_cycles"])) for row in own[97:104]] == [False, *[True] * 5, False]
    assert [row["lock_min_s"] for row in own[103:105]] == [0, 0.2]
    assert [len(step.epoch.observations) > 0 for step in steps[119:123]] == [True, False, False, True]
    assert steps[130].clock_step_s == 0.021
    assert own[130]["pseudorange_m"] - own[129]["pseudorange_m"] == pytest.approx(0.021 * LIGHT_M_S, abs=300)
    assert abs(own[130]["phase_cycles"] - own[129]["phase_cycles"]) < 1500


def test_satellites_rise_and_set_within_the_channels_and_always_have_an_orbit():
    orbits, seen, counts = Orbits(), set(), []
    for step in simulate(Scenario(interval_s=30, signals=TRIPLE_BAND, max_signals=80), 720):
        for ephemeris in step.ephemerides:
            orbits.add(ephemeris)
        observations = step.epoch.observations
        assert orbits.current(step.epoch.tow_ns / 1e9, step.epoch.week)["usable"][observations["sat"]].all()
        risen = ~np.isin(observations["sat"], list(seen))
        assert step.seq == 0 or not observations["lock_min_s"][risen].any()
        seen.update(observations["sat"].tolist())
        counts.append(len(observations))
    assert len(seen) > 55
    assert 65 < min(counts) <= max(counts) <= 80


def test_a_standing_rover_starts_to_move():
    positions_m = np.array([step.position_m for step in simulate(Scenario(interval_s=1, standing_s=20), 60)])
    speeds_m_s = np.linalg.norm(np.diff(positions_m, axis=0), axis=1)
    assert speeds_m_s[:19].max() == 0
    assert 3 < speeds_m_s[25:].max() < 25


@pytest.mark.parametrize("signals", [SINGLE_BAND, DUAL_BAND])
def test_the_seed_decides_everything(signals):
    def data(seed):
        return [step.ubx for step in simulate(dataclasses.replace(ROUGH, seed=seed, signals=signals), 120)]

    assert data(1) == data(1) != data(2)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"signals": {"G": ["2W"]}}, "G:2W"),
        ({"interval_s": 0}, "interval_s"),
        ({"max_signals": 300}, "max_signals"),
        ({"events": [Slip(1, "G63")]}, "G63 is not tracked"),
    ],
)
def test_what_cannot_be_simulated_is_refused(settings, named):
    with pytest.raises(ValueError, match=named):
        list(simulate(Scenario(**settings), 2))
