"""The engine's front: one `Repairer` follows one stream of epochs."""

import math
from collections.abc import Hashable

import msgspec
import numpy as np

from unslip.engine.core.announce import Announcer
from unslip.engine.core.commit import CLOSED, DECISION, POLICY, commit
from unslip.engine.core.common import remove_common_part
from unslip.engine.core.intake import reset_findings, take_in
from unslip.engine.core.tracks import MAX_SATELLITES, MAX_SIGNALS, NEW_ARC, NO_PHASE, Method, Tables
from unslip.engine.fused.method import Fused
from unslip.engine.geometry.orbits import Orbits
from unslip.engine.published.catalogue import create_method
from unslip.engine.result import Result, cases_from
from unslip.engine.settings import EngineSettings
from unslip_drivers.gnss.ephemeris import Ephemeris
from unslip_drivers.gnss.epoch import OBSERVATION, Epoch
from unslip_drivers.gnss.signals import SATELLITE_IDS, SIGNAL_IDS
from unslip_drivers.gnss.time import SECOND_NS, WEEK_NS, elapsed_ns

LONGEST_INTERVAL_S = 61.0  # slower data is flagged in every epoch


class Repairer:
    """Finds and repairs the cycle slips of one receiver. Feed it epochs in the order they arrive."""

    def __init__(self, settings: EngineSettings | None = None) -> None:
        settings = settings or EngineSettings()
        self.settings = msgspec.convert(msgspec.structs.asdict(settings), EngineSettings)  # checks ranges
        undetectable_cycles = settings.flag_undetectable_cycles or math.inf
        self._policy = np.array([(settings.mode == "repair", undetectable_cycles)], POLICY)
        self._announcer = Announcer(settings.rtklib)
        self._arcs = np.zeros((SATELLITE_IDS, SIGNAL_IDS), np.int64)
        self._closed = np.zeros(MAX_SATELLITES * MAX_SIGNALS, CLOSED)
        self._orbits = Orbits()
        self._seq = -1
        self._station: Hashable = None
        self.restart()

    def restart(self) -> None:
        """End every arc and forget all history. Arc numbers and `seq` go on."""
        self._previous: Epoch | None = None

    def add_ephemeris(self, ephemeris: Ephemeris) -> None:
        """Offer a broadcast orbit. It is used from the next epoch on, if it is healthy and current."""
        self._orbits.add(ephemeris)

    def process(self, epoch: Epoch) -> Result:
        """Decide on every phase of the epoch. The epoch itself is left as it is."""
        observations = epoch.observations
        if observations.dtype != OBSERVATION or observations.ndim != 1:
            raise TypeError("an epoch's observations must be a row of OBSERVATION: see blank_observations")
        gap_s = self._advance(epoch)
        tables = self._tables
        clock, satellites, tracks, findings = tables.clock, tables.satellites, tables.tracks, tables.findings
        take_in(observations, clock, satellites, tracks, self._slot_of, gap_s)
        remove_common_part(clock, satellites, tracks)
        reset_findings(clock, satellites, tracks, findings)
        self._method.examine(tables)
        decisions = np.zeros(len(observations), DECISION)
        count = commit(
            observations,
            clock,
            satellites,
            tracks,
            findings,
            self._policy,
            self._arcs,
            decisions,
            self._closed,
        )
        self._announcer.announce(observations, decisions)
        cases = cases_from(self._closed[:count].tolist()) if count else ()
        return Result(self._seq, epoch, decisions, cases, float(self._clock["step_s"]))

    def flag_all(self, epoch: Epoch) -> Result:
        """Announce a break on every phase, with no kernel involved: the way on when `process` has failed."""
        self.restart()
        self._seq += 1
        observations = epoch.observations
        decisions = np.zeros(len(observations), DECISION)
        has_phase = ~np.isnan(observations["phase_cycles"])
        signals = observations["sat"], observations["signal"]
        self._arcs[signals] += has_phase
        decisions["arc"] = self._arcs[signals]
        decisions["state"] = np.where(has_phase, NEW_ARC, NO_PHASE)
        decisions["half_cycle_open"] = observations["half_cycle_open"]
        for unknown in ("detectable_slip_cycles", "azimuth_deg", "elevation_deg"):
            decisions[unknown] = np.nan
        return Result(self._seq, epoch, decisions, (), 0.0)

    def _new_method(self) -> Method:
        name = self.settings.method
        return Fused(self.settings, self._orbits) if name == "fused" else create_method(name)

    def _advance(self, epoch: Epoch) -> float:
        """Move the clock to this epoch, and return the longest gap that an arc may span."""
        interval_s = self._interval_s(epoch)
        if interval_s is None:
            self._tables, self._method = Tables(), self._new_method()
            self._slot_of = np.full(SATELLITE_IDS, -1)
            self._clock = self._tables.clock[0]
            self._clock["drift_m_s"] = self._clock["latest_m_s"] = math.nan
            self._usual_interval_s, interval_s = 0.0, 0.0
        self._previous = epoch
        self._seq += 1
        if epoch.station is not None:
            self._station = epoch.station
        # A slower rate is believed gradually, so that one dropout does not pass for it.
        self._usual_interval_s = min(interval_s, 2 * self._usual_interval_s or interval_s)
        clock = self._clock
        self._tables.tow_s, self._tables.week = epoch.tow_ns / SECOND_NS, epoch.week
        clock["seq"], clock["tow_s"] = self._seq, self._tables.tow_s
        clock["time_s"] += interval_s
        clock["interval_s"], clock["usual_interval_s"] = interval_s, self._usual_interval_s
        return self.settings.max_gap_s + 1.05 * self._usual_interval_s

    def _interval_s(self, epoch: Epoch) -> float | None:
        """The time since the previous epoch; None where nothing may be carried over from it."""
        previous = self._previous
        if previous is None or (
            None not in (epoch.station, self._station) and epoch.station != self._station
        ):
            return None
        if epoch.week is None or previous.week is None:
            interval_ns = elapsed_ns(previous.tow_ns, epoch.tow_ns)
        else:
            interval_ns = (epoch.week - previous.week) * WEEK_NS + epoch.tow_ns - previous.tow_ns
        interval_s = interval_ns / SECOND_NS
        longest_s = max(LONGEST_INTERVAL_S, self.settings.max_gap_s + self._usual_interval_s)
        return interval_s if 0 < interval_s <= longest_s else None
