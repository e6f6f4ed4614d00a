"""Jumps of the geometry-free combination, against the ionosphere's recent course (Hieu et al. 2014)."""

import math

import numpy as np

from unslip.engine.published.combinations import geometry_free_m, metres_per_tecu
from unslip.engine.published.filters import TEST, exceeds
from unslip_drivers.compiled import Record, kernel

# How much of the last change of rate is carried forward.
TECR = 1.0  # equations 8 (with a plus) and 9
STPIR = 0.0  # equation 22: a second difference expects the rate to stay
PRIOR_SIGMA_M = 0.02
FLOOR_M = 0.015
MOST_DOUBTS = 2  # a slip spoils one change and an outlier two: a third is the ionosphere's doing

IONOSPHERE = np.dtype(
    [("test", TEST), ("rate_tecu_s", "f8"), ("acceleration_tecu_s2", "f8"), ("doubts", "i8")], align=True
)


@kernel
def jumped(own: Record, other: Record, ionosphere: Record, carried: float, sigmas: float) -> bool:
    """Equation 10, with the slip's own sign. The residual is the jump in metres, over `own.stretch`."""
    if own.pair.fresh:
        ionosphere.test.count = 0
    rate_tecu_s = ionosphere.rate_tecu_s + carried * ionosphere.acceleration_tecu_s2 * own.interval_s
    jump_m = geometry_free_m(own, other) - rate_tecu_s * own.interval_s * metres_per_tecu(own, other)
    residual_m = jump_m / own.stretch if own.pair.length > 1 else math.nan
    return exceeds(ionosphere.test, residual_m, sigmas, PRIOR_SIGMA_M, FLOOR_M)


@kernel
def learn_rate(own: Record, other: Record, ionosphere: Record, doubted: bool) -> None:
    """Equations 7 and 9. Across a doubted change, the rate is taken to stay as it was."""
    rate_tecu_s = geometry_free_m(own, other) / metres_per_tecu(own, other) / own.interval_s
    ionosphere.doubts = ionosphere.doubts + 1 if doubted and own.pair.length > 1 else 0
    ionosphere.acceleration_tecu_s2 = 0.0
    if own.pair.length > 1 and not doubted:
        ionosphere.acceleration_tecu_s2 = (rate_tecu_s - ionosphere.rate_tecu_s) / own.interval_s
    if not 0 < ionosphere.doubts <= MOST_DOUBTS:
        ionosphere.rate_tecu_s = rate_tecu_s
