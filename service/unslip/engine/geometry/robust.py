"""Fit the shared unknowns when a third of the satellites may have slipped, or the model may not hold."""

import math

import numpy as np

from unslip.engine.core.linear import accumulate, dot, form, invert, multiply
from unslip.engine.geometry.source import SHARED
from unslip_drivers.compiled import Bools, Floats, kernel

OUTLIER_SCORE2 = 16.0
LEAST_INLIER_SHARE = 0.6
LEAST_REDUNDANCY = 1.5  # with less, any satellite could be the odd one out
SMALLEST_SLIP_M = 0.095  # several outliers nearer than this are a failure of the model, not slips
TRIALS = 48
WIDENINGS = 8


@kernel
def fit_shared(
    loadings: Floats,
    residuals_m: Floats,
    variances_m2: Floats,
    prior: Floats,
    shared: Floats,
    covariance: Floats,
    inliers: Bools,
) -> float:
    """Returns the variance that had to be added to every satellite's before most of them agreed.

    `prior` is the information matrix of the unknowns, whose prior mean is zero.
    """
    count = len(residuals_m)
    weights, trial = np.empty(count), np.empty(count, np.bool_)
    least_m2 = math.inf
    for i in range(count):
        least_m2 = min(least_m2, variances_m2[i])
    surplus_m2 = 0.0
    for widening in range(WIDENINGS + 1):
        for i in range(count):
            weights[i], inliers[i] = 1.0 / (variances_m2[i] + surplus_m2), True
        dropped = _drop_outliers(loadings, residuals_m, weights, prior, shared, covariance, inliers, 2)
        if dropped > 2:
            _consensus(loadings, residuals_m, weights, prior, shared, covariance, inliers, trial)
            _drop_outliers(loadings, residuals_m, weights, prior, shared, covariance, inliers, 2)
        misfit = redundancy = kept = near = total = 0.0
        for i in range(count):
            # A satellite that would fit anything is no witness.
            witness = min(1.0, (least_m2 + surplus_m2 + 1e-3) * weights[i])
            total += witness
            error_m = residuals_m[i] - dot(loadings[i], shared, SHARED)
            near += not inliers[i] and abs(error_m) < SMALLEST_SLIP_M
            if inliers[i]:
                kept += witness
                misfit += weights[i] * error_m**2
                redundancy += witness * (1 - weights[i] * form(loadings[i], covariance, loadings[i], SHARED))
        agreed = dropped == 0 or (kept >= LEAST_INLIER_SHARE * total and redundancy >= LEAST_REDUNDANCY)
        agreed &= near < max(3.0, 0.12 * total)
        scale = misfit / (redundancy + 1)
        if (agreed and scale < 3) or widening == WIDENINGS:
            break
        typical_m2 = surplus_m2 + 2 * least_m2
        surplus_m2 += typical_m2 * (scale - 1 if agreed else 8)
    return surplus_m2


@kernel
def _solve(
    loadings: Floats,
    residuals_m: Floats,
    weights: Floats,
    prior: Floats,
    shared: Floats,
    covariance: Floats,
    inliers: Bools,
) -> None:
    sums = np.zeros(SHARED)
    for i in range(SHARED):
        for j in range(SHARED):
            covariance[i, j] = prior[i, j]
    for i in range(len(residuals_m)):
        if inliers[i]:
            accumulate(covariance, sums, loadings[i], residuals_m[i], weights[i], SHARED)
    if not invert(covariance, SHARED):
        sums[0] = math.nan
    multiply(covariance, sums, shared, SHARED)


@kernel
def _drop_outliers(
    loadings: Floats,
    residuals_m: Floats,
    weights: Floats,
    prior: Floats,
    shared: Floats,
    covariance: Floats,
    inliers: Bools,
    most: int,
) -> int:
    """Data snooping (Baarda 1968). Returns how many went, or `most` + 1 if that was not enough."""
    for dropped in range(most + 1):
        _solve(loadings, residuals_m, weights, prior, shared, covariance, inliers)
        worst, worst_score2 = -1, OUTLIER_SCORE2
        for i in range(len(residuals_m)):
            if inliers[i]:
                score2 = weights[i] * (residuals_m[i] - dot(loadings[i], shared, SHARED)) ** 2
                score2 /= max(1 - weights[i] * form(loadings[i], covariance, loadings[i], SHARED), 1e-4)
                if score2 > worst_score2:
                    worst, worst_score2 = i, score2
        if worst < 0:
            return dropped
        if dropped < most:
            inliers[worst] = False
    return most + 1


@kernel
def _consensus(
    loadings: Floats,
    residuals_m: Floats,
    weights: Floats,
    prior: Floats,
    shared: Floats,
    covariance: Floats,
    inliers: Bools,
    trial: Bools,
) -> None:
    """Grow small samples into agreeing sets and keep the cheapest (MSAC, Torr and Zisserman 2000)."""
    count, least_cost = len(residuals_m), math.inf
    draw = 12345  # a fixed sequence, so that a replay decides the same
    for _ in range(TRIALS):
        for i in range(count):
            trial[i] = False
        for _ in range(SHARED):
            draw = (draw * 1103515245 + 12345) % 2147483648
            trial[(draw >> 8) % count] = True
        cost, kept = 0.0, 0
        for refit in range(3):
            _solve(loadings, residuals_m, weights, prior, shared, covariance, trial)
            cost, kept = min(form(shared, prior, shared, SHARED), 2 * OUTLIER_SCORE2), 0
            for i in range(count):
                score2 = weights[i] * (residuals_m[i] - dot(loadings[i], shared, SHARED)) ** 2
                trial[i] = score2 < OUTLIER_SCORE2 * (3 if refit == 0 else 1)
                cost += min(score2, OUTLIER_SCORE2)
                kept += trial[i]
            if 2 * kept < count:
                break
        if cost < least_cost:
            least_cost = cost
            for i in range(count):
                inliers[i] = trial[i]
