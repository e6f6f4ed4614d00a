"""A simulated rover with known slips, for the demo and the tests.

for step in simulate(Scenario(seed=1, slips_per_minute=6), epochs=600):
    step.epoch, step.ubx, step.jumps
"""

from unslip.demo.simulator.receiver import Step
from unslip.demo.simulator.rover import simulate
from unslip.demo.simulator.scenario import (
    DUAL_BAND,
    SINGLE_BAND,
    TRIPLE_BAND,
    Base,
    Bend,
    Blackout,
    ClockStep,
    Creep,
    Jump,
    Reflection,
    Relock,
    Scenario,
    Slip,
    Turn,
)

__all__ = [
    "DUAL_BAND",
    "SINGLE_BAND",
    "TRIPLE_BAND",
    "Base",
    "Bend",
    "Blackout",
    "ClockStep",
    "Creep",
    "Jump",
    "Reflection",
    "Relock",
    "Scenario",
    "Slip",
    "Step",
    "Turn",
    "simulate",
]
