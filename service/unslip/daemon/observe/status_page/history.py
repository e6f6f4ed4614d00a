"""The last minutes of one receiver, in bounded memory. The work is left to whoever looks at them."""

import functools
import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unslip.engine.core.tracks import NO_PHASE, STATES
from unslip.engine.result import Case, Result
from unslip.web.timeline import MARK_OF_STATE, runs
from unslip_drivers.compiled import Ints
from unslip_drivers.gnss.signals import SATELLITE_NAMES, SIGNAL_IDS, SIGNAL_NAMES
from unslip_drivers.gnss.time import SECOND_NS, elapsed_ns

COLUMNS = 180  # of the timeline: a second each, or an epoch each if those are further apart
MOST_EPOCHS_PER_COLUMN = 100
MOST_ROWS = 400
LATEST_CASES = 12
_COLUMN_NS = SECOND_NS * 49 // 50  # tags wander with the receiver's clock


@dataclass
class _Column:
    start_ns: int
    epochs: int = 0
    # The bytes of an epoch's satellites, signals and states. Most epochs repeat the one before.
    patterns: set[tuple[bytes, bytes, bytes]] = field(default_factory=set)

    def cells(self) -> tuple[Ints, Ints]:
        """Signals, as satellite * SIGNAL_IDS + signal, and their marks. A signal may come more than once."""
        sats, signals, states = (b"".join(part) for part in zip(*self.patterns, strict=True))
        keys = np.frombuffer(sats, np.uint16).astype(np.int64) * SIGNAL_IDS + np.frombuffer(signals, np.uint8)
        cells = np.unique(keys * len(STATES) + MARK_OF_STATE[np.frombuffer(states, np.int8)])
        return cells // len(STATES), cells % len(STATES)

    @functools.cached_property
    def final_cells(self) -> tuple[Ints, Ints]:
        return self.cells()


class History:
    """Feed it every result of one receiver. Not for use from several threads."""

    def __init__(self) -> None:
        self._columns: deque[_Column] = deque(maxlen=COLUMNS)
        self._cases: deque[tuple[int | None, int, Case]] = deque(maxlen=LATEST_CASES)
        self._outcomes: Counter[str] = Counter()
        self._latest: Result | None = None
        self._now_ns = 0

    def add(self, result: Result) -> None:
        epoch, columns = result.received, self._columns
        if self._latest is not None:
            interval_ns = elapsed_ns(self._latest.received.tow_ns, epoch.tow_ns)
            self._now_ns += interval_ns if interval_ns >= 0 else SECOND_NS  # the timeline only runs forward
        self._latest = result
        if (
            not columns
            or self._now_ns - columns[-1].start_ns >= _COLUMN_NS
            or columns[-1].epochs == MOST_EPOCHS_PER_COLUMN
        ):
            columns.append(_Column(self._now_ns))
        column, observations = columns[-1], epoch.observations
        column.epochs += 1
        column.patterns.add(
            (
                observations["sat"].tobytes(),
                observations["signal"].tobytes(),
                result.decisions["state"].tobytes(),
            )
        )
        for case in result.cases:
            self._outcomes[case.outcome] += 1
            if case.outcome != "no_slip":
                self._cases.append((epoch.week, epoch.tow_ns, case))

    def view(self) -> dict[str, Any] | None:
        """What the page draws; None before the first epoch."""
        if self._latest is None:
            return None
        return {
            "rate_hz": self._rate_hz(),
            "outcomes": self._outcomes,
            "satellites": _satellites(self._latest),
            "timeline": self._timeline(),
            "cases": [
                {"week": week, "tow_s": tow_ns / SECOND_NS, "case": case}
                for week, tow_ns, case in reversed(self._cases)
            ],
        }

    def _rate_hz(self) -> float | None:
        recent = list(self._columns)[-10:]
        spans_ns = np.diff([column.start_ns for column in recent])
        intervals_ns = spans_ns / [column.epochs for column in recent[:-1]]
        usual_ns = float(np.median(intervals_ns)) if len(intervals_ns) else 0.0
        return SECOND_NS / usual_ns if usual_ns else None

    def _timeline(self) -> dict[str, Any]:
        *closed, current = self._columns
        cells = [column.final_cells for column in closed] + [current.cells()]
        keys, marks = (np.concatenate(part) for part in zip(*cells, strict=True))
        columns = np.repeat(np.arange(len(cells)), [len(keys) for keys, _ in cells])
        signals = np.flatnonzero(np.bincount(keys[marks > 0]))[:MOST_ROWS]
        shown = np.isin(keys, signals)
        grid = np.zeros((len(signals), len(cells)), np.int64)
        np.maximum.at(grid, (np.searchsorted(signals, keys[shown]), columns[shown]), marks[shown])
        return {
            "ages_s": [round((self._now_ns - column.start_ns) / SECOND_NS, 2) for column in self._columns],
            "rows": [
                {
                    "sat": SATELLITE_NAMES[key // SIGNAL_IDS],
                    "signal": SIGNAL_NAMES[key % SIGNAL_IDS],
                    "runs": row,
                }
                for key, row in zip(signals.tolist(), runs(grid), strict=True)
            ],
        }


def _satellites(result: Result) -> list[dict[str, Any]]:
    observations, decisions = result.received.observations, result.decisions
    found: dict[int, dict[str, Any]] = {}
    for (sat, signal, cn0_dbhz), (state, azimuth_deg, elevation_deg) in zip(
        observations[["sat", "signal", "cn0_dbhz"]].tolist(),
        decisions[["state", "azimuth_deg", "elevation_deg"]].tolist(),
        strict=True,
    ):
        satellite = found.setdefault(sat, {"sat": SATELLITE_NAMES[sat], "signals": []})
        if not math.isnan(elevation_deg):
            satellite.update(azimuth_deg=round(azimuth_deg, 1), elevation_deg=round(elevation_deg, 1))
        satellite["signals"].append(
            {"signal": SIGNAL_NAMES[signal], "cn0_dbhz": round(cn0_dbhz, 1), "has_phase": state != NO_PHASE}
        )
    return [found[sat] for sat in sorted(found)]
