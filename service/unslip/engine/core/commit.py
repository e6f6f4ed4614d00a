"""Act on the findings: keep arcs and corrections, and say what became of each observation."""

import math

import numpy as np

from unslip.engine.core.tracks import (
    BREAK,
    BY_GAP,
    BY_OVERFLOW,
    BY_RECEIVER,
    BY_UNDETECTABLE,
    CONTINUOUS,
    HOLD,
    NEW_ARC,
    NO_PHASE,
    NO_SLIP,
    PENDING,
    REPAIRED,
    RETRACT,
    SLIP,
)
from unslip_drivers.compiled import Ints, Record, Records, kernel
from unslip_drivers.gnss.epoch import EDIT_FIELDS
from unslip_drivers.gnss.signals import SATELLITE_IDS, SIGNAL_IDS

OUTCOMES = ("no_slip", "repaired", "flagged", "retracted")
CLEARED, FIXED, FLAGGED, RETRACTED = range(len(OUTCOMES))

MOST_PENDING_EPOCHS = 600  # a backstop: each method has its own patience

DECISION = np.dtype(
    [
        *EDIT_FIELDS,
        ("state", "i1"),  # an index of STATES
        ("arc", "i8"),  # 0 before the signal's first phase
        ("arc_age_s", "f8"),
        ("detectable_slip_cycles", "f8"),
        ("azimuth_deg", "f8"),
        ("elevation_deg", "f8"),
    ],
    align=True,
)

# One signal's share of a case that closed.
CLOSED = np.dtype(
    [
        ("sat", "i8"),
        ("outcome", "i8"),
        ("signal", "i8"),
        ("first_affected_seq", "i8"),
        ("gap_s", "f8"),
        ("alarms", "i8"),
        ("confidence", "f8"),
        ("float_cycles", "f8"),
        ("fixed_cycles", "f8"),
    ],
    align=True,
)

POLICY = np.dtype([("repairs", "?"), ("undetectable_cycles", "f8")], align=True)


@kernel
def commit(
    observations: Records,
    clock: Records,
    satellites: Records,
    tracks: Records,
    findings: Records,
    policy: Records,
    arcs: Ints,
    decisions: Records,
    closed: Records,
) -> int:
    """Fill `decisions`, row for row, and return how many entries of `closed` were written."""
    now, count = clock[0], 0
    for row in range(len(observations)):
        _presume_break(observations[row], decisions[row])
    for slot in range(now.slots):
        satellite = satellites[slot]
        for column in range(satellite.columns):
            track, finding = tracks[slot, column], findings[slot, column]
            track.state, track.settled_cycles = NO_PHASE, 0.0
            if track.row < 0:
                continue
            decision = decisions[track.row]
            if track.has_phase:
                verdict = _permitted(track, finding, observations[track.row], policy[0])
                if verdict != HOLD and track.published_seq >= 0 and track.alarms:
                    _close(closed[count], satellite.id, track, finding, verdict, now)
                    count += 1
                _apply(track, finding, observations[track.row], verdict, now, policy[0])
                decision.detectable_slip_cycles = finding.detectable_cycles
            elif decision.state == NEW_ARC:  # a number that is no phase
                track.in_arc = False
                continue
            decision.azimuth_deg, decision.elevation_deg = satellite.azimuth_deg, satellite.elevation_deg
            _report(track, now, decision)
            if finding.spoilt and track.state == CONTINUOUS and policy[0].repairs:
                decision.state, decision.withheld = PENDING, True
    for row in range(len(observations)):
        observation, decision = observations[row], decisions[row]
        if observation.sat < SATELLITE_IDS and observation.signal < SIGNAL_IDS:
            arcs[observation.sat, observation.signal] += decision.state == NEW_ARC
            decision.arc = arcs[observation.sat, observation.signal]
    return count


@kernel
def may_hold(track: Record, repairs: bool) -> bool:
    """Whether withholding this phase could still save its arc."""
    closing = track.arc_half_open and not track.half_open
    return bool(repairs and not closing and track.pending_epochs < MOST_PENDING_EPOCHS)


@kernel
def _presume_break(observation: Record, decision: Record) -> None:
    """The decision for an observation that no track follows."""
    decision.state = NO_PHASE if math.isnan(observation.phase_cycles) else NEW_ARC
    decision.half_cycle_open = observation.half_cycle_open
    decision.detectable_slip_cycles = decision.azimuth_deg = decision.elevation_deg = math.nan


@kernel
def _permitted(track: Record, finding: Record, observation: Record, policy: Record) -> int:
    """The verdict that the mode, the format and the output's promises leave of a finding."""
    verdict: int = finding.verdict
    track.alarms |= finding.alarms | BY_RECEIVER * (track.lost or track.half_moved) | BY_GAP * track.gapped
    if not track.in_arc:
        track.alarms |= BY_GAP
        return BREAK
    if verdict in (BREAK, RETRACT):
        return verdict
    if verdict == HOLD:
        return HOLD if may_hold(track, policy.repairs) else BREAK
    if not policy.repairs and (verdict != NO_SLIP or track.lost or track.half_moved):
        return BREAK
    if track.arc_half_open and not track.half_open:
        return BREAK  # consumers take either edge of the half-cycle flag for a slip
    correction_cycles = track.correction_cycles - finding.slip_cycles * (verdict == SLIP)
    if not observation.correction_min_cycles <= correction_cycles <= observation.correction_max_cycles:
        track.alarms |= BY_OVERFLOW
        return BREAK
    if policy.undetectable_cycles < math.inf and not finding.detectable_cycles <= policy.undetectable_cycles:
        track.alarms |= BY_UNDETECTABLE
        return BREAK
    if verdict == NO_SLIP and (track.lost or track.half_moved):
        finding.slip_cycles = 0.0
        return SLIP  # an announced break that turned out to be none is still our claim
    return verdict


@kernel
def _close(entry: Record, sat: int, track: Record, finding: Record, verdict: int, now: Record) -> None:
    entry.sat, entry.signal, entry.alarms = sat, track.signal, track.alarms
    entry.outcome = (CLEARED, FIXED, FLAGGED, FLAGGED, RETRACTED)[verdict]
    entry.first_affected_seq = track.repaired_seq if verdict == RETRACT else track.published_seq + 1
    entry.gap_s = now.time_s - track.published_s if track.published_seq < now.seq - 1 else 0.0
    entry.float_cycles, entry.confidence = finding.float_cycles, finding.confidence
    entry.fixed_cycles = finding.slip_cycles if verdict == SLIP else 0.0 if verdict == NO_SLIP else math.nan


@kernel
def _apply(
    track: Record, finding: Record, observation: Record, verdict: int, now: Record, policy: Record
) -> None:
    if verdict == HOLD:
        track.state = PENDING
        track.pending_epochs += 1
        return
    if verdict == NO_SLIP:
        track.state = CONTINUOUS
    elif verdict == SLIP:
        track.state, track.settled_cycles, track.repaired_seq = REPAIRED, -finding.slip_cycles, now.seq
    else:
        first_cycles = _first_correction_cycles(track, finding, observation) if policy.repairs else 0.0
        track.state, track.settled_cycles, track.repaired_seq = (
            NEW_ARC,
            first_cycles - track.correction_cycles,
            -1,
        )
        track.in_arc = True
        track.arc_start_s, track.arc_half_open = now.time_s, track.half_open
    track.correction_cycles += track.settled_cycles
    track.published_s, track.published_seq = now.time_s, now.seq
    track.lost = track.chatters = track.half_moved = track.gapped = False
    track.pending_epochs = track.alarms = 0


@kernel
def _first_correction_cycles(track: Record, finding: Record, observation: Record) -> float:
    """A new arc starts on our best guess, because a jump on one band makes RTKLIB reset the other too."""
    if not (finding.aligns and track.in_arc):
        return 0.0
    cycles = track.correction_cycles - finding.slip_cycles
    if cycles % 1 and not track.half_open:
        cycles = np.rint(track.correction_cycles - finding.float_cycles)
    return (
        float(cycles)
        if observation.correction_min_cycles <= cycles <= observation.correction_max_cycles
        else 0.0
    )


@kernel
def _report(track: Record, now: Record, decision: Record) -> None:
    decision.state = track.state
    decision.withheld = track.state == PENDING
    if track.in_arc:
        decision.correction_cycles = track.correction_cycles
        decision.half_cycle_open = track.arc_half_open
        decision.arc_age_s = now.time_s - track.arc_start_s
