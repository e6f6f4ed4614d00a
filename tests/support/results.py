"""Results made to order, for the tests of what shows them."""

import numpy as np

from unslip.engine.core.commit import DECISION
from unslip.engine.core.tracks import STATES
from unslip.engine.result import Result
from unslip_drivers.gnss.epoch import Epoch, blank_observations
from unslip_drivers.gnss.signals import SATELLITE_BY_NAME, SIGNAL_BY_NAME


def result(
    tow_s,
    states,
    *,
    cases=(),
    lock_s=100.0,
    phase_cycles=1e8,
    azimuth_deg=np.nan,
    elevation_deg=np.nan,
    arc=2,
    distance_cycles=np.nan,
):
    """One 1C signal for each satellite in `states`, such as {"G07": "repaired"}."""
    observations, decisions = blank_observations(len(states)), np.zeros(len(states), DECISION)
    observations["sat"], observations["signal"] = (
        [SATELLITE_BY_NAME[sat] for sat in states],
        SIGNAL_BY_NAME["1C"],
    )
    observations["frequency_hz"], observations["phase_cycles"] = 1575.42e6, phase_cycles
    observations["lock_min_s"] = observations["lock_max_s"] = lock_s
    decisions["state"] = [STATES.index(state) for state in states.values()]
    decisions["withheld"] = [state == "pending" for state in states.values()]
    decisions["arc"], decisions["level_distance_cycles"] = arc, distance_cycles
    decisions["azimuth_deg"], decisions["elevation_deg"] = azimuth_deg, elevation_deg
    return Result(0, Epoch(round(tow_s * 1e9), 2400, observations), decisions, tuple(cases), 0.0)
