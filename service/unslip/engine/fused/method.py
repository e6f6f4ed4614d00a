"""The fused method's stages, in their order."""

from unslip.engine.core.tracks import Tables
from unslip.engine.fused.aiding import aid
from unslip.engine.fused.code import follow_codes
from unslip.engine.fused.decide import decide
from unslip.engine.fused.distances import loosen_outliers, measure
from unslip.engine.fused.kalman import enlarged
from unslip.engine.fused.lessons import learn_noise
from unslip.engine.fused.predict import predict
from unslip.engine.fused.roles import assign_roles
from unslip.engine.fused.state import blank_memory
from unslip.engine.fused.survey import survey
from unslip.engine.fused.update import update
from unslip.engine.fused.verdicts import give_verdicts
from unslip.engine.geometry.base import Base
from unslip.engine.geometry.broadcast import anchor_orbits, blank_broadcast, forecast_by_orbits, locate
from unslip.engine.geometry.forecast import blank_geometry
from unslip.engine.geometry.learned import forecast_by_history, learn
from unslip.engine.geometry.orbits import Orbits
from unslip.engine.geometry.window import blank_window
from unslip.engine.published.screen import Screen
from unslip.engine.settings import EngineSettings

SPARE_STATES = 16


class Fused:
    def __init__(self, settings: EngineSettings, orbits: Orbits, base: Base) -> None:
        self._settings, self._orbits, self._base, self._screen = settings, orbits, base, Screen()
        self._forget()

    def _forget(self) -> None:
        settings = self._settings
        patience_s = settings.max_gap_s if settings.mode == "repair" else 0.0
        self._memory = blank_memory(settings.wrong_repair_risk, patience_s)
        self._geometry, self._window, self._broadcast = blank_geometry(), blank_window(), blank_broadcast()
        self._geometry.step.end_seq = -1

    def examine(self, tables: Tables) -> None:
        self._screen.examine(tables)
        if not self._follow(tables):
            self._forget()
            self._follow(tables)

    def _follow(self, tables: Tables) -> bool:
        """False, before any verdict, if nearly all satellites disagree with what is remembered."""
        now, geometry, broadcast = tables.clock, self._geometry, self._broadcast
        step = geometry.step
        states = assign_roles(tables, self._memory, step, self._base.is_heard)
        if not states:
            return True
        if states > len(self._memory.kalman.mean):
            self._memory = self._memory._replace(kalman=enlarged(self._memory.kalman, states + SPARE_STATES))
        memory = self._memory
        orbits = self._orbits.current(now.tow_s, None if now.week < 0 else int(now.week))
        if not locate(tables, orbits, broadcast, step):
            return False
        forecast_by_history(tables, geometry, self._window)
        forecast_by_orbits(tables, orbits, broadcast, geometry)
        if not survey(tables, memory, geometry):
            return False
        predict(tables, memory, geometry)
        if testimony := self._base.testimony(now, orbits, broadcast.fix):
            aid(tables, memory, geometry, testimony)
        distances = measure(tables, memory)
        loosen_outliers(tables, memory, distances)
        learn_noise(tables, memory, distances, geometry)
        decide(tables, memory, distances)
        give_verdicts(tables, memory, geometry)
        follow_codes(tables, memory, step.length_s)
        update(tables, memory, geometry, broadcast.fix)
        learn(now, geometry, self._window)
        anchor_orbits(tables, broadcast, geometry)
        return True
