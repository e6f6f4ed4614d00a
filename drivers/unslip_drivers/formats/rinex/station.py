"""The antenna's position, from a RINEX header's marker and the antenna's offset from it."""

import math

from unslip_drivers.formats.items import Station
from unslip_drivers.formats.rinex.header import POSITION_LABELS, Header

_EARTH_M = 6.3e6, 6.5e6  # from its centre; a header without a position has zeros
_POLAR_RATIO_SQUARED = 1 - 6.69438e-3


def station_of(header: Header) -> Station | None:
    try:
        (x_m, y_m, z_m), (up_m, east_m, north_m) = (
            [float(part) for part in header.lines.get(label, "0 0 0").split()[:3]]
            for label in POSITION_LABELS
        )
    except ValueError:
        return None
    if not (
        _EARTH_M[0] < math.hypot(x_m, y_m, z_m) < _EARTH_M[1] and math.hypot(up_m, east_m, north_m) < 1000
    ):
        return None
    latitude, longitude = math.atan2(z_m, _POLAR_RATIO_SQUARED * math.hypot(x_m, y_m)), math.atan2(y_m, x_m)
    outward_m = up_m * math.cos(latitude) - north_m * math.sin(latitude)  # from the earth's axis
    position_m = (
        x_m + outward_m * math.cos(longitude) - east_m * math.sin(longitude),
        y_m + outward_m * math.sin(longitude) + east_m * math.cos(longitude),
        z_m + up_m * math.sin(latitude) + north_m * math.cos(latitude),
    )
    return Station(position_m, antenna_height_m=up_m)
