"""`code-constraint`: three pairwise residuals, and a search within one code's range (Wang and Huang 2023)."""

import math
from statistics import NormalDist

import numpy as np

from unslip.engine.core.tracks import ALARM_BITS
from unslip.engine.published.filters import conclude
from unslip_drivers.compiled import Floats, Ints, Record, Records, kernel

ALARM = ALARM_BITS["code-constraint"]
PHASE_SIGMA_CYCLES = 0.01
SIGMAS = 3.0
SIGNIFICANCE = 0.05
WINDOW = 120  # epochs; the paper takes the whole session
FEWEST_SAMPLES = 10
WIDEST_SEARCH_CYCLES = 500
PAIRS = ((0, 1), (0, 2), (1, 2))

# A sample is equation 8's three residuals, and then equation 6's three estimates.
STATE = np.dtype([("samples", "f8", (WINDOW, 6)), ("count", "i8"), ("code", "i8")], align=True)


def grubbs_limit(count: int) -> float:
    """Equation 10, with Student's quantile from its Cornish-Fisher expansion."""
    z, freedom = NormalDist().inv_cdf(1 - SIGNIFICANCE / (2 * count)), count - 2
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    t = sum(term / freedom**power for power, term in enumerate(terms))
    return (count - 1) / math.sqrt(count) * math.sqrt(t**2 / (freedom + t**2))


_GRUBBS_LIMITS = np.array([grubbs_limit(max(count, FEWEST_SAMPLES)) for count in range(WINDOW + 2)])


@kernel
def examine(active: Ints, steps: Records, states: Records, findings: Records) -> None:
    sample, sigmas, wavelengths_m, slips = np.empty(6), np.empty(6), np.empty(3), np.empty(3)
    for index in active:
        step, state = steps[index], states[index]
        if step.high < 0:
            continue
        finding, members = findings[step.slot, step.column], (step.high, step.middle, step.low)
        band = 0 if index == step.high else 1 if index == step.middle else 2
        code = step.middle  # the paper's choice, where there is one
        for member in members:
            code = code if math.isfinite(steps[code].code_m) else member
        if step.triple.fresh or code != state.code:
            state.count, state.code = 0, code
        for place in range(3):
            member_step = steps[members[place]]
            wavelengths_m[place] = member_step.wavelength_m
            sample[3 + place] = (member_step.phase_m - steps[code].code_m) / member_step.wavelength_m
        jumped, reach_cycles = False, math.inf
        for place in range(3):
            first, second = PAIRS[place]
            sample[place] = (steps[members[first]].phase_m - steps[members[second]].phase_m) / wavelengths_m[
                first
            ]
            limit = (
                SIGMAS
                * PHASE_SIGMA_CYCLES
                * math.sqrt(2 + 2 * (wavelengths_m[second] / wavelengths_m[first]) ** 2)
            )
            jumped |= abs(sample[place]) > limit
            if band in (first, second):
                per_cycle = wavelengths_m[band] / wavelengths_m[first]
                reach_cycles = min(reach_cycles, (limit + abs(sample[place])) / per_cycle)
        outlier = _spread(state, sample, sigmas)
        if jumped or outlier:
            found = _search(sample, sigmas, wavelengths_m, slips)
            # An outlier that no slip explains, with the phases at rest, is the code's.
            slip_cycles = slips[band] if found == 1 else math.nan if jumped or found else 0.0
            conclude(finding, ALARM, sample[3 + band], slip_cycles)
        else:
            finding.detectable_cycles = np.ceil(2 * reach_cycles) / 2
            if math.isfinite(sample[3]):
                for place in range(6):
                    state.samples[state.count % WINDOW, place] = sample[place]
                state.count += 1


@kernel
def _spread(state: Record, sample: Floats, sigmas: Floats) -> bool:
    """Step 5's deviations, and whether Grubbs' test (equation 9) takes this epoch for an outlier."""
    count, outlier = min(state.count, WINDOW), False
    if count < FEWEST_SAMPLES:
        sigmas[:] = math.nan
        return False
    for place in range(6):
        total = squares = 0.0
        for row in range(count):
            total += state.samples[row, place]
            squares += state.samples[row, place] ** 2
        sigmas[place] = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
        if place >= 3:
            mean = (total + sample[place]) / (count + 1)
            variance = (squares + sample[place] ** 2) / (count + 1) - mean**2
            outlier |= (sample[place] - mean) ** 2 > _GRUBBS_LIMITS[count + 1] ** 2 * variance > 0
    return outlier


@kernel
def _search(sample: Floats, sigmas: Floats, wavelengths_m: Floats, slips: Floats) -> int:
    """How many candidates meet all of equation 11. `slips` is left at one of them."""
    reach_cycles, found = SIGMAS * sigmas[3], 0
    if not (reach_cycles < WIDEST_SEARCH_CYCLES and math.isfinite(sample[3])):
        return 0
    candidate = np.empty(3)
    for cycles in range(math.ceil(sample[3] - reach_cycles), math.floor(sample[3] + reach_cycles) + 1):
        candidate[0] = cycles
        for band in (1, 2):
            candidate[band] = np.rint((cycles - sample[band - 1]) * wavelengths_m[0] / wavelengths_m[band])
        fits = True
        for place in range(3):
            first, second = PAIRS[place]
            explained = candidate[first] - wavelengths_m[second] / wavelengths_m[first] * candidate[second]
            fits &= abs(sample[place] - explained) < SIGMAS * sigmas[place]
            fits &= abs(sample[3 + place] - candidate[place]) <= SIGMAS * sigmas[3 + place]
        if fits:
            found += 1
            for band in range(3):
                slips[band] = candidate[band]
    return found
