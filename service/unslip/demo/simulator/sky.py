"""The satellites' true orbits and clocks, and the slightly wrong ephemerides that they broadcast.

It shares no code with the engine's orbits, so that each is a check on the other. Times count from the start
of the scenario's week, and run on past its end.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from unslip_drivers.gnss.ephemeris import (
    DAY_S,
    GLONASS_CYCLE_DAYS,
    GLONASS_ORIGIN,
    MOSCOW_AHEAD_OF_UTC_S,
    WEEK_CYCLE,
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    gps_ahead_of_utc_s,
)
from unslip_drivers.gnss.signals import LIGHT_M_S, SATELLITE_BY_NAME
from unslip_drivers.gnss.time import BEIDOU_BEHIND_GPS_S, GPS_ORIGIN, WEEK_S

Array: TypeAlias = npt.NDArray[Any]

_EARTH_RADIUS_M, _J2 = 6_378_136.0, 1.08262575e-3
_ORBIT_ERROR_M, _CLOCK_ERROR_S = 0.5, 1e-9


class _Shell(NamedTuple):
    system: str
    first_number: int
    planes: int
    per_plane: int
    axis_m: float
    inclination_deg: float
    eccentricity: float


_SHELLS = (
    _Shell("G", 1, 6, 5, 26_560e3, 55.0, 0.01),
    _Shell("R", 1, 3, 8, 25_508e3, 64.8, 0.0),
    _Shell("E", 1, 3, 8, 29_600e3, 56.0, 0.0004),
    _Shell("C", 6, 3, 1, 42_164e3, 55.0, 0.004),
    _Shell("C", 19, 3, 8, 27_906e3, 55.0, 0.001),
    _Shell("J", 2, 3, 1, 42_164e3, 41.0, 0.075),
)
# A new ephemeris comes this often, and its reference time lies this far into the period.
_ISSUES_S = {"G": (7200, 7200), "R": (1800, 900), "E": (1800, -600), "C": (3600, 0), "J": (3600, 3600)}


class Sky:
    def __init__(self, systems: Iterable[str], week: int, random: np.random.Generator) -> None:
        self._week, self._random = week, random
        self.names: list[str] = []
        rows = []
        for shell in _SHELLS:
            node_rad, phase_rad = random.uniform(0, math.tau, 2)
            for index in range(shell.planes * shell.per_plane if shell.system in systems else 0):
                plane, slot = divmod(index, shell.per_plane)
                plane_rad = math.tau * plane / shell.planes
                if shell.per_plane == 1:  # one ground track, over East Asia
                    node_rad, latitude_rad = math.radians(130) - phase_rad, phase_rad - plane_rad
                else:
                    latitude_rad = phase_rad + (math.tau * slot + plane_rad) / shell.per_plane
                self.names.append(f"{shell.system}{shell.first_number + index:02}")
                rows.append((*shell[-3:], node_rad + plane_rad, latitude_rad))
        self._axis_m, inclination_deg, self._e, self._node_rad, latitude_rad = np.array(rows).T
        self._inclination_rad = np.radians(inclination_deg)
        letters, count = np.array([name[0] for name in self.names]), len(rows)
        self._perigee_rad = random.uniform(-math.pi, math.pi, count)
        self._anomaly_rad = latitude_rad - self._perigee_rad
        self._clock_s, self._drift_s_s = (
            random.uniform(-3e-4, 3e-4, count),
            random.uniform(-5e-12, 5e-12, count),
        )
        self._gravity_m3_s2 = np.where(np.isin(letters, ["G", "J"]), 3.986005e14, 3.986004418e14)
        self._rotation_rad_s = np.where(np.isin(letters, ["C", "R"]), 7.292115e-5, 7.2921151467e-5)
        # GLONASS receivers integrate the Earth's flattening, so its orbits need it: to first order in J2.
        flattening = _J2 * (_EARTH_RADIUS_M / self._axis_m) ** 2
        self._flattening = np.where(letters == "R", flattening, 0.0)
        sin_i, cos_i = np.sin(self._inclination_rad), np.cos(self._inclination_rad)
        kepler_rad_s = np.sqrt(self._gravity_m3_s2 / self._axis_m**3)
        self._node_rate_rad_s = -1.5 * flattening * kepler_rad_s * cos_i
        self._motion_rad_s = kepler_rad_s * (
            1 + self._flattening * (0.75 - 1.125 * sin_i**2 + 1.5 * cos_i**2)
        )

    def states(self, time_s: Array) -> tuple[Array, Array]:
        """ECEF positions and clocks by time and satellite. Times have one column, or one per satellite."""
        e, flattening = self._e, self._flattening
        eccentric_rad = mean_rad = self._anomaly_rad + self._motion_rad_s * time_s
        for _ in range(4):
            eccentric_rad = eccentric_rad + (mean_rad - eccentric_rad + e * np.sin(eccentric_rad)) / (
                1 - e * np.cos(eccentric_rad)
            )
        sin_e, cos_e = np.sin(eccentric_rad), np.cos(eccentric_rad)
        latitude_rad = np.arctan2(np.sqrt(1 - e * e) * sin_e, cos_e - e) + self._perigee_rad
        sin_i, cos_i = np.sin(self._inclination_rad), np.cos(self._inclination_rad)
        sin_2u, cos_2u = flattening * np.sin(2 * latitude_rad), flattening * np.cos(2 * latitude_rad)
        radius_m = self._axis_m * (1 - e * cos_e + sin_i**2 / 4 * cos_2u)
        latitude_rad += (7 * sin_i**2 - 6) / 8 * sin_2u
        inclination_rad = self._inclination_rad + 0.75 * sin_i * cos_i * cos_2u
        node_rad = self._node_longitude_rad(time_s) + 0.75 * cos_i * sin_2u
        along_m, across_m = radius_m * np.cos(latitude_rad), radius_m * np.sin(latitude_rad)
        equatorial_m = (along_m + 1j * across_m * np.cos(inclination_rad)) * np.exp(1j * node_rad)
        position_m = np.stack([equatorial_m.real, equatorial_m.imag, across_m * np.sin(inclination_rad)], -1)
        relativity_s = -2 * np.sqrt(self._gravity_m3_s2 * self._axis_m) * e * sin_e / LIGHT_M_S**2
        return position_m, self._clock_s + self._drift_s_s * time_s + relativity_s

    def seen_from(self, place_m: Array, time_s: Array) -> tuple[Array, Array]:
        """The states at which the signals left that arrive at these times, in the frame of their arrival."""
        flight_s = np.full((len(time_s), len(self.names)), 0.08)
        for _ in range(3):
            position_m, clock_s = self.states(time_s[:, None] - flight_s)
            turned_m = (position_m[..., 0] + 1j * position_m[..., 1]) * np.exp(
                -1j * self._rotation_rad_s * flight_s
            )
            position_m[..., 0], position_m[..., 1] = turned_m.real, turned_m.imag
            flight_s = np.linalg.norm(position_m - place_m, axis=-1) / LIGHT_M_S
        return position_m, clock_s

    def glonass_channel(self, index: int) -> int:
        """Satellites on opposite sides of a plane share one."""
        plane, slot = divmod(int(self.names[index][1:]) - 1, 8)
        return (plane * 4 + slot % 4) * 5 % 14 - 7

    def reference_s(self, index: int, time_s: float) -> float:
        """The reference time of the ephemeris that is on the air."""
        letter = self.names[index][0]
        period_s, offset_s = _ISSUES_S[letter]
        ahead_s = self._ahead_of_gps_s(letter, time_s)
        return (time_s + ahead_s) // period_s * period_s + offset_s - ahead_s

    def ephemeris(self, index: int, reference_s: float) -> Ephemeris:
        name = self.names[index]
        own_s = self._week * WEEK_S + reference_s + self._ahead_of_gps_s(name[0], reference_s)
        error_m, clock_error_s = self._random.normal(0, (_ORBIT_ERROR_M, _CLOCK_ERROR_S))
        clock = (
            self._clock_s[index] + self._drift_s_s[index] * reference_s + clock_error_s,
            self._drift_s_s[index],
        )
        orbit_s = reference_s + error_m / (self._axis_m[index] * self._motion_rad_s[index])
        if name[0] == "R":
            before_m, position_m, after_m = self.states(orbit_s + np.array([[-0.1], [0], [0.1]]))[0][:, index]
            days, tb_s = divmod(own_s, DAY_S)
            intervals, day = divmod(int(days) - (GLONASS_ORIGIN - GPS_ORIGIN.date()).days, GLONASS_CYCLE_DAYS)
            head = SATELLITE_BY_NAME[name], True, self.glonass_channel(index), intervals + 1, day + 1, tb_s
            return GlonassEphemeris._make(
                [*head, *clock, *position_m, *(after_m - before_m) / 0.2, 0.0, 0.0, 0.0]
            )
        week, toe_s = divmod(own_s, WEEK_S)
        node_rad = self._node_longitude_rad(reference_s)[index] + self._rotation_rad_s[index] * toe_s
        anomaly_rad = self._anomaly_rad[index] + self._motion_rad_s[index] * orbit_s
        return KeplerEphemeris._make(
            [
                *(SATELLITE_BY_NAME[name], True, int(week) % WEEK_CYCLE, toe_s, toe_s, *clock, 0.0),
                *(math.sqrt(self._axis_m[index]), self._e[index], math.remainder(anomaly_rad, math.tau), 0.0),
                *(self._perigee_rad[index], math.remainder(node_rad, math.tau), self._node_rate_rad_s[index]),
                *(self._inclination_rad[index], *[0.0] * 7, 0),
            ]
        )

    def _node_longitude_rad(self, time_s: Array | float) -> Array:
        return np.asarray(self._node_rad + (self._node_rate_rad_s - self._rotation_rad_s) * time_s)

    def _ahead_of_gps_s(self, letter: str, time_s: float) -> int:
        if letter == "R":
            return MOSCOW_AHEAD_OF_UTC_S - gps_ahead_of_utc_s(self._week * WEEK_S + time_s)
        return -BEIDOU_BEHIND_GPS_S if letter == "C" else 0
