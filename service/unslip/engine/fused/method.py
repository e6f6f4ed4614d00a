"""The fused method's stages, in their order."""

from typing import NamedTuple

from unslip.engine.core.tracks import Tables
from unslip.engine.fused.aiding import aid
from unslip.engine.fused.code import follow_codes
from unslip.engine.fused.decide import decide
from unslip.engine.fused.distances import loosen_outliers, measure
from unslip.engine.fused.kalman import enlarged
from unslip.engine.fused.lessons import learn_noise
from unslip.engine.fused.predict import predict
from unslip.engine.fused.roles import assign_roles
from unslip.engine.fused.state import Memory, blank_memory
from unslip.engine.fused.survey import survey
from unslip.engine.fused.update import update
from unslip.engine.fused.verdicts import give_verdicts
from unslip.engine.geometry.base import Base, Testimony
from unslip.engine.geometry.broadcast import (
    Broadcast,
    anchor_orbits,
    blank_broadcast,
    forecast_by_orbits,
    locate,
)
from unslip.engine.geometry.forecast import Geometry, blank_geometry
from unslip.engine.geometry.learned import forecast_by_history, learn
from unslip.engine.geometry.orbits import Orbit, Orbits
from unslip.engine.geometry.window import Window, blank_window
from unslip.engine.published.screen import Screen
from unslip.engine.settings import EngineSettings
from unslip_drivers.compiled import kernel
from unslip_drivers.records import Table

SPARE_STATES = 16


class Knowledge(NamedTuple):
    """All that is forgotten when nearly all satellites disagree with it."""

    memory: Memory
    geometry: Geometry
    window: Window
    broadcast: Broadcast


class Fused:
    def __init__(self, settings: EngineSettings, orbits: Orbits, base: Base) -> None:
        self._settings, self._orbits, self._base, self._screen = settings, orbits, base, Screen()
        self._forget()

    def _forget(self) -> None:
        settings = self._settings
        memory = blank_memory(
            settings.wrong_repair_risk, settings.max_gap_s if settings.mode == "repair" else 0.0
        )
        self._knowledge = Knowledge(memory, blank_geometry(), blank_window(), blank_broadcast())
        self._knowledge.geometry.step.end_seq = -1

    def examine(self, tables: Tables) -> None:
        self._screen.examine(tables)
        if not self._follow(tables):
            self._forget()
            self._follow(tables)

    def _follow(self, tables: Tables) -> bool:
        now, memory = tables.clock, self._knowledge.memory
        states = assign_roles(tables, memory, self._knowledge.geometry.step, self._base.is_heard)
        if not states:
            return True
        if states > len(memory.kalman.mean):
            memory = memory._replace(kalman=enlarged(memory.kalman, states + SPARE_STATES))
            self._knowledge = self._knowledge._replace(memory=memory)
        week = int(now.week)
        orbits = self._orbits.current(now.tow_s, None if week < 0 else week)
        is_aided = self._base.advance(now, orbits, self._knowledge.broadcast.fix)
        return _step(tables, self._knowledge, orbits, self._base.testimony, is_aided)


@kernel
def _step(
    tables: Tables, knowledge: Knowledge, orbits: Table[Orbit], testimony: Testimony, is_aided: bool
) -> bool:
    """False, before any verdict, if nearly all satellites disagree with what is known."""
    memory, geometry, window, broadcast = knowledge
    if not locate(tables, orbits, broadcast, geometry.step):
        return False
    forecast_by_history(tables, geometry, window)
    forecast_by_orbits(tables, orbits, broadcast, geometry)
    if not survey(tables, memory, geometry):
        return False
    predict(tables, memory, geometry)
    if is_aided:
        aid(tables, memory, geometry, testimony)
    distances = measure(tables, memory)
    loosen_outliers(tables, memory, distances)
    learn_noise(tables, memory, distances, geometry)
    decide(tables, memory, distances)
    give_verdicts(tables, memory, geometry)
    follow_codes(tables, memory, geometry.step.length_s)
    update(tables, memory, geometry, broadcast.fix)
    learn(tables.clock, geometry, window)
    anchor_orbits(tables, broadcast, geometry)
    return True
