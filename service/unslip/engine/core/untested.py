"""Where arcs end by the receiver's word alone. It needs no kernel, and so serves while they are compiled."""

import numpy as np

from unslip.engine import reasons
from unslip.engine.core.intake import LOCK_SLACK_S, MISSED_EPOCH_INTERVALS
from unslip.engine.core.timeline import Timeline
from unslip.engine.core.tracks import BY_GAP, BY_RECEIVER
from unslip_drivers.compiled import Floats, Ints
from unslip_drivers.gnss.epoch import Epoch
from unslip_drivers.gnss.signals import SATELLITE_IDS, SIGNAL_IDS
from unslip_drivers.records import Record, columns, grid

_SLOWEST_PACE_S = 1.0  # of a system that is sent less often than the others


class _Signal(Record):
    """As of its latest phase."""

    in_arc: bool
    lost_lock: bool  # since then
    half_cycle_open: bool
    half_cycle_subtracted: bool
    lock_s: float
    seen_s: float
    arc_began_s: float


class UntestedArcs:
    def __init__(self, max_gap_s: float) -> None:
        self._timeline, self._time_s = Timeline(max_gap_s), 0.0

    def follow(self, epoch: Epoch) -> tuple[Ints, Floats, int]:
        """Each observation's alarms, which begin a new arc, and its arc's age. Then the reason for those."""
        observations, tick = epoch.observations, self._timeline.advance(epoch)
        if tick.fresh_start is not None:
            self._signals = columns(grid(_Signal, SATELLITE_IDS, SIGNAL_IDS))
        self._time_s += tick.interval_s
        keys = observations["sat"], observations["signal"]
        signals, has_phase = self._signals[keys], ~np.isnan(observations["phase_cycles"])
        signals["lost_lock"] |= observations["lost_lock"]
        away_s = self._time_s - signals["seen_s"]
        is_announced = (
            signals["lost_lock"]
            | (observations["lock_min_s"] == 0)
            | (observations["lock_min_s"] < signals["lock_s"])
            | (observations["lock_max_s"] < away_s - LOCK_SLACK_S)
            | (observations["half_cycle_open"] != signals["half_cycle_open"])
            | (observations["half_cycle_subtracted"] != signals["half_cycle_subtracted"])
        )
        longest_s = MISSED_EPOCH_INTERVALS * max(tick.usual_interval_s, _SLOWEST_PACE_S)
        has_gap = ~signals["in_arc"] | (away_s > longest_s)
        alarms = np.zeros(len(observations), np.int64)
        alarms[has_phase & is_announced] |= BY_RECEIVER
        alarms[has_phase & has_gap] |= BY_GAP
        signals["arc_began_s"][alarms != 0] = self._time_s
        for name, value in (
            ("in_arc", True),
            ("lost_lock", False),
            ("half_cycle_open", observations["half_cycle_open"]),
            ("half_cycle_subtracted", observations["half_cycle_subtracted"]),
            ("lock_s", observations["lock_min_s"]),
            ("seen_s", self._time_s),
        ):
            np.copyto(signals[name], value, where=has_phase)
        self._signals[keys] = signals
        ages_s = np.where(signals["in_arc"], self._time_s - signals["arc_began_s"], 0.0)
        return alarms, ages_s, reasons.FLAG_ONLY if tick.fresh_start is None else tick.fresh_start
