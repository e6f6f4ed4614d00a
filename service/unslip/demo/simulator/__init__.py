"""A simulated rover with known slips, for the demo and the tests.

for step in simulate(Scenario(seed=1, slips_per_minute=6), epochs=600):
    step.epoch, step.ubx, step.jumps
"""

from unslip.demo.simulator.rover import Step, simulate
from unslip.demo.simulator.scenario import (
    DUAL_BAND,
    SINGLE_BAND,
    TRIPLE_BAND,
    Blackout,
    ClockStep,
    Jump,
    Relock,
    Scenario,
    Slip,
)

__all__ = [
    "DUAL_BAND",
    "SINGLE_BAND",
    "TRIPLE_BAND",
    "Blackout",
    "ClockStep",
    "Jump",
    "Relock",
    "Scenario",
    "Slip",
    "Step",
    "simulate",
]
