"""What to simulate, and what is then known to have happened. Epochs are counted from 0, as `seq`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Signals: TypeAlias = Mapping[str, Sequence[str]]  # by system letter: any signals that RXM-RAWX can carry

SINGLE_BAND: Signals = {"G": ("1C",), "R": ("1C",)}
DUAL_BAND: Signals = {"G": ("1C", "2L"), "R": ("1C", "2C"), "E": ("1C", "7Q"), "C": ("2I", "7I")}
TRIPLE_BAND: Signals = {
    "G": ("1C", "2L", "5Q"),
    "R": ("1C", "2C"),
    "E": ("1C", "7Q", "5Q"),
    "C": ("2I", "7I", "6I"),
    "J": ("1C", "2L", "5Q"),
}


@dataclass(frozen=True)
class Slip:
    """A jump that the receiver does not announce."""

    seq: int
    sat: str | None = None  # None takes any satellite in lock
    cycles: Mapping[str, float] | None = None  # by signal; None draws them


@dataclass(frozen=True)
class Relock:
    """A satellite's phases are missing from `seq` on, and come back with new integers and lock time 0."""

    seq: int
    gap_s: float
    sat: str | None = None
    half_cycle_open_s: float = 0.0  # for how long they are then flagged, and may be half a cycle off


@dataclass(frozen=True)
class Blackout:
    """The same for all satellites at once. The epochs in the gap are empty."""

    seq: int
    gap_s: float
    half_cycle_open_s: float = 0.0


@dataclass(frozen=True)
class ClockStep:
    seq: int
    step_s: float = 0.001
    code_only: bool = False  # otherwise code and phase step, and the sampling instant moves


Event: TypeAlias = Slip | Relock | Blackout | ClockStep
Cause: TypeAlias = Literal["silent", "relock", "blackout", "half_cycle_resolved"]


@dataclass(frozen=True)
class Jump:
    """What a satellite's phases really did, reported in the first epoch that shows it."""

    sat: str
    cycles: Mapping[str, float]  # by signal; the right repair is minus this
    cause: Cause
    gap_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Events do not change the noise: a scenario without them gives the same data, unbroken."""

    seed: int = 0
    interval_s: float = 0.2
    signals: Signals = field(default_factory=lambda: DUAL_BAND)
    max_signals: int = 100  # a rising satellite waits for free channels
    motion: Literal["static", "walking", "driving"] = "driving"
    standing_s: float = 0.0  # before the motion starts
    week: int = 2400
    tow_s: float = 345_600.0
    latitude_deg: float = 35.7
    longitude_deg: float = 139.7
    noise: float = 1.0  # scales that of code, phase and Doppler; 1 is a low-cost receiver under open sky
    ionosphere: float = 1.0  # scales its waves and irregularities; 20 is a disturbed one
    clock_wander: float = 1.0  # 1 is a consumer crystal
    broadcast: bool = True  # whether the UBX bytes hold RXM-SFRBX
    events: Sequence[Event] = ()
    # More events are drawn at these mean rates, after a calm start.
    calm_s: float = 15.0
    slips_per_minute: float = 0.0
    relocks_per_minute: float = 0.0
    blackouts_per_minute: float = 0.0
    clock_steps_per_minute: float = 0.0
    longest_gap_s: float = 3.0
    half_cycle_open_s: float = 0.0
