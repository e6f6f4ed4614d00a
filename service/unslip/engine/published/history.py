"""Each signal's change since the previous epoch, and the signals that it is combined with.
# mypy: disable-error-code="arg-type"

Methods work on these changes alone. A change holds no correction and no ambiguity, so a method's filters
stay valid whatever became of its findings.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from unslip.engine.core.tracks import BREAK, MAX_SATELLITES, MAX_SIGNALS, PENDING, Tables
from unslip.engine.published.suitability import DISTINCT_HZ
from unslip_drivers.compiled import Ints, Record, Records, kernel

SIGNALS = MAX_SATELLITES * MAX_SIGNALS

# A run of consecutive changes of the same signals.
RUN = np.dtype([("members", "i8"), ("seq", "i8"), ("length", "i8"), ("fresh", "?")], align=True)

STEP = np.dtype(
    [
        ("slot", "i8"),
        ("column", "i8"),
        ("held", "?"),  # the previous phase was withheld, and its case is still open
        ("frequency_hz", "f8"),
        ("wavelength_m", "f8"),
        ("interval_s", "f8"),
        ("stretch", "f8"),  # this interval over the one before, and at least 1
        ("phase_m", "f8"),  # the changes; NaN where an observation is missing
        ("code_m", "f8"),
        ("doppler_m", "f8"),  # the phase change that Doppler and the clock's wander foretell
        ("partner", "i8"),  # the index of a signal on the farthest other band, or -1
        ("high", "i8"),  # three signals by falling frequency, this one among them, or -1
        ("middle", "i8"),
        ("low", "i8"),
        ("alone", RUN),
        ("pair", RUN),
        ("triple", RUN),
        ("last_phase_cycles", "f8"),
        ("last_code_m", "f8"),
        ("last_doppler_hz", "f8"),
    ],
    align=True,
)


class Detector:
    """A published method: a kernel over the epoch's changes, with one `state` record per signal."""

    def __init__(
        self, examine: Callable[[Ints, Records, Records, Records], None], state: np.dtype[Any]
    ) -> None:
        self._examine = examine
        self._steps = np.zeros(SIGNALS, STEP)
        self._states = np.zeros(SIGNALS, state)
        self._active = np.zeros(SIGNALS, np.int64)

    def examine(self, tables: Tables) -> None:
        count = follow(tables.clock, tables.satellites, tables.tracks, self._steps, self._active)
        active = self._active[:count]
        _presume_break_when_held(active, self._steps, tables.findings)
        self._examine(active, self._steps, self._states, tables.findings)


@kernel
def follow(now: Record, satellites: Records, tracks: Records, steps: Records, active: Ints) -> int:
    """Bring `steps` up to date, list in `active` those with a change, and return their number."""
    count = 0
    for slot in range(now.slots):
        first, life = count, satellites[slot].born_seq + 1
        for column in range(satellites[slot].columns):
            track, step = tracks[slot, column], steps[slot * MAX_SIGNALS + column]
            if track.continues:
                step.slot, step.column = slot, column
                _measure(step, track, now, life)
                active[count] = slot * MAX_SIGNALS + column
                count += 1
            step.last_phase_cycles, step.last_code_m = track.phase_cycles, track.code_m
            step.last_doppler_hz = track.doppler_hz
        if count > first:
            _combine(steps, active, first, count, now.seq, life)
    return count


@kernel
def _measure(step: Record, track: Record, now: Record, life: int) -> None:
    _extend(step.alone, life, now.seq)
    step.held = track.state == PENDING
    step.frequency_hz, step.wavelength_m = track.frequency_hz, track.wavelength_m
    step.stretch = max(now.interval_s / step.interval_s, 1.0) if step.alone.length > 1 else 1.0
    step.interval_s = now.interval_s
    step.phase_m = (track.phase_cycles - step.last_phase_cycles - track.settled_cycles) * track.wavelength_m
    step.code_m = track.code_m - step.last_code_m
    swept_cycles = (track.doppler_hz + step.last_doppler_hz) / 2 * now.interval_s
    step.doppler_m = now.wander_m - swept_cycles * track.wavelength_m


@kernel
def _combine(steps: Records, active: Ints, first: int, stop: int, seq: int, life: int) -> None:
    """Give each of one satellite's signals a pair and a triple of its own, as wide as its bands allow."""
    high = low = active[first]
    for place in range(first, stop):
        if steps[active[place]].frequency_hz > steps[high].frequency_hz:
            high = active[place]
        if steps[active[place]].frequency_hz < steps[low].frequency_hz:
            low = active[place]
    high_hz, low_hz = steps[high].frequency_hz, steps[low].frequency_hz
    middle, middle_hz, widest_hz = -1, math.nan, DISTINCT_HZ
    for place in range(first, stop):
        frequency_hz = steps[active[place]].frequency_hz
        clearance_hz = min(high_hz - frequency_hz, frequency_hz - low_hz)
        if clearance_hz > widest_hz:
            middle, middle_hz, widest_hz = active[place], frequency_hz, clearance_hz
    for place in range(first, stop):
        index = active[place]
        step = steps[index]
        step.partner = step.high = -1
        if high_hz - low_hz > DISTINCT_HZ:
            step.partner = low if 2 * step.frequency_hz > high_hz + low_hz else high
            _extend(step.pair, life * SIGNALS + step.partner, seq)
        if middle >= 0:
            step.high, step.middle, step.low = high, middle, low
            if 2 * step.frequency_hz > high_hz + middle_hz:
                step.high = index
            elif 2 * step.frequency_hz > middle_hz + low_hz:
                step.middle = index
            else:
                step.low = index
            _extend(
                step.triple, ((life * SIGNALS + step.high) * SIGNALS + step.middle) * SIGNALS + step.low, seq
            )


@kernel
def _extend(run: Record, members: int, seq: int) -> None:
    """A run is `fresh` when its signals are new, so that the noise learned so far is not theirs."""
    run.fresh = members != run.members
    run.length = run.length + 1 if seq == run.seq + 1 and not run.fresh else 1
    run.members, run.seq = members, seq


@kernel
def _presume_break_when_held(active: Ints, steps: Records, findings: Records) -> None:
    """A case that its method can no longer follow, for want of a band or a code, must not pass for clean."""
    for index in active:
        if steps[index].held:
            findings[steps[index].slot, steps[index].column].verdict = BREAK
