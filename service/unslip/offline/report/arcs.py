"""The lengths of arcs: as the receiver announced them, and as they were published."""

import math
from typing import Any

import numpy as np

from unslip.engine.core.intake import LOCK_SLACK_S
from unslip.engine.core.tracks import NEW_ARC, NO_PHASE, PENDING
from unslip.offline.report.window import Window
from unslip_drivers.compiled import Floats, Ints, Record, Records, kernel
from unslip_drivers.gnss.signals import SATELLITE_IDS, SIGNAL_IDS

CLASS_EDGES_S = (3.0, 10.0, 30.0, 60.0, 180.0, 600.0, 1800.0, 3600.0)
BEFORE, AFTER = range(2)

_ARC = np.dtype(
    [
        ("start_s", "f8"),
        ("last_s", "f8"),
        ("lock_s", "f8"),
        ("open", "?"),
        ("lost", "?"),
        ("half_cycle_open", "?"),
        ("half_cycle_subtracted", "?"),
    ],
    align=True,
)
_CLASS = np.dtype([("arcs", "i8"), ("total_s", "f8")], align=True)


class ArcLengths:
    """Counts arcs by class of length, which runs from an arc's first phase to its last."""

    def __init__(self) -> None:
        self._arcs = np.zeros((SATELLITE_IDS, SIGNAL_IDS, 2), _ARC)
        self._classes = np.zeros((2, len(CLASS_EDGES_S) + 1), _CLASS)

    def add(self, window: Window, epochs: slice, max_gap_s: float) -> None:
        """A receiver's arc ends at a loss of lock, a change of a half-cycle flag, or a gap over the limit."""
        rows = slice(*np.searchsorted(window.epoch_of, [epochs.start, epochs.stop]))
        observations, decisions, epoch_of = (
            window.observations[rows],
            window.decisions[rows],
            window.epoch_of[rows],
        )
        _follow(observations, decisions, epoch_of, window.times_s, max_gap_s, self._arcs, self._classes)

    def end_all(self) -> None:
        for sat, signal, side in zip(*np.nonzero(self._arcs["open"]), strict=True):
            _end(self._arcs[sat, signal, side], self._classes[side])

    def view(self) -> dict[str, Any]:
        before, after = (
            {name: side[name].tolist() for name in ("arcs", "total_s")} for side in self._classes
        )
        return {"edges_s": CLASS_EDGES_S, "before": before, "after": after}


@kernel
def _follow(
    observations: Records,
    decisions: Records,
    epoch_of: Ints,
    times_s: Floats,
    max_gap_s: float,
    arcs: Records,
    classes: Records,
) -> None:
    for row in range(len(observations)):
        observation, state, time_s = observations[row], decisions[row].state, times_s[epoch_of[row]]
        if observation.sat >= SATELLITE_IDS or observation.signal >= SIGNAL_IDS:
            continue
        received = arcs[observation.sat, observation.signal, BEFORE]
        received.lost |= observation.lost_lock
        if not math.isnan(observation.phase_cycles):
            ends = _announces_break(observation, received, time_s, max_gap_s)
            _extend(received, ends, time_s, classes[BEFORE])
            received.lost, received.lock_s = False, observation.lock_min_s
            received.half_cycle_open = observation.half_cycle_open
            received.half_cycle_subtracted = observation.half_cycle_subtracted
        if state not in (NO_PHASE, PENDING):
            _extend(
                arcs[observation.sat, observation.signal, AFTER], state == NEW_ARC, time_s, classes[AFTER]
            )


@kernel
def _announces_break(observation: Record, arc: Record, time_s: float, max_gap_s: float) -> bool:
    gap_s = time_s - arc.last_s
    return bool(
        arc.lost
        or gap_s > max_gap_s
        or observation.lock_min_s == 0
        or observation.lock_min_s < arc.lock_s
        or observation.lock_max_s < gap_s - LOCK_SLACK_S
        or observation.half_cycle_open != arc.half_cycle_open
        or observation.half_cycle_subtracted != arc.half_cycle_subtracted
    )


@kernel
def _extend(arc: Record, ends: bool, time_s: float, classes: Records) -> None:
    if arc.open and ends:
        _end(arc, classes)
    if not arc.open:
        arc.open, arc.start_s = True, time_s
    arc.last_s = time_s


@kernel
def _end(arc: Record, classes: Records) -> None:
    length_s, index = arc.last_s - arc.start_s, 0
    for edge_s in CLASS_EDGES_S:
        index += length_s >= edge_s
    classes[index].arcs += 1
    classes[index].total_s += length_s
    arc.open = False
