"""A receiver's position from MQTT alone: GPS and Galileo L1 pseudoranges, and broadcast orbits.

python examples/position.py [HOST [PORT [RECEIVER]]]

It prints the time of week, and x, y and z in metres. Equations: IS-GPS-200, 20.3.3.3.3 and Table 20-IV.
It ignores the ionosphere, which costs some metres.
"""

import asyncio
import contextlib
import math
import sys

import aiomqtt
import msgspec
import numpy as np
from numpy.typing import NDArray

from unslip import EphemerisMessage, EpochMessage, decode_packed

LIGHT_M_S = 299_792_458.0
EARTH_RAD_S = 7.2921151467e-5
GRAVITY_M3_S2 = {"G": 3.986005e14, "E": 3.986004418e14}
WEEK_S = 604_800
OLDEST_ORBIT_S = 7500
LOWEST_SINE = math.sin(math.radians(15))

Vector = NDArray[np.float64]


def satellite(ephemeris: EphemerisMessage, week: int, sent_s: float) -> tuple[Vector, float] | None:
    """Its position and clock error when its own clock read `sent_s`; None if the ephemeris does not serve."""
    if (orbit := ephemeris.kepler) is None or not ephemeris.healthy:
        return None
    since_toc_s = math.remainder(sent_s - orbit.toc_s, WEEK_S)
    clock_s = (
        orbit.clock_bias_s + (orbit.clock_drift_s_s + orbit.clock_drift_rate_s_s2 * since_toc_s) * since_toc_s
    )
    age_s = math.remainder(week - orbit.week, 1024) * WEEK_S + sent_s - clock_s - orbit.toe_s
    if abs(age_s) > OLDEST_ORBIT_S:  # a retained message may be days old
        return None
    gravity, axis_m, e = GRAVITY_M3_S2[ephemeris.sat[0]], orbit.sqrt_a_sqrt_m**2, orbit.eccentricity
    mean = orbit.mean_anomaly_rad + (math.sqrt(gravity / axis_m**3) + orbit.mean_motion_offset_rad_s) * age_s
    eccentric = mean
    for _ in range(12):
        eccentric = mean + e * math.sin(eccentric)
    latitude = (
        math.atan2(math.sqrt(1 - e * e) * math.sin(eccentric), math.cos(eccentric) - e) + orbit.perigee_rad
    )
    sine, cosine = math.sin(2 * latitude), math.cos(2 * latitude)
    latitude += orbit.cus_rad * sine + orbit.cuc_rad * cosine
    radius_m = axis_m * (1 - e * math.cos(eccentric)) + orbit.crs_m * sine + orbit.crc_m * cosine
    tilt = (
        orbit.inclination_rad
        + orbit.inclination_rate_rad_s * age_s
        + orbit.cis_rad * sine
        + orbit.cic_rad * cosine
    )
    node = orbit.node_rad + (orbit.node_rate_rad_s - EARTH_RAD_S) * age_s - EARTH_RAD_S * orbit.toe_s
    along_m, across_m = radius_m * math.cos(latitude), radius_m * math.sin(latitude)
    clock_s -= 2 * math.sqrt(gravity * axis_m) * e * math.sin(eccentric) / LIGHT_M_S**2
    is_inav = ephemeris.sat[0] == "E" and not orbit.is_fnav
    clock_s -= orbit.second_group_delay_s if is_inav else orbit.group_delay_s
    return turned(np.array([along_m, across_m * math.cos(tilt), across_m * math.sin(tilt)]), node), clock_s


def turned(position_m: Vector, angle_rad: float) -> Vector:
    """About the earth's axis."""
    sine, cosine = math.sin(angle_rad), math.cos(angle_rad)
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]) @ position_m


def solve(epoch: EpochMessage, ephemerides: dict[str, EphemerisMessage]) -> Vector | None:
    """Weighted least squares for the position, and a receiver clock for each system."""
    sky = []
    ranges_m = {s.sat: s.pseudorange_m for s in epoch.signals if s.signal[0] == "1" and s.pseudorange_m}
    for sat, range_m in ranges_m.items():
        if sat[0] in GRAVITY_M3_S2 and sat in ephemerides and epoch.week is not None:
            state = satellite(ephemerides[sat], epoch.week, epoch.tow_s - range_m / LIGHT_M_S)
            sky += [(sat[0], state[0], range_m + state[1] * LIGHT_M_S)] if state else []
    position_m = np.zeros(3)
    for step in range(8):
        design, misfits_m = [], []
        for system, sender_m, range_m in sky:
            flight_s = math.dist(sender_m, position_m) / LIGHT_M_S
            sight_m = turned(sender_m, -EARTH_RAD_S * flight_s) - position_m
            distance_m = math.hypot(*sight_m)
            sine = sight_m @ position_m / distance_m / math.hypot(*position_m) if step > 3 else 1.0
            if sine > LOWEST_SINE:
                troposphere_m = 2.4 / sine  # at sea level
                design.append(
                    sine * np.array([*-sight_m / distance_m, *(system == each for each in GRAVITY_M3_S2)])
                )
                misfits_m.append(sine * (range_m - distance_m - troposphere_m))
        if len(design) < 5:
            return None
        position_m += np.linalg.lstsq(np.array(design), np.array(misfits_m))[0][:3]
    return position_m


async def follow(host: str = "127.0.0.1", port: str = "1883", receiver: str = "rover") -> None:
    ephemerides: dict[str, EphemerisMessage] = {}
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe([(f"unslip/{receiver}/ephemeris/+", 1), (f"unslip/{receiver}/packed", 0)])
        print("waiting for epochs and orbits", file=sys.stderr, flush=True)
        async for message in client.messages:
            if message.topic.matches("unslip/+/packed"):
                epoch = decode_packed(message.payload)
                if (position_m := solve(epoch, ephemerides)) is not None:
                    print(f"{epoch.tow_s:.3f}", *(f"{axis_m:.2f}" for axis_m in position_m), flush=True)
            elif message.payload:
                ephemeris = msgspec.json.decode(message.payload, type=EphemerisMessage)
                ephemerides[ephemeris.sat] = ephemeris


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(follow(*sys.argv[1:]))
