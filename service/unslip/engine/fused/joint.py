"""The integers of many satellites as one problem, tied together by the shared unknowns."""

import math

import numpy as np

from unslip.engine.core.integers import rival_integers
from unslip.engine.core.linear import dot, form, invert, multiply
from unslip.engine.core.statistics import median
from unslip.engine.fused.model import covariance_m2
from unslip.engine.geometry.source import SHARED
from unslip_drivers.compiled import Floats, Record, Records, kernel

# Beyond the geometry's unknowns: the antenna's turn, and a clock error of the codes alone.
TURN, CODE_CLOCK, UNKNOWNS = SHARED, SHARED + 1, SHARED + 2
LEAST_SATELLITES, MOST_SATELLITES = 6, 16
MOST_BANDS = 3  # of one satellite; the rest follow once the shared unknowns are known
MOST_INTEGERS = 32
WEAKEST_M2 = 0.06**2
LARGEST_COMMON_JUMP_M = 1e4  # more is a clock step inside the gap, which would pass for whole cycles
RIVALS = 8
MARGIN = 45.0  # of chi-square, within which rivals are looked for
TEMPERING = 2.5  # 2 for Gaussian errors
MOST_MISFIT_PER_INTEGER, MOST_SCORE2 = 2.5, 25.0

# One integer of the joint problem.
ENTRY = np.dtype(
    [
        ("slot", "i8"),
        ("column", "i8"),
        ("loading", "f8", (UNKNOWNS,)),
        ("residual_m", "f8"),
        ("wavelength_m", "f8"),
        ("spacing_m", "f8"),
    ],
    align=True,
)


@kernel
def signal_cost_m2(track: Record, signal: Record) -> float:
    """Half cycles lie twice as close."""
    return float(signal.variance_m2 * (4 if track.half_open or track.arc_half_open else 1))


@kernel
def own_variance_m2(prediction: Record, shared_covariance: Floats) -> float:
    shared_m2 = form(prediction.loading, shared_covariance, prediction.loading, SHARED)
    return float(max(prediction.variance_m2 - shared_m2, prediction.summed_noise_m2))


@kernel
def enter(
    satellites: Records,
    tracks: Records,
    signals: Records,
    predictions: Records,
    costs_m2: Floats,
    estimate: Floats,
    entries: Records,
) -> int:
    """List the best signals of the best satellites. Returns their number, or 0 if they are too few."""
    taken, count, chosen = np.zeros(len(costs_m2), np.bool_), 0, 0
    jumps_m = np.empty(MOST_INTEGERS)
    while chosen < MOST_SATELLITES and count + MOST_BANDS <= MOST_INTEGERS:
        slot = -1
        for other in range(len(costs_m2)):
            if not taken[other] and costs_m2[other] < (costs_m2[slot] if slot >= 0 else WEAKEST_M2):
                slot = other
        if slot < 0:
            break
        taken[slot], first = True, count
        chosen += 1
        while count < first + MOST_BANDS:
            column = _next_band(satellites[slot].columns, tracks[slot], signals[slot], entries[first:count])
            if column < 0:
                break
            entry, track = entries[count], tracks[slot, column]
            entry.slot, entry.column, entry.wavelength_m = slot, column, track.wavelength_m
            entry.spacing_m = track.wavelength_m / (2 if track.half_open or track.arc_half_open else 1)
            for i in range(SHARED):
                entry.loading[i] = predictions[slot].loading[i]
            entry.loading[TURN] = track.wavelength_m
            entry.residual_m = signals[slot, column].change_m - predictions[slot].change_m
            entry.residual_m -= (
                dot(entry.loading, estimate, UNKNOWNS) + track.correction_cycles % 1 * track.wavelength_m
            )
            jumps_m[count] = entry.residual_m
            count += 1
    if chosen < LEAST_SATELLITES or abs(median(jumps_m, count)) > LARGEST_COMMON_JUMP_M:
        return 0
    return count


@kernel
def _next_band(columns: int, tracks: Records, signals: Records, entered: Records) -> int:
    best, least_m2 = -1, WEAKEST_M2
    for column in range(columns):
        fresh = signals[column].member
        for entry in entered:
            fresh &= entry.wavelength_m != tracks[column].wavelength_m
        if fresh and signal_cost_m2(tracks[column], signals[column]) < least_m2:
            best, least_m2 = column, signal_cost_m2(tracks[column], signals[column])
    return best


@kernel
def joint_covariance(
    entries: Records, states: Records, signals: Records, predictions: Records, reference: int, shared: Floats
) -> Floats:
    count = len(entries)
    covariance, spread = np.empty((count, count)), np.empty(UNKNOWNS)
    for i in range(count):
        entry = entries[i]
        state, signal = states[entry.slot], signals[entry.slot, entry.column]
        multiply(shared, entry.loading, spread, UNKNOWNS)
        for j in range(i + 1):
            other = entries[j]
            total_m2 = dot(other.loading, spread, UNKNOWNS) + signal.variance_m2 * (i == j)
            if other.slot == entry.slot:  # the turn is among the shared unknowns here
                mean_m, other_mu = state.mean_wavelength_m, signals[other.slot, other.column].mu
                total_m2 += covariance_m2(state, signal.mu, mean_m, other_mu, mean_m)
                total_m2 += own_variance_m2(predictions[entry.slot], predictions[reference].shared_covariance)
            covariance[i, j] = covariance[j, i] = total_m2
    return covariance


@kernel
def fix(entries: Records, covariance: Floats, costs_m2: Floats) -> float:
    """Take the best integers off the residuals, and invert the covariance.

    Returns the chance that the shared unknowns are wrong, or NaN after striking out a satellite.
    """
    count = len(entries)
    floats, scaled, pulls = np.empty(count), np.empty((count, count)), np.empty(count)
    candidates, distances = np.empty((RIVALS, count)), np.empty(RIVALS)
    for i in range(count):
        floats[i] = entries[i].residual_m / entries[i].spacing_m
        for j in range(count):
            scaled[i, j] = covariance[i, j] / (entries[i].spacing_m * entries[j].spacing_m)
    found = rival_integers(floats, scaled, MARGIN, candidates, distances)
    if found == 0 or not invert(covariance, count):
        return 1.0
    for i in range(count):
        floats[i] = entries[i].residual_m = entries[i].residual_m - candidates[0, i] * entries[i].spacing_m
    multiply(covariance, floats, pulls, count)
    worst = 0
    for i in range(count):
        if pulls[i] ** 2 / covariance[i, i] > pulls[worst] ** 2 / covariance[worst, worst]:
            worst = i
    scale = max(distances[0] / count, 1.0)
    if scale > MOST_MISFIT_PER_INTEGER or pulls[worst] ** 2 / covariance[worst, worst] > MOST_SCORE2:
        costs_m2[entries[worst].slot] = math.inf
        return math.nan
    doubt = math.exp(-MARGIN / (TEMPERING * scale))
    for k in range(1, found):
        differing, last = 0, -1
        for i in range(count):
            if candidates[k, i] != candidates[0, i] and entries[i].slot != last:
                differing, last = differing + 1, entries[i].slot
        chance = math.exp((distances[0] - distances[k]) / (TEMPERING * scale))
        if differing > 2:
            doubt += chance
        elif (
            found == RIVALS and chance > 1e-4
        ):  # one satellite's near ties may crowd out the rivals that matter
            costs_m2[last] = math.inf
            return math.nan
    return doubt


@kernel
def fixed_ranges(
    entries: Records,
    weights: Floats,
    predictions: Records,
    estimate: Floats,
    covariance: Floats,
    fixed_m: Floats,
) -> float:
    """Each fixed satellite's range change. Returns the turn."""
    count = len(entries)
    turn_cycles, bands = estimate[TURN], np.zeros(len(fixed_m))
    for i in range(count):
        for j in range(count):
            turn_cycles += (
                dot(covariance[TURN], entries[i].loading, UNKNOWNS) * weights[i, j] * entries[j].residual_m
            )
    for entry in entries:
        slot = entry.slot
        range_m = predictions[slot].change_m + dot(entry.loading, estimate, UNKNOWNS) + entry.residual_m
        range_m -= turn_cycles * entry.wavelength_m
        bands[slot] += 1
        fixed_m[slot] = (
            range_m if bands[slot] == 1 else fixed_m[slot] + (range_m - fixed_m[slot]) / bands[slot]
        )
    return float(turn_cycles)
