"""When no satellite ran through: find the shared unknowns from code, then from the joint integers."""

import math

import numpy as np

from unslip.engine.core.linear import accumulate, clear, dot, form, invert, multiply
from unslip.engine.core.statistics import median
from unslip.engine.fused.joint import (
    CODE_CLOCK,
    ENTRY,
    LARGEST_COMMON_JUMP_M,
    LEAST_SATELLITES,
    MOST_INTEGERS,
    TURN,
    UNKNOWNS,
    enter,
    fix,
    fixed_ranges,
    joint_covariance,
    own_variance_m2,
    signal_cost_m2,
)
from unslip.engine.geometry.source import AXES, BROADCAST, CLOCK, LEARNED, SHARED, TIMING, growth
from unslip_drivers.compiled import Floats, Record, Records, kernel
from unslip_drivers.gnss.signals import LIGHT_M_S

LOOSE_M2 = 0.02**2  # shared errors above this are worth a joint solution
ATTEMPTS = 4
LEAST_CODE_CLOCK_M2 = 0.05**2
LEAST_TURN_CYCLES2_S = 0.05**2
MOST_TURN_CYCLES = 0.35  # nearer to a half, the antenna could as well have turned the other way


@kernel
def solve_blackout(
    clock: Records,
    satellites: Records,
    tracks: Records,
    common: Records,
    states: Records,
    signals: Records,
    ranges: Records,
    predictions: Records,
) -> None:
    """On success, sharpen the predictions of all satellites that were away, for `decide` to work with."""
    now = clock[0]
    costs_m2 = np.empty((2, now.slots))
    strengths, references = np.zeros(2), np.empty(2, np.int64)
    for slot in range(now.slots):
        waiting = False
        for column in range(satellites[slot].columns):
            waiting |= tracks[slot, column].pending_epochs > 0 and not tracks[slot, column].half_open
        if not waiting:  # a case that a blackout left open still rests on its solution
            states[slot].joint_doubt = 0.0
    for kind in (LEARNED, BROADCAST):
        references[kind] = _select(satellites, tracks, signals, ranges, predictions[kind], costs_m2[kind])
        for slot in range(now.slots * (references[kind] >= 0)):
            strengths[kind] += 1 / (costs_m2[kind, slot] + 0.015**2)
    kind = BROADCAST if strengths[BROADCAST] >= strengths[LEARNED] else LEARNED
    if strengths[kind] == 0:
        return
    reference, mine = references[kind], predictions[kind]
    estimate, covariance = np.zeros(UNKNOWNS), np.zeros((UNKNOWNS, UNKNOWNS))
    if not _locate_by_code(common[0], states, ranges, mine, reference, costs_m2[kind], estimate, covariance):
        return
    entries, fixed_m = np.zeros(MOST_INTEGERS, ENTRY), np.full(now.slots, math.nan)
    for _ in range(ATTEMPTS):
        chosen = entries[: enter(satellites, tracks, signals, mine, costs_m2[kind], estimate, entries)]
        weights = joint_covariance(chosen, states, signals, mine, reference, covariance)
        doubt = fix(chosen, weights, costs_m2[kind]) if len(chosen) else 1.0
        if not math.isnan(doubt):
            break
    if not doubt <= common[0].risk / 2:
        return
    turn_cycles = fixed_ranges(chosen, weights, mine, estimate, covariance, fixed_m)
    if abs(turn_cycles) > MOST_TURN_CYCLES:
        return
    for other in (LEARNED, BROADCAST):
        if references[other] >= 0:
            _sharpen(fixed_m, states, ranges, predictions[other], references[other], now)
    span_cycles2 = states[reference].turn_cycles2
    for slot in range(now.slots):
        state = states[slot]
        if ranges[slot].anchored and ranges[slot].anchor_s <= ranges[reference].anchor_s:
            state.joint_doubt = doubt
            state.turn_cycles += turn_cycles
            state.turn_cycles2 = max(state.turn_cycles2 - span_cycles2, 0.0)
            for column in range(satellites[slot].columns):
                signals[slot, column].change_m -= turn_cycles * tracks[slot, column].wavelength_m


@kernel
def _select(
    satellites: Records,
    tracks: Records,
    signals: Records,
    ranges: Records,
    predictions: Records,
    costs_m2: Floats,
) -> int:
    """Rate the satellites that share a loose span, inf for the rest. Returns the last to leave, or -1."""
    slots, count = len(costs_m2), 0
    loose_m2 = np.empty(slots)
    for slot in range(slots):
        costs_m2[slot] = math.inf
        if predictions[slot].valid and predictions[slot].shared_m2 > LOOSE_M2 and not ranges[slot].measured:
            for column in range(satellites[slot].columns):
                if signals[slot, column].member:
                    cost_m2 = signal_cost_m2(tracks[slot, column], signals[slot, column])
                    costs_m2[slot] = min(costs_m2[slot], cost_m2)
            loose_m2[count] = predictions[slot].shared_m2
            count += costs_m2[slot] < math.inf
    if count < LEAST_SATELLITES:
        return -1
    typical_m2, reference = median(loose_m2, count), -1
    for slot in range(slots):
        if predictions[slot].shared_m2 < typical_m2 / 20:
            costs_m2[slot] = math.inf
        if costs_m2[slot] < math.inf and (
            reference < 0 or ranges[slot].anchor_s > ranges[reference].anchor_s
        ):
            reference = slot
    for slot in range(slots):
        if costs_m2[slot] < math.inf:
            costs_m2[slot] += own_variance_m2(predictions[slot], predictions[reference].shared_covariance)
    return reference


@kernel
def _prior_information(shared_covariance: Floats, clock_m: float, information: Floats) -> None:
    for i in range(SHARED):
        for j in range(SHARED):
            information[i, j] = shared_covariance[i, j]
    if abs(clock_m) > LIGHT_M_S / 2000:  # the clock stepped unseen, perhaps with the sampling instant
        information[TIMING, TIMING] += (1e3 * clock_m / LIGHT_M_S) ** 2
    invert(information, SHARED)


@kernel
def _locate_by_code(
    common: Record,
    states: Records,
    ranges: Records,
    predictions: Records,
    reference: int,
    costs_m2: Floats,
    estimate: Floats,
    covariance: Floats,
) -> bool:
    """The float solution of the shared unknowns, from code with Huber's weights."""
    slots, count = len(costs_m2), 0
    residuals_m, scratch = np.full(slots, math.nan), np.empty(slots)
    for slot in range(slots):
        if costs_m2[slot] < math.inf and states[slot].code_m2 < math.inf:
            residuals_m[slot] = scratch[count] = states[slot].code_change_m - predictions[slot].change_m
            count += 1
    if count < LEAST_SATELLITES:
        return False
    clock_m, span_s = median(scratch, count), states[reference].span_s
    row, sums = np.zeros(UNKNOWNS), np.empty(UNKNOWNS)
    row[CODE_CLOCK] = 1.0
    # An antenna that was turning as the signals went may have stopped, sped up or turned back.
    turn_cycles2 = states[reference].turn_cycles2 + 2 * states[reference].turn_cycles ** 2
    for iteration in range(3):
        clear(covariance, sums, UNKNOWNS)
        _prior_information(predictions[reference].shared_covariance, clock_m, covariance)
        covariance[TURN, TURN] = 1 / (turn_cycles2 + LEAST_TURN_CYCLES2_S * span_s)
        covariance[CODE_CLOCK, CODE_CLOCK] = 1 / (2 * common.code_clock_m2 + LEAST_CODE_CLOCK_M2)
        sums[CLOCK] = -clock_m * covariance[CLOCK, CLOCK] * (abs(clock_m) < LARGEST_COMMON_JUMP_M)
        for slot in range(slots):
            if not math.isnan(residuals_m[slot]):
                for i in range(SHARED):
                    row[i] = predictions[slot].loading[i]
                variance_m2 = states[slot].code_m2 + costs_m2[slot]
                error_m2 = (residuals_m[slot] - clock_m - dot(row, estimate, UNKNOWNS)) ** 2
                variance_m2 = max(variance_m2, error_m2 / 4 * (iteration > 0))
                accumulate(covariance, sums, row, residuals_m[slot] - clock_m, 1 / variance_m2, UNKNOWNS)
        if not invert(covariance, UNKNOWNS):
            return False
        multiply(covariance, sums, estimate, UNKNOWNS)
    estimate[CLOCK] += clock_m
    return True


@kernel
def _sharpen(
    fixed_m: Floats, states: Records, ranges: Records, predictions: Records, reference: int, now: Record
) -> None:
    """Condition one source's predictions on the fixed ranges, leaving each satellite's own out of its own."""
    slots = len(fixed_m)
    before = predictions[reference].shared_covariance.copy()
    covariance, sums, estimate = np.empty((SHARED, SHARED)), np.zeros(SHARED), np.empty(SHARED)
    variances_m2, clock_m = np.full(slots, math.inf), 0.0
    for slot in range(slots):
        away = predictions[slot].valid and ranges[slot].anchor_s <= ranges[reference].anchor_s
        if away and not math.isnan(fixed_m[slot]):
            clock_m = fixed_m[slot] - predictions[slot].change_m
            carrier_m2 = states[slot].carrier_m2 * growth(states[slot].span_s, now.usual_interval_s)
            variances_m2[slot] = own_variance_m2(predictions[slot], before) + carrier_m2
    _prior_information(before, clock_m, covariance)
    clock_m *= before[CLOCK, CLOCK] > 1e6  # only an unknown clock may be centred
    for slot in range(slots):
        if variances_m2[slot] < math.inf:
            residual_m = fixed_m[slot] - predictions[slot].change_m - clock_m
            accumulate(
                covariance, sums, predictions[slot].loading, residual_m, 1 / variances_m2[slot], SHARED
            )
    if not invert(covariance, SHARED):
        return
    multiply(covariance, sums, estimate, SHARED)
    estimate[CLOCK] += clock_m
    for slot in range(slots):
        prediction = predictions[slot]
        if not prediction.valid or ranges[slot].anchor_s > ranges[reference].anchor_s:
            continue
        own_m2 = own_variance_m2(prediction, before)
        shared_m2 = form(prediction.loading, covariance, prediction.loading, SHARED)
        prediction.change_m += dot(prediction.loading, estimate, SHARED)
        if variances_m2[slot] < math.inf:
            slack = max(1 - shared_m2 / variances_m2[slot], 1e-9)
            prediction.change_m -= (fixed_m[slot] - prediction.change_m) * (1 / slack - 1)
            shared_m2 /= slack
        prediction.variance_m2 = own_m2 + shared_m2
        for i in range(AXES):
            prediction.displacement[i] += estimate[1 + i]
        for i in range(SHARED):
            for j in range(SHARED):
                prediction.shared_covariance[i, j] += covariance[i, j] - before[i, j]
