"""From the engine's results to JSON payloads, for the daemon and for offline runs alike."""

import secrets
from collections import defaultdict
from typing import Any

import msgspec
import numpy as np

from unslip.engine.core.tracks import STATES
from unslip.engine.result import Result
from unslip.engine.settings import EngineSettings
from unslip.messages.structs import (
    EpochMessage,
    LinkState,
    SatMessage,
    Signal,
    SlipMessage,
    SlipSignal,
    StatusMessage,
)
from unslip.version import __version__
from unslip_drivers.gnss.signals import SATELLITE_NAMES, SIGNAL_NAMES
from unslip_drivers.gnss.time import SECOND_NS

_SATELLITES, _SIGNALS, _STATES = (np.array(n, object) for n in (SATELLITE_NAMES, SIGNAL_NAMES, STATES))
_encode = msgspec.json.Encoder().encode


class MessageBuilder:
    """Writes the messages of one run of one receiver. `run` is random unless it is given."""

    def __init__(self, receiver: str, settings: EngineSettings, run: str | None = None) -> None:
        self.run = run or secrets.token_hex(4)
        self._receiver, self._settings = receiver, settings

    def epoch(self, result: Result, received_unix_s: float | None = None) -> bytes:
        return _encode(EpochMessage(*self._header(result, received_unix_s), _signals(result)))

    def satellites(self, result: Result, received_unix_s: float | None = None) -> dict[str, bytes]:
        """One message for each satellite, by its name."""
        header, groups = self._header(result, received_unix_s), defaultdict(list)
        for signal in _signals(result):
            groups[signal.sat].append(signal)
        return {sat: _encode(SatMessage(*header, signals)) for sat, signals in groups.items()}

    def slips(self, result: Result, received_unix_s: float | None = None) -> list[bytes]:
        """One message for each case that closed in this epoch, except those that proved to be no slip."""
        return [
            _encode(
                SlipMessage(
                    *self._header(result, received_unix_s),
                    case.sat,
                    case.outcome,
                    case.first_affected_seq,
                    round(case.gap_s, 6),
                    list(case.raised_by),
                    case.confidence,
                    [SlipSignal(*signal) for signal in case.signals],
                    case.reason,
                )
            )
            for case in result.cases
            if case.outcome != "no_slip"
        ]

    def status(self, link: LinkState | None, link_error: str | None = None) -> bytes:
        """The receiver's status. With no link state, it is the last will."""
        online = link not in (None, "closed")
        mode, method = self._settings.mode, self._settings.method
        return _encode(
            StatusMessage(1, self._receiver, self.run, online, __version__, mode, method, link, link_error)
        )

    def _header(
        self, result: Result, received_unix_s: float | None
    ) -> tuple[Any, str, str, int, Any, int | None, float, float | None, float]:
        epoch = result.received
        return (
            1,
            self._receiver,
            self.run,
            result.seq,
            self._settings.mode,
            epoch.week,
            epoch.tow_ns / SECOND_NS,
            received_unix_s,
            result.clock_step_s,
        )


def _signals(result: Result) -> list[Signal]:
    """Built a column at a time, for speed. NaN and infinity stay as they are: msgspec writes them as null."""
    observations, decisions = result.received.observations, result.decisions
    correction_cycles = decisions["correction_cycles"]
    phase_cycles = observations["phase_cycles"] + correction_cycles
    phase_cycles[decisions["withheld"]] = np.nan
    columns = (
        _SATELLITES[observations["sat"]],
        _SIGNALS[observations["signal"]],
        observations["frequency_hz"],
        observations["pseudorange_m"],
        observations["pseudorange_sigma_m"],
        phase_cycles,
        observations["phase_sigma_cycles"],
        correction_cycles,
        observations["doppler_hz"],
        observations["cn0_dbhz"],
        decisions["half_cycle_open"],
        decisions["arc"],
        np.rint(decisions["arc_age_s"] * 1e3) / 1e3,
        _STATES[decisions["state"]],
        decisions["detectable_slip_cycles"],
        np.rint(decisions["azimuth_deg"] * 100) / 100,
        np.rint(decisions["elevation_deg"] * 100) / 100,
    )
    return list(map(Signal, *(column.tolist() for column in columns)))
