"""`triple`: two geometry-free combinations of three phases, and an integer search (Dai et al. 2009)."""

import math

import numpy as np

from unslip.engine.core.integers import best_integers
from unslip.engine.core.tracks import ALARM_BITS, HOLD
from unslip.engine.published.filters import SIGMAS, TEST, conclude, exceeds, note_reach
from unslip.engine.published.triple_weights import (
    LIMIT_CYCLES,
    PHASE_SIGMA_CYCLES,
    WEIGHTS,
    Three,
    choose_weights,
    combined,
    noise_gain_m,
)
from unslip_drivers.compiled import Floats, Ints, Record, Records, kernel

ALARM = ALARM_BITS["triple"]
PREDICTION_PRIOR_SIGMA_M = 0.05
CODE_PRIOR_SIGMA_M = 0.5
SMALLEST_RATIO = 2.0  # of the two best candidates' residuals, section 5.6

COMBINATION = np.dtype([("test", TEST), ("weights", "f8", 3)], align=True)  # over equation 7's denominator
DETECTION = np.dtype(
    [("first", COMBINATION), ("second", COMBINATION), ("wavelengths_m", "f8", 3)], align=True
)
STATE = np.dtype(
    [
        ("detection", DETECTION),
        ("prediction", TEST),
        ("code", TEST),
        ("rates_m_s", "f8", 3),  # of the highest band's phase, without its slips; the newest first
        ("intervals_s", "f8", 3),
        ("rates", "i8"),
        ("held_m", "f8", 3),  # phase less code, over the change that is held
    ],
    align=True,
)


@kernel
def alarmed(
    step: Record, high: Record, middle: Record, low: Record, detection: Record, sigmas: float
) -> bool:
    """Equation 7, with the paper's limit unless the signals prove noisier."""
    if step.triple.fresh:
        _prepare(detection, (high.wavelength_m, middle.wavelength_m, low.wavelength_m))
    changes_m, alarm = (high.phase_m, middle.phase_m, low.phase_m), False
    for combination in (detection.first, detection.second):
        value_cycles = combined(combination.weights, changes_m) / step.stretch
        alarm |= exceeds(combination.test, value_cycles, sigmas, PHASE_SIGMA_CYCLES, LIMIT_CYCLES)
    return alarm


@kernel
def _prepare(detection: Record, wavelengths_m: Three) -> None:
    detection.first.test.count = detection.second.test.count = 0
    known_m = detection.wavelengths_m
    if (known_m[0], known_m[1], known_m[2]) == wavelengths_m:
        return
    first, second = choose_weights(wavelengths_m)
    for band in range(3):
        known_m[band] = wavelengths_m[band]
        detection.first.weights[band] = WEIGHTS[first, band] / noise_gain_m(WEIGHTS[first], wavelengths_m)
        detection.second.weights[band] = WEIGHTS[second, band] / noise_gain_m(WEIGHTS[second], wavelengths_m)


@kernel
def examine(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    floats, slips = np.empty(3), np.empty(3)
    for index in active:
        step, state = steps[index], states[index]
        if step.high < 0:
            continue
        high, middle, low = steps[step.high], steps[step.middle], steps[step.low]
        finding, detection = findings[step.slot, step.column], state.detection
        band = 0 if index == step.high else 1 if index == step.middle else 2
        if step.triple.fresh:
            state.prediction.count = state.code.count = 0
        if step.triple.length == 1:
            state.rates = 0
        phases_m, code_m = (high.phase_m, middle.phase_m, low.phase_m), _mean_code_m(high, middle, low)
        predicted_m, range_m = _predicted_m(state, step.interval_s), high.phase_m
        if alarmed(step, high, middle, low, detection, SIGMAS) or step.held:
            solved = _settle(step, state, phases_m, predicted_m, code_m, floats, slips)
            conclude(finding, ALARM, floats[band], slips[band] if solved else math.nan)
            if not solved and not step.held and math.isfinite(code_m):
                finding.verdict = HOLD  # section 4.4: the case is shifted to the next epoch
            range_m = range_m - slips[0] * high.wavelength_m if solved and not step.held else math.nan
        else:
            for combination in (detection.first, detection.second):
                note_reach(
                    finding, combination.test, combination.weights[band] * step.wavelength_m / step.stretch
                )
        exceeds(state.prediction, range_m - predicted_m, SIGMAS, PREDICTION_PRIOR_SIGMA_M, 0.0)
        exceeds(state.code, range_m - code_m, SIGMAS, CODE_PRIOR_SIGMA_M, 0.0)
        _remember(state, range_m, step.interval_s)


@kernel
def _mean_code_m(high: Record, middle: Record, low: Record) -> float:
    """Equation 19, on the codes that there are."""
    total_m = count = 0.0
    for code_m in (high.code_m, middle.code_m, low.code_m):
        if math.isfinite(code_m):
            total_m, count = total_m + code_m, count + 1
    return total_m / count


@kernel
def _predicted_m(state: Record, interval_s: float) -> float:
    """Equations 17 and 18: the cubic through the last four phases, by Newton's divided differences."""
    if state.rates < 3:
        return math.nan
    rates, (last_s, second_s, third_s) = state.rates_m_s, state.intervals_s
    newer = (rates[0] - rates[1]) / (last_s + second_s)
    older = (rates[1] - rates[2]) / (second_s + third_s)
    cubic = (newer - older) / (last_s + second_s + third_s)
    return float(
        interval_s * (rates[0] + (interval_s + last_s) * (newer + (interval_s + last_s + second_s) * cubic))
    )


@kernel
def _remember(state: Record, range_m: float, interval_s: float) -> None:
    for age in (2, 1):
        state.rates_m_s[age], state.intervals_s[age] = state.rates_m_s[age - 1], state.intervals_s[age - 1]
    state.rates_m_s[0], state.intervals_s[0] = range_m / interval_s, interval_s
    state.rates = state.rates + 1 if math.isfinite(range_m) else 0


@kernel
def _settle(
    step: Record,
    state: Record,
    phases_m: Three,
    predicted_m: float,
    code_m: float,
    floats: Floats,
    slips: Floats,
) -> bool:
    """Section 4.4: the predicted range first, and then the code's. A held case spans two changes."""
    misfits_m = np.empty(3)
    floats[:] = math.nan
    if step.held and step.triple.length == 1:
        return False
    if state.prediction.count and not step.held:
        for band in range(3):
            misfits_m[band] = phases_m[band] - predicted_m
        if _search(state.detection, misfits_m, state.prediction.variance, math.inf, floats, slips):
            return True
    for band in range(3):
        misfits_m[band] = phases_m[band] - code_m + (state.held_m[band] if step.held else 0.0)
        state.held_m[band] = misfits_m[band]
    variance_m2 = state.code.variance if state.code.count else CODE_PRIOR_SIGMA_M**2
    return _search(state.detection, misfits_m, variance_m2, SMALLEST_RATIO, floats, slips)


@kernel
def _search(
    detection: Record,
    misfits_m: Floats,
    range_variance_m2: float,
    ratio: float,
    floats: Floats,
    slips: Floats,
) -> bool:
    """Equations 20 to 22, where the range's error is common to the bands, validated by equation 15."""
    wavelengths_m = detection.wavelengths_m
    if math.isnan(misfits_m[0]):
        return False
    covariance, candidates, distances = np.empty((3, 3)), np.empty((2, 3)), np.empty(2)
    for row in range(3):
        floats[row] = misfits_m[row] / wavelengths_m[row]
        for column in range(3):
            covariance[row, column] = range_variance_m2 / (wavelengths_m[row] * wavelengths_m[column])
        covariance[row, row] += 2 * PHASE_SIGMA_CYCLES**2
    valid = 0
    for rank in range(best_integers(floats, covariance, candidates, distances) - 1, -1, -1):
        left_m = (
            misfits_m[0] - candidates[rank, 0] * wavelengths_m[0],
            misfits_m[1] - candidates[rank, 1] * wavelengths_m[1],
            misfits_m[2] - candidates[rank, 2] * wavelengths_m[2],
        )
        first, second = detection.first, detection.second
        if (
            abs(combined(first.weights, left_m)) < first.test.limit
            and abs(combined(second.weights, left_m)) < second.test.limit
        ):
            valid += 1
            for band in range(3):
                slips[band] = candidates[rank, band]
    return valid == 1 or bool(valid == 2 and distances[1] >= ratio * distances[0])
