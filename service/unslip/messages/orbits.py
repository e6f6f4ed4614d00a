"""Which ephemeris stands for each satellite now. A navigation file has many."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

from unslip_drivers.gnss.ages import age_s
from unslip_drivers.gnss.ephemeris import Ephemeris, GlonassEphemeris
from unslip_drivers.gnss.epoch import Epoch
from unslip_drivers.gnss.time import SECOND_NS

_MOST_PER_SATELLITE = 1024  # a week of Galileo's
_REVIEW_S = 60
_Date: TypeAlias = tuple[float, ...]


class CurrentOrbits:
    """The one nearest in time to the latest epoch; before any epoch, the latest to arrive."""

    def __init__(self) -> None:
        self._held: dict[int, dict[_Date, Ephemeris]] = defaultdict(dict)  # by satellite
        self._unreviewed: set[int] = set()
        self._week: int | None = None
        self._tow_s: float | None = None

    def add(self, ephemerides: Iterable[Ephemeris]) -> None:
        for ephemeris in ephemerides:
            held, date = self._held[ephemeris.sat], _date(ephemeris)
            held.pop(date, None)
            held[date] = ephemeris
            if len(held) > _MOST_PER_SATELLITE:
                del held[next(iter(held))]
            self._unreviewed.add(ephemeris.sat)

    def see(self, epoch: Epoch) -> None:
        tow_s = epoch.tow_ns / SECOND_NS
        if self._tow_s is None or abs(tow_s - self._tow_s) >= _REVIEW_S or epoch.week != self._week:
            self._week, self._tow_s = epoch.week, tow_s
            self._unreviewed.update(self._held)

    def review(self) -> list[Ephemeris]:
        """The current one of each satellite for which that may have changed. Older ones are forgotten."""
        current = []
        for sat in sorted(self._unreviewed):
            held = self._held[sat]
            current.append(best := min(reversed(held.values()), key=lambda each: abs(self._age_s(each))))
            oldest_s = abs(self._age_s(best))
            self._held[sat] = {date: each for date, each in held.items() if self._age_s(each) <= oldest_s}
        self._unreviewed.clear()
        return current

    def _age_s(self, ephemeris: Ephemeris) -> float:
        return 0.0 if self._tow_s is None else age_s(ephemeris, self._week, self._tow_s)


def _date(ephemeris: Ephemeris) -> _Date:
    if isinstance(ephemeris, GlonassEphemeris):
        return ephemeris.four_year_interval, ephemeris.day, ephemeris.tb_s
    return ephemeris.week, ephemeris.toe_s
