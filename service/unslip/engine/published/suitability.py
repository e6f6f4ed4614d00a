"""What each method needs of a stream, and why one cannot apply. Imports no numba."""

from typing import NamedTuple

import numpy as np

from unslip_drivers.gnss.epoch import Epoch

DISTINCT_HZ = 10e6  # carriers closer than this are one band


class _Needs(NamedTuple):
    bands: int
    besides_phase: str | None = None  # a field of OBSERVATION


_NEEDS = {
    "fused": _Needs(1),
    "cpr": _Needs(1, "pseudorange_m"),
    "cpr-forward": _Needs(1, "pseudorange_m"),
    "doppler": _Needs(1, "doppler_hz"),
    "phase-code": _Needs(1, "pseudorange_m"),
    "phase-phase": _Needs(2),
    "least-squares": _Needs(2, "pseudorange_m"),
    "te-tecr": _Needs(2, "pseudorange_m"),
    "mw-tecr": _Needs(2, "pseudorange_m"),
    "fbmwa-tecr": _Needs(2, "pseudorange_m"),
    "fbmwa-stpir": _Needs(2, "pseudorange_m"),
    "triple": _Needs(3),
    "code-constraint": _Needs(3, "pseudorange_m"),
}
_WORDS = {"pseudorange_m": "pseudoranges", "doppler_hz": "Doppler"}


class Suitability:
    """Watches a stream until one of its satellites has what a method needs. After that it costs nothing."""

    def __init__(self, method: str) -> None:
        self._method, self._needs = method, _NEEDS[method]
        self._most_bands = 0
        self._complete = self._needs.besides_phase is None

    def see(self, epoch: Epoch) -> None:
        if self.objection is None:
            return
        observations = epoch.observations
        phases = observations[np.isfinite(observations["phase_cycles"] + observations["frequency_hz"])]
        if not len(phases):
            return
        if self._needs.besides_phase is not None:
            self._complete |= bool(np.isfinite(phases[self._needs.besides_phase]).any())
        phases = phases[np.lexsort((phases["frequency_hz"], phases["sat"]))]
        same_sat = phases["sat"][1:] == phases["sat"][:-1]
        further_bands = phases["sat"][1:][same_sat & (np.diff(phases["frequency_hz"]) > DISTINCT_HZ)]
        self._most_bands = max(self._most_bands, 1 + int(np.bincount(further_bands, minlength=1).max()))

    @property
    def objection(self) -> str | None:
        """Why the method can examine nothing of what was seen so far, or None if it can."""
        needs = self._needs
        if not self._most_bands:
            return f"{self._method} needs carrier phases, and the stream has none"
        if self._most_bands < needs.bands:
            return (
                f"{self._method} needs {needs.bands} bands, and no satellite has more than {self._most_bands}"
            )
        if not self._complete:
            return f"{self._method} needs {_WORDS[str(needs.besides_phase)]}, and the stream has none"
        return None
