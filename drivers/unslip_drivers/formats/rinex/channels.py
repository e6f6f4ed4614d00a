"""Find the carriers that a RINEX header leaves out: GLONASS channels, and the bands of BeiDou in RINEX 2.

Most receivers start a phase close to its pseudorange. Read with a neighbouring channel's wavelength, it would
be 7 km away.
"""

import numpy as np

from unslip_drivers.formats.items import Observations
from unslip_drivers.gnss.signals import (
    BEIDOU,
    GLONASS,
    LIGHT_M_S,
    NUMBERS_PER_SYSTEM,
    SIGNAL_NAMES,
    carrier_hz,
)

_ALIGNED_M = 600.0
_ALIGNED_SHARE = 0.8  # of the epoch's phases: one alone could fit a channel by chance
_FEWEST_PHASES = 4
_CHANNELS = range(-7, 7)
_BEIDOU_BANDS = "217"
_SAME_CARRIER = 0.002  # as a share; B1I and B1C, the closest, are 0.009 apart


def channels_from_ranges(observations: Observations) -> dict[int, int | None]:
    """By slot, for every satellite with a phase that lacks its channel. None where it cannot be told."""
    is_unknown = np.isnan(observations["frequency_hz"])
    if not is_unknown.any():
        return {}
    ranges_m, cycles = observations["pseudorange_m"], observations["phase_cycles"]
    misfits_m = np.abs(cycles * LIGHT_M_S / observations["frequency_hz"] - ranges_m)
    is_unknown &= (observations["sat"] // NUMBERS_PER_SYSTEM == GLONASS) & ~np.isnan(cycles - ranges_m)
    fitting: dict[int, set[int]] = {}
    for row in np.flatnonzero(is_unknown):
        name = SIGNAL_NAMES[observations["signal"][row]]
        carriers_hz = np.array([carrier_hz("R", name, channel) for channel in _CHANNELS])
        by_channel_m = np.abs(cycles[row] * LIGHT_M_S / carriers_hz - ranges_m[row])
        misfits_m[row] = by_channel_m.min()
        if not np.isnan(misfits_m[row]):
            found = fitting.setdefault(int(observations["sat"][row]) % NUMBERS_PER_SYSTEM, set())
            found.update(_CHANNELS[index] for index in np.flatnonzero(by_channel_m < _ALIGNED_M))
    phases, aligned = np.count_nonzero(~np.isnan(misfits_m)), np.count_nonzero(misfits_m < _ALIGNED_M)
    is_aligning = aligned >= max(_FEWEST_PHASES, _ALIGNED_SHARE * phases)
    return {slot: found.pop() if is_aligning and len(found) == 1 else None for slot, found in fitting.items()}


def beidou_band(observations: Observations, name: str, usual_band: str) -> str | None:
    """The band that the phases under a signal's name are really of. None if there are no such phases."""
    rows = observations[
        (observations["sat"] // NUMBERS_PER_SYSTEM == BEIDOU)
        & (observations["signal"] == SIGNAL_NAMES.index(name))
        & ~np.isnan(observations["phase_cycles"])
    ]
    if not len(rows):
        return None
    found_hz = rows["phase_cycles"] * LIGHT_M_S / rows["pseudorange_m"]
    for band in _BEIDOU_BANDS:
        if np.mean(np.abs(found_hz / carrier_hz("C", band) - 1) < _SAME_CARRIER) > 0.5:
            return band
    return usual_band
