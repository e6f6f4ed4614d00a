"""Run the engine on the simulator, and hold what it publishes against what really happened."""

from collections import Counter
from dataclasses import dataclass, field

from unslip import STATES, EngineSettings, Repairer
from unslip.demo.simulator import simulate

PUBLISHED = {STATES.index(state) for state in ("continuous", "repaired", "new_arc")}


@dataclass
class Trial:
    steps: list
    results: list
    hidden: list = field(default_factory=list)  # (seq, sat, signal) of every jump inside an arc

    def cases(self, *outcomes):
        return [(r.seq, case) for r in self.results for case in r.cases if case.outcome in outcomes]

    @property
    def outcomes(self):
        """Of the cases that became messages."""
        return Counter(case.outcome for _, case in self.cases("repaired", "flagged", "retracted"))

    @property
    def jumps(self):
        return [(step.seq, jump) for step in self.steps for jump in step.jumps]

    def states(self, seq):
        return Counter(STATES[state] for state in self.results[seq].decisions["state"])


def trial(scenario, epochs, *, orbits=None, alter=None, late_orbits=(), **settings):
    """`orbits` maps each ephemeris to the one offered, and `alter` each step to the epoch given.

    `late_orbits` holds further ephemerides, by the epoch before which they arrive.
    """
    repairer, done, levels = Repairer(EngineSettings(**settings)), Trial([], []), {}
    for step in simulate(scenario, epochs=epochs):
        for ephemeris in step.ephemerides if orbits else ():
            repairer.add_ephemeris(orbits(ephemeris))
        for ephemeris in dict(late_orbits).get(step.seq, ()):
            repairer.add_ephemeris(ephemeris)
        result = repairer.process(alter(step) if alter else step.epoch)
        done.steps.append(step)
        done.results.append(result)
        observations, decisions = step.epoch.observations, result.decisions
        arcs = zip(
            observations["sat"].tolist(),
            observations["signal"].tolist(),
            decisions["arc"].tolist(),
            strict=True,
        )
        errors = (decisions["correction_cycles"] + step.offset_cycles).tolist()
        for arc, state, error in zip(arcs, decisions["state"].tolist(), errors, strict=True):
            if state in PUBLISHED:
                if levels.setdefault(arc, error) != error:
                    done.hidden.append((step.seq, *arc[:2]))
                levels[arc] = error
    return done


def as_broadcast(ephemeris):
    return ephemeris
