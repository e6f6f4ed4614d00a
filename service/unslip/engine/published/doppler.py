"""`doppler`: phase change against integrated Doppler (Elashiry et al. 2015, equation 11, sign corrected)."""

from unslip.engine.core.tracks import ALARM_BITS
from unslip.engine.published.filters import SIGMAS, TEST, conclude, exceeds, nearest_whole, note_reach
from unslip_drivers.compiled import Ints, Record, Records, kernel

ALARM = ALARM_BITS["doppler"]
STATE = TEST
PRIOR_SIGMA_M_S = 0.1
FLOOR_CYCLES = 0.3  # under half a cycle, the smallest slip


@kernel
def alarmed(step: Record, test: Record, sigmas: float) -> bool:
    if step.alone.fresh:
        test.count = 0
    # The trapezoid's error grows faster than the interval.
    surplus_m = (step.phase_m - step.doppler_m) / step.stretch**2
    floor_m = FLOOR_CYCLES * step.wavelength_m
    return exceeds(test, surplus_m, sigmas, PRIOR_SIGMA_M_S * step.interval_s, floor_m)


@kernel
def examine(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    for index in active:
        step, test = steps[index], states[index]
        finding, per_cycle_m = findings[step.slot, step.column], step.wavelength_m / step.stretch**2
        if alarmed(step, test, SIGMAS):
            cycles = test.residual / per_cycle_m
            conclude(finding, ALARM, cycles, nearest_whole(cycles, test.limit / per_cycle_m))
        else:
            note_reach(finding, test, per_cycle_m)
