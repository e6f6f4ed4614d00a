"""`fbmwa-tecr` and `fbmwa-stpir`: wide-lane means before and after an epoch (Hieu et al. 2014, 2.2.3).

A phase that strays from the backward mean, or whose geometry-free combination jumps, is withheld until
the forward window is full. A step that only the two means reveal is flagged when they do.
"""

import math

import numpy as np

from unslip.engine.core.tracks import ALARM_BITS, HOLD
from unslip.engine.published.combinations import own_slip_cycles, wide_lane_cycles
from unslip.engine.published.filters import SIGMAS, conclude, note_reach
from unslip.engine.published.ionosphere import IONOSPHERE, STPIR, TECR, jumped, learn_rate
from unslip_drivers.compiled import Ints, Record, Records, kernel

TECR_ALARM, STPIR_ALARM = ALARM_BITS["fbmwa-tecr"], ALARM_BITS["fbmwa-stpir"]
FORWARD = 8  # epochs; all but the last are withheld
BACKWARD = 25
FEWEST_BACKWARD = 5
FLOOR_CYCLES = 0.5
_KEPT = FORWARD + BACKWARD

STATE = np.dtype(
    [
        ("ionosphere", IONOSPHERE),
        ("wide_cycles", "f8", _KEPT),  # a ring, counted from the start of the run
        ("count", "i8"),
        ("age", "i8"),  # of the open case, in epochs
        ("holding", "?"),
        ("jumped", "?"),
        ("jump_m", "f8"),
    ],
    align=True,
)


@kernel
def examine_with_tecr(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    _examine(active, steps, states, findings, TECR, TECR_ALARM)


@kernel
def examine_with_stpir(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    _examine(active, steps, states, findings, STPIR, STPIR_ALARM)


@kernel
def _examine(
    active: Ints, steps: Records, states: Records, findings: Records, carried: float, alarm: int
) -> None:
    for index in active:
        own, state = steps[index], states[index]
        if own.partner < 0:
            continue
        other, finding = steps[own.partner], findings[own.slot, own.column]
        # The engine may have flagged the phase that we asked it to withhold, with the jump still in it.
        refused = state.holding and not own.held
        restarted = _append(state, wide_lane_cycles(own, other), own.pair.length == 1 or refused)
        jump = jumped(own, other, state.ionosphere, carried, SIGMAS)
        suspect = jump or (not own.held and _step(state, 1)[1])
        learn_rate(own, other, state.ionosphere, suspect)
        state.age = state.age + 1 if own.held else 1
        if own.held and (restarted or jump):  # the forward window holds more than one event
            conclude(finding, alarm, math.nan, math.nan)
            state.count = 0
        elif state.age == FORWARD:
            _settle(own, other, state, finding, alarm)
        elif own.held or suspect:
            finding.verdict, finding.alarms = HOLD, alarm
            if not own.held:
                state.jumped, state.jump_m = jump, state.ionosphere.test.residual * own.stretch
        elif _step(state, FORWARD)[1]:
            conclude(finding, alarm, math.nan, math.nan)
            state.count = 0
        else:
            note_reach(finding, state.ionosphere.test, own.wavelength_m / own.stretch)
        state.holding = finding.verdict == HOLD


@kernel
def _append(state: Record, change_cycles: float, restart: bool) -> bool:
    """Returns whether the wide lane had to start again."""
    restart = restart or state.count == 0 or math.isnan(change_cycles)
    if restart:
        state.wide_cycles[0], state.count = 0.0, 1
    else:
        state.wide_cycles[state.count % _KEPT] = state.wide_cycles[(state.count - 1) % _KEPT] + change_cycles
        state.count += 1
    return restart


@kernel
def _moments(state: Record, first: int, stop: int) -> tuple[float, float]:
    """Equations 14 and 18."""
    total = squares = 0.0
    for place in range(first, stop):
        total += state.wide_cycles[place % _KEPT]
        squares += state.wide_cycles[place % _KEPT] ** 2
    mean = total / (stop - first)
    return mean, max(squares / (stop - first) - mean**2, 0.0)


@kernel
def _step(state: Record, forward: int) -> tuple[float, bool]:
    """Equations 15 to 17: the step in the mean before the last `forward` epochs, and whether it is a slip."""
    split = state.count - forward
    if split < FEWEST_BACKWARD:
        return math.nan, False
    before_cycles, before_variance = _moments(state, max(split - BACKWARD, 0), split)
    after_cycles, after_variance = _moments(state, split, state.count)
    step_cycles = after_cycles - before_cycles
    return step_cycles, abs(step_cycles) >= max(
        SIGMAS * math.sqrt(before_variance + after_variance), FLOOR_CYCLES
    )


@kernel
def _settle(own: Record, other: Record, state: Record, finding: Record, alarm: int) -> None:
    step_cycles, stepped = _step(state, FORWARD)
    if not (stepped or state.jumped):
        conclude(finding, alarm, 0.0, 0.0)
        return
    cycles = own_slip_cycles(own, other, step_cycles, state.jump_m)
    conclude(finding, alarm, cycles, np.rint(cycles))
    for place in range(state.count - FORWARD, state.count):
        state.wide_cycles[place % _KEPT] -= np.rint(step_cycles)
    if math.isnan(step_cycles):
        state.count = 0
