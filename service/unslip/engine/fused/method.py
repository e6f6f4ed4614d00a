"""The fused method's stages, in their order."""
# mypy: disable-error-code="arg-type"

import numpy as np

from unslip.engine.core.tracks import MAX_SATELLITES, MAX_SIGNALS, Tables
from unslip.engine.fused.blackout import solve_blackout
from unslip.engine.fused.candidates import BALLOT
from unslip.engine.fused.decide import decide
from unslip.engine.fused.measure import measure
from unslip.engine.fused.model import COMMON, FILTER, GROUP, SIGNAL
from unslip.engine.fused.turn import TURN
from unslip.engine.fused.update import close_step, update
from unslip.engine.geometry.broadcast import Broadcast, follow_broadcast, prepare_broadcast
from unslip.engine.geometry.doppler import prepare_doppler
from unslip.engine.geometry.learned import Learned, learn, prepare_learned
from unslip.engine.geometry.orbits import Orbits
from unslip.engine.geometry.predict import predict
from unslip.engine.geometry.source import Geometry
from unslip.engine.published.screen import Screen
from unslip.engine.settings import EngineSettings

FIRST_SPARE_PHASES = 20.0


class Fused:
    def __init__(self, settings: EngineSettings, orbits: Orbits) -> None:
        self._orbits, self._screen = orbits, Screen()
        self._geometry, self._learned, self._broadcast = Geometry(), Learned(), Broadcast()
        self._common = np.zeros(1, COMMON)
        self._common["repairs"], self._common["risk"] = settings.mode == "repair", settings.wrong_repair_risk
        self._common["max_gap_s"], self._common["spare_phases"] = settings.max_gap_s, FIRST_SPARE_PHASES
        self._turn = np.zeros(1, TURN)
        self._states = np.zeros(MAX_SATELLITES, FILTER)
        self._signals = np.zeros((MAX_SATELLITES, MAX_SIGNALS), SIGNAL)
        self._start_rates_m_s = np.full(MAX_SATELLITES, np.nan)
        # Scratch records live here: numba frees a local array while a record of it is still in use.
        self._group, self._ballot = np.zeros(1, GROUP), np.zeros(1, BALLOT)

    def examine(self, tables: Tables) -> None:
        clock, satellites, tracks, findings = tables.clock, tables.satellites, tables.tracks, tables.findings
        clock = clock.base  # type: ignore[attr-defined]
        common, states, signals, group = self._common, self._states, self._signals, self._group
        geometry, histories = self._geometry, self._learned.histories
        step, ranges, sources, predictions = (
            geometry.step,
            geometry.ranges,
            geometry.sources,
            geometry.predictions,
        )
        fix, sights = self._broadcast.fix, self._broadcast.sights
        orbits = self._orbits.current(
            tables.clock.tow_s, None if tables.clock.week < 0 else tables.clock.week
        )

        self._screen.examine(tables)
        measure(
            clock, satellites, tracks, common, states, signals, step, ranges, predictions, self._turn, group
        )
        prepare_doppler(clock, step, ranges, predictions, self._start_rates_m_s)
        prepare_learned(clock, step, satellites, sources, predictions, histories)
        prepare_broadcast(clock, satellites, step, ranges, sources, predictions, orbits, fix, sights)
        predict(clock, step, ranges, sources, predictions)
        solve_blackout(clock, satellites, tracks, common, states, signals, ranges, predictions)
        decide(clock, satellites, tracks, findings, common, states, signals, predictions, group, self._ballot)
        if update(
            clock, satellites, tracks, findings, common, states, signals, step, ranges, predictions, group
        ):
            learn(clock, step, ranges, sources, predictions, self._learned.window, histories)
            follow_broadcast(clock, step, ranges, sources, predictions, fix, sights)
            close_step(clock, states, step, ranges, self._start_rates_m_s)
