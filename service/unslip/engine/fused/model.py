"""One satellite's filter: its state, and the covariance of its phase changes.

Since its anchor, signal i has changed by  range - mu_i ionosphere + lambda_i (turn + slip_i) + noise_i,
where the turn is the antenna's phase wind-up. Each signal's bias is held as its phase at the anchor.
"""

import math

import numpy as np

from unslip.engine.core.linear import invert
from unslip.engine.core.tracks import MAX_SIGNALS
from unslip_drivers.compiled import Floats, Record, Records, kernel

L1_WAVELENGTH_M = 0.190293672798
IONOSPHERE_M2_S = 0.0006**2  # its random walk at L1, before the learned factor
FIRST_IONOSPHERE_FACTOR = 4.0
IONOSPHERE_RATE_TIME_S = 60.0
LEAST_PHASE_M2 = 0.0015**2
MULTIPATH_M2_S = 0.0015**2  # over a gap, even on the quietest signal

LEFT_OUT, OPEN, SETTLED = range(3)  # a signal's role while its satellite is settled

COMMON = np.dtype(
    [
        ("code_clock_m2", "f8"),  # the mean square of what all codes share and the phases do not
        ("half_coherence", "f8"),  # the mean of cos(4 pi jump) over re-locks with the half cycle open
        ("half_samples", "i8"),
        ("spare_phases", "f8"),  # how many more may be withheld
        ("repairs", "?"),
        ("risk", "f8"),
        ("max_gap_s", "f8"),
    ],
    align=True,
)

FILTER = np.dtype(
    [
        ("ionosphere_m_s", "f8"),
        ("ionosphere_rate2", "f8"),  # its variance
        ("ionosphere_factor", "f8"),
        ("sky_factor", "f8"),  # the mean of that over all satellites
        ("samples", "i8"),
        ("mean_mu", "f8"),  # of the signals that carried the range last
        ("mean_wavelength_m", "f8"),
        ("carrier_m2", "f8"),  # the noise of that range over one epoch
        ("span_s", "f8"),  # since the anchor
        ("turn_cycles", "f8"),
        ("turn_cycles2", "f8"),
        ("carried_turn_cycles", "f8"),
        ("carried_turn_cycles2", "f8"),
        ("code_change_m", "f8"),  # the range change by code
        ("code_m2", "f8"),
        ("prior_m", "f8"),  # and by everything but this satellite's phases
        ("prior_m2", "f8"),
        ("joint_doubt", "f8"),  # that a blackout's solution, on which the prior rests, is wrong
    ],
    align=True,
)

SIGNAL = np.dtype(
    [
        ("anchored", "?"),
        ("member", "?"),  # anchored, and has a phase now
        ("interrupted", "?"),  # by a gap or by anything that the receiver announced
        ("role", "i8"),
        ("anchor_s", "f8"),
        ("anchor_seq", "i8"),
        ("anchor_noise_m2", "f8"),
        ("reference_m", "f8"),  # what its phase was, or would have been, at the satellite's anchor
        ("carried_m2", "f8"),  # the error of that, from the epochs that the signal has been away
        ("transient_m", "f8"),  # the part of its phase at the anchor that is taken for passing noise
        ("transient_m2", "f8"),  # and the variance of the rest
        ("mu", "f8"),  # its ionospheric delay over that of L1
        ("noise_m2", "f8"),  # of this epoch's phase, as modelled
        ("noise_factor", "f8"),
        ("samples", "i8"),
        ("relock_m2", "f8"),  # the part of `variance_m2` that is owed to a loss of lock
        ("change_m", "f8"),  # less the predicted ionosphere and turn
        ("variance_m2", "f8"),
        ("code_reference_m", "f8"),  # the phase-smoothed code at the satellite's anchor, or NaN
        ("code_factor", "f8"),
        ("code_samples", "i8"),
        ("code_run", "i8"),
    ],
    align=True,
)

# Some of one satellite's signals, side by side.
GROUP = np.dtype(
    [
        ("size", "i8"),
        ("columns", "i8", (MAX_SIGNALS,)),
        ("ones", "f8", (MAX_SIGNALS,)),
        ("mus", "f8", (MAX_SIGNALS,)),
        ("wavelengths_m", "f8", (MAX_SIGNALS,)),
        ("changes_m", "f8", (MAX_SIGNALS,)),
        ("weights", "f8", (MAX_SIGNALS, MAX_SIGNALS)),  # the inverse of their covariance
        ("range_gains", "f8", (MAX_SIGNALS,)),  # turn the changes into the range change that they alone give
        ("range_m2", "f8"),
    ],
    align=True,
)


@kernel
def weakness(cn0_dbhz: float, elevation_deg: float) -> float:
    """How much noisier than a strong, high signal this one is expected to be, in variance."""
    strength_dbhz = min(max(cn0_dbhz, 15.0), 55.0) if cn0_dbhz > 0 else 40.0
    factor = 0.4 + 0.6 * math.exp(0.23 * (43.0 - strength_dbhz))
    if not math.isnan(elevation_deg):
        factor *= 0.85 + 0.15 / math.sin(math.radians(max(elevation_deg, 5.0)))
    return factor


@kernel
def ionosphere_m2(state: Record, span_s: float) -> float:
    return float(state.ionosphere_factor * IONOSPHERE_M2_S * span_s)


@kernel
def join(group: Record, column: int, track: Record, signal: Record) -> None:
    at = group.size
    group.columns[at], group.ones[at], group.mus[at] = column, 1.0, signal.mu
    group.wavelengths_m[at], group.changes_m[at] = track.wavelength_m, signal.change_m
    group.size += 1


@kernel
def covariance_m2(state: Record, mu: float, wavelength_m: float, other_mu: float, other_m: float) -> float:
    """What two signals of a satellite share, the range aside.

    An error in the ionosphere's rate or in the turn has also been in the range that the geometry knows,
    so only the signals' differences from that range's carriers see it.
    """
    shared_m2 = mu * other_mu * ionosphere_m2(state, state.span_s)
    shared_m2 += (mu - state.mean_mu) * (other_mu - state.mean_mu) * state.ionosphere_rate2 * state.span_s**2
    mean_m = state.mean_wavelength_m
    return float(shared_m2 + (wavelength_m - mean_m) * (other_m - mean_m) * state.turn_cycles2)


@kernel
def weigh(group: Record, state: Record, signals: Records, prior_m2: float) -> bool:
    """Fill the group's weights, for a range change known to `prior_m2`."""
    size, weights = group.size, group.weights
    for i in range(size):
        for j in range(i + 1):
            weights[i, j] = covariance_m2(
                state, group.mus[i], group.wavelengths_m[i], group.mus[j], group.wavelengths_m[j]
            )
        weights[i, i] += signals[group.columns[i]].variance_m2
    if not invert(weights, size):
        return False
    gains: Floats = group.range_gains
    information = 0.0
    for i in range(size):
        gains[i] = 0.0
        for j in range(size):
            gains[i] += weights[i, j]
        information += gains[i]
    for i in range(size):  # Sherman-Morrison: stable however wide the prior is
        for j in range(size):
            weights[i, j] -= gains[i] * gains[j] / (information + 1 / prior_m2)
    for i in range(size):
        gains[i] /= information
    group.range_m2 = 1 / information
    return True
