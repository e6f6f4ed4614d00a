"""The simulated receiver: its channels, lock times and output, epoch by epoch."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from unslip.demo.simulator import ubx
from unslip.demo.simulator.mishaps import Mishaps
from unslip.demo.simulator.physics import Measured, Physics
from unslip.demo.simulator.scenario import Jump, Scenario
from unslip.demo.simulator.sky import Array, Sky
from unslip_drivers.formats.navigation import SubframeDecoder
from unslip_drivers.gnss.ephemeris import Ephemeris, gps_ahead_of_utc_s
from unslip_drivers.gnss.epoch import Epoch, blank_observations
from unslip_drivers.gnss.signals import (
    LIGHT_M_S,
    NUMBERS_PER_SYSTEM,
    SATELLITE_BY_NAME,
    SIGNAL_BY_NAME,
    carrier_hz,
)
from unslip_drivers.gnss.time import SECOND_NS, WEEK_NS, WEEK_S

BLOCK_EPOCHS = 100
BLOCK_S = 300.0
REPEAT_EPHEMERIS_S = 30.0


class Step(NamedTuple):
    """One epoch, and the truth about it."""

    seq: int
    epoch: Epoch
    ubx: bytes  # any RXM-SFRBX, then the RXM-RAWX that holds exactly `epoch`
    ephemerides: Sequence[
        Ephemeris
    ]  # those that are new; the first epoch has one for every satellite in view
    jumps: Sequence[Jump]
    offset_cycles: (
        Array  # by observation, the sum of its jumps: an exact repair keeps correction + offset constant
    )
    clock_step_s: float
    position_m: Array  # ECEF


def simulate(scenario: Scenario, epochs: int | None = None) -> Iterator[Step]:
    """So many epochs, or no end of them, in constant memory. The same scenario gives the same data."""
    return itertools.islice(_Rover(scenario).steps(), epochs)


class _Rover:
    def __init__(self, scenario: Scenario) -> None:
        _check(scenario)
        self._scenario = scenario
        sky_random, physics_random, event_random = np.random.default_rng(scenario.seed).spawn(3)
        self._sky = sky = Sky(scenario.signals, scenario.week, sky_random)
        self._epochs = max(2, min(BLOCK_EPOCHS, int(BLOCK_S / scenario.interval_s)))
        names = [(sat, signal) for sat in sky.names for signal in scenario.signals[sat[0]]]
        self._sats = np.array([sky.names.index(sat) for sat, _ in names])
        self._blank, self._ids = blank_observations(len(names)), np.zeros(len(names), np.uint32)
        for index, (sat, signal) in enumerate(names):
            channel = sky.glonass_channel(self._sats[index]) if sat[0] == "R" else None
            row, gnss_id = self._blank[index], ubx.GNSS_IDS[SATELLITE_BY_NAME[sat] // NUMBERS_PER_SYSTEM]
            row["sat"], row["signal"] = SATELLITE_BY_NAME[sat], SIGNAL_BY_NAME[signal]
            row["frequency_hz"] = carrier_hz(sat[0], signal, channel)
            self._ids[index] = ubx.signal_ids(gnss_id, int(sat[1:]), ubx.SIGNAL_IDS[sat[0]][signal], channel)
        offsets_s = np.arange(self._epochs) * scenario.interval_s
        self._physics = Physics(
            scenario, sky, self._sats, self._blank["frequency_hz"], offsets_s, physics_random
        )
        self._mishaps = Mishaps(scenario, names, self._epochs, event_random)
        self._ambiguities_cycles = physics_random.integers(-100, 101, len(names))
        self._locked_since = np.full(len(names), -(10**9))  # as an epoch's number
        self._has_channel = np.zeros(len(sky.names), bool)
        self._decoder = SubframeDecoder()
        self._on_air: dict[int, tuple[float, bytes]] = {}  # by satellite: the reference time, and the frames

    def steps(self) -> Iterator[Step]:
        for first_seq in itertools.count(0, self._epochs):
            yield from self._block(first_seq)

    def _block(self, first_seq: int) -> Iterator[Step]:
        scenario, mishaps = self._scenario, self._mishaps
        elapsed_s = first_seq * scenario.interval_s
        tracked_sats = self._assign_channels(self._physics.look(elapsed_s))
        tracked = tracked_sats[:, self._sats]
        mishaps.play(first_seq, tracked)
        signals = np.flatnonzero(tracked.any(axis=0))
        measured = self._physics.measure(signals, mishaps.clock_steps_s[:, 0])
        lock_s = self._lock_s(first_seq, tracked)[:, signals]
        state = mishaps.state[:, signals]
        reported = tracked[:, signals] & (state["blackouts"] == 0)
        observations = self._observations(signals, reported, measured, state, lock_s)
        rows = ubx.measurements(observations, np.broadcast_to(self._ids[signals], reported.shape)[reported])
        offsets_cycles = state["offset_cycles"][reported]
        ephemerides, subframes = self._broadcast(first_seq, tracked_sats)
        leap_s = gps_ahead_of_utc_s(scenario.week * WEEK_S + scenario.tow_s + elapsed_s)
        start_ns, interval_ns = round(scenario.tow_s * SECOND_NS), round(scenario.interval_s * SECOND_NS)
        for row, (start, end) in enumerate(itertools.pairwise([0, *reported.sum(axis=1).cumsum().tolist()])):
            weeks, tow_ns = divmod(start_ns + (first_seq + row) * interval_ns, WEEK_NS)
            week, step_s = scenario.week + weeks, mishaps.steps_s.get(row, 0.0)
            rawx = ubx.rawx(week, tow_ns / SECOND_NS, leap_s, step_s != 0, rows[start:end].tobytes())
            yield Step(
                first_seq + row,
                Epoch(tow_ns, week, observations[start:end]),
                subframes[row] + rawx if scenario.broadcast else rawx,
                ephemerides.get(row, ()),
                mishaps.jumps.get(row, ()),
                offsets_cycles[start:end],
                step_s,
                measured.position_m[row],
            )

    def _assign_channels(self, visible: Array) -> Array:
        """A satellite keeps its channels until it sets. Free ones go to each system in turn."""
        needs, in_view = np.bincount(self._sats), visible.any(axis=0)
        self._has_channel &= in_view
        free = self._scenario.max_signals - needs[self._has_channel].sum()
        for sat in sorted(
            np.flatnonzero(in_view & ~self._has_channel), key=lambda sat: self._sky.names[sat][1:]
        ):
            if needs[sat] <= free:
                self._has_channel[sat], free = True, free - needs[sat]
        return np.asarray(visible & self._has_channel)

    def _lock_s(self, first_seq: int, tracked: Array) -> Array:
        seqs = first_seq + np.arange(self._epochs)[:, None]
        in_lock = tracked & (self._mishaps.state["phase_gaps"] == 0)
        since = np.where(in_lock, np.where(self._mishaps.relocks, seqs, self._locked_since), seqs + 1)
        since = np.maximum.accumulate(since)
        self._locked_since = since[-1]
        return np.asarray(np.maximum(seqs - since, 0) * self._scenario.interval_s)

    def _observations(
        self, signals: Array, reported: Array, measured: Measured, state: Array, lock_s: Array
    ) -> Array:
        """All the block's observations in one row, with RAWX's resolution."""
        rows, columns = np.nonzero(reported)
        observations, state = self._blank.take(signals[columns]), state[reported]
        per_m = observations["frequency_hz"] / LIGHT_M_S
        has_phase = np.where(state["phase_gaps"] == 0, 1, math.nan)
        lock_ms = np.minimum(np.rint(lock_s[reported] * 1000), ubx.LONGEST_LOCK_MS)
        code_sigmas = np.maximum(measured.code_sigma_m[reported] / ubx.CODE_SIGMA_UNIT_M, 1)
        phase_sigmas = np.clip(measured.phase_sigma_m[reported] * per_m / ubx.PHASE_SIGMA_UNIT_CYCLES, 1, 14)
        whole_cycles = self._ambiguities_cycles[signals[columns]] + state["offset_cycles"]
        observations["pseudorange_m"] = (
            measured.code_m[reported] + self._mishaps.clock_steps_s[rows, 1] * LIGHT_M_S
        )
        observations["pseudorange_sigma_m"] = ubx.CODE_SIGMA_UNIT_M * 2 ** np.rint(np.log2(code_sigmas))
        observations["phase_cycles"] = (measured.phase_m[reported] * per_m + whole_cycles) * has_phase
        observations["phase_sigma_cycles"] = ubx.PHASE_SIGMA_UNIT_CYCLES * np.rint(phase_sigmas) * has_phase
        observations["doppler_hz"] = (-measured.rate_m_s[reported] * per_m).astype(np.float32)
        observations["cn0_dbhz"] = np.rint(measured.cn0_dbhz[reported])
        observations["lock_min_s"] = lock_ms / 1000
        observations["lock_max_s"] = np.where(lock_ms < ubx.LONGEST_LOCK_MS, (lock_ms + 1) / 1000, math.inf)
        observations["half_cycle_open"] = state["half_cycle_open"] | np.isnan(has_phase)
        observations["half_cycle_subtracted"] = state["half_cycle_subtracted"]
        return observations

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
