"""The engine's front: one `Repairer` follows one stream of epochs."""

import math

import msgspec
import numpy as np

from unslip.engine import reasons
from unslip.engine.core.announce import Announcer
from unslip.engine.core.clock_steps import remove_clock_steps
from unslip.engine.core.commit import DECISION, FLAGGED, Decision, blank_ledger, commit
from unslip.engine.core.intake import take_in
from unslip.engine.core.timeline import Timeline
from unslip.engine.core.tracks import BY_GAP, NEW_ARC, NO_PHASE, Method, blank_tables
from unslip.engine.fused.method import Fused
from unslip.engine.geometry.orbits import Orbits
from unslip.engine.published.catalogue import create_method
from unslip.engine.result import Result, cases_from
from unslip.engine.settings import EngineSettings
from unslip_drivers.gnss.ephemeris import Ephemeris
from unslip_drivers.gnss.epoch import OBSERVATION, Epoch, Observation
from unslip_drivers.gnss.signals import SATELLITE_IDS
from unslip_drivers.gnss.time import SECOND_NS
from unslip_drivers.records import columns, view

_INTERVAL_SLACK = 1.05  # time tags are not evenly spaced


class Repairer:
    """Finds and repairs the cycle slips of one receiver. Feed it epochs in the order they arrive."""

    def __init__(self, settings: EngineSettings | None = None) -> None:
        settings = settings or EngineSettings()
        self.settings = msgspec.convert(msgspec.structs.asdict(settings), EngineSettings)  # checks ranges
        self._ledger = blank_ledger(settings.mode == "repair", settings.flag_undetectable_cycles or math.inf)
        self._announcer = Announcer(settings.rtklib)
        self._timeline = Timeline(settings.max_gap_s)
        self._orbits = Orbits()
        self._seq = -1

    def restart(self) -> None:
        """End every arc and forget all history. Arc numbers and `seq` go on."""
        self._timeline.restart()

    def add_ephemeris(self, ephemeris: Ephemeris) -> None:
        """Offer a broadcast orbit. It is used from the next epoch on, if it is healthy and current."""
        self._orbits.add(ephemeris)

    def process(self, epoch: Epoch) -> Result:
        """Decide on every phase of the epoch. The epoch itself is left as it is."""
        if epoch.observations.dtype != OBSERVATION or epoch.observations.ndim != 1:
            raise TypeError("an epoch's observations must be a row of OBSERVATION: see blank_observations")
        observations = view(Observation, epoch.observations)
        self._advance(epoch)
        tables = self._tables
        take_in(observations, tables, self._slot_of)
        remove_clock_steps(tables)
        self._method.examine(tables)
        decisions = np.zeros(len(observations), DECISION)
        count = commit(observations, tables, self._ledger, view(Decision, decisions))
        self._announcer.announce(epoch.observations, decisions)
        cases = cases_from(columns(self._ledger.closed[:count]).tolist()) if count else ()
        return Result(self._seq, epoch, decisions, cases, float(tables.clock.step_s))

    def flag_all(self, epoch: Epoch) -> Result:
        """Announce a break on every phase, with no kernel involved: the way on when `process` has failed."""
        self.restart()
        self._seq += 1
        observations, arcs = epoch.observations, self._ledger.arcs
        decisions = np.zeros(len(observations), DECISION)
        has_phase = ~np.isnan(observations["phase_cycles"])
        signals = observations["sat"], observations["signal"]
        broken = observations[has_phase & (arcs[signals] > 0)][["sat", "signal"]].tolist()
        arcs[signals] += has_phase
        columns(self._ledger.published)["seq"][observations["sat"][has_phase]] = self._seq
        decisions["arc"] = arcs[signals]
        decisions["state"] = np.where(has_phase, NEW_ARC, NO_PHASE)
        decisions["half_cycle_open"] = observations["half_cycle_open"]
        for unknown in ("detectable_slip_cycles", "azimuth_deg", "elevation_deg", "level_distance_cycles"):
            decisions[unknown] = np.nan
        closed = [
            (sat, FLAGGED, reasons.RESTART, signal, self._seq, 0.0, BY_GAP, math.nan, math.nan, math.nan)
            for sat, signal in broken
        ]
        return Result(self._seq, epoch, decisions, cases_from(closed), 0.0)

    def _new_method(self) -> Method:
        name = self.settings.method
        return Fused(self.settings, self._orbits) if name == "fused" else create_method(name)

    def _advance(self, epoch: Epoch) -> None:
        """Move the clock to this epoch."""
        self._seq += 1
        tick = self._timeline.advance(epoch)
        if tick.fresh_start is not None:
            self._tables, self._method = blank_tables(), self._new_method()
            self._slot_of = np.full(SATELLITE_IDS, -1)
            now = self._tables.clock
            now.first_seq, now.first_reason = self._seq, tick.fresh_start
            now.system_seq[:] = -2
            now.drift_m_s = now.latest_m_s = math.nan
        now = self._tables.clock
        now.seq, now.tow_s = self._seq, epoch.tow_ns / SECOND_NS
        now.week = -1 if epoch.week is None else epoch.week
        now.time_s += tick.interval_s
        now.interval_s, now.usual_interval_s = tick.interval_s, tick.usual_interval_s
        now.longest_gap_s = self.settings.max_gap_s + _INTERVAL_SLACK * tick.usual_interval_s
