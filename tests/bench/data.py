"""The simulated inputs."""

from unslip.demo.simulator import TRIPLE_BAND, Scenario, simulate

INTERVAL_S = 0.05
SIGNALS = 100
BUSY_ROVER = Scenario(
    seed=1,
    interval_s=INTERVAL_S,
    signals=TRIPLE_BAND,
    max_signals=SIGNALS,
    calm_s=5,
    slips_per_minute=6,
    relocks_per_minute=6,
    blackouts_per_minute=2,
)


def steps(epochs):
    return simulate(BUSY_ROVER, epochs)


def write_log(path, epochs):
    with path.open("wb") as log:
        log.writelines(step.ubx for step in steps(epochs))
    return path
