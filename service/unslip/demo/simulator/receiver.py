"""A simulated receiver, rover or base: its signals, lock times and output, a block of epochs at a time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from unslip.demo.simulator import ubx
from unslip.demo.simulator.mishaps import Mishaps
from unslip.demo.simulator.physics import Measured, Physics, SkyErrors
from unslip.demo.simulator.scenario import Jump, Scenario
from unslip.demo.simulator.sky import Array, Sky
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


class Step(NamedTuple):
    """One epoch, and the truth about it.

    A phase is the unbroken one plus `offset_cycles`, `error_cycles` and `wind_up_cycles`.
    """

    seq: int
    epoch: Epoch
    ubx: bytes  # any RXM-SFRBX, then the RXM-RAWX that holds exactly `epoch`
    ephemerides: Sequence[Ephemeris]  # the new ones; the first epoch has one for every satellite in view
    jumps: Sequence[Jump]
    offset_cycles: Array  # by observation, the sum of its jumps: a repair keeps correction + offset constant
    clock_step_s: float
    position_m: Array  # ECEF
    error_cycles: Array  # by observation, what bends, creeps and reflections add just now
    wind_up_cycles: float
    base: "Step | None" = None  # the base's epoch of the same time and `seq`, if it has one


class Receiver:
    def __init__(
        self,
        scenario: Scenario,
        sky: Sky,
        physics_random: np.random.Generator,
        event_random: np.random.Generator,
    ) -> None:
        self._scenario = scenario
        self.epochs = max(2, min(BLOCK_EPOCHS, int(BLOCK_S / scenario.interval_s)))
        names = [(sat, signal) for sat in sky.names for signal in scenario.signals.get(sat[0], ())]
        self.sats = np.array([sky.names.index(sat) for sat, _ in names])  # by signal
        self._blank, self._ids = blank_observations(len(names)), np.zeros(len(names), np.uint32)
        for index, (sat, signal) in enumerate(names):
            channel = sky.glonass_channel(self.sats[index]) if sat[0] == "R" else None
            row, gnss_id = self._blank[index], ubx.GNSS_IDS[SATELLITE_BY_NAME[sat] // NUMBERS_PER_SYSTEM]
            row["sat"], row["signal"] = SATELLITE_BY_NAME[sat], SIGNAL_BY_NAME[signal]
            row["frequency_hz"] = carrier_hz(sat[0], signal, channel)
            self._ids[index] = ubx.signal_ids(gnss_id, int(sat[1:]), ubx.SIGNAL_IDS[sat[0]][signal], channel)
        offsets_s = np.arange(self.epochs) * scenario.interval_s
        self._physics = Physics(
            scenario, sky, self.sats, self._blank["frequency_hz"], offsets_s, physics_random
        )
        self._mishaps = Mishaps(scenario, names, self.epochs, event_random)
        self._ambiguities_cycles = physics_random.integers(-100, 101, len(names))
        self._locked_since = np.full(len(names), -(10**9))  # as an epoch's number

    def look(self, first_seq: int) -> Array:
        """Start the block at this epoch, and tell by epoch and satellite whether it is above the mask."""
        self._first_seq = first_seq
        return self._physics.look(first_seq * self._scenario.interval_s)

    def track(self, tracked_sats: Array, errors: SkyErrors | None = None) -> tuple[Iterator[Step], SkyErrors]:
        """The block's steps, without ephemerides. Use them up before the next block."""
        tracked = tracked_sats[:, self.sats]
        self._mishaps.play(self._first_seq, tracked)
        signals = np.flatnonzero(tracked.any(axis=0))
        measured = self._physics.measure(signals, self._mishaps.clock_steps_s[:, 0], errors)
        return self._steps(tracked, signals, measured), measured.sky_errors

    def _steps(self, tracked: Array, signals: Array, measured: Measured) -> Iterator[Step]:
        scenario, mishaps, first_seq = self._scenario, self._mishaps, self._first_seq
        measured, errors_cycles, wind_up_cycles = self._distorted(signals, measured)
        lock_s = self._lock_s(first_seq, tracked)[:, signals]
        state = mishaps.state[:, signals]
        reported = tracked[:, signals] & (state["blackouts"] == 0)
        observations = self._observations(signals, reported, measured, state, lock_s)
        rows = ubx.measurements(observations, np.broadcast_to(self._ids[signals], reported.shape)[reported])
        offsets_cycles, errors_cycles = state["offset_cycles"][reported], errors_cycles[reported]
        leap_s = gps_ahead_of_utc_s(scenario.week * WEEK_S + scenario.tow_s + first_seq * scenario.interval_s)
        start_ns, interval_ns = round(scenario.tow_s * SECOND_NS), round(scenario.interval_s * SECOND_NS)
        for row, (start, end) in enumerate(itertools.pairwise([0, *reported.sum(axis=1).cumsum().tolist()])):
            weeks, tow_ns = divmod(start_ns + (first_seq + row) * interval_ns, WEEK_NS)
            week, step_s = scenario.week + weeks, mishaps.steps_s.get(row, 0.0)
            yield Step(
                first_seq + row,
                Epoch(tow_ns, week, observations[start:end]),
                ubx.rawx(week, tow_ns / SECOND_NS, leap_s, step_s != 0, rows[start:end].tobytes()),
                (),
                mishaps.jumps.get(row, ()),
                offsets_cycles[start:end],
                step_s,
                measured.position_m[row],
                errors_cycles[start:end],
                float(wind_up_cycles[row]),
            )

    def _distorted(self, signals: Array, measured: Measured) -> tuple[Measured, Array, Array]:
        """Also the phases' errors in cycles, and the wind-up by epoch. A loop's error is not in Doppler."""
        distortions, first_seq = self._mishaps.distortions, self._first_seq
        wavelengths_m = LIGHT_M_S / self._blank["frequency_hz"][signals]
        tracking_cycles = (
            distortions.block("tracking_cycles", first_seq)[0] + self._mishaps.state["stuck_cycles"]
        )
        path_m, path_m_s = (values[:, signals] for values in distortions.block("path_m", first_seq))
        turn_cycles, turn_hz = (values[:, :1] for values in distortions.block("turn_cycles", first_seq))
        turn_cycles = turn_cycles + self._mishaps.state["turned_cycles"][:, :1]
        errors_cycles = tracking_cycles[:, signals] + path_m / wavelengths_m
        distorted = measured._replace(
            code_m=measured.code_m + path_m,
            phase_m=measured.phase_m + (errors_cycles + turn_cycles) * wavelengths_m,
            rate_m_s=measured.rate_m_s + path_m_s + turn_hz * wavelengths_m,
        )
        return distorted, errors_cycles, turn_cycles[:, 0]

    def _lock_s(self, first_seq: int, tracked: Array) -> Array:
        seqs = first_seq + np.arange(self.epochs)[:, None]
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
