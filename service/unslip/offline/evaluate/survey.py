"""What RTKLIB must be told about a log: its format and its date."""

import math
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import numpy.typing as npt

from unslip.pipeline.input_files import OnProgress, read_chunks, require_frames
from unslip_drivers.errors import UserError
from unslip_drivers.formats.decoder import Decoder
from unslip_drivers.formats.items import Item, Measured, Stream
from unslip_drivers.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from unslip_drivers.gnss.time import SECOND_NS, WEEK_S

Format: TypeAlias = Literal["ubx", "rtcm3", "rinex"]
_FORMATS: dict[Stream, Format] = {"rawx": "ubx", "msm": "rtcm3", "rinex": "rinex"}


@dataclass(slots=True)
class Survey:
    source: Path
    unpacked: Path
    format: Format = "rtcm3"
    has_ephemerides: bool = False
    tows_s: list[float] = field(default_factory=list)
    weeks: list[float] = field(default_factory=list)  # NaN where the log has not said yet

    @property
    def date_s(self) -> float | None:
        """The first time that the log gives in full, since the start of GPS time."""
        tags = zip(self.weeks, self.tows_s, strict=True)
        return next((week * WEEK_S + tow_s for week, tow_s in tags if not math.isnan(week)), None)

    def times_s(self, near_s: float) -> npt.NDArray[np.float64]:
        """Each epoch's time, once and in order. One without a week is put in the week around `near_s`."""
        tows_s, weeks = np.array(self.tows_s), np.array(self.weeks)
        weeks = np.where(np.isnan(weeks), np.rint((near_s - tows_s) / WEEK_S), weeks)
        times_s: npt.NDArray[np.float64] = np.unique(weeks * WEEK_S + tows_s)
        return times_s

    def note(self, items: list[Item]) -> None:
        for item in items:
            self.has_ephemerides |= isinstance(item, KeplerEphemeris | GlonassEphemeris)
            if isinstance(item, Measured) and item.leads:
                self.format = _FORMATS[item.stream]
                if item.epoch.week is not None or item.stream == "msm":  # else the receiver has no time yet
                    self.tows_s.append(item.epoch.tow_ns / SECOND_NS)
                    self.weeks.append(math.nan if item.epoch.week is None else item.epoch.week)


def survey(source: Path, unpacked: Path, week: int | None, progress: OnProgress = None) -> Survey:
    """Also write the log out uncompressed. One that has no epochs for us may still have some for RTKLIB."""
    found, decoder = Survey(source, unpacked), Decoder(week=week)
    with unpacked.open("wb") as file:
        for chunk in read_chunks(source, decoder.counters, progress):
            file.write(chunk)
            found.note(decoder.feed(chunk))
    found.note(decoder.finish())
    require_frames(source, decoder.counters)
    if not found.tows_s and decoder.counters.frames["ubx"] > decoder.counters.frames["rtcm"]:
        found.format = "ubx"
    return found


def common_date_s(rover: Survey, base: Survey) -> float:
    """A time at which the pair was recorded. A UserError if they do not belong together."""
    if not rover.tows_s:
        raise UserError(
            f"{rover.source} has no epochs that can be repaired: UBX-RXM-RAWX, MSM4 to 7 or RINEX"
        )
    date_s = rover.date_s or base.date_s
    if date_s is None:
        raise UserError(f"neither {rover.source} nor {base.source} gives its date: add --week, the GPS week")
    if base.tows_s:
        rover_s, base_s = rover.times_s(date_s), base.times_s(date_s)
        apart_s = max(base_s[0] - rover_s[-1], rover_s[0] - base_s[-1])
        if apart_s > 0:
            raise UserError(
                f"{base.source} was not recorded at the same time as {rover.source}: "
                f"they are {timedelta(seconds=math.ceil(apart_s))} apart"
            )
    return date_s
