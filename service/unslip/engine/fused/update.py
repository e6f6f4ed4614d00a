"""Move each satellite's filter to this epoch, and learn its noise from what was accepted."""

import math

import numpy as np

from unslip.engine.core.linear import dot, form, multiply
from unslip.engine.core.tracks import BREAK, HOLD, MAX_SIGNALS, NO_SLIP, RETRACT, SLIP
from unslip.engine.fused.measure import code_model_m2
from unslip.engine.fused.model import (
    FIRST_IONOSPHERE_FACTOR,
    IONOSPHERE_RATE_TIME_S,
    ionosphere_m2,
    join,
    weigh,
)
from unslip.engine.geometry.predict import carry
from unslip.engine.geometry.source import adapted, added_growth, growth
from unslip_drivers.compiled import Floats, Record, Records, kernel

LEAST_PHASE_FACTOR = 0.02
LEAST_CODE_FACTOR = 0.01
LEAST_IONOSPHERE_FACTOR = 0.3
WIDENING, MOST_FACTOR, MOST_IONOSPHERE_RATE2 = 2.0, 1e5, 0.03**2
LASTING_SHARE = 0.1
CODE_SMOOTHING_EPOCHS = 20


@kernel
def update(
    clock: Records,
    satellites: Records,
    tracks: Records,
    findings: Records,
    common: Records,
    states: Records,
    signals: Records,
    step: Records,
    ranges: Records,
    predictions: Records,
    groups: Records,
) -> bool:
    """False if no satellite had a phase to anchor on: the step then goes on."""
    now, group, scratch = clock[0], groups[0], np.empty((2, MAX_SIGNALS))
    code_sums, stepped = np.zeros(2), False
    for slot in range(now.slots):
        state, measured, columns = states[slot], ranges[slot], satellites[slot].columns
        group.size = failures = 0
        for column in range(columns):
            track, finding = tracks[slot, column], findings[slot, column]
            measured.renewed |= track.has_phase and finding.verdict != HOLD
            trusted = signals[slot, column].member and not (
                track.lost or track.half_moved or track.arc_half_open
            )
            failures += (trusted and finding.verdict == BREAK) + columns * (finding.verdict == RETRACT)
            if signals[slot, column].member and finding.verdict in (NO_SLIP, SLIP):
                join(group, column, track, signals[slot, column])
                group.changes_m[group.size - 1] -= finding.slip_cycles * track.wavelength_m + state.prior_m
        if failures > group.size:
            _widen(state, predictions[:, slot])
        if not measured.renewed:
            continue
        stepped = True
        measured.accepted = group.size > 0 and weigh(group, state, signals[slot], state.prior_m2)
        measured.change_m, measured.variance_m2 = state.prior_m, state.prior_m2
        ionosphere_m = state.ionosphere_m_s * state.span_s
        if measured.accepted:
            ionosphere_m += _absorb(now, state, signals[slot], measured, group, scratch)
        _propagate(
            now,
            satellites[slot],
            tracks[slot],
            findings[slot],
            state,
            signals[slot],
            measured,
            ionosphere_m,
            code_sums,
        )
    if not stepped:
        return False
    if code_sums[1] > 0:
        surplus_m2 = (code_sums[0] / code_sums[1]) ** 2 - 1 / code_sums[1]
        common[0].code_clock_m2 = max(0.95 * common[0].code_clock_m2 + 0.05 * min(surplus_m2, 100.0), 0.0)
    carry(now, step[0], ranges, predictions)
    return True


@kernel
def close_step(
    clock: Records, states: Records, step: Records, ranges: Records, start_rates_m_s: Floats
) -> None:
    now = clock[0]
    step[0].start_s = now.time_s
    for slot in range(now.slots):
        state, measured = states[slot], ranges[slot]
        start_rates_m_s[slot] = measured.doppler_m_s
        state.carried_turn_cycles = 0.0 if measured.renewed else state.turn_cycles
        state.carried_turn_cycles2 = 0.0 if measured.renewed else state.turn_cycles2
        if measured.renewed:
            measured.anchored, measured.anchor_s = True, now.time_s


@kernel
def _widen(state: Record, predictions: Records) -> None:
    """Noise is learned from accepted phases only, so a satellite whose phases fit nothing needs a push."""
    state.ionosphere_factor = min(state.ionosphere_factor * WIDENING, MOST_FACTOR)
    state.ionosphere_m_s /= WIDENING
    state.ionosphere_rate2 = min(state.ionosphere_rate2 * WIDENING, MOST_IONOSPHERE_RATE2)
    for prediction in predictions:
        prediction.noise_factor = min(prediction.noise_factor * WIDENING, MOST_FACTOR)


@kernel
def _absorb(
    now: Record, state: Record, signals: Records, measured: Record, group: Record, scratch: Floats
) -> float:
    """Estimate the range and the ionosphere from the accepted phases. Returns the ionosphere's surprise."""
    size, span_s, pulls, spreads = group.size, state.span_s, scratch[0], scratch[1]
    multiply(group.weights, group.changes_m, pulls, size)
    walk_m2 = ionosphere_m2(state, span_s)
    pull, information = dot(group.mus, pulls, size), form(group.mus, group.weights, group.mus, size)
    mean_mu = mean_wavelength_m = weight = 0.0
    for i in range(size):
        signal = signals[group.columns[i]]
        spreads[i] = group.mus[i] - state.mean_mu
        mean_mu += signal.mu / signal.variance_m2
        mean_wavelength_m += group.wavelengths_m[i] / signal.variance_m2
        weight += 1 / signal.variance_m2
        if signal.anchor_seq == now.seq - 1:
            share, score2 = signal.variance_m2 * group.weights[i, i], pulls[i] ** 2 / group.weights[i, i]
            factor = adapted(signal.noise_factor, signal.samples, share, score2)
            signal.noise_factor = max(factor, LEAST_PHASE_FACTOR)
            signal.samples += share > 0.01
    range_m = dot(group.range_gains, group.changes_m, size)
    measured.change_m, measured.variance_m2 = state.prior_m + range_m, group.range_m2
    measured.rate_m_s = measured.change_m / span_s
    # The ionosphere comes from the phases alone, so that the geometry's errors stay out of the range.
    weigh(group, state, signals, math.inf)
    for i in range(size):
        group.changes_m[i] -= range_m
    multiply(group.weights, group.changes_m, pulls, size)
    rate_gain = state.ionosphere_rate2 * span_s
    rate_change_m_s = -rate_gain * dot(spreads, pulls, size)
    state.ionosphere_m_s += rate_change_m_s
    state.ionosphere_rate2 -= rate_gain**2 * form(spreads, group.weights, spreads, size)
    state.ionosphere_rate2 = max(state.ionosphere_rate2, 0.0) + walk_m2 / IONOSPHERE_RATE_TIME_S**2
    if form(group.mus, group.weights, group.mus, size) * walk_m2 > 1e-6:
        factor = adapted(state.ionosphere_factor, state.samples, walk_m2 * information, pull**2 / information)
        state.ionosphere_factor = max(factor, LEAST_IONOSPHERE_FACTOR)
        state.samples += 1
    else:  # one band cannot tell; what the ionosphere does then goes into the geometry's noise
        state.ionosphere_factor += 0.1 * (FIRST_IONOSPHERE_FACTOR - state.ionosphere_factor)
    surprise_m = -walk_m2 * dot(group.mus, pulls, size) + rate_change_m_s * span_s
    state.mean_mu, state.mean_wavelength_m, state.carrier_m2 = (
        mean_mu / weight,
        mean_wavelength_m / weight,
        1 / weight,
    )
    measured.change_m += state.mean_mu * rate_change_m_s * span_s
    return float(surprise_m)


@kernel
def _propagate(
    now: Record,
    satellite: Record,
    tracks: Records,
    findings: Records,
    state: Record,
    signals: Records,
    measured: Record,
    ionosphere_m: float,
    code_sums: Floats,
) -> None:
    range_m, range_m2 = measured.change_m, measured.variance_m2
    if measured.accepted:
        range_m2 = 1 / (1 / measured.variance_m2 + 1 / state.prior_m2)
        range_m += (state.prior_m - range_m) * range_m2 / state.prior_m2
    for column in range(satellite.columns):
        track, signal = tracks[column], signals[column]
        if track.has_phase and findings[column].verdict != HOLD:
            kept = signal.member and findings[column].verdict in (NO_SLIP, SLIP)
            residual_m = signal.change_m - findings[column].slip_cycles * track.wavelength_m - range_m
            residual_m -= signal.transient_m * track.lost
            _follow_transient(signal, residual_m if kept else math.nan, signal.anchor_seq == now.seq - 1)
            signal.anchored, signal.anchor_s, signal.anchor_seq = True, now.time_s, now.seq
            signal.reference_m = track.phase_cycles * track.wavelength_m
            signal.anchor_noise_m2, signal.carried_m2 = signal.noise_m2, 0.0
            if not measured.accepted:
                state.mean_mu, state.mean_wavelength_m = signal.mu, track.wavelength_m
                state.carrier_m2 = 2 * signal.noise_factor * signal.noise_m2
        elif signal.anchored:
            signal.reference_m += range_m - signal.mu * ionosphere_m
            signal.reference_m += track.wavelength_m * state.turn_cycles
            away_s, interval_s = now.time_s - signal.anchor_s, now.usual_interval_s
            lasting = added_growth(away_s, state.span_s, interval_s) / growth(state.span_s, interval_s)
            signal.carried_m2 += range_m2 * (lasting if measured.accepted else 1.0)
        signal.code_reference_m += measured.change_m + signal.mu * ionosphere_m
        if not measured.accepted:
            signal.code_reference_m = math.nan
        if not math.isnan(track.code_m):
            _smooth_code(track, signal, code_model_m2(track, satellite), code_sums)


@kernel
def _follow_transient(signal: Record, residual_m: float, consecutive: bool) -> None:
    """Phases are often at their worst just before a loss of lock, so a bridge starts from a smoothed one."""
    noise_m2 = signal.noise_factor * signal.noise_m2
    if math.isnan(residual_m):
        signal.transient_m, signal.transient_m2 = 0.0, noise_m2
        return
    lasting_m2 = signal.transient_m2 + LASTING_SHARE * min(
        noise_m2, signal.noise_factor * signal.anchor_noise_m2
    )
    kept = noise_m2 / (noise_m2 + (lasting_m2 if consecutive else signal.variance_m2))
    signal.transient_m = kept * (signal.transient_m + residual_m)
    signal.transient_m2 = (1 - kept) * noise_m2


@kernel
def _smooth_code(track: Record, signal: Record, model_m2: float, code_sums: Floats) -> None:
    """Hatch 1982."""
    error_m = track.code_m - signal.code_reference_m
    if not math.isnan(error_m):
        variance_m2 = signal.code_factor * model_m2 * (1 + 1 / signal.code_run)
        score2 = error_m**2 / variance_m2
        factor = adapted(signal.code_factor, signal.code_samples, 1.0, score2)
        signal.code_factor, signal.code_samples = max(factor, LEAST_CODE_FACTOR), signal.code_samples + 1
        if score2 < 100:
            signal.code_run = min(signal.code_run + 1, CODE_SMOOTHING_EPOCHS)
            signal.code_reference_m += error_m / signal.code_run
            code_sums[0] += error_m / variance_m2
            code_sums[1] += 1 / variance_m2
            return
    signal.code_reference_m, signal.code_run = track.code_m, 1
