"""Test every satellite against its prior, and give each of its signals a verdict."""

import numpy as np

from unslip.engine.core.linear import form
from unslip.engine.core.tracks import BREAK, BY_FILTER, BY_GEOMETRY, NO_SLIP
from unslip.engine.fused.model import SETTLED, join, weigh
from unslip.engine.fused.prior import combine_priors
from unslip.engine.fused.relock import learn_half_lattice
from unslip.engine.fused.settle import settle
from unslip.engine.fused.verdicts import judge
from unslip.engine.geometry.source import BROADCAST, LEARNED
from unslip_drivers.compiled import Record, Records, kernel

QUIET_MISFIT = 6.0  # plus one for each signal: below it, no slip could outweigh its prior odds
DETECTION_SIGMAS = 9.0
ALIGNABLE_CYCLES = 2.0


@kernel
def decide(
    clock: Records,
    satellites: Records,
    tracks: Records,
    findings: Records,
    common: Records,
    states: Records,
    signals: Records,
    predictions: Records,
    groups: Records,
    ballots: Records,
) -> None:
    now, shared, group = clock[0], common[0], groups[0]
    for slot in range(now.slots):
        state, columns = states[slot], satellites[slot].columns
        group.size, calm = 0, True
        for column in range(columns):
            track, signal = tracks[slot, column], signals[slot, column]
            findings[slot, column].verdict, signal.role = BREAK, SETTLED
            if signal.member:
                join(group, column, track, signal)
                calm &= not (signal.interrupted or track.pending_epochs)
        combine_priors(state, predictions[:, slot], group.changes_m[0] if group.size else 0.0)
        if group.size == 0 or not weigh(group, state, signals[slot], state.prior_m2):
            continue
        misfit = _estimate(group, state, findings[slot])
        if not (calm and misfit < QUIET_MISFIT + group.size):
            settle(
                tracks[slot], findings[slot], signals[slot, :columns], state, group, ballots[0], shared.risk
            )
        outlier = predictions[LEARNED, slot].outlier or predictions[BROADCAST, slot].outlier
        for column in range(columns):
            track, finding, signal = tracks[slot, column], findings[slot, column], signals[slot, column]
            if signal.member:
                learn_half_lattice(shared, track, finding, signal, state)
                judge(now, shared, track, finding, signal, state)
                if finding.verdict != NO_SLIP and track.continues:
                    finding.alarms |= BY_FILTER | BY_GEOMETRY * outlier


@kernel
def _estimate(group: Record, state: Record, findings: Records) -> float:
    """Each signal's float jump and smallest detectable slip. Returns the chi-square of no slip."""
    for i in range(group.size):
        finding = findings[group.columns[i]]
        group.changes_m[i] -= state.prior_m
        sigma_cycles = group.weights[i, i] ** -0.5 / group.wavelengths_m[i]
        finding.detectable_cycles = np.ceil(2 * DETECTION_SIGMAS * sigma_cycles) / 2
        finding.float_cycles = group.changes_m[i] / group.wavelengths_m[i]
        finding.aligns = sigma_cycles < ALIGNABLE_CYCLES
    return form(group.changes_m, group.weights, group.changes_m, group.size)
