"""`phase-phase`: one band's change against another's (Elashiry et al. 2015, equation 21). It only detects."""

import math

from unslip.engine.core.tracks import ALARM_BITS
from unslip.engine.published.combinations import geometry_free_m
from unslip.engine.published.filters import SIGMAS, TEST, conclude, exceeds, note_reach
from unslip.engine.published.ionosphere import FLOOR_M, PRIOR_SIGMA_M
from unslip_drivers.compiled import Ints, Records, kernel

ALARM = ALARM_BITS["phase-phase"]
STATE = TEST


@kernel
def examine(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    for index in active:
        own, test = steps[index], states[index]
        if own.partner < 0:
            continue
        finding, change_m = findings[own.slot, own.column], geometry_free_m(own, steps[own.partner])
        if own.pair.fresh:
            test.count = 0
        if exceeds(test, change_m / own.stretch, SIGMAS, PRIOR_SIGMA_M, FLOOR_M):
            conclude(finding, ALARM, math.nan, math.nan)
        else:
            note_reach(finding, test, own.wavelength_m / own.stretch)
