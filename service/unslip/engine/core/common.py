"""Remove what all signals share: the receiver clock's steps and its wander."""

import math

import numpy as np

from unslip.engine.core.statistics import median
from unslip.engine.core.tracks import MAX_SATELLITES, MAX_SIGNALS
from unslip_drivers.compiled import Floats, Record, Records, kernel
from unslip_drivers.gnss.signals import LIGHT_M_S

# Anything smaller is left to the geometry, whose clock term takes any value.
SMALLEST_STEP_M = 2000.0
# A new set of satellites moves the median range rate, by less than the fastest satellite's.
RATE_SLACK_M_S = 900.0
# Code and phase that part by this much on most signals at once do not do so through noise.
SMALLEST_PARTING_M = 100.0
MILLISECOND_M = LIGHT_M_S / 1000


@kernel
def remove_common_part(clock: Records, satellites: Records, tracks: Records) -> None:
    """Turn each track's received code and phase into the corrected, step-free ones that methods see."""
    now = clock[0]
    changes = np.empty((3, MAX_SATELLITES * MAX_SIGNALS))
    codes = partings = phases = 0
    for slot in range(now.slots):
        for column in range(satellites[slot].columns):
            track = tracks[slot, column]
            if not track.has_phase or track.last_seq != now.seq - 1:
                continue
            code_m = track.code_m - track.last_code_m
            phase_m = (track.phase_cycles - track.last_phase_cycles) * track.wavelength_m
            codes = _append(changes[0], codes, code_m)
            if track.continues:
                partings = _append(changes[1], partings, code_m - phase_m)
                phases = _append(changes[2], phases, phase_m)
    code_step_m = phase_step_m = 0.0
    if phases:
        phase_step_m = _step_m(median(changes[2], phases), now)
        parting_m = median(changes[1], partings) if partings >= 3 else 0.0
        code_step_m = phase_step_m + (_rounded_m(parting_m) if abs(parting_m) > SMALLEST_PARTING_M else 0.0)
    elif codes:
        code_step_m = phase_step_m = _step_m(median(changes[0], codes), now)
    now.code_steps_m += code_step_m
    now.phase_steps_m += phase_step_m
    now.step_s = (code_step_m if abs(code_step_m) > SMALLEST_PARTING_M else phase_step_m) / LIGHT_M_S
    _measure_wander(now, satellites, tracks, phase_step_m, changes)
    for slot in range(now.slots):
        for column in range(satellites[slot].columns):
            track = tracks[slot, column]
            if track.has_phase:
                track.last_s, track.last_seq = now.time_s, now.seq
                track.last_phase_cycles, track.last_code_m = track.phase_cycles, track.code_m
                track.last_doppler_hz = track.doppler_hz
                track.phase_cycles += track.correction_cycles - now.phase_steps_m / track.wavelength_m
            track.code_m -= now.code_steps_m


@kernel
def _append(values: Floats, count: int, value: float) -> int:
    values[count] = value
    return count + (not math.isnan(value))


@kernel
def _step_m(change_m: float, now: Record) -> float:
    """The part of a common range change that the clock's drift does not explain, if it is a step."""
    limit_m = SMALLEST_STEP_M + RATE_SLACK_M_S * now.interval_s
    surplus_m = change_m - now.drift_m_s * now.interval_s
    repeated = abs(change_m - now.latest_m_s * now.interval_s) < limit_m  # then the drift was learned wrongly
    now.latest_m_s = change_m / now.interval_s
    if abs(surplus_m) > limit_m and not repeated:
        return _rounded_m(surplus_m)
    now.drift_m_s = now.latest_m_s
    return 0.0


@kernel
def _rounded_m(step_m: float) -> float:
    """Most steps are whole milliseconds, and are then known better than they can be measured."""
    whole_m = np.rint(step_m / MILLISECOND_M) * MILLISECOND_M
    return float(whole_m) if whole_m != 0 and abs(step_m - whole_m) < SMALLEST_PARTING_M else step_m


@kernel
def _measure_wander(
    now: Record, satellites: Records, tracks: Records, phase_step_m: float, scratch: Floats
) -> None:
    """Compare phase with Doppler. At a step, that also tells whether the sampling instant moved."""
    least_spread_m, interval_s = math.inf, now.interval_s
    now.wander_m = 0.0
    for hypothesis in range(3 if now.step_s else 1):
        shift_s = (0.0, -now.step_s, now.step_s)[hypothesis]
        count = 0
        for slot in range(now.slots):
            for column in range(satellites[slot].columns):
                track = tracks[slot, column]
                if track.continues:
                    swept_cycles = (track.doppler_hz + track.last_doppler_hz) / 2 * (interval_s + shift_s)
                    surplus_cycles = track.phase_cycles - track.last_phase_cycles + swept_cycles
                    count = _append(scratch[0], count, surplus_cycles * track.wavelength_m - phase_step_m)
        if count < 3 or interval_s + shift_s <= 0:
            continue
        wander_m = median(scratch[0], count)
        for index in range(count):
            scratch[0, index] = abs(scratch[0, index] - wander_m)
        spread_m = median(scratch[0], count)
        if spread_m < least_spread_m:
            least_spread_m, now.wander_m, now.interval_s = spread_m, wander_m, interval_s + shift_s
    now.time_s += now.interval_s - interval_s
