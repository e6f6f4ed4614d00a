"""What becomes of a signal, settled or not: repair it, wait, give up, or leave out one phase."""

from unslip.engine.core.commit import may_hold
from unslip.engine.core.tracks import BREAK, HOLD, NO_SLIP, RETRACT, SLIP
from unslip.engine.fused.model import SETTLED, ionosphere_m2
from unslip_drivers.compiled import Record, kernel

# A small silent jump this soon after a repair may be that repair's error coming out.
SMALL_JUMP_CYCLES = 2.0
RETRACTION_EPOCHS, PROBATION_EPOCHS = 3, 10
YOUNG_ARC_EPOCHS = 2.5

# How long a phase is withheld: for a second opinion, and for a weak signal to recover.
PATIENCE_S, RECOVERY_S = 1.5, 3.0
NEAR_MISS = 10.0  # times the accepted risk
# A case is worth waiting for while a good phase would give its jump to this.
HOPEFUL_CYCLES = 0.22
SPOILT_CYCLES, SPOILT_SIGMAS = 0.17, 9.0

# Usable phases are withheld from an allowance, of which the less urgent uses must leave a reserve.
WITHHELD_SHARE, MOST_SPARE_PHASES = 0.019, 500.0
RESERVE_AFTER_LOSS, RESERVE_FOR_SPOILT = 10.0, 20.0


@kernel
def judge(now: Record, common: Record, track: Record, finding: Record, signal: Record, state: Record) -> None:
    finding.verdict = _verdict(now, track, finding, signal)
    if finding.verdict == HOLD:
        waited_s = track.pending_epochs * now.usual_interval_s
        patient = waited_s < _patience_s(common, track, finding, signal, state)
        # RTK makes little use of a half-cycle-open phase as it is, so that one costs nothing.
        reserve = RESERVE_AFTER_LOSS if track.lost else 1.0
        if patient and may_hold(track, common.repairs) and (track.half_open or _spend(common, reserve)):
            return
        finding.verdict = BREAK
    common.spare_phases = min(common.spare_phases + WITHHELD_SHARE, MOST_SPARE_PHASES)
    if finding.verdict == NO_SLIP and track.continues and _is_spoilt(track, finding, signal, state):
        finding.spoilt = _spend(common, RESERVE_FOR_SPOILT)


@kernel
def _verdict(now: Record, track: Record, finding: Record, signal: Record) -> int:
    settled, silent = signal.role == SETTLED, not (track.lost or track.half_moved)
    if track.chatters and not track.half_moved:
        return HOLD
    if settled and finding.slip_cycles == 0:
        return NO_SLIP
    if silent and track.repaired_seq >= 0 and (not settled or abs(finding.slip_cycles) <= SMALL_JUMP_CYCLES):
        if now.seq - track.repaired_seq <= RETRACTION_EPOCHS:
            return RETRACT
        if now.seq - track.repaired_seq <= PROBATION_EPOCHS and settled:
            return BREAK
    if not settled:
        return HOLD
    # An arc that has only just begun, or that will end when its half cycle closes, is not worth a risk.
    young = now.time_s - track.arc_start_s < YOUNG_ARC_EPOCHS * now.usual_interval_s
    return BREAK if silent and (young or track.arc_half_open) else SLIP


@kernel
def _patience_s(common: Record, track: Record, finding: Record, signal: Record, state: Record) -> float:
    if not track.lost or (track.chatters and not track.half_moved):
        return PATIENCE_S
    if track.arc_half_open:
        return 0.0
    if track.half_open:
        # Published, it costs two breaks, and its jump on closing makes RTKLIB reset the other bands.
        return float(common.max_gap_s)
    passing_m2 = signal.noise_factor * signal.noise_m2
    lasting_m2 = signal.variance_m2 - passing_m2 - signal.relock_m2 + state.prior_m2
    if lasting_m2 < (HOPEFUL_CYCLES * track.wavelength_m) ** 2 and passing_m2 > lasting_m2 / 4:
        return RECOVERY_S
    return PATIENCE_S if finding.confidence > 1 - NEAR_MISS * common.risk else 0.0


@kernel
def _spend(common: Record, reserve: float) -> bool:
    affordable: bool = common.spare_phases >= reserve
    common.spare_phases -= affordable
    return affordable


@kernel
def _is_spoilt(track: Record, finding: Record, signal: Record, state: Record) -> bool:
    """Much further from its recent level than the receiver's sigma lets a consumer expect."""
    error_m2 = (finding.float_cycles * track.wavelength_m + signal.transient_m) ** 2
    limit_cycles = max(SPOILT_CYCLES, SPOILT_SIGMAS * track.phase_sigma_cycles)
    others_m2 = state.prior_m2 + signal.mu**2 * ionosphere_m2(state, state.span_s)
    limit_m2 = max((limit_cycles * track.wavelength_m) ** 2, 4 * signal.variance_m2, 9 * others_m2)
    return bool(error_m2 > limit_m2 and not track.arc_half_open)
