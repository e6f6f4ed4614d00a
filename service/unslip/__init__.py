"""Finds and repairs GNSS carrier-phase cycle slips as they arrive.

The names below are the whole public interface. Each is imported on first use, so that a subscriber that
only decodes messages never loads numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from unslip.version import __version__ as __version__

if TYPE_CHECKING:
    from unslip.engine.core.tracks import STATES
    from unslip.engine.repairer import Repairer
    from unslip.engine.result import Case, Result
    from unslip.engine.settings import EngineSettings
    from unslip.messages.packed import decode_packed
    from unslip.messages.structs import (
        EphemerisMessage,
        EpochMessage,
        SatMessage,
        Signal,
        SlipMessage,
        SlipSignal,
        StationMessage,
        StatusMessage,
    )
    from unslip.offline.logs import read_log
    from unslip_drivers.errors import UserError
    from unslip_drivers.gnss.epoch import Epoch, blank_observations
    from unslip_drivers.gnss.signals import SATELLITE_NAMES, SIGNAL_NAMES

__all__ = [
    "SATELLITE_NAMES",
    "SIGNAL_NAMES",
    "STATES",
    "Case",
    "EngineSettings",
    "EphemerisMessage",
    "Epoch",
    "EpochMessage",
    "Repairer",
    "Result",
    "SatMessage",
    "Signal",
    "SlipMessage",
    "SlipSignal",
    "StationMessage",
    "StatusMessage",
    "UserError",
    "blank_observations",
    "decode_packed",
    "read_log",
]

_HOMES = {
    "unslip.engine.repairer": ("Repairer",),
    "unslip.engine.result": ("Case", "Result"),
    "unslip.engine.settings": ("EngineSettings",),
    "unslip.engine.core.tracks": ("STATES",),
    "unslip.messages.packed": ("decode_packed",),
    "unslip.messages.structs": (
        "EphemerisMessage",
        "EpochMessage",
        "SatMessage",
        "Signal",
        "SlipMessage",
        "SlipSignal",
        "StationMessage",
        "StatusMessage",
    ),
    "unslip.offline.logs": ("read_log",),
    "unslip_drivers.errors": ("UserError",),
    "unslip_drivers.gnss.epoch": ("Epoch", "blank_observations"),
    "unslip_drivers.gnss.signals": ("SATELLITE_NAMES", "SIGNAL_NAMES"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'unslip' has no attribute {name!r}")
