"""What the engine says about one epoch."""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import numpy.typing as npt

from unslip.engine.core.commit import OUTCOMES
from unslip.engine.core.tracks import ALARM_BITS
from unslip.engine.reasons import REASONS
from unslip_drivers.gnss.epoch import Epoch
from unslip_drivers.gnss.signals import SATELLITE_NAMES, SIGNAL_NAMES

Outcome = Literal["no_slip", "repaired", "flagged", "retracted"]
_REASON_WORDS = tuple(REASONS)


class CaseSignal(NamedTuple):
    """The jump of one signal's phase. The correction is its negative."""

    signal: str
    float_cycles: float | None
    fixed_cycles: float | None


@dataclass(frozen=True, slots=True)
class Case:
    """A suspected slip that ended in this epoch: the signals of one satellite that fared alike."""

    sat: str
    outcome: Outcome
    first_affected_seq: int
    gap_s: float  # between the published phases on either side; 0 if they are consecutive
    raised_by: tuple[str, ...]
    confidence: float | None  # in the best candidate, accepted or not
    signals: tuple[CaseSignal, ...]
    reason: str = ""  # a key of REASONS


@dataclass(frozen=True, slots=True)
class Result:
    seq: int
    received: Epoch
    decisions: npt.NDArray[Any]  # one DECISION for each of the epoch's observations
    cases: tuple[Case, ...]
    clock_step_s: float

    @property
    def corrected(self) -> Epoch:
        """The epoch as it is published: with our corrections, lock times and flags."""
        observations, decisions = self.received.observations.copy(), self.decisions
        observations["phase_cycles"] += decisions["correction_cycles"]
        observations["phase_cycles"][decisions["withheld"]] = np.nan
        observations["correction_min_cycles"] -= decisions["correction_cycles"]
        observations["correction_max_cycles"] -= decisions["correction_cycles"]
        observations["lock_min_s"] = observations["lock_max_s"] = decisions["lock_s"]
        observations["lost_lock"] = (decisions["lock_s"] == 0) & ~np.isnan(observations["phase_cycles"])
        observations["half_cycle_open"] = decisions["half_cycle_open"]
        observations["half_cycle_subtracted"] = False
        return dataclasses.replace(self.received, observations=observations)


def cases_from(closed: list[tuple[Any, ...]]) -> tuple[Case, ...]:
    """Group `Closed` records, as tuples, by satellite, outcome and reason."""
    cases = []
    for (sat, outcome, reason), group in itertools.groupby(sorted(closed), key=lambda row: row[:3]):
        first_seq, longest_gap_s, alarms, confidence, signals = math.inf, 0.0, 0, math.inf, []
        for _, _, _, signal, seq, gap_s, raised, certainty, float_cycles, fixed_cycles in group:
            first_seq, longest_gap_s = min(first_seq, seq), max(longest_gap_s, gap_s)
            alarms, confidence = alarms | raised, min(confidence, certainty)
            signals.append(CaseSignal(SIGNAL_NAMES[signal], _known(float_cycles), _known(fixed_cycles)))
        ending = cast(Outcome, OUTCOMES[outcome])
        cases.append(
            Case(
                SATELLITE_NAMES[sat],
                ending,
                int(first_seq),
                longest_gap_s,
                _names_of(alarms),
                _known(confidence),
                tuple(signals),
                _REASON_WORDS[reason],
            )
        )
    return tuple(cases)


@functools.lru_cache(maxsize=1024)
def _names_of(alarms: int) -> tuple[str, ...]:
    return tuple(name for name, bit in ALARM_BITS.items() if alarms & bit)


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
