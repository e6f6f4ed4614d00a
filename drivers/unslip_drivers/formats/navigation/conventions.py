"""What each system means by its week, day and health fields, in whichever format they arrive."""

import math
from collections.abc import Mapping

from unslip_drivers.formats.navigation.details import DetailedEphemeris, Details
from unslip_drivers.gnss.ephemeris import (
    DAY_S,
    GLONASS_CYCLE_DAYS,
    KEPLER_ELEMENTS,
    WEEK_CYCLE,
    Ephemeris,
    is_plausible,
)
from unslip_drivers.gnss.signals import BEIDOU, NUMBERS_PER_SYSTEM, QZSS
from unslip_drivers.gnss.time import BEIDOU_FIRST_GPS_WEEK, WEEK_S

# Broadcast messages count these in semicircles.
SEMICIRCLE_RAD = dict.fromkeys(
    (
        *("mean_anomaly_rad", "mean_motion_offset_rad_s", "perigee_rad", "node_rad", "node_rate_rad_s"),
        *("inclination_rad", "inclination_rate_rad_s"),
    ),
    math.pi,
)

# A QZSS satellite sends L1C/A or L1C/B, and marks the other one as unhealthy.
_QZSS_HEALTH_BITS = 0b101110


def kepler_ephemeris(
    system: int,
    number: int,
    details: Details,
    own_week: int,
    elements: Mapping[str, float],
    week_doubt: int = 0,
) -> Ephemeris | None:
    """`own_week` is that of toe as the system counts it. Galileo's is one whole cycle behind GPS's."""
    if not 1 <= number <= NUMBERS_PER_SYSTEM:
        return None
    healthy = not (details.health & _QZSS_HEALTH_BITS if system == QZSS else details.health)
    week = (own_week + (BEIDOU_FIRST_GPS_WEEK if system == BEIDOU else 0)) % WEEK_CYCLE
    sat, values = system * NUMBERS_PER_SYSTEM + number - 1, (elements[name] for name in KEPLER_ELEMENTS)
    ephemeris = DetailedEphemeris._make([sat, healthy, week, *values, week_doubt])
    ephemeris.details = details
    return if_plausible(ephemeris)


def if_plausible(ephemeris: Ephemeris) -> Ephemeris | None:
    return ephemeris if is_plausible(ephemeris) else None


def week_of_toe(sent_week: int, sent_tow_s: float, toe_s: float) -> int:
    return sent_week + round((sent_tow_s - toe_s) / WEEK_S)


def glonass_date_of_tb(four_year_interval: int, day: int, tk: int, tb_s: float) -> tuple[int, int]:
    """N4 and NT are those of the frame's time `tk` (hours in its top 5 bits); tb may lie past midnight."""
    if not 1 <= day <= GLONASS_CYCLE_DAYS:
        return 0, 0
    carry, day_index = divmod(day - 1 + round(((tk >> 7) * 3600 - tb_s) / DAY_S), GLONASS_CYCLE_DAYS)
    return four_year_interval and four_year_interval + carry, day_index + 1
