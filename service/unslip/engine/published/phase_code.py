"""`phase-code`: phase change against code change (Elashiry et al. 2015, equation 16). It only detects."""

import math

from unslip.engine.core.tracks import ALARM_BITS
from unslip.engine.published.filters import SIGMAS, TEST, conclude, exceeds, note_reach
from unslip_drivers.compiled import Ints, Records, kernel

ALARM = ALARM_BITS["phase-code"]
STATE = TEST
PRIOR_SIGMA_M = 0.5
FLOOR_CYCLES = 0.5


@kernel
def examine(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    for index in active:
        step, test = steps[index], states[index]
        finding, surplus_m = findings[step.slot, step.column], step.phase_m - step.code_m
        if step.alone.fresh:
            test.count = 0
        if exceeds(test, surplus_m, SIGMAS, PRIOR_SIGMA_M, FLOOR_CYCLES * step.wavelength_m):
            conclude(finding, ALARM, surplus_m / step.wavelength_m, math.nan)
        else:
            note_reach(finding, test, step.wavelength_m)
