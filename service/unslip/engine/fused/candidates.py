"""Weigh the candidates for a satellite's slip: LAMBDA proposes, and a heavy-tailed posterior judges."""

import math

import numpy as np

from unslip.engine.core.integers import best_integers
from unslip.engine.core.linear import dot, form, invert, multiply
from unslip.engine.core.tracks import MAX_SIGNALS
from unslip.engine.fused.model import IONOSPHERE_M2_S
from unslip_drivers.compiled import Floats, Ints, Record, Records, kernel

PER_LATTICE = 8
DEGREES_OF_FREEDOM = 12.0
# Any one error source may be having a bad epoch: this often, and with this many times its variance.
BAD_CHANCE, BAD_FACTOR = 0.01, 12.0
DISTURBED_IONOSPHERE_M_S = 0.0015
FURTHER_SIGNAL_ODDS = 0.3  # that a signal slips silently, given that another of its satellite did

# The question for the signals of a GROUP, in its order, and the answer.
BALLOT = np.dtype(
    [
        ("open", "u1", (MAX_SIGNALS,)),  # the others' cycles are given
        ("announced", "u1", (MAX_SIGNALS,)),  # no value is likelier than another
        ("whole_at", "f8", (MAX_SIGNALS,)),  # 0 or 0.5: the slip that would leave the phase on whole cycles
        ("half_odds", "f8", (MAX_SIGNALS,)),  # of the other half of the lattice
        ("smoothing_cycles", "f8", (MAX_SIGNALS,)),  # what a smoothed start has added to its change
        ("silent_odds", "f8"),  # of one particular unannounced slip, against none
        ("cycles", "f8", (MAX_SIGNALS,)),
        ("doubt", "f8"),  # the chance that `cycles` is wrong
        ("doubts", "f8", (MAX_SIGNALS,)),
        ("misfit", "f8"),  # chi-square of the open signals
        ("errors_cycles", "f8", (MAX_SIGNALS,)),  # each signal's residual, given all the others
        ("sigmas_cycles", "f8", (MAX_SIGNALS,)),
    ],
    align=True,
)


@kernel
def elect(ballot: Record, group: Record, state: Record, signals: Records) -> bool:
    """Choose the open signals' cycles, from changes less the prior. False if there is no answer."""
    size, residuals_m, pulls = group.size, np.empty(group.size), np.empty(group.size)
    places, count = np.empty(size, np.int64), 0
    for i in range(size):
        residuals_m[i] = group.changes_m[i] - ballot.cycles[i] * group.wavelengths_m[i]
        if ballot.open[i]:
            residuals_m[i], places[count] = 0.0, i
            count += 1
    # The open signals' float cycles and covariance, given the others.
    covariance, floats = np.empty((count, count)), np.empty(count)
    multiply(group.weights, residuals_m, pulls, size)
    for a in range(count):
        for b in range(count):
            covariance[a, b] = group.weights[places[a], places[b]]
    if not invert(covariance, count):
        return False
    for a in range(count):
        floats[a] = group.changes_m[places[a]]
        for b in range(count):
            floats[a] += covariance[a, b] * pulls[places[b]]
            covariance[a, b] /= group.wavelengths_m[places[a]] * group.wavelengths_m[places[b]]
        floats[a] /= group.wavelengths_m[places[a]]
    candidates = np.zeros((2 * PER_LATTICE + 1, count))  # the first is "no slip"
    total = _propose(ballot, places, floats, covariance, candidates)
    if total == 1:
        return False
    chances, best = np.empty(total), 0
    for k in range(total):
        for a in range(count):
            i = places[a]
            residuals_m[i] = group.changes_m[i] - candidates[k, a] * group.wavelengths_m[i]
        multiply(group.weights, residuals_m, pulls, size)
        chances[k] = _likelihood(group, state, signals, residuals_m, pulls) * _odds(
            ballot, places, candidates[k]
        )
        best = k if chances[k] > chances[best] else best
    _tally(ballot, places, candidates, chances, best)
    for a in range(count):
        i = places[a]
        residuals_m[i] = group.changes_m[i] - ballot.cycles[i] * group.wavelengths_m[i]
        floats[a] -= ballot.cycles[i]
    multiply(group.weights, residuals_m, pulls, size)
    for i in range(size):
        ballot.errors_cycles[i] = pulls[i] / group.weights[i, i] / group.wavelengths_m[i]
        ballot.sigmas_cycles[i] = group.weights[i, i] ** -0.5 / group.wavelengths_m[i]
    ballot.misfit = form(floats, covariance, floats, count) if invert(covariance, count) else math.inf
    return True


@kernel
def _propose(ballot: Record, places: Ints, floats: Floats, covariance: Floats, candidates: Floats) -> int:
    """The nearest points of the expected lattice, and of the one with every half cycle."""
    count, total = len(floats), 1
    steps, shifted, scaled = np.empty(count), np.empty(count), np.empty((count, count))
    found, distances = np.empty((PER_LATTICE, count)), np.empty(PER_LATTICE)
    all_halves = True
    for a in range(count):
        all_halves &= ballot.half_odds[places[a]] == 1
    for lattice in range(int(all_halves), 2):
        halves = lattice == 1
        for a in range(count):
            steps[a] = 0.5 if halves or ballot.half_odds[places[a]] == 1 else 1.0
            shifted[a] = (floats[a] - ballot.whole_at[places[a]]) / steps[a]
            for b in range(a + 1):
                scaled[a, b] = scaled[b, a] = covariance[a, b] / (steps[a] * steps[b])
        proposed = best_integers(shifted, scaled, found, distances)
        if proposed == 0:
            return 1
        for k in range(proposed):
            for a in range(count):
                candidates[total, a] = found[k, a] * steps[a] + ballot.whole_at[places[a]]
            new = True
            for earlier in range(total):
                same = True
                for a in range(count):
                    same &= candidates[earlier, a] == candidates[total, a]
                new &= not same
            total += new
    return total


@kernel
def _odds(ballot: Record, places: Ints, cycles: Floats) -> float:
    odds, silent_odds = 1.0, ballot.silent_odds
    for a in range(len(cycles)):
        i = places[a]
        if ballot.announced[i] or cycles[a] != 0:
            odds *= 1.0 if (cycles[a] - ballot.whole_at[i]) % 1 == 0 else ballot.half_odds[i]
            if not ballot.announced[i]:
                odds *= silent_odds
                silent_odds = FURTHER_SIGNAL_ODDS
    return odds


@kernel
def _likelihood(group: Record, state: Record, signals: Records, residuals_m: Floats, pulls: Floats) -> float:
    """A mixture of Student's t: as modelled, or with the range, the ionosphere or one signal far worse."""
    size = group.size
    misfit = dot(residuals_m, pulls, size)
    total = _student(misfit, size)
    for source in range(size + 2):
        if source < size:
            pull, information = pulls[source], group.weights[source, source]
            extra_m2 = BAD_FACTOR * signals[group.columns[source]].variance_m2
        else:
            direction = group.ones if source == size else group.mus
            pull, information = dot(direction, pulls, size), form(direction, group.weights, direction, size)
            extra_m2 = BAD_FACTOR * state.prior_m2 if source == size else _disturbance_m2(state)
        widening = 1 + extra_m2 * max(information, 0.0)
        total += BAD_CHANCE * _student(misfit - pull**2 * extra_m2 / widening, size) / math.sqrt(widening)
    return total


@kernel
def _disturbance_m2(state: Record) -> float:
    """A disturbance elsewhere in the sky may reach this satellite at any time."""
    factor = max(state.ionosphere_factor, state.sky_factor)
    return float(
        BAD_FACTOR * factor * IONOSPHERE_M2_S * state.span_s + (DISTURBED_IONOSPHERE_M_S * state.span_s) ** 2
    )


@kernel
def _student(misfit: float, size: int) -> float:
    return float((1 + max(misfit, 0.0) / DEGREES_OF_FREEDOM) ** (-(DEGREES_OF_FREEDOM + size) / 2))


@kernel
def _tally(ballot: Record, places: Ints, candidates: Floats, chances: Floats, best: int) -> None:
    total = others = 0.0
    for k in range(len(chances)):
        total += chances[k]
        others += chances[k] * (k != best)
    ballot.doubt = others / total if total > 0 else 1.0
    for a in range(candidates.shape[1]):
        against = 0.0
        for k in range(len(chances)):
            against += chances[k] * (candidates[k, a] != candidates[best, a])
        ballot.cycles[places[a]] = candidates[best, a]
        ballot.doubts[places[a]] = against / total if total > 0 else 1.0
