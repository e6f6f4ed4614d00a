"""Put MSM time tags, which come on three scales and without a week, on the GPS scale."""

from dataclasses import dataclass

from unslip_drivers.gnss.signals import BEIDOU, GLONASS, GPS
from unslip_drivers.gnss.time import BEIDOU_BEHIND_GPS_S, WEEK_S

WEEK_MS, DAY_MS = WEEK_S * 1000, 86_400_000
USUAL_LEAP_S = 18  # since 2017; a stream of another time shows its own
_MOSCOW_MS = 3 * 3_600_000
_LONGEST_TRUSTED_JUMP_MS = 3_600_000
_DOUBT = {BEIDOU: 1, GLONASS: 2}  # about a scale's lag
_CONFIRMING, _OVERRULING = 2, 4  # sightings in a row


def signed_ms(difference_ms: int, period_ms: int = WEEK_MS) -> int:
    return (difference_ms + period_ms // 2) % period_ms - period_ms // 2


def stamp_of(system: int, tow_ms: int, leap_s: int) -> int:
    """The time field of a system's MSM."""
    if system == GLONASS:
        day, time_ms = divmod((tow_ms - leap_s * 1000 + _MOSCOW_MS) % WEEK_MS, DAY_MS)
        return day << 27 | time_ms
    return (tow_ms - (BEIDOU_BEHIND_GPS_S * 1000 if system == BEIDOU else 0)) % WEEK_MS


@dataclass(slots=True)
class _Lag:
    """How far a scale is behind GPS time, as learned from messages that claim to share an epoch."""

    ms: int
    possible_ms: range
    confirmed: bool = False
    candidate_ms: int = -1
    sightings: int = 0

    def observe(self, lag_ms: int) -> None:
        """Lost messages make neighbours of different epochs, so a confirmed lag is slow to change."""
        if lag_ms not in self.possible_ms:
            return
        self.sightings = self.sightings + 1 if lag_ms == self.candidate_ms else 1
        self.candidate_ms = lag_ms
        if not self.confirmed or self.sightings >= _OVERRULING:
            self.ms, self.confirmed = lag_ms, self.sightings >= _CONFIRMING


class MsmClock:
    """A stamp is a message's 30-bit time field. All systems but GLONASS and BeiDou use the scale of GPS."""

    def __init__(self, first_week: int | None) -> None:
        beidou_ms = BEIDOU_BEHIND_GPS_S * 1000
        self._lags = {
            GPS: _Lag(0, range(1), confirmed=True),
            BEIDOU: _Lag(beidou_ms, range(0, beidou_ms + 1, beidou_ms)),  # some stamp it with GPS time
            GLONASS: _Lag(USUAL_LEAP_S * 1000, range(13_000, 23_000, 1000)),
        }
        self.dayless = {GLONASS}  # systems whose stamps tell only the time of day; its day is often "unknown"
        self._first_week = first_week
        self._latest_tow_ms: int | None = None
        self._roughly_now_ms: int | None = None  # since the start of GPS time
        self._dated = False  # by the stream, and not long ago

    @property
    def leap_s(self) -> int:
        return self._lags[GLONASS].ms // 1000

    def tow_ms(self, system: int, stamp: int) -> int:
        if system == GLONASS:
            day, time_ms = divmod(stamp, 2**27)
            stamp = day % 7 * DAY_MS + time_ms - _MOSCOW_MS
        elif stamp >= WEEK_MS:
            stamp = signed_ms(stamp, 2**30)  # some wrap below 0
        tow_ms = stamp + self._lags.get(system, self._lags[GPS]).ms
        if system in self.dayless and self._latest_tow_ms is not None:
            tow_ms = self._latest_tow_ms + signed_ms(tow_ms - self._latest_tow_ms, DAY_MS)
        return tow_ms % WEEK_MS

    def doubt(self, system: int) -> tuple[bool, int, int]:
        """Sorts first the system whose stamp is the best guide to an epoch's time."""
        return system in self.dayless, _DOUBT.get(system, 0), system

    def compare(self, first: tuple[int, int], second: tuple[int, int]) -> None:
        """Learn from the (system, stamp) of two systems that should be of one instant."""
        trusted, doubted = sorted((first, second), key=lambda stamped: _DOUBT.get(stamped[0], 0))
        if doubted[0] not in _DOUBT:
            return
        lag = self._lags[doubted[0]]
        lag_ms = lag.ms + signed_ms(self.tow_ms(*trusted) - self.tow_ms(*doubted), DAY_MS)
        beidou = self._lags[BEIDOU]
        if trusted[0] == BEIDOU and not beidou.confirmed and lag_ms not in lag.possible_ms:
            change_ms = beidou.possible_ms[-1] - 2 * beidou.ms  # to its other possible lag
            if lag_ms + change_ms in lag.possible_ms:
                beidou.ms, lag_ms = beidou.ms + change_ms, lag_ms + change_ms
        lag.observe(lag_ms)

    def set_leap(self, leap_s: int) -> None:
        lag = self._lags[GLONASS]
        if not lag.confirmed and leap_s * 1000 in lag.possible_ms:
            lag.ms, lag.confirmed = leap_s * 1000, True

    def set_date(self, gps_ms: int, *, current: bool) -> None:
        """Offer a time within days of now. An ephemeris may be stale, and so is not `current`."""
        if gps_ms > 0 and (current or not self._dated):
            self._roughly_now_ms, self._dated = gps_ms, True

    def advance(self, tow_ms: int) -> int | None:
        """Note an epoch, and return its week."""
        latest, self._latest_tow_ms = self._latest_tow_ms, tow_ms
        if latest is not None and abs(signed_ms(tow_ms - latest)) > _LONGEST_TRUSTED_JUMP_MS:
            self._dated = False
        if self._roughly_now_ms is None:
            if self._first_week is None:
                return None
            self._roughly_now_ms = self._first_week * WEEK_MS + tow_ms
        self._roughly_now_ms += signed_ms(tow_ms - self._roughly_now_ms)
        return self._roughly_now_ms // WEEK_MS
