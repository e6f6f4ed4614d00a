"""Geometry from broadcast orbits: time-differenced carrier phase (van Graas and Soloviev 2004).

A rough position from code gives the lines of sight. What the model misses, such as that position's error,
changes slowly, and is followed by one range rate per satellite.
"""

import math

import numpy as np

from unslip.engine.core.tracks import MAX_SATELLITES
from unslip.engine.geometry.orbits import satellite_state
from unslip.engine.geometry.position import FIX, locate, look_angles_deg, sight_m
from unslip.engine.geometry.source import AXES, BROADCAST, growth
from unslip_drivers.compiled import Floats, Record, Records, kernel
from unslip_drivers.gnss.signals import LIGHT_M_S

NOISE_M, NOISE_M_S = 0.003, 0.0012
SIGHT_TURN_RAD_S = 1.5e-4
FIRST_RATE_M_S = 0.003
RATE_WANDER_M2_S3 = 0.0002**2
LEAST_SPEED_M_S = 0.5
TRAVEL_TIME_S = 0.075
PROOF_SCORE2 = 9.0
WRONG_ORBIT_M = 300.0  # of code residual

SIGHT = np.dtype(
    [
        ("known", "?"),  # this epoch
        ("issue", "i8"),
        ("travel_s", "f8"),
        ("position_m", "f8", (3,)),  # at transmission, in the Earth's frame at reception
        ("clock_m", "f8"),
        ("anchor_issue", "i8"),  # -1 where `anchor_range_m` has to be worked out again
        ("anchor_tow_s", "f8"),  # NaN if the receiver was not located then
        ("anchor_receiver_m", "f8", (3,)),
        ("anchor_range_m", "f8"),
        ("modelled_m", "f8"),  # from the anchor to now, for a receiver that stayed there
        ("carried_m", "f8"),  # the same to the step's start
        ("rate_m_s", "f8"),
        ("rate2", "f8"),
    ],
    align=True,
)


class Broadcast:
    def __init__(self) -> None:
        self.fix: Records = np.zeros(1, FIX)
        self.sights: Records = np.zeros(MAX_SATELLITES, SIGHT)


@kernel
def prepare_broadcast(
    clock: Records,
    satellites: Records,
    step: Records,
    ranges: Records,
    sources: Records,
    predictions: Records,
    orbits: Records,
    fixes: Records,
    sights: Records,
) -> None:
    now, fix, count = clock[0], fixes[0], 0
    positions_m, codes_m, residuals_m = np.empty((now.slots, 3)), np.empty(now.slots), np.empty(now.slots)
    places = np.full(now.slots, -1)
    for slot in range(now.slots):
        satellite, sight = satellites[slot], sights[slot]
        predictions[BROADCAST, slot].usable = sight.known = False
        satellite.azimuth_deg = satellite.elevation_deg = math.nan
        if satellite.born_seq == now.seq:
            sight.anchor_tow_s, sight.travel_s = math.nan, TRAVEL_TIME_S
            sight.rate_m_s, sight.rate2 = 0.0, math.nan
        if satellite.columns and orbits[satellite.id].usable and ranges[slot].code_m > 0:
            orbit = orbits[satellite.id]
            sent_s = now.tow_s - ranges[slot].code_m / LIGHT_M_S
            if sight.issue != orbit.issue or satellite.born_seq == now.seq:
                sight.issue, sight.clock_m = orbit.issue, satellite_state(orbit, sent_s)[3] * LIGHT_M_S
            _place(orbit, sent_s - sight.clock_m / LIGHT_M_S, sight)
            codes_m[count], places[slot] = ranges[slot].code_m + sight.clock_m, count
            for axis in range(3):
                positions_m[count, axis] = sight.position_m[axis]
            count += 1
    if not locate(fix, now, positions_m[:count], codes_m[:count], residuals_m):
        return
    tow_s = now.tow_s - fix.clock_m / LIGHT_M_S
    for slot in range(now.slots):
        satellite, sight, prediction = satellites[slot], sights[slot], predictions[BROADCAST, slot]
        orbit = orbits[satellite.id]
        if not (satellite.columns and orbit.usable):
            continue
        if places[slot] >= 0 and not abs(residuals_m[places[slot]]) < WRONG_ORBIT_M:
            continue
        if sight.anchor_issue != orbit.issue and not math.isnan(sight.anchor_tow_s):
            # Both ends of a difference must come from one ephemeris, or its change would pass for a slip.
            _aim(orbit, sight.anchor_tow_s, sight.anchor_receiver_m, sight)
            prediction.unproven = True
            sight.anchor_range_m, sight.anchor_issue = _range_m(sight, sight.anchor_receiver_m), orbit.issue
        _aim(orbit, tow_s, fix.position_m, sight)
        sight.known, sight.issue = True, orbit.issue
        satellite.azimuth_deg, satellite.elevation_deg = look_angles_deg(fix.position_m, sight.position_m)
        if math.isnan(sight.rate2):
            prediction.unproven = True
            sight.rate2 = FIRST_RATE_M_S**2 + SIGHT_TURN_RAD_S**2 * fix.variance_m2
        if not math.isnan(sight.anchor_tow_s):
            _predict(sight, prediction, step[0].length_s)
            prediction.noise_m2 = NOISE_M**2 + (NOISE_M_S * now.usual_interval_s) ** 2
    covariance = sources[BROADCAST].velocity_covariance
    for axis in range(AXES):
        covariance[axis, axis] = 4 * fix.speed2 + LEAST_SPEED_M_S**2 * (1 + step[0].length_s)


@kernel
def follow_broadcast(
    clock: Records,
    step: Records,
    ranges: Records,
    sources: Records,
    predictions: Records,
    fixes: Records,
    sights: Records,
) -> None:
    """Move the receiver by this step's displacement, learn the rates, and set the new anchors."""
    now, fix, source, length_s = clock[0], fixes[0], sources[BROADCAST], step[0].length_s
    if not math.isnan(source.surplus_m2) and fix.located:
        spread_m2 = source.covariance[1, 1] + source.covariance[2, 2] + source.covariance[3, 3]
        fix.variance_m2 += spread_m2
        speed2 = 0.0
        for axis in range(AXES):
            fix.position_m[axis] += source.shared[1 + axis]
            speed2 += (source.shared[1 + axis] / length_s) ** 2
        if spread_m2 < length_s**2:
            fix.speed2 = max(speed2, fix.speed2 * math.exp(-length_s / 10))
    for slot in range(now.slots):
        sight, measured, prediction = sights[slot], ranges[slot], predictions[BROADCAST, slot]
        sight.carried_m = sight.modelled_m
        sight.rate2 += RATE_WANDER_M2_S3 * length_s
        if measured.accepted and prediction.valid and measured.anchor_s == step[0].start_s:
            error_m = measured.change_m - prediction.change_m
            total_m2 = prediction.variance_m2 + measured.variance_m2
            # A wrong orbit or clock shows as a range rate, which could pass for a slip in every epoch.
            prediction.unproven &= error_m**2 > PROOF_SCORE2 * total_m2
            sight.rate2 += prediction.unproven * (error_m / length_s) ** 2
            # Over the half minute that a rate is averaged for, most of the noise has come back.
            lasting = growth(30.0, now.usual_interval_s) * min(now.usual_interval_s / 30.0, 1.0)
            lasting_m2 = max(total_m2, error_m**2 / 9) * max(lasting, 0.1)
            gain = sight.rate2 * length_s / (lasting_m2 + sight.rate2 * length_s**2)
            sight.rate_m_s += gain * error_m
            sight.rate2 *= 1 - gain * length_s
        if measured.renewed:
            sight.anchor_tow_s, sight.carried_m = math.nan, 0.0
            if sight.known:
                sight.anchor_tow_s, sight.anchor_issue = now.tow_s - fix.clock_m / LIGHT_M_S, sight.issue
                for axis in range(3):
                    sight.anchor_receiver_m[axis] = fix.position_m[axis]
                sight.anchor_range_m = _range_m(sight, fix.position_m)


@kernel
def _place(orbit: Record, sent_tow_s: float, sight: Record) -> None:
    x_m, y_m, z_m, clock_s = satellite_state(orbit, sent_tow_s)
    sight.position_m[0], sight.position_m[1], sight.position_m[2] = x_m, y_m, z_m
    sight.clock_m = clock_s * LIGHT_M_S


@kernel
def _aim(orbit: Record, received_tow_s: float, receiver_m: Floats, sight: Record) -> None:
    """Solve the light time. A microsecond's error moves the range by under a millimetre."""
    for _ in range(3):
        _place(orbit, received_tow_s - sight.travel_s, sight)
        previous_s, sight.travel_s = sight.travel_s, sight_m(receiver_m, sight.position_m) / LIGHT_M_S
        if not abs(sight.travel_s - previous_s) > 2e-7:
            break
    if math.isnan(sight.travel_s):
        sight.travel_s = TRAVEL_TIME_S


@kernel
def _range_m(sight: Record, receiver_m: Floats) -> float:
    """With a standard troposphere, whose change matters near the horizon."""
    rise = math.sin(math.radians(max(look_angles_deg(receiver_m, sight.position_m)[1], 1.0)))
    troposphere_m = 2.4 * 1.001 / math.sqrt(0.002001 + rise * rise)  # Black and Eisner 1984
    return float(sight_m(receiver_m, sight.position_m) - sight.clock_m + troposphere_m)


@kernel
def _predict(sight: Record, prediction: Record, length_s: float) -> None:
    sight.modelled_m = _range_m(sight, sight.anchor_receiver_m) - sight.anchor_range_m
    prediction.trend_m = sight.modelled_m - sight.carried_m + sight.rate_m_s * length_s
    distance_m = sight_m(sight.anchor_receiver_m, sight.position_m)
    for axis in range(AXES):
        loading = (sight.anchor_receiver_m[axis] - sight.position_m[axis]) / distance_m
        # What the receiver has moved since the anchor is now seen along the new line of sight.
        prediction.trend_m += (loading - prediction.loading[1 + axis]) * prediction.carried_displacement[axis]
        prediction.loading[1 + axis] = loading
    prediction.own_covariance[0, 0] = sight.rate2
    prediction.usable = True
