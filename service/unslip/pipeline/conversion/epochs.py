"""An epoch as another format takes it."""

from typing import NamedTuple

import numpy as np

from unslip.engine.result import Result
from unslip_drivers.formats.items import Edits, Observations, Owed, Stream
from unslip_drivers.gnss.ephemeris import is_beidou_geostationary
from unslip_drivers.gnss.signals import BEIDOU, NUMBERS_PER_SYSTEM, SATELLITE_IDS

_IS_BEIDOU_GEO = np.array(
    [
        sat // NUMBERS_PER_SYSTEM == BEIDOU and is_beidou_geostationary(sat % NUMBERS_PER_SYSTEM + 1)
        for sat in range(SATELLITE_IDS)
    ]
)


class Converted(NamedTuple):
    """What was written of an epoch. It is no message of the input, and so has no rows."""

    stream: Stream
    tow_ns: int
    observations: Observations
    edits: Edits
    owed: list[Owed]  # breaks that the new format added


def copied(result: Result, stream: Stream) -> Converted:
    """u-blox gives BeiDou GEO phases half a cycle off other makers', and RTKLIB mends that only in UBX."""
    epoch = result.received
    observations = epoch.observations.copy()
    if stream == "rawx":
        observations["phase_cycles"][_IS_BEIDOU_GEO[observations["sat"]]] += 0.5
    return Converted(stream, epoch.tow_ns, observations, result.decisions.copy(), [])
