"""The interface of a geometry source: each satellite's predicted range change, and its variance.

Between two epochs all satellites share a few unknowns. A source says how each satellite depends on them
(`loading`), and what its range would do without them (`trend_m`). The rest is the same for all sources.
"""

import math

import numpy as np

from unslip.engine.core.tracks import MAX_SATELLITES
from unslip_drivers.compiled import Floats, Record, Records, kernel

SOURCES = 3
LEARNED, BROADCAST, DOPPLER = range(SOURCES)

# The shared unknowns: the clock's change (m), the displacement, and a shift of the sampling instant (ms).
SHARED = 5
CLOCK, TIMING = 0, 4
AXES = 3
# A satellite's own parameters: a cubic for its range rate, then its loadings on the three axes.
DEGREES = 4
OWN = DEGREES + AXES

# What the satellites' filters measured since their anchors, the epochs of their last accepted phases.
RANGE = np.dtype(
    [
        ("anchored", "?"),
        ("measured", "?"),  # this epoch, on signals that show no sign of a slip
        ("accepted", "?"),  # this epoch, once its cases are decided
        ("renewed", "?"),  # this epoch becomes the anchor
        ("anchor_s", "f8"),
        ("change_m", "f8"),
        ("variance_m2", "f8"),
        ("rate_m_s", "f8"),  # the latest known
        ("doppler_m_s", "f8"),  # the range rate by Doppler now, or NaN
        ("code_m", "f8"),  # the best code now, as received, or NaN
    ],
    align=True,
)

PREDICTION = np.dtype(
    [
        # Set by the source, for the step from the last epoch that anchored any satellite.
        ("usable", "?"),
        ("unproven", "?"),  # it joins the fit, but may not yet contradict its own satellite
        ("trend_m", "f8"),
        ("loading", "f8", (SHARED,)),
        ("own_covariance", "f8", (OWN, OWN)),
        ("noise_m2", "f8"),  # as modelled for this step; `noise_factor` is learned on top
        # The result, for the span from this satellite's anchor.
        ("valid", "?"),
        ("outlier", "?"),
        ("change_m", "f8"),
        ("variance_m2", "f8"),
        ("shared_m2", "f8"),  # the part of the variance that comes from the shared unknowns
        ("summed_noise_m2", "f8"),
        ("displacement", "f8", (AXES,)),
        ("shared_covariance", "f8", (SHARED, SHARED)),
        # The same sums up to the step's start, for a satellite that has been away.
        ("carried", "?"),
        ("carried_m", "f8"),
        ("carried_noise_m2", "f8"),
        ("carried_displacement", "f8", (AXES,)),
        ("carried_covariance", "f8", (SHARED, SHARED)),
        ("noise_factor", "f8"),
        ("samples", "i8"),
    ],
    align=True,
)

SOURCE = np.dtype(
    [
        ("origin_s", "f8"),  # of the satellites' polynomials
        ("velocity_covariance", "f8", (AXES, AXES)),  # the prior of the displacement, per second
        ("shared", "f8", (SHARED,)),
        ("covariance", "f8", (SHARED, SHARED)),
        ("surplus_m2", "f8"),  # added to every satellite, when the model does not fit this epoch
    ],
    align=True,
)

STEP = np.dtype([("start_s", "f8"), ("length_s", "f8")], align=True)


class Geometry:
    """The state that all sources share."""

    def __init__(self) -> None:
        self.step: Records = np.zeros(1, STEP)
        self.ranges: Records = np.zeros(MAX_SATELLITES, RANGE)
        self.sources: Records = np.zeros(SOURCES, SOURCE)
        self.predictions: Records = np.zeros((SOURCES, MAX_SATELLITES), PREDICTION)


@kernel
def integrate_powers(start_s: float, end_s: float, terms: Floats) -> None:
    """What a unit of each coefficient of the range rate adds to the range."""
    start_power, end_power = start_s, end_s
    for degree in range(DEGREES):
        terms[degree] = (end_power - start_power) / (degree + 1)
        start_power *= start_s
        end_power *= end_s


@kernel
def growth(span_s: float, interval_s: float) -> float:
    """A phase change's variance over a span, over that for one epoch.

    It is less than a random walk's, since receiver noise and multipath come back. The powers are those
    of real receivers at 1 to 10 Hz, and at 30 s, where the satellites' clocks take over.
    """
    power = 0.55 + 0.35 * (1 - math.exp(-interval_s / 20))
    return float((span_s / interval_s) ** power) if span_s > 1.001 * interval_s > 0 else 1.0


@kernel
def added_growth(span_s: float, step_s: float, interval_s: float) -> float:
    """The share of `growth` that the span's last step adds."""
    earlier_s = span_s - step_s
    return growth(span_s, interval_s) - (growth(earlier_s, interval_s) if earlier_s > 1e-6 else 0.0)


@kernel
def adapted(factor: float, samples: int, share: float, score2: float) -> float:
    """One step of a variance component towards its residuals.

    `share` is its part of the total variance and `score2` the squared normalised residual. Young
    estimates move quickly, and no single outlier can do more than double an old one.
    """
    gain = max(1.0 / (samples + 4), 0.05) * math.sqrt(min(max(share, 0.0), 1.0))
    return factor * (1.0 + gain * (min(score2, 20.0) - 1.0))


@kernel
def reset(prediction: Record) -> None:
    prediction.usable = prediction.valid = prediction.carried = False
    prediction.noise_factor, prediction.samples = 1.0, 0
