"""Geometry without orbits: a three-factor model of the recent range changes, by alternating least squares.

Satellite s changes its range in row k by  polynomial_s(k) + clock_k + loading_s . displacement_k.
The displacements are the rover's, less their trend, along axes that the fit chooses for itself.
"""

import math

import numpy as np

from unslip.engine.core.linear import accumulate, clear, dot, invert, multiply
from unslip.engine.core.tracks import MAX_SATELLITES
from unslip.engine.geometry.source import AXES, DEGREES, LEARNED, OWN, integrate_powers
from unslip_drivers.compiled import Floats, Record, Records, kernel

ROWS = 64
SHORTEST_ROW_S = 0.55  # faster epochs are summed, so that the window spans enough time to bridge gaps
QUICK_ROWS = 12  # except for the first few
OLDEST_ROW_S = 620.0  # a cubic holds no longer
# Range rate and its derivatives over their factorials, for any GNSS orbit; the second includes the rover's.
POLYNOMIAL_SIGMAS = (2e3, 0.5, 4e-5, 4e-9)
SIGHT_TURN_RAD_S = 1.5e-4  # lines of sight turn, so that loadings age
ECHO, ECHO_TIME_S = 0.75, 20.0  # how much of the noise comes back; at 30 s hardly any
NOISE_M, NOISE_M_S = 0.003, 0.0012

WINDOW = np.dtype(
    [
        ("count", "i8"),
        ("newest", "i8"),
        ("open", "?"),  # the newest row still grows
        ("start_s", "f8", (ROWS,)),
        ("end_s", "f8", (ROWS,)),
        ("shared", "f8", (ROWS, 1 + AXES)),
        ("trust", "f8", (ROWS,)),  # the share of a row's entries that its own unknowns do not use up
    ],
    align=True,
)

HISTORY = np.dtype(
    [
        ("entries", "i8"),  # at the last fit
        ("own", "f8", (OWN,)),
        ("change_m", "f8", (ROWS,)),
        ("variance_m2", "f8", (ROWS,)),  # inf where the satellite has no entry
    ],
    align=True,
)


class Learned:
    def __init__(self) -> None:
        self.window: Records = np.zeros(1, WINDOW)
        self.histories: Records = np.zeros(MAX_SATELLITES, HISTORY)


@kernel
def prepare_learned(
    clock: Records,
    step: Records,
    satellites: Records,
    sources: Records,
    predictions: Records,
    histories: Records,
) -> None:
    now, origin_s, terms = clock[0], sources[LEARNED].origin_s, np.empty(DEGREES)
    integrate_powers(step[0].start_s - origin_s, now.time_s - origin_s, terms)
    for slot in range(now.slots):
        history, prediction = histories[slot], predictions[LEARNED, slot]
        if satellites[slot].born_seq == now.seq or satellites[slot].columns == 0:
            history.entries = 0
            for row in range(ROWS):
                history.variance_m2[row] = math.inf
        prediction.usable = history.entries > 0
        prediction.trend_m = dot(history.own, terms, DEGREES)
        prediction.noise_m2 = NOISE_M**2 + (NOISE_M_S * now.usual_interval_s) ** 2
        for axis in range(AXES):
            prediction.loading[1 + axis] = history.own[DEGREES + axis]


@kernel
def learn(
    clock: Records,
    step: Records,
    ranges: Records,
    sources: Records,
    predictions: Records,
    windows: Records,
    histories: Records,
) -> None:
    """Enter this epoch's accepted range changes, and improve the fit."""
    now, window, source, mine = clock[0], windows[0], sources[LEARNED], predictions[LEARNED]
    if not _enter(now, step[0], ranges, source, mine, window, histories):
        return
    surprised = source.surplus_m2 > 0
    if window.open and not surprised:
        return
    terms = np.empty((ROWS, OWN))
    for _ in range(3 if surprised else 1):
        _normalise(now.slots, histories)
        _fit_rows(now, source, window, histories, terms)
        source.origin_s = now.time_s
        _detrend(now, source, window, terms)
        _fit_satellites(now, mine, window, histories, terms)


@kernel
def _enter(
    now: Record,
    step: Record,
    ranges: Records,
    source: Record,
    predictions: Records,
    window: Record,
    histories: Records,
) -> bool:
    entries = 0
    for slot in range(now.slots):
        entries += ranges[slot].accepted and ranges[slot].anchor_s == step.start_s
    if entries == 0:
        return False
    grows = window.open and window.end_s[window.newest] == step.start_s
    if not grows:
        window.newest = window.count if window.count < ROWS else (window.newest + 1) % ROWS
        window.count = min(window.count + 1, ROWS)
        window.start_s[window.newest] = step.start_s
    row = window.newest
    window.end_s[row] = now.time_s
    window.open = window.count > QUICK_ROWS and now.time_s - window.start_s[row] < SHORTEST_ROW_S
    # A step of the clock moves the sampling instant, which no factor should learn.
    timing_ms = source.shared[1 + AXES] if now.step_s and not math.isnan(source.surplus_m2) else 0.0
    for slot in range(now.slots):
        history, measured, prediction = histories[slot], ranges[slot], predictions[slot]
        change_m, variance_m2 = 0.0, math.inf
        if measured.accepted and measured.anchor_s == step.start_s:
            change_m = measured.change_m - timing_ms * prediction.loading[1 + AXES]
            variance_m2 = measured.variance_m2 + prediction.noise_factor * prediction.noise_m2
            if prediction.valid:  # an outlier would capture a factor
                score2 = (measured.change_m - prediction.change_m) ** 2 / (
                    prediction.variance_m2 + variance_m2
                )
                variance_m2 *= max(score2 / 9, 1.0)
        if grows:
            change_m += history.change_m[row]
            # White noise does not add up over a row; multipath does.
            earlier_m2 = history.variance_m2[row]
            variance_m2 = max(earlier_m2, variance_m2) + min(earlier_m2, variance_m2) * step.length_s
        history.change_m[row], history.variance_m2[row] = change_m, variance_m2
    return True


@kernel
def _normalise(slots: int, histories: Records) -> None:
    """Make the loadings' columns orthonormal, and orthogonal to the clock's, by Gram-Schmidt."""
    longest = 0
    for slot in range(slots):
        longest = max(longest, histories[slot].entries)
    for axis in range(DEGREES, OWN):
        for attempt in range(2):
            for other in range(DEGREES - 1, axis + 1):
                overlap = total = 0.0
                for slot in range(slots):
                    own, weight = histories[slot].own, (histories[slot].entries / max(longest, 1)) ** 2
                    overlap += weight * own[axis] * (own[other] if other >= DEGREES else 1.0)
                    total += weight
                overlap /= max(total, 1.0)
                for slot in range(slots):
                    own = histories[slot].own
                    if other < axis:
                        own[axis] -= overlap * (own[other] if other >= DEGREES else 1.0)
                    elif overlap > 1e-16:
                        own[axis] /= math.sqrt(overlap)
                    else:  # the axis has died out, or was never born: any new direction will do
                        own[axis] = math.sin(12.9898 * (slot + 1) * axis) * (attempt == 0)
            if overlap > 1e-16:
                break


@kernel
def _fit_rows(now: Record, source: Record, window: Record, histories: Records, terms: Floats) -> None:
    """Each row's clock change and displacement, given the satellites' parameters."""
    size = 1 + AXES
    normal, sums, shared = np.empty((size, size)), np.empty(size), np.empty(size)
    powers = np.empty((DEGREES, ROWS))
    for row in range(window.count):
        integrate_powers(
            window.start_s[row] - source.origin_s, window.end_s[row] - source.origin_s, terms[row]
        )
        for degree in range(DEGREES):
            powers[degree, row] = terms[row, degree]
    totals = _sum_rows(now.slots, window.count, histories, powers)
    for row in range(window.count):
        window.trust[row] = 0.0
        if now.time_s - window.end_s[row] > OLDEST_ROW_S:
            continue
        entries = totals[0, 1, row]
        for i in range(size):
            sums[i] = totals[i, size, row]
            for j in range(i + 1):
                normal[i, j] = totals[i, j, row]
        normal[0, 0] += 1e-12
        for axis in range(1, size):
            # Without this prior, a factor that one satellite has to itself runs wild while that one is away.
            speed2 = (
                100.0 if source.surplus_m2 > 0 else 10 * source.velocity_covariance[axis - 1, axis - 1] + 1e-7
            )
            normal[axis, axis] += 1 / (speed2 * powers[0, row] ** 2)
        if invert(normal, size):
            multiply(normal, sums, shared, size)
            for i in range(size):
                window.shared[row, i] = shared[i]
            window.trust[row] = max(1 - size / max(entries, 1), 0.1) if entries or window.count == 1 else 1e-6


@kernel
def _sum_rows(slots: int, rows: int, histories: Records, powers: Floats) -> Floats:
    """Every row's normal equations, with the rows innermost so that the loops vectorise.

    The last column holds the right-hand sides, and the unused element (0, 1) the number of entries.
    """
    size = 1 + AXES
    totals, weights, residuals_m = np.zeros((size, size + 1, ROWS)), np.empty(ROWS), np.empty(ROWS)
    for slot in range(slots):
        history = histories[slot]
        if history.entries == 0:
            continue
        maturity = min(history.entries / min(OWN + 3, rows), 1.0) ** 4
        for row in range(rows):
            weights[row], residuals_m[row] = maturity / history.variance_m2[row], history.change_m[row]
            totals[0, 1, row] += weights[row] > 0
        for degree in range(DEGREES):
            coefficient = history.own[degree]
            for row in range(rows):
                residuals_m[row] -= coefficient * powers[degree, row]
        for i in range(size):
            left = history.own[DEGREES + i - 1] if i else 1.0
            for row in range(rows):
                totals[i, size, row] += weights[row] * left * residuals_m[row]
            for j in range(i + 1):
                right = history.own[DEGREES + j - 1] if j else 1.0
                for row in range(rows):
                    totals[i, j, row] += weights[row] * left * right
    return totals


@kernel
def _detrend(now: Record, source: Record, window: Record, terms: Floats) -> None:
    """Leave to the polynomials what they can explain, and take the motion's prior from the rest."""
    normal, sums, trend = np.empty((DEGREES, DEGREES)), np.empty(DEGREES), np.zeros(DEGREES)
    for row in range(window.count):
        integrate_powers(window.start_s[row] - now.time_s, window.end_s[row] - now.time_s, terms[row])
    for axis in range(AXES):
        clear(normal, sums, DEGREES)
        for degree in range(DEGREES):
            normal[degree, degree] = POLYNOMIAL_SIGMAS[degree] ** -2
        speed2 = source.velocity_covariance[axis, axis] + 1e-8
        for row in range(window.count):
            weight = window.trust[row] / (speed2 * terms[row, 0] ** 2)
            accumulate(normal, sums, terms[row], window.shared[row, 1 + axis], weight, DEGREES)
        if invert(normal, DEGREES):
            multiply(normal, sums, trend, DEGREES)
        for row in range(window.count):
            terms[row, DEGREES + axis] = window.shared[row, 1 + axis] - dot(terms[row], trend, DEGREES)
    for i in range(AXES):
        for j in range(AXES):
            moment = total = 0.0
            for row in range(window.count):
                moment += (
                    window.trust[row] * terms[row, DEGREES + i] * terms[row, DEGREES + j] / terms[row, 0] ** 2
                )
                total += window.trust[row]
            newest = terms[window.newest]
            latest = newest[DEGREES + i] * newest[DEGREES + j] / newest[0] ** 2
            source.velocity_covariance[i, j] = 2 * moment / max(total, 1e-9) + latest


@kernel
def _fit_satellites(
    now: Record, predictions: Records, window: Record, histories: Records, terms: Floats
) -> None:
    """Each satellite's polynomial and loadings, by ridge regression on the rows."""
    normal, sums, own = np.empty((OWN, OWN)), np.empty(OWN), np.empty(OWN)
    totals = _sum_satellites(now, window, histories, terms)
    for slot in range(now.slots):
        history = histories[slot]
        history.entries = int(totals[0, 1, slot])
        for i in range(OWN):
            sums[i] = totals[OWN, i, slot]
            for j in range(i + 1):
                normal[i, j] = totals[i, j, slot]
            normal[i, i] += POLYNOMIAL_SIGMAS[i] ** -2 if i < DEGREES else 1.0
        if history.entries == 0 or not invert(normal, OWN):
            history.entries = 0
            continue
        multiply(normal, sums, own, OWN)
        covariance = predictions[slot].own_covariance
        for i in range(OWN):
            history.own[i] = own[i]
            for j in range(OWN):
                covariance[i, j] = normal[i, j]
            if i >= DEGREES:
                covariance[i, i] += (10 * SIGHT_TURN_RAD_S) ** 2


@kernel
def _sum_satellites(now: Record, window: Record, histories: Records, terms: Floats) -> Floats:
    """Every satellite's normal equations, laid out as in `_sum_rows`, with the right-hand sides below."""
    slots = now.slots
    totals, whitened = np.zeros((OWN + 1, OWN, slots)), np.zeros((OWN + 1, slots))
    earlier_m2, variances_m2 = np.full(slots, math.inf), np.empty(slots)
    changes_m, echoes, weights = np.empty(slots), np.empty(slots), np.empty(slots)
    for age in range(window.count - 1, -1, -1):
        row = (window.newest - age) % ROWS
        trust, clock_m, displacement = window.trust[row], window.shared[row, 0], terms[row, DEGREES:]
        if trust == 0:
            continue
        # Neighbouring changes share an epoch's noise, with opposite signs: whiten them as MA(1).
        follows = window.start_s[row] == window.end_s[(row - 1) % ROWS]
        most_echo = follows * ECHO * math.exp(-terms[row, 0] / ECHO_TIME_S)
        turn_rad = SIGHT_TURN_RAD_S * (now.time_s - window.end_s[row])
        aged_m2 = turn_rad**2 * dot(displacement, displacement, AXES)
        for slot in range(slots):
            variances_m2[slot], changes_m[slot] = (
                histories[slot].variance_m2[row],
                histories[slot].change_m[row],
            )
        for slot in range(slots):
            present = variances_m2[slot] < math.inf
            echo = most_echo * math.sqrt(min(variances_m2[slot] / earlier_m2[slot], 1.0)) if present else 0.0
            echoes[slot], earlier_m2[slot] = echo, variances_m2[slot]
            weights[slot] = trust / (variances_m2[slot] / (1 + echo * echo) + aged_m2)
            whitened[OWN, slot] = changes_m[slot] - clock_m + echo * whitened[OWN, slot]
            totals[0, 1, slot] += present
        for i in range(OWN):
            term = terms[row, i]
            for slot in range(slots):
                whitened[i, slot] = term + echoes[slot] * whitened[i, slot]
        for i in range(OWN + 1):
            for j in range(min(i + 1, OWN)):
                for slot in range(slots):
                    totals[i, j, slot] += weights[slot] * whitened[i, slot] * whitened[j, slot]
    return totals
