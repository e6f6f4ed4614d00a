"""The simulated rover and its base: which satellites they track, and the ephemerides that they pass on."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from unslip.demo.simulator import ubx
from unslip.demo.simulator.receiver import Receiver, Step
from unslip.demo.simulator.scenario import Base, Scenario
from unslip.demo.simulator.sky import Array, Sky
from unslip_drivers.formats.navigation import SubframeDecoder
from unslip_drivers.gnss.ephemeris import Ephemeris

REPEAT_EPHEMERIS_S = 30.0
_DEGREE_M = 111_195.0  # of latitude, on a sphere


def simulate(scenario: Scenario, epochs: int | None = None) -> Iterator[Step]:
    """So many epochs, or no end of them, in constant memory. The same scenario gives the same data."""
    return itertools.islice(_Rover(scenario).steps(), epochs)


class _Base:
    """It is simulated at the rover's rate. What happens between its own epochs shows in the next one."""

    def __init__(self, rover: Scenario, base: Base, sky: Sky, random: np.random.Generator) -> None:
        self.east_m, self._every = base.east_m, round(base.interval_s / rover.interval_s)
        if self._every < 1 or not math.isclose(self._every * rover.interval_s, base.interval_s):
            raise ValueError("the base's interval_s must be a multiple of the rover's")
        if not (base.signals or {}).keys() <= rover.signals.keys():
            raise ValueError("the base can only track systems that the rover tracks")
        scenario = Scenario(
            interval_s=rover.interval_s,
            signals=base.signals or rover.signals,
            motion="static",
            week=rover.week,
            tow_s=rover.tow_s,
            latitude_deg=rover.latitude_deg + base.north_m / _DEGREE_M,
            longitude_deg=rover.longitude_deg
            + base.east_m / _DEGREE_M / math.cos(math.radians(rover.latitude_deg)),
            noise=base.noise,
            ionosphere=rover.ionosphere,
            clock_wander=rover.clock_wander,
            events=base.events,
        )
        _check(scenario)
        self.receiver = Receiver(scenario, sky, *random.spawn(2))
        self._unreported: list[Step] = []

    def report(self, step: Step, subframes: bytes, ephemerides: Sequence[Ephemeris]) -> Step | None:
        self._unreported.append(step._replace(ubx=subframes, ephemerides=ephemerides))
        if step.seq % self._every:
            return None
        steps, self._unreported = self._unreported, []
        return step._replace(
            ubx=b"".join(one.ubx for one in steps) + step.ubx,
            ephemerides=[ephemeris for one in steps for ephemeris in one.ephemerides],
            jumps=[jump for one in steps for jump in one.jumps],
            clock_step_s=sum(one.clock_step_s for one in steps),
        )


class _Rover:
    def __init__(self, scenario: Scenario) -> None:
        _check(scenario)
        self._scenario = scenario
        sky_random, physics_random, event_random, base_random = np.random.default_rng(scenario.seed).spawn(4)
        self._sky = sky = Sky(scenario.signals, scenario.week, sky_random)
        self._receiver = Receiver(scenario, sky, physics_random, event_random)
        self._base = scenario.base and _Base(scenario, scenario.base, sky, base_random)
        self._epochs = self._receiver.epochs
        self._has_channel = np.zeros(len(sky.names), bool)
        self._decoder = SubframeDecoder()
        self._on_air: dict[int, tuple[float, bytes]] = {}  # by satellite: the reference time, and the frames

    def steps(self) -> Iterator[Step]:
        for first_seq in itertools.count(0, self._epochs):
            yield from self._block(first_seq)

    def _block(self, first_seq: int) -> Iterator[Step]:
        base = self._base
        tracked_sats = self._assign_channels(self._receiver.look(first_seq))
        steps, errors = self._receiver.track(tracked_sats)
        ephemerides, subframes = self._broadcast(first_seq, tracked_sats)
        if base:
            base.receiver.look(first_seq)
            base_steps, _ = base.receiver.track(tracked_sats, errors.further_east(base.east_m))
        for row, step in enumerate(steps):
            yield step._replace(
                ubx=subframes[row] + step.ubx if self._scenario.broadcast else step.ubx,
                ephemerides=ephemerides.get(row, ()),
                base=base.report(next(base_steps), subframes[row], ephemerides.get(row, ()))
                if base
                else None,
            )

    def _assign_channels(self, visible: Array) -> Array:
        """A satellite keeps its channels until it sets. Free ones go to each system in turn."""
        needs, in_view = np.bincount(self._receiver.sats), visible.any(axis=0)
        self._has_channel &= in_view
        free = self._scenario.max_signals - needs[self._has_channel].sum()
        for sat in sorted(
            np.flatnonzero(in_view & ~self._has_channel), key=lambda sat: self._sky.names[sat][1:]
        ):
            if needs[sat] <= free:
                self._has_channel[sat], free = True, free - needs[sat]
        return np.asarray(visible & self._has_channel)

    def _broadcast(
        self, first_seq: int, tracked_sats: Array
    ) -> tuple[dict[int, list[Ephemeris]], list[bytes]]:
        """By epoch of the block, the new ephemerides and the SFRBX frames. Each comes in one burst."""
        scenario = self._scenario
        ephemerides: dict[int, list[Ephemeris]] = {}
        subframes = [b""] * self._epochs
        period = max(1, round(REPEAT_EPHEMERIS_S / scenario.interval_s))
        for sat in np.flatnonzero(tracked_sats.any(axis=0)).tolist():
            rows = set(range((7 * sat - first_seq) % period, self._epochs, period))
            reference_s = self._sky.reference_s(sat, scenario.tow_s + first_seq * scenario.interval_s)
            if sat not in self._on_air or self._on_air[sat][0] != reference_s:
                payloads = ubx.sfrbx_payloads(self._sky.ephemeris(sat, reference_s), scenario.week)
                self._on_air[sat] = reference_s, b"".join(ubx.frame(0x02, 0x13, part) for part in payloads)
                first_row = int(tracked_sats[:, sat].argmax())
                rows.add(first_row)
                # What is reported has been through the message's rounding.
                ephemerides.setdefault(first_row, []).extend(
                    filter(None, map(self._decoder.decode, payloads))
                )
            for row in rows:
                subframes[row] += self._on_air[sat][1] if tracked_sats[row, sat] else b""
        return ephemerides, subframes


def _check(scenario: Scenario) -> None:
    unknown = [
        f"{system}:{name}"
        for system, names in scenario.signals.items()
        for name in names
        if name not in ubx.SIGNAL_IDS.get(system, ())
    ]
    if unknown or not scenario.signals or not all(scenario.signals.values()):
        raise ValueError(f"each system needs signals that RAWX can carry, unlike {unknown or 'none'}")
    if not 0.01 <= scenario.interval_s <= 60:
        raise ValueError("interval_s must be from 0.01 to 60")
    if not 4 <= scenario.max_signals <= ubx.MOST_SIGNALS:
        raise ValueError(f"max_signals must be from 4 to {ubx.MOST_SIGNALS}")
    if any(event.seq < 0 for event in scenario.events):
        raise ValueError("an event lies before the first epoch")
    for event in scenario.events:
        spans = ("grow_s", "decay_s", "duration_s", "period_s")
        if not all(getattr(event, name, 1) > 0 for name in spans):
            raise ValueError(f"{event} must take some time")
