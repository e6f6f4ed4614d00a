"""Write what MSM does not say: where the station is, and the date."""

from unslip_drivers.formats.framing import rtcm_frame
from unslip_drivers.formats.items import Station
from unslip_drivers.formats.rtcm.bits import packed
from unslip_drivers.formats.rtcm.decoder import GPS_ORIGIN_MJD
from unslip_drivers.gnss.ephemeris import DAY_S

STATION_NUMBERS, DATE_NUMBER = (1005, 1006), 1013
_UNIT_M = 0.0001
_GPS_GLONASS_GALILEO = 0b111


def station_frame(station: Station) -> bytes:
    """A 1005, or a 1006 if there is a height that fits."""
    x, y, z = (round(coordinate_m / _UNIT_M) for coordinate_m in station.position_m)
    height = round(station.antenna_height_m / _UNIT_M)
    has_height = 0 < height < 2**16
    fields = [(12, STATION_NUMBERS[has_height]), (12, station.station_id), (6, 0), (3, _GPS_GLONASS_GALILEO)]
    fields += [(1, 0), (38, x), (2, 0), (38, y), (2, 0), (38, z)]
    return rtcm_frame(packed([*fields, (16, height)] if has_height else fields))


def date_frame(station_id: int, gps_s: int, leap_s: int) -> bytes:
    day, second = divmod(gps_s - leap_s, DAY_S)
    fields = (
        (12, DATE_NUMBER),
        (12, station_id),
        (16, GPS_ORIGIN_MJD + day),
        (17, second),
        (5, 0),
        (8, leap_s),
    )
    return rtcm_frame(packed(fields))
