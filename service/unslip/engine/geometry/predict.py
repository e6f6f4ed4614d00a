"""Predict each satellite's range change from the others, and carry that across its gaps."""

import math

import numpy as np

from unslip.engine.core.linear import dot, form, invert
from unslip.engine.core.statistics import median
from unslip.engine.geometry.robust import fit_shared
from unslip.engine.geometry.source import (
    AXES,
    CLOCK,
    DEGREES,
    OWN,
    SHARED,
    SOURCES,
    TIMING,
    adapted,
    added_growth,
    growth,
    integrate_powers,
)
from unslip_drivers.compiled import Floats, Record, Records, kernel

CLOCK_VARIANCE_M2 = 1e7  # as good as unknown
LEAST_NOISE_FACTOR = 0.01


@kernel
def predict(clock: Records, step: Records, ranges: Records, sources: Records, predictions: Records) -> None:
    for kind in range(SOURCES):
        _predict(clock[0], step[0], ranges, sources[kind], predictions[kind])


@kernel
def _predict(now: Record, step: Record, ranges: Records, source: Record, predictions: Records) -> None:
    slots, count, usable = now.slots, 0, 0
    for slot in range(slots):
        prediction = predictions[slot]
        prediction.valid = prediction.usable and prediction.carried and ranges[slot].anchored
        prediction.outlier = False
        usable += prediction.valid
    if usable == 0:
        source.surplus_m2 = math.nan
        return
    loadings, residuals_m, variances_m2 = np.empty((slots, SHARED)), np.empty(slots), np.empty(slots)
    terms, scratch, places = np.zeros(OWN), np.empty(slots), np.full(slots, -1)
    prior, shared, covariance = np.zeros((SHARED, SHARED)), np.zeros(SHARED), np.empty((SHARED, SHARED))
    prior[CLOCK, CLOCK] = CLOCK_VARIANCE_M2
    prior[TIMING, TIMING] = (1e3 * now.step_s) ** 2 + 1e-12
    for i in range(AXES):
        for j in range(AXES):
            prior[1 + i, 1 + j] = source.velocity_covariance[i, j] * step.length_s**2 + 1e-10 * (i == j)
    integrate_powers(step.start_s - source.origin_s, now.time_s - source.origin_s, terms)
    step_growth = growth(step.length_s, now.usual_interval_s)
    for slot in range(slots):
        prediction, measured = predictions[slot], ranges[slot]
        prediction.loading[CLOCK], prediction.loading[TIMING] = 1.0, measured.rate_m_s / 1e3
        if prediction.valid and measured.measured and measured.anchor_s == step.start_s:
            for i in range(SHARED):
                loadings[count, i] = prediction.loading[i]
            residuals_m[count] = measured.change_m - prediction.trend_m
            variances_m2[count] = (
                measured.variance_m2 + prediction.noise_factor * prediction.noise_m2 * step_growth
            )
            variances_m2[count] += _own_m2(prediction, terms, prior)
            places[slot] = count
            count += 1
    for i in range(count):
        scratch[i] = residuals_m[i]
    clock_m = median(scratch, count) if count else 0.0
    for i in range(count):
        residuals_m[i] -= clock_m
    invert(prior, SHARED)
    inliers = np.empty(count, np.bool_)
    surplus_m2 = fit_shared(
        loadings[:count], residuals_m[:count], variances_m2[:count], prior, shared, covariance, inliers
    )
    source.surplus_m2 = surplus_m2
    for i in range(SHARED):
        source.shared[i] = shared[i] + clock_m * (i == CLOCK)
        for j in range(SHARED):
            source.covariance[i, j] = covariance[i, j]
    for slot in range(slots):
        prediction, place = predictions[slot], places[slot]
        if not prediction.valid:
            continue
        span_s = now.time_s - ranges[slot].anchor_s
        _add_step(prediction, source, added_growth(span_s, step.length_s, now.usual_interval_s))
        if place >= 0 and inliers[place]:
            # Take the satellite's own measurement back out of what is to test it.
            slack = max(1 - prediction.shared_m2 / (variances_m2[place] + surplus_m2), 1e-9)
            prediction.change_m -= (ranges[slot].change_m - prediction.change_m) * (1 / slack - 1)
            prediction.shared_m2 /= slack
        prediction.outlier = place >= 0 and not inliers[place]
        integrate_powers(ranges[slot].anchor_s - source.origin_s, now.time_s - source.origin_s, terms)
        for i in range(AXES):
            terms[DEGREES + i] = prediction.displacement[i]
        own_m2 = prediction.summed_noise_m2 + _own_m2(prediction, terms, prediction.shared_covariance)
        prediction.variance_m2 = own_m2 + prediction.shared_m2
        prediction.valid = math.isfinite(prediction.change_m) and 0 < prediction.variance_m2 < math.inf


@kernel
def _own_m2(prediction: Record, terms: Floats, shared_covariance: Floats) -> float:
    """What the errors of the satellite's own parameters add, for a displacement that is itself uncertain."""
    total_m2 = form(terms, prediction.own_covariance, terms, OWN)
    for i in range(AXES):
        for j in range(AXES):
            total_m2 += prediction.own_covariance[DEGREES + i, DEGREES + j] * shared_covariance[1 + i, 1 + j]
    return max(total_m2, 0.0)


@kernel
def _add_step(prediction: Record, source: Record, added: float) -> None:
    prediction.change_m = prediction.carried_m + prediction.trend_m
    prediction.change_m += dot(prediction.loading, source.shared, SHARED)
    step_noise_m2 = prediction.noise_factor * prediction.noise_m2 * added + source.surplus_m2
    prediction.summed_noise_m2 = prediction.carried_noise_m2 + step_noise_m2
    for i in range(AXES):
        prediction.displacement[i] = prediction.carried_displacement[i] + source.shared[1 + i]
    for i in range(SHARED):
        for j in range(SHARED):
            prediction.shared_covariance[i, j] = prediction.carried_covariance[i, j] + source.covariance[i, j]
    prediction.shared_m2 = form(prediction.loading, prediction.shared_covariance, prediction.loading, SHARED)


@kernel
def carry(now: Record, step: Record, ranges: Records, predictions: Records) -> None:
    """Close the step: learn each satellite's noise, and start or extend its span."""
    for kind in range(SOURCES):
        for slot in range(now.slots):
            prediction, measured = predictions[kind, slot], ranges[slot]
            if prediction.valid and measured.accepted and measured.anchor_s == step.start_s:
                total_m2 = prediction.variance_m2 + measured.variance_m2
                score2 = (measured.change_m - prediction.change_m) ** 2 / total_m2
                share = prediction.noise_factor * prediction.noise_m2 / total_m2
                factor = adapted(prediction.noise_factor, prediction.samples, share, score2)
                prediction.noise_factor = max(factor, LEAST_NOISE_FACTOR)
                prediction.samples += share > 0.01
            kept = prediction.valid and not measured.renewed
            prediction.carried = kept or measured.renewed
            prediction.carried_m = prediction.change_m if kept else 0.0
            prediction.carried_noise_m2 = prediction.summed_noise_m2 if kept else 0.0
            for i in range(AXES):
                prediction.carried_displacement[i] = prediction.displacement[i] if kept else 0.0
            for i in range(SHARED):
                for j in range(SHARED):
                    prediction.carried_covariance[i, j] = prediction.shared_covariance[i, j] if kept else 0.0
