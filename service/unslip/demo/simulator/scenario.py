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


@dataclass(frozen=True)
class Bend:
    """A phase error grows from `seq` on. Lock is lost as in a Relock; the phase returns bent, and settles."""

    seq: int
    sat: str | None = None
    cycles: float | Mapping[str, float] = 0.3  # the error at its largest, on every signal or by signal
    grow_s: float = 2.0
    gap_s: float | None = 1.0  # None keeps the lock and the integers: the phase only bends away and back
    decay_s: float = 4.0
    after_cycles: float | Mapping[str, float] | None = None  # the error on its return; None takes `cycles`
    half_cycle_open_s: float = 0.0


@dataclass(frozen=True)
class Creep:
    """An unannounced slip that takes its time. The nearest whole number is its Jump, half way through.

    What `cycles` has beyond that number stays as an error until the signal next loses lock.
    """

    seq: int
    sat: str | None = None
    cycles: Mapping[str, float] | None = None  # by signal; None moves one signal by one cycle
    duration_s: float = 2.0


@dataclass(frozen=True)
class Reflection:
    """An extra path in a satellite's code, phase and Doppler, which swings between 0 and `size_m`."""

    seq: int
    sat: str | None = None
    size_m: float = 0.1
    duration_s: float = 30.0
    period_s: float = 10.0


@dataclass(frozen=True)
class Turn:
    """The antenna turns about its axis. Each turn winds every phase up by a cycle, and leaves code alone."""

    seq: int
    turns: float = 1.0
    duration_s: float = 5.0


Event: TypeAlias = Slip | Relock | Blackout | ClockStep | Bend | Creep | Reflection | Turn
Cause: TypeAlias = Literal["silent", "relock", "blackout", "half_cycle_resolved", "creep"]


@dataclass(frozen=True)
class Jump:
    """What a satellite's phases really did, reported in the first epoch that shows it."""

    sat: str
    cycles: Mapping[str, float]  # by signal; the right repair is minus this
    cause: Cause
    gap_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Base:
    """A station that stands near the rover's start, and tracks its satellites with a clock of its own.

    The two share the errors of orbits, satellite clocks and the atmosphere, less so with distance.
    """

    east_m: float = 800.0
    north_m: float = 600.0
    interval_s: float = 1.0  # a multiple of the rover's
    signals: Signals | None = None  # of some or all of the rover's systems; None takes the rover's
    noise: float = 0.5
    events: Sequence[Event] = ()  # their `seq` counts the rover's epochs


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Neither events nor a base change the noise: a scenario without them gives the same data, unbroken."""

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
    satellite_clock_wander: float = 0.0  # 1 is a random walk of 1 mm per root second, which is not broadcast
    broadcast: bool = True  # whether the rover's UBX bytes hold RXM-SFRBX; the base's always do
    base: Base | None = None
    events: Sequence[Event] = ()
    # More events are drawn at these mean rates, after a calm start.
    calm_s: float = 15.0
    slips_per_minute: float = 0.0
    relocks_per_minute: float = 0.0
    blackouts_per_minute: float = 0.0
    clock_steps_per_minute: float = 0.0
    bends_per_minute: float = 0.0  # of 0.1 to 0.4 cycles, each with a loss of lock
    creeps_per_minute: float = 0.0  # by one cycle, in 1 to 5 s
    reflections_per_minute: float = 0.0  # for 10 to 60 s
    turns_per_minute: float = 0.0  # by up to one turn either way, in 2 to 10 s
    reflection_m: float = 0.1
    longest_gap_s: float = 3.0
    half_cycle_open_s: float = 0.0
