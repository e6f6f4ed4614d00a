"""What an unbroken receiver measures: motion, clocks, atmosphere and noise, a block of epochs at a time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from unslip.demo.simulator.scenario import Scenario
from unslip.demo.simulator.sky import Array, Sky
from unslip_drivers.gnss.signals import LIGHT_M_S

ELEVATION_MASK_DEG = 10.0
_ORBIT_NODES = chebyshev.chebpts1(7)  # over a block of five minutes, they give an orbit to a micrometre
_L1_HZ = 1575.42e6

# A path is a sum of sines. Each has a horizontal and a vertical amplitude (m), and a period (s).
_PATHS = {
    "static": [(0.0, 0.0, 1.0)],
    "walking": [(30.0, 0.5, 200.0), (2.0, 0.05, 30.0), (0.15, 0.02, 6.0), (0.02, 0.02, 0.9)],
    "driving": [(400.0, 5.0, 300.0), (25.0, 0.3, 45.0), (1.2, 0.05, 9.0), (0.015, 0.01, 1.3)],
}
_START_UP_S = 3.0
_WAVE_LENGTH_M = 200e3


class SkyErrors(NamedTuple):
    """What no broadcast tells, and neighbouring receivers share. By epoch and tracked satellite."""

    sats: Array
    wave_rad: Array  # of a wave that travels east through the ionosphere
    irregularities: Array
    clock_m: Array

    def further_east(self, east_m: float) -> "SkyErrors":
        return self._replace(wave_rad=self.wave_rad - math.tau * east_m / _WAVE_LENGTH_M)


class Measured(NamedTuple):
    """By epoch and signal; `position_m` is by epoch."""

    code_m: Array
    phase_m: Array
    rate_m_s: Array
    cn0_dbhz: Array
    code_sigma_m: Array
    phase_sigma_m: Array
    position_m: Array
    sky_errors: SkyErrors


class _Wander:
    """First-order Gauss-Markov processes of unit variance, which go on from block to block."""

    def __init__(self, count: int, memory_s: float, offsets_s: Array, random: np.random.Generator) -> None:
        self._random, self._last = random, random.standard_normal(count)
        decays = np.exp(-np.abs(offsets_s[:, None] - offsets_s) / memory_s)
        self._carry = decays[:, :1] * decays[1, 0]
        self._mixing = np.tril(decays) * math.sqrt(1 - decays[1, 0] ** 2)

    def block(self, members: Array) -> Array:
        fresh = self._random.standard_normal((len(self._mixing), len(members)))
        # einsum, because @ would wake a thread on every core.
        values: Array = self._carry * self._last[members] + np.einsum("ij,jk->ik", self._mixing, fresh)
        self._last[members] = values[-1]
        return values


class Physics:
    def __init__(
        self,
        scenario: Scenario,
        sky: Sky,
        sats: Array,
        frequencies_hz: Array,
        offsets_s: Array,
        random: np.random.Generator,
    ) -> None:
        """`sats` and `frequencies_hz` are by signal, and `offsets_s` are the times of a block's epochs."""
        self._scenario, self._sky, self._random = scenario, sky, random
        self._sats, self._frequencies_hz, self._offsets_s = sats, frequencies_hz, offsets_s
        self._home_m, self._east_north_up = _local_frame(scenario.latitude_deg, scenario.longitude_deg)
        horizontal_m, vertical_m, periods_s = np.array(_PATHS[scenario.motion]).T
        self._path_m = np.array([horizontal_m, horizontal_m, vertical_m])
        self._path_rad_s = math.tau / (periods_s * random.uniform(0.8, 1.25, self._path_m.shape))
        self._path_rad = random.uniform(0, math.tau, self._path_m.shape)
        satellites, signals = len(sky.names), len(sats)
        self._wave_rad_s = math.tau / random.uniform(600, 1500, satellites)
        self._wave_rad = random.uniform(0, math.tau, satellites)
        self._cn0_offsets_dbhz = random.normal(0, 1.5, signals) - 3 * (frequencies_hz < 1.5e9)
        self._irregularities = _Wander(satellites, 600.0, offsets_s, random)
        self._code_multipath = _Wander(signals, 20.0, offsets_s, random)
        self._phase_multipath = _Wander(signals, 30.0, offsets_s, random)
        self._clock_drift = _Wander(1, 100.0, offsets_s, random)
        self._clock_m = self._drift_m_s = 0.0
        self._satellite_clocks_m, (self._satellite_random,) = np.zeros(satellites), random.spawn(1)
        nodes = 2 * offsets_s / offsets_s[-1] - 1
        degree = len(_ORBIT_NODES) - 1
        coefficients = np.linalg.inv(chebyshev.chebvander(_ORBIT_NODES, degree))
        self._to_values = chebyshev.chebvander(nodes, degree) @ coefficients
        self._to_rates = (
            chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(coefficients) * 2 / offsets_s[-1]
        )

    def look(self, elapsed_s: float) -> Array:
        """Start the block at this time, and tell by epoch and satellite whether it is above the mask."""
        self._time_s = elapsed_s + self._offsets_s
        node_s = self._scenario.tow_s + elapsed_s + (_ORBIT_NODES + 1) / 2 * self._offsets_s[-1]
        position_m, clock_s = self._sky.seen_from(self._home_m, node_s)
        local_m = (position_m - self._home_m) @ self._east_north_up.T
        self._nodes_m = np.dstack([local_m, clock_s * LIGHT_M_S])
        sines = self._to_values @ (local_m[..., 2] / np.linalg.norm(local_m, axis=-1))
        return np.asarray(sines > math.sin(math.radians(ELEVATION_MASK_DEG)))

    def measure(self, signals: Array, clock_steps_s: Array, errors: SkyErrors | None = None) -> Measured:
        """The block's measurements of these signals. `clock_steps_s` is the sum of the steps so far.

        A base is given the rover's `errors`.
        """
        scenario, time_s = self._scenario, self._time_s[:, None]
        sats, of_signal = np.unique(self._sats[signals], return_inverse=True)
        nodes_m = self._nodes_m[:, sats]
        state_m = nodes_m[0] + np.einsum("ij,jkl->ikl", self._to_values, nodes_m - nodes_m[0])
        rates_m_s = np.einsum("ij,jkl->ikl", self._to_rates, nodes_m - nodes_m[0])
        clock_m, drift_m_s = self._clock()
        clock_m += clock_steps_s * LIGHT_M_S
        early_s = clock_m / LIGHT_M_S  # a clock that is ahead samples early
        state_m -= rates_m_s * early_s[:, None, None]
        rover_m = self._path(self._time_s - early_s)
        rover_m_s = (
            self._path(self._time_s - early_s + 1e-3) - self._path(self._time_s - early_s - 1e-3)
        ) / 2e-3
        sight_m = state_m[..., :3] - rover_m[:, None]
        range_m = np.sqrt(np.einsum("ijk,ijk->ij", sight_m, sight_m))
        rate_m_s = np.einsum("ijk,ijk->ij", sight_m, rates_m_s[..., :3] - rover_m_s[:, None]) / range_m
        sine = np.maximum(sight_m[..., 2] / range_m, 0.05)
        sine_rate = (rates_m_s[..., 2] - sine * rate_m_s) / range_m
        troposphere_m = 2.4 / np.sqrt(0.002 + sine**2)
        range_m += clock_m[:, None] - state_m[..., 3] + troposphere_m
        rate_m_s += (
            drift_m_s[:, None] - rates_m_s[..., 3] - troposphere_m * sine * sine_rate / (0.002 + sine**2)
        )
        errors = errors or self._sky_errors(sats)
        own = np.searchsorted(errors.sats, sats)
        range_m += errors.clock_m[:, own]
        waves_m = 0.05 * np.sin(errors.wave_rad[:, own])
        disturbance_m = scenario.ionosphere * (waves_m + 0.004 * errors.irregularities[:, own])
        ionosphere_m = (3 + 1.5 * np.sin(math.tau * time_s / 86_400) + disturbance_m) / np.sqrt(
            0.1 + 0.9 * sine**2
        )

        frequencies_hz = self._frequencies_hz[signals]
        range_m, delay_m = range_m[:, of_signal], ionosphere_m[:, of_signal] * (_L1_HZ / frequencies_hz) ** 2
        cn0_dbhz = 37 + 12 * sine[:, of_signal] + self._cn0_offsets_dbhz[signals]
        scale = scenario.noise * 10 ** ((45 - cn0_dbhz) / 20)
        code_noise, phase_noise, rate_noise = self._random.standard_normal((3, *scale.shape))
        return Measured(
            range_m + delay_m + scale * (0.15 * code_noise + 0.25 * self._code_multipath.block(signals)),
            range_m
            - delay_m
            + scale * (0.0008 * phase_noise + 0.0015 * self._phase_multipath.block(signals)),
            rate_m_s[:, of_signal] + scale * 0.012 * rate_noise,
            cn0_dbhz,
            0.3 * scale,
            0.0012 * scale,
            self._home_m + rover_m @ self._east_north_up,
            errors,
        )

    def _sky_errors(self, sats: Array) -> SkyErrors:
        step_m = 0.001 * self._scenario.satellite_clock_wander * math.sqrt(self._scenario.interval_s)
        steps_m = self._satellite_random.normal(0, step_m, (len(self._time_s), len(sats)))
        clock_m = self._satellite_clocks_m[sats] + steps_m.cumsum(axis=0)
        self._satellite_clocks_m[sats] = clock_m[-1]
        wave_rad = self._wave_rad_s[sats] * self._time_s[:, None] + self._wave_rad[sats]
        return SkyErrors(sats, wave_rad, self._irregularities.block(sats), clock_m)

    def _clock(self) -> tuple[Array, Array]:
        """The receiver clock's offset and drift: a slow swing with temperature, and noise in frequency."""
        interval_s, wander = self._scenario.interval_s, self._scenario.clock_wander
        drift_m_s = 0.3 * wander * self._clock_drift.block(np.zeros(1, int))[:, 0]
        swept_m = (drift_m_s + np.append(self._drift_m_s, drift_m_s[:-1])) / 2 * interval_s
        jitter_m = self._random.normal(0, 0.02 * wander * math.sqrt(interval_s), len(swept_m))
        clock_m = self._clock_m + np.cumsum(swept_m + jitter_m)
        self._clock_m, self._drift_m_s = clock_m[-1], drift_m_s[-1]
        swing_m, swing_rad_s = 60_000 * wander, math.tau / 7200
        angle_rad = swing_rad_s * self._time_s
        return clock_m + swing_m * np.sin(angle_rad), drift_m_s + swing_m * swing_rad_s * np.cos(angle_rad)

    def _path(self, time_s: Array) -> Array:
        """East, north and up from home. The rover gathers speed smoothly once it has stood long enough."""
        moving = np.maximum(time_s - self._scenario.standing_s, 0) / _START_UP_S
        travelled_s = (_START_UP_S * (moving - np.tanh(moving)))[:, None, None]
        sines = np.sin(self._path_rad_s * travelled_s + self._path_rad) - np.sin(self._path_rad)
        return np.asarray((self._path_m * sines).sum(axis=-1))


def _local_frame(latitude_deg: float, longitude_deg: float) -> tuple[Array, Array]:
    """A point on the WGS 84 ellipsoid, and the rows east, north and up there."""
    latitude_rad, longitude_rad = math.radians(latitude_deg), math.radians(longitude_deg)
    east = np.array([-math.sin(longitude_rad), math.cos(longitude_rad), 0])
    up = np.array(
        [math.cos(latitude_rad) * east[1], -math.cos(latitude_rad) * east[0], math.sin(latitude_rad)]
    )
    e2 = 6.69437999014e-3
    home_m = 6_378_137.0 / math.sqrt(1 - e2 * up[2] ** 2) * up * [1, 1, 1 - e2]
    return home_m, np.array([east, np.cross(up, east), up])
