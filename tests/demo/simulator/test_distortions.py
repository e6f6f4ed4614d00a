"""Bends, creeps, reflections, turns and the base, each measured against a run without it."""

import dataclasses

import numpy as np
import pytest

from unslip.demo.simulator import Base, Bend, Creep, Reflection, Relock, Scenario, Slip, Turn, simulate
from unslip_drivers.formats.decoder import Decoder
from unslip_drivers.formats.items import Measured
from unslip_drivers.gnss.signals import LIGHT_M_S, SATELLITE_NAMES

GPS = Scenario(signals={"G": ("1C", "2L")})
EPOCHS = 220
FIRST = next(simulate(GPS)).epoch.observations
SAT = SATELLITE_NAMES[FIRST["sat"][0]]  # its signals are the first two
WAVELENGTHS_M = LIGHT_M_S / FIRST["frequency_hz"]


def table(steps, field):
    return np.array([step.epoch.observations[field] for step in steps])


def added_by(*events, field="phase_cycles"):
    """The steps, and what the events add to a field, by epoch and signal."""
    steps = list(simulate(dataclasses.replace(GPS, events=events), EPOCHS))
    return steps, table(steps, field) - table(simulate(GPS, EPOCHS), field)


def test_a_bend_grows_before_the_loss_of_lock_and_decays_after_it():
    steps, added = added_by(Bend(90, SAT, 0.3, grow_s=1, gap_s=2, decay_s=2, after_cycles={"1C": -0.2}))
    ((seq, jump),) = [(step.seq, jump) for step in steps for jump in step.jumps]
    assert (seq, jump.cause, jump.gap_s, table(steps, "lock_min_s")[105, 0]) == (105, "relock", 2, 0)
    assert added[89:95, 0] == pytest.approx([0, 0.012, 0.048, 0.108, 0.192, 0.3], abs=1e-6)
    assert np.isnan(added[95:105, :2]).all()
    assert added[[105, 110, 115], 0] - jump.cycles["1C"] == pytest.approx([-0.2, -0.05, 0], abs=1e-6)
    assert added[105:, 1] == pytest.approx(jump.cycles["2L"], abs=1e-6)
    assert not added[:, 2:].any()


def test_a_bend_may_keep_its_lock():
    steps, added = added_by(Bend(10, SAT, 0.4, gap_s=None))
    assert not any(step.jumps for step in steps)
    assert (added[:, 0].max(), added[-1, 0], table(steps, "lock_min_s").min()) == pytest.approx(
        (0.4, 0, 64.5), abs=1e-6
    )


def test_a_creep_ends_on_another_integer_unannounced():
    steps, added = added_by(Creep(95, SAT, {"1C": -1}, duration_s=2))
    assert added[[95, 100, 105, -1], 0] == pytest.approx([0, -0.5, -1, -1], abs=1e-6)
    assert np.abs(np.diff(added[:, 0])).max() < 0.16
    assert [(s.seq, j.cause, j.cycles) for s in steps for j in s.jumps] == [
        (100, "creep", {"1C": -1, "2L": 0})
    ]
    assert max(abs(step.error_cycles[0]) for step in steps) == pytest.approx(0.5)
    assert table(steps, "lock_min_s").min() == 64.5


def test_a_creep_that_ends_between_integers_stays_there_until_lock_is_lost():
    steps, added = added_by(Creep(10, SAT, {"1C": 1.4}), Relock(150, 0.2, SAT))
    assert added[20:150, 0] == pytest.approx(1.4, abs=1e-6)
    assert (steps[149].offset_cycles[0], steps[149].error_cycles[0]) == pytest.approx((1, 0.4))
    assert added[151:, 0] == pytest.approx(steps[151].offset_cycles[0], abs=1e-6)


def test_a_reflection_is_the_same_varying_path_on_every_band():
    reflection = Reflection(10, SAT, size_m=0.1, duration_s=40, period_s=8)
    path_m = added_by(reflection)[1] * WAVELENGTHS_M
    np.testing.assert_allclose(path_m[:, 0], path_m[:, 1], atol=1e-6)
    np.testing.assert_allclose(path_m, added_by(reflection, field="pseudorange_m")[1], atol=1e-6)
    assert -1e-6 < path_m[20:200, 0].min() < 0.02 < 0.08 < path_m.max() <= 0.1
    assert not any(part.any() for part in (path_m[:11], path_m[210:], path_m[:, 2:]))


def test_a_turn_is_the_same_cycles_on_every_signal_and_none_in_code():
    steps, added = added_by(Turn(90, turns=-1.5, duration_s=4))
    assert np.ptp(added, axis=1).max() < 1e-6
    assert added[[90, 100, 110, -1], 0] == pytest.approx([0, -0.75, -1.5, -1.5], abs=1e-6)
    assert not added_by(Turn(90), field="pseudorange_m")[1].any()
    assert not any(step.jumps for step in steps)


@pytest.mark.parametrize("event", [Turn(90), Reflection(10, SAT)])
def test_doppler_follows_turns_and_reflections(event):
    doppler_hz = added_by(event, field="doppler_hz")[1]
    swept_cycles = np.cumsum(doppler_hz[1:] + doppler_hz[:-1], axis=0) * -GPS.interval_s / 2
    np.testing.assert_allclose(swept_cycles, added_by(event)[1][1:], atol=0.01)


def test_the_truth_accounts_for_every_drawn_event():
    rates = {f"{kind}_per_minute": 12 for kind in ("bends", "creeps", "reflections", "turns", "slips")}
    steps = list(simulate(dataclasses.replace(GPS, calm_s=1, **rates), EPOCHS))
    added = table(steps, "phase_cycles") - table(simulate(GPS, EPOCHS), "phase_cycles")
    truth = np.array([step.offset_cycles + step.error_cycles + step.wind_up_cycles for step in steps])
    assert np.nanmax(np.abs(added - truth)) < 1e-6
    assert {jump.cause for step in steps for jump in step.jumps} == {"silent", "relock", "creep"}
    assert steps[-1].wind_up_cycles != 0
    assert not any((step.offset_cycles % 1).any() for step in steps)


def test_a_base_has_its_own_rate_signals_and_slips_and_leaves_the_rover_as_it_was():
    rover = Scenario(
        signals={"G": ("1C", "2L"), "E": ("1C",)}, broadcast=False, slips_per_minute=30, calm_s=0
    )
    sat = SATELLITE_NAMES[next(simulate(rover)).epoch.observations["sat"][0]]
    base = Base(east_m=3000, north_m=-4000, signals={"G": ("1C", "5Q")}, events=[Slip(98, sat, {"5Q": 2})])
    steps = list(simulate(dataclasses.replace(rover, base=base), 120))
    assert [step.ubx for step in steps] == [step.ubx for step in simulate(rover, 120)]
    own = [step.base for step in steps if step.base]
    assert [step.seq for step in own] == list(range(0, 120, 5))
    assert [(step.seq, jump.cycles) for step in own for jump in step.jumps] == [(100, {"1C": 0, "5Q": 2})]
    assert np.linalg.norm(own[-1].position_m - steps[0].position_m) == pytest.approx(5000, rel=0.01)
    assert {SATELLITE_NAMES[sat][0] for sat in own[0].epoch.observations["sat"]} == {"G"}
    items = Decoder().feed(b"".join(step.ubx for step in own))
    assert [i.epoch.tow_ns for i in items if isinstance(i, Measured)] == [s.epoch.tow_ns for s in steps[::5]]
    assert own[0].ephemerides == steps[0].ephemerides != []


def test_a_base_shares_the_errors_of_the_sky_less_so_with_distance():
    def errors_m(east_m):
        """What a rough sky adds at the rover, and what is left of it after taking the base's off."""
        calm = dataclasses.replace(GPS, interval_s=1, ionosphere=0, base=Base(east_m=east_m, north_m=0))
        runs = [
            list(simulate(one, 120))
            for one in (calm, dataclasses.replace(calm, ionosphere=10, satellite_clock_wander=5))
        ]
        rover, base = (
            np.diff([table(map(pick, run), "phase_cycles") for run in runs], axis=0)[0] * WAVELENGTHS_M
            for pick in (lambda step: step, lambda step: step.base)
        )
        return np.ptp(rover, axis=0).max(), np.ptp(rover - base, axis=0).max()

    (alone_m, near_m), (_, far_m) = errors_m(100), errors_m(30_000)
    assert near_m < 0.01 < 0.1 < far_m
    assert alone_m > 0.3


def test_satellite_clocks_wander_as_stated():
    wandering = simulate(dataclasses.replace(GPS, satellite_clock_wander=2), EPOCHS)
    clock_m = table(wandering, "pseudorange_m") - table(simulate(GPS, EPOCHS), "pseudorange_m")
    assert np.diff(clock_m, axis=0).std() == pytest.approx(0.002 * GPS.interval_s**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"base": Base(interval_s=0.3)}, "multiple"),
        ({"base": Base(signals={"E": ("1C",)})}, "systems"),
        ({"events": [Creep(1, duration_s=0)]}, "some time"),
        ({"events": [Bend(1, SAT, {"5Q": 0.2})]}, "no signal 5Q"),
    ],
)
def test_what_cannot_be_simulated_is_refused(settings, named):
    with pytest.raises(ValueError, match=named):
        list(simulate(dataclasses.replace(GPS, **settings), 2))
