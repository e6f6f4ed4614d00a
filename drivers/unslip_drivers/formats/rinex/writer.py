"""Write the observations of any format as RINEX 3.04."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta

from unslip_drivers.formats.items import Edits, Observations, Station
from unslip_drivers.formats.rinex.header import FIRST_LABEL, POSITION_LABELS
from unslip_drivers.formats.rinex.text import FIELD, HALF_OPEN, LOST_LOCK, VALUE
from unslip_drivers.gnss.signals import SATELLITE_NAMES, SIGNAL_NAMES, SYSTEMS, carrier_hz
from unslip_drivers.gnss.time import GPS_ORIGIN, SECOND_NS

LARGEST_VALUE, SMALLEST_VALUE = 9_999_999_999.0, -999_999_999.0
# What a header says of the site and its equipment, in the order of the standard. A text is required.
DESCRIPTIONS = {
    "MARKER NAME": "",
    "MARKER NUMBER": None,
    "MARKER TYPE": None,
    "OBSERVER / AGENCY": "",
    "REC # / TYPE / VERS": "",
    "ANT # / TYPE": "",
    **dict.fromkeys(POSITION_LABELS, f"{0:14.4f}" * 3),
    "GLONASS COD/PHS/BIS": "",
}
_KINDS = "CLDS"
_TYPES_PER_LINE, _SLOTS_PER_LINE = 13, 8
_NEW_SITE = 3
_CHANNELS = {carrier_hz("R", band, channel): channel for band in "12" for channel in range(-7, 7)}


class RinexWriter:
    """The header comes last. A new signal's columns go at the end, so earlier records stay right."""

    def __init__(self) -> None:
        self._places: dict[str, dict[str, int]] = defaultdict(dict)  # by system and signal
        self._channels: dict[str, int] = {}

    def records(self, observations: Observations, edits: Edits) -> list[str]:
        """One line for each satellite."""
        values = observations[["sat", "signal", "frequency_hz", "pseudorange_m", "doppler_hz", "cn0_dbhz"]]
        phases_cycles = observations["phase_cycles"] + edits["correction_cycles"]
        phases_cycles[edits["withheld"]] = math.nan
        indicators = LOST_LOCK * (edits["lock_s"] == 0) + HALF_OPEN * edits["half_cycle_open"]
        texts: dict[str, dict[int, str]] = defaultdict(dict)
        for (sat, signal, frequency_hz, code_m, doppler_hz, cn0_dbhz), cycles, indicator in sorted(
            zip(values.tolist(), phases_cycles.tolist(), indicators.tolist(), strict=True)
        ):
            name = SATELLITE_NAMES[sat]
            places = self._places[name[0]]
            text = _field(code_m) + _field(cycles, indicator) + _field(doppler_hz) + _field(cn0_dbhz)
            texts[name][places.setdefault(SIGNAL_NAMES[signal], len(places))] = text
            if name[0] == "R" and frequency_hz in _CHANNELS:
                self._channels[name] = _CHANNELS[frequency_hz]
        blank = " " * FIELD * len(_KINDS)
        return [
            (name + "".join(own.get(place, blank) for place in range(max(own) + 1))).rstrip() + "\n"
            for name, own in texts.items()
        ]

    def header(self, program: str, descriptions: Mapping[str, str], first_ns: int, last_ns: int) -> str:
        """`descriptions` are texts by label. Times count from the start of GPS time."""
        signals = {system: list(self._places[system]) for system in SYSTEMS if system in self._places}
        texts = DESCRIPTIONS | dict(descriptions)
        slots = [f"{name} {channel:2} " for name, channel in sorted(self._channels.items())]
        lines = [
            (f"{'3.04':>9}{'':11}{'OBSERVATION DATA':20}M", FIRST_LABEL),
            (program, "PGM / RUN BY / DATE"),
        ]
        lines += [(text, label) for label, text in texts.items() if text is not None]
        for system, names in signals.items():
            types = [f" {kind}{name}" for name in names for kind in _KINDS]
            lines += _continued(f"{system}{len(types):5}", types, _TYPES_PER_LINE, "SYS / # / OBS TYPES")
        lines.append(("DBHZ", "SIGNAL STRENGTH UNIT"))
        for time_ns, label in ((first_ns, "TIME OF FIRST OBS"), (last_ns, "TIME OF LAST OBS")):
            lines.append(("{:6}{:6}{:6}{:6}{:6}{:13.7f}     GPS".format(*_calendar(time_ns)), label))
        lines += [(system, "SYS / PHASE SHIFT") for system in signals]  # which says that they are unknown
        lines += _continued(f"{len(slots):3} ", slots, _SLOTS_PER_LINE, "GLONASS SLOT / FRQ #")
        return "".join(_header_line(*line) for line in [*lines, ("", "END OF HEADER")])


def epoch_line(time_ns: int, count: int) -> str:
    return "> {:4} {:02} {:02} {:02} {:02}{:11.7f}  0{:3}\n".format(*_calendar(time_ns), count)


def position_of(station: Station) -> dict[str, str]:
    """As descriptions. The antenna's reference point stands for the marker."""
    marker, offset = POSITION_LABELS
    return {marker: "{:14.4f}{:14.4f}{:14.4f}".format(*station.position_m), offset: f"{0:14.4f}" * 3}


def new_site(descriptions: Mapping[str, str]) -> str:
    lines = [_header_line(text, label) for label, text in descriptions.items()]
    return "".join([f">{_NEW_SITE:31}{len(lines):3}\n", *lines])


def _field(value: float, indicator: int = 0) -> str:
    return (
        f"{value:{VALUE}.3f}{indicator or ' '} " if SMALLEST_VALUE <= value <= LARGEST_VALUE else " " * FIELD
    )


def _calendar(time_ns: int) -> tuple[int, int, int, int, int, float]:
    minutes, rest_ns = divmod(round(time_ns, -2), 60 * SECOND_NS)
    time = GPS_ORIGIN + timedelta(minutes=minutes)
    return time.year, time.month, time.day, time.hour, time.minute, rest_ns / SECOND_NS


def _continued(start: str, entries: Sequence[str], per_line: int, label: str) -> Iterator[tuple[str, str]]:
    for at in range(0, max(len(entries), 1), per_line):
        yield (" " * len(start) if at else start) + "".join(entries[at : at + per_line]), label


def _header_line(text: str, label: str) -> str:
    return f"{text:60}{label:20}\n"
