"""The tests of `cpr`, `doppler`, `mw-tecr` and `triple` as one pass that only raises alarms."""
# mypy: disable-error-code="arg-type"

import numpy as np

from unslip.engine.core.tracks import Tables
from unslip.engine.published import cpr, doppler, mw_tecr, triple
from unslip.engine.published.combinations import wide_lane_cycles
from unslip.engine.published.filters import MEMORY
from unslip.engine.published.history import SIGNALS, STEP, follow
from unslip_drivers.compiled import Ints, Record, Records, kernel

# Wider than the papers' limits: real errors have heavy tails, and four tests run on every signal.
SIGMAS = 6.0

_STATE = np.dtype(
    [
        ("cpr", cpr.STATE),
        ("doppler", doppler.STATE),
        ("mw_tecr", mw_tecr.STATE),
        ("triple", triple.DETECTION),
    ],
    align=True,
)


class Screen:
    """An alarm falls in the epoch of a jump. One from a combination falls on each of its signals."""

    def __init__(self) -> None:
        self._steps = np.zeros(SIGNALS, STEP)
        self._states = np.zeros(SIGNALS, _STATE)
        self._active = np.zeros(SIGNALS, np.int64)

    def examine(self, tables: Tables) -> None:
        """OR the four methods' bits into `tables.findings`' alarms."""
        _screen(
            tables.clock,
            tables.satellites,
            tables.tracks,
            tables.findings,
            self._steps,
            self._states,
            self._active,
        )


@kernel
def _screen(
    clock: Record,
    satellites: Records,
    tracks: Records,
    findings: Records,
    steps: Records,
    states: Records,
    active: Ints,
) -> None:
    for place in range(follow(clock, satellites, tracks, steps, active)):
        step, state = steps[active[place]], states[active[place]]
        alarms = cpr.ALARM * cpr.alarmed(step, state.cpr, SIGMAS)
        alarms |= doppler.ALARM * doppler.alarmed(step, state.doppler, SIGMAS)
        if step.partner >= 0:
            other, lane = steps[step.partner], state.mw_tecr
            change_cycles = wide_lane_cycles(step, other)
            if mw_tecr.alarmed(step, other, lane, SIGMAS):
                alarms |= mw_tecr.ALARM
                if abs(lane.test.residual) > lane.test.limit / 2:
                    # The size of the slip is not ours to know: the mean moves with the jump, and a rise in
                    # noise is learned as `exceeds` learns it.
                    lane.mean_square += min(lane.test.residual**2, lane.test.limit**2) / MEMORY
                    change_cycles -= lane.test.residual
            mw_tecr.learn(lane, change_cycles, float(MEMORY))
        if step.high >= 0:
            high, middle, low = steps[step.high], steps[step.middle], steps[step.low]
            alarms |= triple.ALARM * triple.alarmed(step, high, middle, low, state.triple, SIGMAS)
        findings[step.slot, step.column].alarms |= alarms
