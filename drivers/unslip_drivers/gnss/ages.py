"""How old an ephemeris is at an epoch, as far as the dates of both are known."""

import math

from unslip_drivers.gnss.ephemeris import (
    DAY_S,
    GLONASS_CYCLE_DAYS,
    GLONASS_ORIGIN,
    MOSCOW_AHEAD_OF_UTC_S,
    WEEK_CYCLE,
    Ephemeris,
    GlonassEphemeris,
)
from unslip_drivers.gnss.time import GPS_ORIGIN, WEEK_S

_GLONASS_FIRST_DAY = (GLONASS_ORIGIN - GPS_ORIGIN.date()).days


def glonass_utc_s(ephemeris: GlonassEphemeris) -> float:
    """Its reference time since the origin of GPS time. An unknown day or interval counts as the first."""
    days = max(ephemeris.four_year_interval - 1, 0) * GLONASS_CYCLE_DAYS + max(ephemeris.day - 1, 0)
    return (_GLONASS_FIRST_DAY + days) * DAY_S + ephemeris.tb_s - MOSCOW_AHEAD_OF_UTC_S


def age_s(ephemeris: Ephemeris, week: int | None, tow_s: float) -> float:
    """Since its reference time, to within the few seconds between the systems' times."""
    if isinstance(ephemeris, GlonassEphemeris):
        apart_s = (week or 0) * WEEK_S + tow_s - glonass_utc_s(ephemeris)
        if week is None or not ephemeris.day:
            return math.remainder(apart_s, DAY_S)
        cycle_s = math.inf if ephemeris.four_year_interval else GLONASS_CYCLE_DAYS * DAY_S
        return math.remainder(apart_s, cycle_s)
    if week is None or ephemeris.week_doubt:
        return math.remainder(tow_s - ephemeris.toe_s, WEEK_S)
    return tow_s - ephemeris.toe_s + math.remainder(week - ephemeris.week, WEEK_CYCLE) * WEEK_S
