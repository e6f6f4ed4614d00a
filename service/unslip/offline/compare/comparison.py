"""Every method on the same slips. The structs are the JSON that `unslip compare --json` prints."""

import itertools
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from unslip.engine.published.suitability import Suitability
from unslip.engine.settings import MethodName
from unslip.offline.compare.choices import SCENARIOS, Scenario
from unslip.offline.compare.injection import draw_slips, inject
from unslip.offline.compare.sampling import Stretch
from unslip.offline.compare.scoring import count_additions, count_outcomes
from unslip.offline.compare.trial import Trial
from unslip.pipeline.input_files import OnProgress


class Outcomes(Struct):
    slips: int
    repaired: int
    flagged: int
    missed: int
    wrong: int


class Score(Struct):
    """`phases` and what follows them are of the untouched log."""

    scenarios: dict[Scenario, Outcomes]
    phases: int
    added_flags: int
    added_steps: int
    time_per_epoch_s: float  # the whole engine's, as a median


class Comparison(Struct, kw_only=True):
    v: int = 1
    seed: int
    log_epochs: int
    compared_epochs: int
    methods: dict[str, Score]
    not_applicable: dict[str, str]


def objections(stretches: Sequence[Stretch], methods: Sequence[MethodName]) -> dict[str, str]:
    """Why some of the methods cannot apply."""
    found: dict[str, str] = {}
    for method in methods:
        suitability = Suitability(method)
        for stretch in stretches:
            for epoch in stretch.epochs:
                suitability.see(epoch)
        if suitability.objection is not None:
            found[method] = suitability.objection
    return found


def score_methods(
    stretches: Sequence[Stretch],
    methods: Sequence[MethodName],
    scenarios: Sequence[Scenario],
    *,
    seed: int,
    progress: OnProgress = None,
) -> tuple[dict[str, Score], str | None]:
    """Run each method on each stretch: once untouched, and once for each scenario.

    Beside the scores comes what the engine has against the base, if anything.
    """
    total = sum(len(stretch.epochs) for stretch in stretches) * len(methods) * (1 + len(scenarios))
    done = itertools.count(1)

    def advance() -> None:
        if progress is not None:
            progress(next(done) / total)

    outcomes = {method: np.zeros((len(scenarios), 4), int) for method in methods}
    additions = {method: np.zeros(3, int) for method in methods}
    seconds: dict[str, list[float]] = {method: [] for method in methods}
    base_objection = None
    for stretch in stretches:
        trial = Trial(stretch)
        breaks = trial.plain_breaks()
        for method in methods:
            run = trial.run(method, advance=advance)
            additions[method] += count_additions(run, breaks, trial.noisy)
            base_objection = base_objection or run.base_objection
            seconds[method] += run.seconds.tolist()
        for row, scenario in enumerate(scenarios):
            random = np.random.default_rng([seed, SCENARIOS.index(scenario), stretch.start])
            shares = draw_slips(trial, scenario, random)
            injected = inject(trial, shares)
            for method in methods:
                run = trial.run(method, injected, advance)
                outcomes[method][row] += count_outcomes(shares, injected.offsets_cycles, run, trial.announced)
    scores: dict[str, Score] = {}
    for method in methods:
        rows = zip(scenarios, outcomes[method].tolist(), strict=True)
        by_scenario = {scenario: Outcomes(sum(counts), *counts) for scenario, counts in rows}
        phases, flags, steps = additions[method].tolist()
        scores[method] = Score(by_scenario, phases, flags, steps, float(np.median(seconds[method])))
    return scores, base_objection
