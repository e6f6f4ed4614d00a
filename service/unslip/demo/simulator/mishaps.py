"""Plays a scenario's events onto blocks of epochs, and keeps the truth about them."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from unslip.demo.simulator.distortions import (
    Curve,
    Distortions,
    constant,
    decaying,
    easing,
    growing,
    swinging,
)
from unslip.demo.simulator.scenario import (
    Bend,
    Blackout,
    Cause,
    ClockStep,
    Creep,
    Event,
    Jump,
    Reflection,
    Relock,
    Scenario,
    Slip,
    Turn,
)
from unslip.demo.simulator.sky import Array

_SIGNAL_STATE = np.dtype(
    [
        ("offset_cycles", "f8"),  # the sum of all jumps
        ("stuck_cycles", "f8"),  # where creeps have left the phase between two integers
        ("turned_cycles", "f8"),  # the sum of the turns that are over
        ("phase_gaps", "i2"),  # counts, because events overlap
        ("blackouts", "i2"),
        ("half_cycle_open", "?"),
        ("half_cycle_subtracted", "?"),
    ],
    align=True,
)


class Mishaps:
    """After `play`, its public arrays describe that block, by epoch and then by signal."""

    def __init__(
        self, scenario: Scenario, names: Sequence[tuple[str, str]], epochs: int, random: np.random.Generator
    ) -> None:
        """`names` holds each signal's satellite and signal name, and `epochs` is the length of a block."""
        self._scenario, self._random, self._epochs = scenario, random, epochs
        self._sats, self._signals = (np.array(column) for column in zip(*names, strict=True))
        self.state = np.zeros((epochs, len(names)), _SIGNAL_STATE)
        self.clock_steps_s = np.zeros((epochs, 2))  # sums so far: in code and phase, and in code only
        self.relocks = np.zeros((epochs, len(names)), bool)
        self.jumps: defaultdict[int, list[Jump]] = defaultdict(list)
        self.steps_s: defaultdict[int, float] = defaultdict(float)
        self.distortions = Distortions(len(names), epochs, scenario.interval_s)
        self._hidden_cycles = np.zeros(len(names))  # jumps that no phase has shown yet
        self._half_cycles_off = np.zeros(len(names))
        self._open_until = np.zeros(len(names), int)
        self._order = itertools.count()
        self._agenda: list[tuple[int, int, Callable[[int], None]]] = []
        for event in scenario.events:
            self._plan(event.seq, partial(self._begin, event))

    def play(self, first_seq: int, tracked: Array) -> None:
        self._first_seq, self._tracked = first_seq, tracked
        self.state[:], self.clock_steps_s[:] = self.state[-1].copy(), self.clock_steps_s[-1].copy()
        self.relocks[:] = False
        self.jumps.clear()
        self.steps_s.clear()
        self._draw_events()
        while self._agenda and self._agenda[0][0] < first_seq + self._epochs:
            seq, _, action = heapq.heappop(self._agenda)
            action(seq - first_seq)

    def _plan(self, seq: int, action: Callable[[int], None]) -> None:
        heapq.heappush(self._agenda, (seq, next(self._order), action))

    def _draw_events(self) -> None:
        scenario, random = self._scenario, self._random

        def seqs(per_minute: float) -> list[int]:
            count = random.poisson(per_minute * self._epochs * scenario.interval_s / 60)
            drawn = (self._first_seq + random.integers(self._epochs, size=count)).tolist()
            return [seq for seq in drawn if seq * scenario.interval_s >= scenario.calm_s]

        def gap_s() -> float:
            return random.uniform(0.1, 1) * scenario.longest_gap_s

        open_s, step_s = scenario.half_cycle_open_s, -0.001 if self.clock_steps_s[0, 0] > 0 else 0.001
        events: list[Event] = [
            *(Slip(seq) for seq in seqs(scenario.slips_per_minute)),
            *(Relock(seq, gap_s(), None, open_s) for seq in seqs(scenario.relocks_per_minute)),
            *(Blackout(seq, gap_s(), open_s) for seq in seqs(scenario.blackouts_per_minute)),
            *(ClockStep(seq, step_s) for seq in set(seqs(scenario.clock_steps_per_minute))),
            *(self._any_bend(seq, gap_s()) for seq in seqs(scenario.bends_per_minute)),
            *(Creep(seq, duration_s=random.uniform(1, 5)) for seq in seqs(scenario.creeps_per_minute)),
            *(
                Reflection(seq, None, scenario.reflection_m, random.uniform(10, 60), random.uniform(5, 20))
                for seq in seqs(scenario.reflections_per_minute)
            ),
            *(
                Turn(seq, random.uniform(-1, 1), random.uniform(2, 10))
                for seq in seqs(scenario.turns_per_minute)
            ),
        ]
        for event in events:
            self._plan(event.seq, partial(self._begin, event))

    def _any_bend(self, seq: int, gap_s: float) -> Bend:
        random, names = self._random, np.unique(self._signals).tolist()
        before, after = random.uniform(0.1, 0.4, (2, len(names))) * random.choice([-1, 1], (2, len(names)))
        return Bend(
            seq,
            cycles=dict(zip(names, before.tolist(), strict=True)),
            grow_s=random.uniform(1, 3),
            gap_s=gap_s,
            decay_s=random.uniform(2, 6),
            after_cycles=dict(zip(names, after.tolist(), strict=True)),
            half_cycle_open_s=self._scenario.half_cycle_open_s,
        )

    def _begin(self, event: Event, row: int) -> None:
        if isinstance(event, ClockStep):
            self.clock_steps_s[row:, int(event.code_only)] += event.step_s
            self.steps_s[row] += event.step_s
            return
        signals = (
            np.arange(len(self._sats)) if isinstance(event, Blackout | Turn) else self._victim(event.sat, row)
        )
        if not len(signals):
            return
        match event:
            case Slip():
                self._jump(row, signals, self._slip_cycles(event, signals), "silent")
            case Relock() | Blackout():
                self._lose_lock(event, signals, row)
            case Bend():
                self._bend(event, signals)
            case Creep():
                self._creep(event, signals)
            case Reflection():
                end_seq = event.seq + self._epochs_in(event.duration_s)
                shape = partial(swinging, event)
                self.distortions.curves.append(
                    Curve("path_m", signals, event.size_m, event.seq, end_seq, shape)
                )
            case Turn():
                end_seq = event.seq + self._epochs_in(event.duration_s)
                self._plan(end_seq, partial(self._keep, "turned_cycles", signals, event.turns))
                shape = partial(easing, event.duration_s)
                self.distortions.curves.append(
                    Curve("turn_cycles", signals, event.turns, event.seq, end_seq, shape)
                )

    def _epochs_in(self, duration_s: float) -> int:
        return math.ceil(duration_s / self._scenario.interval_s - 1e-9)

    def _lose_lock(self, event: Relock | Blackout, signals: Array, row: int) -> None:
        missing = self._epochs_in(event.gap_s)
        self.state["phase_gaps"][row:, signals] += 1
        self.state["blackouts"][row:, signals] += isinstance(event, Blackout)
        self._plan(event.seq + missing, partial(self._relock, event, signals, missing))

    def _bend(self, bend: Bend, signals: Array) -> None:
        lost_seq = bend.seq + self._epochs_in(bend.grow_s)
        back_seq = lost_seq + self._epochs_in(bend.gap_s or 0)
        if bend.gap_s is not None:
            loss = Relock(lost_seq, bend.gap_s, bend.sat, bend.half_cycle_open_s)
            self._plan(lost_seq, partial(self._lose_lock, loss, signals))
        before, after = (
            self._by_signal(cycles, signals, strict=bend.sat is not None)
            for cycles in (bend.cycles, bend.cycles if bend.after_cycles is None else bend.after_cycles)
        )
        end_seq = back_seq + self._epochs_in(bend.decay_s)
        self.distortions.curves += [
            # It is at its largest in the last epoch before the loss.
            Curve("tracking_cycles", signals, before, bend.seq - 1, lost_seq, partial(growing, bend.grow_s)),
            Curve("tracking_cycles", signals, after, back_seq, end_seq, partial(decaying, bend.decay_s)),
        ]

    def _creep(self, creep: Creep, signals: Array) -> None:
        if creep.cycles is None:
            cycles = np.zeros(len(signals))
            cycles[self._random.integers(len(signals))] = self._random.choice([-1, 1])
        else:
            cycles = self._by_signal(creep.cycles, signals)
        whole_cycles = np.rint(cycles)
        middle_seq = creep.seq + self._epochs_in(creep.duration_s / 2)
        end_seq = creep.seq + self._epochs_in(creep.duration_s)
        self.distortions.curves += [
            Curve("tracking_cycles", signals, cycles, creep.seq, end_seq, partial(easing, creep.duration_s)),
            Curve("tracking_cycles", signals, -whole_cycles, middle_seq, end_seq, constant),
        ]
        if whole_cycles.any():
            self._plan(middle_seq, lambda row: self._jump(row, signals, whole_cycles, "creep"))
        self._plan(end_seq, partial(self._keep, "stuck_cycles", signals, cycles - whole_cycles))

    def _keep(self, field: str, signals: Array, cycles: Array | float, row: int) -> None:
        """What a curve leaves behind."""
        self.state[field][row:, signals] += cycles

    def _victim(self, sat: str | None, row: int) -> Array:
        """A satellite's signals. Unless it is named, it has been in lock since the epoch before."""
        if sat is None:
            rows = slice(max(row - 1, 0), row + 1)
            steady = (self._tracked[rows] & (self.state["phase_gaps"][rows] == 0) & ~self.relocks[rows]).all(
                axis=0
            )
            sat = self._random.choice(self._sats[steady]) if steady.any() else ""
        elif not self._tracked[row, self._sats == sat].any():
            raise ValueError(f"{sat} is not tracked in epoch {self._first_seq + row}")
        return np.flatnonzero(self._sats == sat)

    def _by_signal(self, cycles: float | Mapping[str, float], signals: Array, strict: bool = True) -> Array:
        if not isinstance(cycles, Mapping):
            return np.full(len(signals), float(cycles))
        if strict and (unknown := cycles.keys() - set(self._signals[signals])):
            raise ValueError(f"{self._sats[signals[0]]} has no signal {', '.join(sorted(unknown))}")
        return np.array([cycles.get(name, 0.0) for name in self._signals[signals]])

    def _slip_cycles(self, slip: Slip, signals: Array) -> Array:
        if slip.cycles is not None:
            return self._by_signal(slip.cycles, signals)
        largest = self._random.choice([1, 1, 3, 10, 100])
        while not (cycles := self._random.integers(-largest, largest + 1, len(signals))).any():
            pass
        return cycles

    def _relock(self, event: Relock | Blackout, signals: Array, missing: int, row: int) -> None:
        self.state["phase_gaps"][row:, signals] -= 1
        self.state["blackouts"][row:, signals] -= isinstance(event, Blackout)
        self.state["stuck_cycles"][row:, signals] = 0
        self.relocks[row, signals] = True
        open_epochs = math.ceil(event.half_cycle_open_s / self._scenario.interval_s)
        halves = 0.5 * self._random.integers(2, size=len(signals)) * (open_epochs > 0)
        cycles = self._random.integers(-500, 501, len(signals)) + halves - self._half_cycles_off[signals]
        self._half_cycles_off[signals] = halves
        self._open_until[signals] = self._first_seq + row + open_epochs
        self.state["half_cycle_open"][row:, signals] = open_epochs > 0
        self.state["half_cycle_subtracted"][row:, signals] = False
        cause: Cause = "blackout" if isinstance(event, Blackout) else "relock"
        self._jump(row, signals, cycles, cause, missing * self._scenario.interval_s)
        if open_epochs:
            self._plan(self._first_seq + row + open_epochs, partial(self._resolve_half_cycles, signals))

    def _resolve_half_cycles(self, signals: Array, row: int) -> None:
        signals = signals[self._open_until[signals] == self._first_seq + row]  # the others locked again since
        self.state["half_cycle_open"][row:, signals] = False
        signals = signals[self._half_cycles_off[signals] != 0]
        self.state["half_cycle_subtracted"][row:, signals] = True
        self._jump(row, signals, -self._half_cycles_off[signals], "half_cycle_resolved")
        self._half_cycles_off[signals] = 0

    def _jump(self, row: int, signals: Array, cycles: Array, cause: Cause, gap_s: float = 0.0) -> None:
        self.state["offset_cycles"][row:, signals] += cycles
        self._hidden_cycles[signals] += cycles
        in_lock = signals[self.state["phase_gaps"][row, signals] == 0]
        shown = in_lock[self._tracked[row, in_lock]]
        for sat in np.unique(self._sats[shown]).tolist():
            own = shown[self._sats[shown] == sat]
            by_name = dict(zip(self._signals[own].tolist(), self._hidden_cycles[own].tolist(), strict=True))
            self.jumps[row].append(Jump(sat, by_name, cause, gap_s))
        self._hidden_cycles[in_lock] = 0
