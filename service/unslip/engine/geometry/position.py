"""A rough position from code: good to tens of metres, which is all that lines of sight need."""

import math

import numpy as np

from unslip.engine.core.linear import accumulate, clear, invert, multiply
from unslip.engine.core.statistics import median
from unslip_drivers.compiled import Floats, Record, kernel
from unslip_drivers.gnss.signals import LIGHT_M_S

EARTH_RAD_S = 7.2921151467e-5
POLAR_SQUEEZE = 1 - 6.69437999e-3  # (b/a)^2 of WGS 84
LOWEST_M, HIGHEST_M = 6.34e6, 6.45e6  # from the Earth's centre
CODE_SIGMA_M = 15.0  # with no model of the atmosphere or of biases between systems
LEAST_SATELLITES = 5
LONGEST_COAST_S = 60.0

FIX = np.dtype(
    [
        ("located", "?"),
        ("located_s", "f8"),
        ("position_m", "f8", (3,)),  # at the step's start, once the geometry follows the receiver
        ("variance_m2", "f8"),
        ("speed2", "f8"),  # the recent peak, in (m/s)^2
        ("clock_m", "f8"),
    ],
    align=True,
)


@kernel
def sight_m(receiver_m: Floats, satellite_m: Floats) -> float:
    """The distance, with the Earth's turn during the signal's travel (Sagnac)."""
    x_m, y_m, z_m = (
        satellite_m[0] - receiver_m[0],
        satellite_m[1] - receiver_m[1],
        satellite_m[2] - receiver_m[2],
    )
    swept_m2 = satellite_m[0] * receiver_m[1] - satellite_m[1] * receiver_m[0]
    return float(math.sqrt(x_m * x_m + y_m * y_m + z_m * z_m) + EARTH_RAD_S * swept_m2 / LIGHT_M_S)


@kernel
def look_angles_deg(receiver_m: Floats, satellite_m: Floats) -> tuple[float, float]:
    """Azimuth and elevation."""
    x_m, y_m, z_m = (
        satellite_m[0] - receiver_m[0],
        satellite_m[1] - receiver_m[1],
        satellite_m[2] - receiver_m[2],
    )
    axial_m, polar_m = (
        math.sqrt(receiver_m[0] ** 2 + receiver_m[1] ** 2) + 1e-9,
        receiver_m[2] / POLAR_SQUEEZE,
    )
    normal_m = math.sqrt(axial_m**2 + polar_m**2)
    outward_m = (x_m * receiver_m[0] + y_m * receiver_m[1]) / axial_m
    east_m = (y_m * receiver_m[0] - x_m * receiver_m[1]) / axial_m
    north_m, up_m = (
        (z_m * axial_m - outward_m * polar_m) / normal_m,
        (z_m * polar_m + outward_m * axial_m) / normal_m,
    )
    level_m = math.sqrt(east_m**2 + north_m**2)
    return math.degrees(math.atan2(east_m, north_m)) % 360, math.degrees(math.atan2(up_m, level_m))


@kernel
def locate(fix: Record, now: Record, satellites_m: Floats, codes_m: Floats, residuals_m: Floats) -> bool:
    """Bring the fix to this epoch and fill the codes' residuals. False while there is none."""
    count, elapsed_s = len(codes_m), now.time_s - fix.located_s
    fix.located &= elapsed_s < LONGEST_COAST_S
    solution = np.zeros(4)
    for axis in range(3 * fix.located):
        solution[axis] = fix.position_m[axis]
    variance_m2 = (
        _solve(solution, satellites_m, codes_m, residuals_m) if count >= LEAST_SATELLITES else math.inf
    )
    if variance_m2 < math.inf:
        apart_m2 = 0.0
        for axis in range(3):
            apart_m2 += (solution[axis] - fix.position_m[axis]) ** 2
        # Carrier phase moves the position. Code only pulls on it: its jumps would show as range rates.
        fix.variance_m2 += variance_m2 * min(elapsed_s / 60, 1.0) ** 2
        gain = fix.variance_m2 / (fix.variance_m2 + variance_m2)
        gain = gain if fix.located and apart_m2 < 100 * variance_m2 else 1.0
        for axis in range(3):
            fix.position_m[axis] += gain * (solution[axis] - fix.position_m[axis])
        fix.variance_m2 = gain * variance_m2
        clock_m = solution[3]
    elif not fix.located:
        return False
    elif count:
        clock_m = _residuals(solution, satellites_m, codes_m, residuals_m)
    else:
        return False
    fix.clock_m = clock_m
    if variance_m2 < math.inf:
        fix.located, fix.located_s = True, now.time_s
    return True


@kernel
def _residuals(solution: Floats, satellites_m: Floats, codes_m: Floats, residuals_m: Floats) -> float:
    """Returns the median, which it takes for the clock and removes."""
    count = len(codes_m)
    scratch = np.empty(count)
    for i in range(count):
        residuals_m[i] = scratch[i] = codes_m[i] - sight_m(solution, satellites_m[i])
    clock_m = median(scratch, count)
    for i in range(count):
        residuals_m[i] -= clock_m
    return clock_m


@kernel
def _solve(solution: Floats, satellites_m: Floats, codes_m: Floats, residuals_m: Floats) -> float:
    """Gauss-Newton with Cauchy weights, so that a wrong orbit is outvoted. Returns the variance, or inf."""
    count = len(codes_m)
    normal, sums, row, change = np.empty((4, 4)), np.empty(4), np.ones(4), np.empty(4)
    scratch = np.empty(count)
    for _ in range(30):
        solution[3] = _residuals(solution, satellites_m, codes_m, residuals_m)
        for i in range(count):
            scratch[i] = abs(residuals_m[i])
        spread_m = median(scratch, count)
        scale_m2 = max(2 * spread_m, 2 * CODE_SIGMA_M) ** 2
        clear(normal, sums, 4)
        for i in range(count):
            distance_m = sight_m(solution, satellites_m[i])
            for axis in range(3):
                row[axis] = (solution[axis] - satellites_m[i, axis]) / distance_m
            accumulate(normal, sums, row, residuals_m[i], 1 / (1 + residuals_m[i] ** 2 / scale_m2), 4)
        if not invert(normal, 4):
            break
        multiply(normal, sums, change, 4)
        for i in range(4):
            solution[i] += change[i]
        if change[0] ** 2 + change[1] ** 2 + change[2] ** 2 < CODE_SIGMA_M**2:
            radius_m = math.sqrt(solution[0] ** 2 + solution[1] ** 2 + solution[2] ** 2)
            if LOWEST_M < radius_m < HIGHEST_M and spread_m < 5 * CODE_SIGMA_M:
                return float(CODE_SIGMA_M**2 * (normal[0, 0] + normal[1, 1] + normal[2, 2]))
    return math.inf
