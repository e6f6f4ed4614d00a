"""Fewer epochs for a thin link. Arc numbers carry every break across those that are left out."""

import dataclasses

import numpy as np

from unslip.engine.core.tracks import CONTINUOUS, NEW_ARC, REPAIRED
from unslip.engine.result import Result
from unslip_drivers.formats.items import signal_keys
from unslip_drivers.gnss.time import SECOND_NS, WEEK_NS, elapsed_ns

_EARLIEST_TAG_NS = 25_000_000  # before its nominal time, by the receiver's clock error


class Thinner:
    """Keeps the epochs at multiples of the interval in GPS time, so that a rover's meet its base's."""

    def __init__(self) -> None:
        self._tow_ns: int | None = None
        self._slot: int | None = None
        self._untold_states: dict[int, int] = {}  # by signal key
        self._untold_step_s = 0.0

    def thinned(self, result: Result, interval_s: float) -> Result | None:
        """A kept epoch also tells the new arcs, repairs and clock steps since the one kept before it."""
        is_kept = self._is_kept(result.received.tow_ns, round(interval_s * SECOND_NS))
        if is_kept and not self._untold_states and not self._untold_step_s:
            return result
        keys, states = signal_keys(result.received.observations), result.decisions["state"]
        for key in keys[states == REPAIRED].tolist():
            self._untold_states.setdefault(key, REPAIRED)
        self._untold_states |= dict.fromkeys(keys[states == NEW_ARC].tolist(), NEW_ARC)
        self._untold_step_s += result.clock_step_s
        if not is_kept:
            return None
        decisions = result.decisions.copy()
        has_phase = np.isin(states, (CONTINUOUS, REPAIRED, NEW_ARC))
        told = [self._untold_states.pop(key, CONTINUOUS) for key in keys[has_phase].tolist()]
        decisions["state"][has_phase] = told
        step_s, self._untold_step_s = self._untold_step_s, 0.0
        return dataclasses.replace(result, decisions=decisions, clock_step_s=step_s)

    def _is_kept(self, tow_ns: int, interval_ns: int) -> bool:
        if not interval_ns:
            return True
        early_ns = min(_EARLIEST_TAG_NS, interval_ns // 2)
        if self._tow_ns is not None:
            early_ns = min(early_ns, abs(elapsed_ns(self._tow_ns, tow_ns)) // 2)
        slot_before, self._tow_ns = self._slot, tow_ns
        self._slot = (tow_ns + early_ns) % WEEK_NS // interval_ns
        return self._slot != slot_before
