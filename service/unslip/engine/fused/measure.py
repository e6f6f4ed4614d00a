"""Before any test: each signal's change since its anchor, the antenna's turn, and each satellite's range."""

import math

import numpy as np

from unslip.engine.core.linear import dot, form
from unslip.engine.core.tracks import MAX_SIGNALS, NEW_ARC
from unslip.engine.fused.model import (
    FIRST_IONOSPHERE_FACTOR,
    IONOSPHERE_RATE_TIME_S,
    L1_WAVELENGTH_M,
    LEAST_PHASE_M2,
    MULTIPATH_M2_S,
    ionosphere_m2,
    join,
    weakness,
    weigh,
)
from unslip.engine.fused.relock import relock_m2
from unslip.engine.fused.turn import estimate_turn
from unslip.engine.geometry.source import SOURCES, growth, reset
from unslip_drivers.compiled import Record, Records, kernel

PHASE_M2 = 0.003**2
CODE_M2 = 0.7**2
FIRST_IONOSPHERE_M_S = 0.003
LONGEST_UNBROKEN = 1.75  # usual intervals; more is a gap in the stream
INCONSISTENT_SCORE2 = 25.0


@kernel
def measure(
    clock: Records,
    satellites: Records,
    tracks: Records,
    common: Records,
    states: Records,
    signals: Records,
    step: Records,
    ranges: Records,
    predictions: Records,
    turns: Records,
    groups: Records,
) -> None:
    now, shared, turn, group = clock[0], common[0], turns[0], groups[0]
    step[0].length_s = now.time_s - step[0].start_s
    # Per satellite: its misfit, its score and information for the turn, and the turn's effect on it.
    sums = np.zeros((4, now.slots))
    for slot in range(now.slots):
        satellite, state, measured = satellites[slot], states[slot], ranges[slot]
        measured.measured = measured.accepted = measured.renewed = False
        if satellite.born_seq == now.seq or satellite.columns == 0:
            _begin(state, measured, signals[slot], predictions[:, slot])
        state.span_s = now.time_s - measured.anchor_s
        state.turn_cycles, state.turn_cycles2 = state.carried_turn_cycles, state.carried_turn_cycles2
        _observe(now, shared, satellite, tracks[slot], state, signals[slot], measured)
        group.size = 0
        for column in range(satellite.columns):
            track, signal = tracks[slot, column], signals[slot, column]
            doubted = track.lost or track.half_moved or track.pending_epochs > 0
            if signal.member and signal.anchor_s == step[0].start_s and not doubted:
                join(group, column, track, signal)
        if group.size and weigh(group, state, signals[slot], math.inf):
            measured.measured, measured.variance_m2 = True, group.range_m2
            measured.change_m = dot(group.range_gains, group.changes_m, group.size)
            for i in range(group.size):
                group.changes_m[i] -= measured.change_m
            sums[0, slot] = form(group.changes_m, group.weights, group.changes_m, group.size) - 3 * group.size
            sums[1, slot] = form(group.wavelengths_m, group.weights, group.changes_m, group.size)
            sums[2, slot] = form(group.wavelengths_m, group.weights, group.wavelengths_m, group.size)
            sums[3, slot] = dot(group.range_gains, group.wavelengths_m, group.size)
    estimate_turn(turn, step[0].length_s, sums[1], sums[2])
    turn_cycles, sky_factor = turn.cycles, _sky_factor(now, satellites, states)
    for slot in range(now.slots):
        state, measured = states[slot], ranges[slot]
        state.sky_factor = sky_factor
        state.turn_cycles += turn_cycles
        state.turn_cycles2 += turn.cycles2
        for column in range(satellites[slot].columns):
            signals[slot, column].change_m -= turn_cycles * tracks[slot, column].wavelength_m
        misfit = sums[0, slot] - 2 * turn_cycles * sums[1, slot] + turn_cycles**2 * sums[2, slot]
        measured.measured &= misfit < INCONSISTENT_SCORE2
        measured.change_m -= turn_cycles * sums[3, slot]


@kernel
def code_model_m2(track: Record, satellite: Record) -> float:
    return CODE_M2 * math.sqrt(weakness(track.cn0_dbhz, satellite.elevation_deg))


@kernel
def _sky_factor(now: Record, satellites: Records, states: Records) -> float:
    total = count = 0.0
    for slot in range(now.slots):
        if satellites[slot].columns:
            total, count = total + states[slot].ionosphere_factor, count + 1
    return total / max(count, 1.0)


@kernel
def _begin(state: Record, measured: Record, signals: Records, predictions: Records) -> None:
    measured.anchored, measured.rate_m_s = False, 0.0
    state.ionosphere_m_s, state.ionosphere_rate2 = 0.0, FIRST_IONOSPHERE_M_S**2
    state.ionosphere_factor, state.samples = FIRST_IONOSPHERE_FACTOR, 0
    for column in range(MAX_SIGNALS):
        signal = signals[column]
        signal.anchored = signal.member = False
        signal.noise_factor = signal.code_factor = 1.0
        signal.samples = signal.code_samples = 0
        signal.code_reference_m = math.nan
    for kind in range(SOURCES):
        reset(predictions[kind])


@kernel
def _observe(
    now: Record,
    shared: Record,
    satellite: Record,
    tracks: Records,
    state: Record,
    signals: Records,
    measured: Record,
) -> None:
    ionosphere_m = state.ionosphere_m_s * state.span_s
    code_sum = code_weight = doppler_sum = doppler_weight = 0.0
    measured.code_m, least_weakness = math.nan, math.inf
    for column in range(satellite.columns):
        track, signal = tracks[column], signals[column]
        if signal.anchored:
            signal.reference_m += track.settled_cycles * track.wavelength_m
            signal.anchored = track.in_arc and (track.state != NEW_ARC or signal.anchor_seq == now.seq - 1)
        signal.member = signal.anchored and track.has_phase
        signal.interrupted = not track.continues or now.interval_s > LONGEST_UNBROKEN * now.usual_interval_s
        if track.row < 0:
            continue
        signal.mu = (track.wavelength_m / L1_WAVELENGTH_M) ** 2
        weak = weakness(track.cn0_dbhz, satellite.elevation_deg)
        signal.noise_m2 = PHASE_M2 * weak
        if track.phase_sigma_cycles > 0:
            signal.noise_m2 += (track.phase_sigma_cycles * track.wavelength_m) ** 2
        if signal.member:
            signal.change_m = track.phase_cycles * track.wavelength_m - signal.reference_m
            signal.change_m += signal.mu * ionosphere_m - track.wavelength_m * state.turn_cycles
            signal.variance_m2 = _phase_m2(now, state, signal, measured)
            signal.relock_m2 = relock_m2(shared, track, signal.variance_m2) if track.lost else 0.0
            signal.variance_m2 += signal.relock_m2
            signal.change_m += signal.transient_m * track.lost
        if track.has_phase and not math.isnan(track.doppler_hz):  # that of an unlocked signal can be wild
            doppler_sum -= track.doppler_hz * track.wavelength_m / weak
            doppler_weight += 1 / weak
        if not math.isnan(track.code_m):
            if weak * signal.mu < least_weakness:
                measured.code_m, least_weakness = track.code_m + now.code_steps_m, weak * signal.mu
            if measured.anchored and not math.isnan(signal.code_reference_m):
                code_m2 = signal.code_factor * CODE_M2 * math.sqrt(weak) * (1 + 1 / signal.code_run)
                code_m2 *= math.sqrt(growth(state.span_s, now.usual_interval_s))
                code_sum += (track.code_m - signal.code_reference_m - signal.mu * ionosphere_m) / code_m2
                code_weight += 1 / code_m2
    measured.doppler_m_s = doppler_sum / doppler_weight if doppler_weight else math.nan
    state.code_change_m = code_sum / code_weight if code_weight else 0.0
    state.code_m2 = 1 / code_weight + 4 * ionosphere_m2(state, state.span_s) if code_weight else math.inf


@kernel
def _phase_m2(now: Record, state: Record, signal: Record, measured: Record) -> float:
    span_s, interval_s = now.time_s - signal.anchor_s, now.usual_interval_s
    lasting_m2 = 2 * min(signal.noise_m2, signal.anchor_noise_m2) * (growth(span_s, interval_s) - 1)
    variance_m2 = max(
        signal.noise_factor * (signal.noise_m2 + signal.anchor_noise_m2 + lasting_m2), LEAST_PHASE_M2
    )
    variance_m2 += MULTIPATH_M2_S * max(span_s - interval_s, 0.0)
    away_s = measured.anchor_s - signal.anchor_s
    if away_s > 0:  # the satellite's other signals have carried its reference
        drift_m2 = ionosphere_m2(state, away_s) * (1 + (away_s / IONOSPHERE_RATE_TIME_S) ** 2)
        drift_m2 += state.ionosphere_rate2 * away_s**2
        variance_m2 += (signal.mu - state.mean_mu) ** 2 * drift_m2
    return float(variance_m2 + signal.carried_m2)
