"""A base station's log, read as far as a rover's has come."""

import itertools
from collections.abc import Iterable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from unslip.engine.core.timeline import interval_between_s
from unslip.engine.geometry.base import LONGEST_AGE_S
from unslip.offline.logs import read_items
from unslip.pipeline.aiding import Aid, BaseStation
from unslip.pipeline.input_files import read_ephemerides
from unslip_drivers.errors import UserError
from unslip_drivers.formats.decoder import Decoder
from unslip_drivers.formats.items import BaseEpoch, Measured, Station
from unslip_drivers.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from unslip_drivers.gnss.epoch import Epoch

_OLDEST_S = LONGEST_AGE_S - 1  # the engine objects to an older epoch
_LEAP_S = 120.0  # from one time tag to the next


class _Step(NamedTuple):
    ephemerides: dict[int, Ephemeris]  # by satellite: those that came since the epoch before
    base: BaseEpoch


class BaseLog:
    """A log that has no epoch at all is refused at once, with a UserError."""

    def __init__(self, path: Path, nav: Iterable[Path] = ()) -> None:
        """`nav` may give the GLONASS channels that the log lacks."""
        decoder = Decoder()
        for ephemeris in itertools.chain.from_iterable(map(read_ephemerides, nav)):
            decoder.learn(ephemeris)
        self._steps = _without_strays(_steps(path, decoder))
        self._next: _Step | None = next(self._steps, None)
        if self._next is None:
            raise UserError(f"{path} has no epochs with a time, and so cannot be a base")
        self._ephemerides: dict[int, Ephemeris] = {}  # that wait for an epoch which is due
        self._rover: Epoch | None = None
        self._nearest_s: float | None = None  # the lead of the epoch that came closest
        self._has_given = False
        self._failure: str | None = None

    def take(self, rover: Epoch) -> list[Aid]:
        previous, self._rover = self._rover, rover
        if previous is None or interval_between_s(previous, rover) > _LEAP_S:
            return []  # the log cannot be wound back, so a leap counts once the next epoch agrees
        due: list[Aid] = []
        while self._next is not None:
            ahead_s = interval_between_s(rover, self._next.base.epoch)
            self._nearest_s = min(ahead_s, self._nearest_s or ahead_s, key=abs)
            if ahead_s > 0:
                break
            self._ephemerides |= self._next.ephemerides
            if ahead_s >= -_OLDEST_S:
                due += [*self._ephemerides.values(), self._next.base]
                self._ephemerides, self._has_given = {}, True
            try:
                self._next = next(self._steps, None)
            except UserError as error:
                self._next, self._failure = None, str(error)
        return due

    def objection(self, *, at_end: bool) -> str | None:
        if self._failure or not at_end or self._has_given or self._nearest_s is None:
            return self._failure
        apart = timedelta(seconds=round(abs(self._nearest_s)))
        side = "later" if self._nearest_s > 0 else "earlier"
        return f"its epochs are {apart} {side} than the rover's; is it of another day?"


def _steps(path: Path, decoder: Decoder) -> Iterator[_Step]:
    station, ephemerides = BaseStation(), dict[int, Ephemeris]()
    for item in read_items(path, decoder):
        if isinstance(item, Station):
            station.locate(item)
        elif isinstance(item, KeplerEphemeris | GlonassEphemeris):
            ephemerides[item.sat] = item
        elif isinstance(item, Measured) and item.leads and item.has_time:
            yield _Step(ephemerides, station.epoch(item.epoch))
            ephemerides = {}


def _without_strays(steps: Iterator[_Step]) -> Iterator[_Step]:
    """One tag far in the future would hold up all that come after it."""
    held = next(steps, None)
    if held is None:
        return
    for step in steps:
        if interval_between_s(step.base.epoch, held.base.epoch) > _LEAP_S:
            held = _Step(held.ephemerides | step.ephemerides, step.base)
        else:
            yield held
            held = step
    yield held
