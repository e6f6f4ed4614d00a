"""Phase wind-up: turning the antenna adds the same cycles to every signal (Wu et al. 1993).

Two bands reveal it. One whole turn cannot be told from a slip of one cycle on every signal, so how far
this antenna tends to turn decides whether a blackout can be repaired exactly.
"""

import numpy as np

from unslip.engine.core.statistics import median
from unslip_drivers.compiled import Floats, Record, kernel

SAMPLES = 64
SAMPLE_INTERVAL_S = 0.45
LEAST_WITNESSES = 5
LEAST_CYCLES2_S = 0.002**2

TURN = np.dtype(
    [
        ("cycles", "f8"),  # in this step
        ("cycles2", "f8"),  # its variance
        ("step_cycles2", "f8"),  # the mean square of measured steps, less their noise
        ("total_cycles", "f8"),
        ("measured_s", "f8"),  # the time over which that was summed
        ("latest_cycles_s", "f8"),
        ("samples", "i8"),
        ("sampled_s", "f8", (SAMPLES,)),
        ("sampled_cycles", "f8", (SAMPLES,)),
        ("sampled_cycles_s", "f8", (SAMPLES,)),
    ],
    align=True,
)


@kernel
def estimate_turn(turn: Record, length_s: float, scores: Floats, informations: Floats) -> None:
    """From each satellite's score and information for it; with too few of those, from the past alone."""
    estimates, count = np.empty(len(scores)), 0
    for slot in range(len(scores)):
        if informations[slot] > 1:
            estimates[count] = scores[slot] / informations[slot]
            count += 1
    if count < 3:
        turn.cycles, turn.cycles2 = _extrapolate(turn, length_s)
        turn.cycles2 += LEAST_CYCLES2_S * length_s
        return
    # Slips pass for turns as well, so a turn out of the ordinary needs a clear majority.
    middle_cycles = median(estimates, count)
    score, information, agreeing = _sum_near(middle_cycles, 0.0, scores, informations)
    if agreeing < max(LEAST_WITNESSES, 0.6 * count):
        score, information, agreeing = _sum_near(0.0, 2 * turn.step_cycles2, scores, informations)
    if agreeing == 0:
        turn.cycles, turn.cycles2 = 0.0, turn.step_cycles2 + LEAST_CYCLES2_S * length_s
        return
    measured_cycles = score / information
    prior_cycles2 = max(
        2 * turn.step_cycles2, measured_cycles**2 - 4 / information, LEAST_CYCLES2_S * length_s
    )
    turn.cycles2 = 1 / (information + 1 / prior_cycles2)
    turn.cycles = score * turn.cycles2
    surprise_cycles2 = measured_cycles**2 - 1 / information - turn.step_cycles2
    turn.step_cycles2 = max(turn.step_cycles2 + min(length_s / 20, 0.1) * surprise_cycles2, 0.0)
    turn.total_cycles += turn.cycles
    turn.measured_s += length_s
    turn.latest_cycles_s += min(length_s / SAMPLE_INTERVAL_S, 1.0) * (
        turn.cycles / length_s - turn.latest_cycles_s
    )
    if turn.measured_s >= turn.sampled_s[(turn.samples - 1) % SAMPLES] + SAMPLE_INTERVAL_S:
        turn.sampled_s[turn.samples % SAMPLES] = turn.measured_s
        turn.sampled_cycles[turn.samples % SAMPLES] = turn.total_cycles
        turn.sampled_cycles_s[turn.samples % SAMPLES] = turn.latest_cycles_s
        turn.samples += 1


@kernel
def _sum_near(
    cycles: float, cycles2: float, scores: Floats, informations: Floats
) -> tuple[float, float, int]:
    score, information, count = 0.0, 0.0, 0
    for slot in range(len(scores)):
        if informations[slot] > 1 and (scores[slot] / informations[slot] - cycles) ** 2 < 9 * (
            1 / informations[slot] + cycles2
        ):
            score, information, count = score + scores[slot], information + informations[slot], count + 1
    return score, information, count


@kernel
def _extrapolate(turn: Record, length_s: float) -> tuple[float, float]:
    """Regress recent turns over spans of this length on their first rate. Returns mean and variance."""
    count = min(turn.samples, SAMPLES)
    if count < 2:
        return 0.0, turn.step_cycles2
    oldest = turn.samples - count
    spacing_s = (turn.measured_s - turn.sampled_s[oldest % SAMPLES]) / (count - 1)
    lag = min(max(round(length_s / spacing_s), 1), count // 2)
    turns2 = rates2 = products = 0.0
    for first in range(oldest, turn.samples - lag):
        cycles = turn.sampled_cycles[(first + lag) % SAMPLES] - turn.sampled_cycles[first % SAMPLES]
        rate_cycles_s = turn.sampled_cycles_s[first % SAMPLES]
        turns2, rates2, products = (
            turns2 + cycles**2,
            rates2 + rate_cycles_s**2,
            products + cycles * rate_cycles_s,
        )
    lasting_s = min(max(products / (rates2 + 1e-9), 0.0), length_s)
    variance = (turns2 - 2 * lasting_s * products + lasting_s**2 * rates2) / (count - lag)
    stretch = length_s / (lag * spacing_s)
    return lasting_s * turn.latest_cycles_s, variance * stretch * max(stretch, 1.0)
