"""`te-tecr`: TurboEdit's recursive mean and variance, with the TEC rate (Hieu et al. 2014, 2.2.1)."""

import math

import numpy as np

from unslip.engine.core.tracks import ALARM_BITS, HOLD
from unslip.engine.published.combinations import own_slip_cycles, wide_lane_cycles
from unslip.engine.published.filters import SIGMAS, TEST, conclude, note_reach
from unslip.engine.published.ionosphere import IONOSPHERE, TECR, jumped, learn_rate
from unslip_drivers.compiled import Ints, Record, Records, kernel

ALARM = ALARM_BITS["te-tecr"]
FIRST_SIGMA_CYCLES = 0.5
FLOOR_CYCLES = 0.5
STEADY_CYCLES = 1.0  # equation 6

STATE = np.dtype(
    [
        ("ionosphere", IONOSPHERE),
        ("test", TEST),
        ("offset_cycles", "f8"),  # the wide lane less its mean
        ("holding", "?"),
        ("jump_m", "f8"),  # of the geometry-free combination, in the open case
    ],
    align=True,
)


@kernel
def examine(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    """Equation 6 looks one epoch ahead, so a suspect phase is withheld for one epoch."""
    for index in active:
        own, state = steps[index], states[index]
        if own.partner < 0:
            continue
        other, finding, test = steps[own.partner], findings[own.slot, own.column], state.test
        # The engine may have flagged the phase that we asked it to withhold, with the jump still in it.
        restarted = own.pair.length == 1 or math.isnan(state.offset_cycles) or state.holding != own.held
        if restarted:
            test.count, test.variance, state.offset_cycles = 1, FIRST_SIGMA_CYCLES**2, 0.0
        change_cycles = wide_lane_cycles(own, other)
        state.offset_cycles += change_cycles
        test.residual, test.limit = state.offset_cycles, max(SIGMAS * math.sqrt(test.variance), FLOOR_CYCLES)
        jump = jumped(own, other, state.ionosphere, TECR, SIGMAS)
        jump_m = state.ionosphere.test.residual * own.stretch
        alarm = jump or abs(test.residual) >= test.limit  # equation 5
        learn_rate(own, other, state.ionosphere, alarm)
        state.holding = alarm and not own.held
        if own.held:
            if not restarted:
                _settle(own, other, state, finding, change_cycles, state.jump_m + (jump_m if jump else 0.0))
        elif alarm:
            finding.verdict, finding.alarms, state.jump_m = HOLD, ALARM, jump_m
        else:
            note_reach(finding, test, 1.0)
            note_reach(finding, state.ionosphere.test, own.wavelength_m / own.stretch)
            test.count += 1
            test.variance += (state.offset_cycles**2 - test.variance) / test.count  # equation 4
            state.offset_cycles -= state.offset_cycles / test.count  # equation 3


@kernel
def _settle(
    own: Record, other: Record, state: Record, finding: Record, change_cycles: float, jump_m: float
) -> None:
    test = state.test
    if abs(test.residual) < test.limit and abs(jump_m) < state.ionosphere.test.limit:
        conclude(finding, ALARM, 0.0, 0.0)  # an outlier
    elif abs(change_cycles) <= STEADY_CYCLES:
        wide_cycles = state.offset_cycles - change_cycles / 2  # the mean of both epochs
        cycles = own_slip_cycles(own, other, wide_cycles, jump_m)
        conclude(finding, ALARM, cycles, np.rint(cycles))
        state.offset_cycles -= np.rint(wide_cycles)
    else:
        conclude(finding, ALARM, math.nan, math.nan)
        state.offset_cycles = math.nan
