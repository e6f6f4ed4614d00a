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


def age_s(ephemeris: Ephemeris, week: int | None, tow_s: float) -> float:
    """Since its reference time, to within the few seconds between the systems' times."""
    if isinstance(ephemeris, GlonassEphemeris):
        apart_s = tow_s + MOSCOW_AHEAD_OF_UTC_S - ephemeris.tb_s
        if week is None or not ephemeris.day:
            return math.remainder(apart_s, DAY_S)
        cycles = max(ephemeris.four_year_interval - 1, 0)
        apart_s += (
            week * WEEK_S - (_GLONASS_FIRST_DAY + cycles * GLONASS_CYCLE_DAYS + ephemeris.day - 1) * DAY_S
        )
        return (
            apart_s if ephemeris.four_year_interval else math.remainder(apart_s, GLONASS_CYCLE_DAYS * DAY_S)
        )
    if week is None or ephemeris.week_doubt:
        return math.remainder(tow_s - ephemeris.toe_s, WEEK_S)
    return tow_s - ephemeris.toe_s + math.remainder(week - ephemeris.week, WEEK_CYCLE) * WEEK_S
