"""Which ephemeris is chosen. Positions are checked against RTKLIB beside the navigation decoders."""

import random

import numpy as np
import pytest

from unslip.demo.simulator import TRIPLE_BAND, Scenario, simulate
from unslip.engine.geometry import orbits as orbits_module
from unslip.engine.geometry.orbits import Orbits, satellite_state
from unslip_drivers.gnss.signals import SATELLITE_NAMES

WEEK, TOW_S, DAY_S = 2400, 345_600, 86_400


def by_system(tow_s=TOW_S):
    (step,) = simulate(Scenario(signals=TRIPLE_BAND, week=WEEK, tow_s=tow_s), 1)
    return {SATELLITE_NAMES[ephemeris.sat][0]: ephemeris for ephemeris in step.ephemerides}


EPHEMERIS = by_system()
GPS, GLONASS = EPHEMERIS["G"], EPHEMERIS["R"]


def holding(*ephemerides):
    orbits = Orbits()
    for ephemeris in ephemerides:
        orbits.add(ephemeris)
    return orbits


def usable(ephemeris, tow_s, week=WEEK):
    return holding(ephemeris).current(tow_s, week)[ephemeris.sat]["usable"]


@pytest.mark.parametrize(
    ("system", "youngest_s", "oldest_s"),
    [("G", -7200, 7200), ("J", -7200, 7200), ("C", -7200, 7200), ("E", 0, 14_400), ("R", -1800, 1800)],
)
def test_an_ephemeris_holds_only_at_its_ages_and_while_healthy(system, youngest_s, oldest_s):
    ephemeris = EPHEMERIS[system]
    reference_s = holding(ephemeris).current(TOW_S, WEEK)[ephemeris.sat]["reference_s"]
    ages_s = youngest_s - 0.1, youngest_s + 30, oldest_s - 30, oldest_s + 0.1
    assert [usable(ephemeris, reference_s + age_s) for age_s in ages_s] == [False, True, True, False]
    assert not usable(ephemeris._replace(healthy=False), TOW_S)
    assert not usable(ephemeris, TOW_S, WEEK + 1)
    assert usable(ephemeris, TOW_S, None)


def test_a_glonass_day_is_checked_as_far_as_both_sides_know_it():
    dated, undated = GLONASS._replace(four_year_interval=8), GLONASS._replace(day=0)
    assert [usable(e, TOW_S, week) for e in (dated, GLONASS, undated) for week in (WEEK, None)] == [True] * 6
    assert [usable(e, TOW_S + DAY_S) for e in (dated, GLONASS, undated)] == [False, False, True]
    assert [usable(e, TOW_S + DAY_S, None) for e in (dated, GLONASS)] == [False, True]


def test_an_undated_ephemeris_that_has_expired_does_not_come_back_next_day():
    orbits = holding(GLONASS._replace(day=0))
    times_s = range(TOW_S, TOW_S + DAY_S + 600, 300)
    assert (
        max(tow_s for tow_s in times_s if orbits.current(tow_s, WEEK)[GLONASS.sat]["usable"]) < TOW_S + 3000
    )


def test_a_doubtful_week_may_be_one_off_in_one_direction():
    late = GPS._replace(toe_s=0.0, week_doubt=1)
    assert [usable(late, 100, WEEK + step) for step in (-1, 0, 1, 2)] == [False, True, True, False]


def test_a_wrong_time_tag_loses_no_dated_ephemeris():
    orbits = holding(GPS)
    for tow_s in range(0, 604_800, 300):
        orbits.current(tow_s, WEEK)
    assert orbits.current(TOW_S, WEEK)[GPS.sat]["usable"]


def test_the_nearest_is_chosen_and_the_issue_changes_only_then():
    day = [GPS._replace(toe_s=float(toe_s)) for toe_s in range(TOW_S, TOW_S + DAY_S, 7200)]
    orbits, chosen = holding(*random.Random(1).sample(day, len(day))), set()
    for tow_s in range(TOW_S, TOW_S + DAY_S - 7200, 100):
        orbits.add(day[3])
        orbit = orbits.current(tow_s, WEEK)[GPS.sat]
        assert orbit["usable"]
        assert abs(orbit["reference_s"] - tow_s) <= 3600
        chosen.add((orbit["issue"], orbit["reference_s"]))
    assert len(chosen) == len(dict(chosen)) == len(day)


def test_a_later_word_on_health_stands_even_if_the_old_one_is_repeated():
    assert not holding(GPS, GPS._replace(healthy=False), GPS).current(TOW_S, WEEK)[GPS.sat]["usable"]


@pytest.mark.parametrize(
    "change", [{"sqrt_a_sqrt_m": 0.0}, {"eccentricity": np.nan}, {"sat": 9999}, {"sat": -1}]
)
def test_what_is_no_orbit_is_ignored(change):
    assert not holding(GPS._replace(**change)).current(TOW_S, WEEK)["usable"].any()


def test_the_oldest_give_way_when_the_store_is_full(monkeypatch):
    monkeypatch.setattr(orbits_module, "CAPACITY", 8)
    monkeypatch.setattr(orbits_module, "FIRST_CAPACITY", 2)
    orbits = holding(*(GPS._replace(sat=sat) for sat in range(12)))
    assert np.flatnonzero(orbits.current(TOW_S, WEEK)["usable"]).tolist() == [*range(4, 12)]
    orbits.add(GPS._replace(sat=0))
    assert np.flatnonzero(orbits.current(TOW_S, WEEK)["usable"]).tolist() == [0, *range(5, 12)]


def test_days_of_ephemerides_take_no_more_room_than_the_first_hours():
    orbits, sizes = Orbits(), []
    for tow_s in range(0, 3 * DAY_S, 600):
        for sat in range(8):
            orbits.add(GPS._replace(sat=sat, toe_s=float(tow_s)))
        assert orbits.current(tow_s, WEEK)["reference_s"][:8].tolist() == [tow_s] * 8
        sizes.append(len(orbits._stored))
    assert max(sizes) == sizes[0]


@pytest.mark.parametrize("system", "GRECJ")
def test_states_are_smooth_across_the_weeks_end_and_do_not_depend_on_earlier_calls(system):
    ephemeris = by_system(604_790)[system]
    orbit = holding(ephemeris).current(604_790, WEEK)[ephemeris.sat]
    times_s = (np.arange(-1000, 200, 0.5) % 604_800).tolist()  # past many GLONASS nodes, and its reference
    states = {tow_s: satellite_state(orbit, tow_s) for tow_s in times_s}
    assert all(
        satellite_state(orbit, tow_s) == states[tow_s] for tow_s in random.Random(2).sample(times_s, 300)
    )
    states_m = np.array(list(states.values())) * [1, 1, 1, 3e8]
    assert np.abs(np.diff(states_m, 4, axis=0)).max() < 1e-4
