"""Draw the manual's picture of a real slip.

python -m tests.bench.picture > docs/images/slip.svg
"""

import math

from tests.bench.calibration import results
from tests.support.needs import RECORDINGS
from unslip import SATELLITE_NAMES, SIGNAL_NAMES, EngineSettings, read_log

SAT, SIGNAL, SEQS = "R09", "2C", range(143, 165)
LEFT, RIGHT, TOP, BOTTOM = 64, 700, 34, 214
INK, GRID, RECEIVED, PUBLISHED, WITHHELD = "#24292f", "#8c959f", "#bc4c00", "#0969da", "#fff1c2"


def phases():
    """For each epoch: the time, the distance from the old level as received, and as published or NaN."""
    log = read_log(RECORDINGS / "ubx/f9p_trees_rover.ubx", nav=[RECORDINGS / "ubx/f9p_trees_base.ubx"])
    wanted, first_cycles = (SATELLITE_NAMES.index(SAT), SIGNAL_NAMES.index(SIGNAL)), None
    for result in results(log, EngineSettings()):
        signals = result.received.observations[["sat", "signal"]].tolist()
        if result.seq in SEQS and wanted in signals:
            decision = result.decisions[signals.index(wanted)]
            distance, correction = decision["level_distance_cycles"], decision["correction_cycles"]
            first_cycles = correction if first_cycles is None else first_cycles
            published = math.nan if decision["withheld"] else distance
            yield result.received.tow_ns / 1e9, distance - correction + first_cycles, published


def text(x, y, words, colour=INK, anchor="start"):
    return f'<text x="{x:.0f}" y="{y:.0f}" fill="{colour}" text-anchor="{anchor}">{words}</text>'


def elements(points):
    start_s, end_s = points[0][0], points[-1][0]
    known = [received for _, received, _ in points if not math.isnan(received)]
    least, most = min(known) - 0.2, max(known) + 0.2

    def x(time_s):
        return LEFT + 10 + (RIGHT - LEFT - 20) * (time_s - start_s) / (end_s - start_s)

    def y(cycles):
        return BOTTOM - (BOTTOM - TOP) * (cycles - least) / (most - least)

    away = [x(time_s) for time_s, _, published in points if math.isnan(published)]
    left, right = away[0] - 5, away[-1] + 5
    yield f'<path d="M{left:.0f} {TOP}H{right:.0f}V{BOTTOM}H{left:.0f}z" fill="{WITHHELD}"/>'
    yield text((left + right) / 2, TOP - 8, "withheld", anchor="middle")
    yield text(LEFT + 6, TOP - 8, "on its level")
    yield text(right + 10, TOP - 8, "repaired")
    for cycles in range(math.ceil(least), math.floor(most) + 1):
        yield f'<path d="M{LEFT} {y(cycles):.0f}H{RIGHT}" stroke="{GRID}" stroke-dasharray="3"/>'
        yield text(LEFT - 8, y(cycles) + 5, cycles, anchor="end")
    for seconds in range(0, int(end_s - start_s) + 1, 5):
        yield text(x(start_s + seconds), BOTTOM + 18, f"{seconds} s", anchor="middle")
    title = text(-(TOP + BOTTOM) / 2, 24, "cycles from the level", anchor="middle")
    yield f'<g transform="rotate(-90)">{title}</g>'
    for column, style in ((1, f'r="4.5" fill="none" stroke="{RECEIVED}"'), (2, f'r="3" fill="{PUBLISHED}"')):
        for point in points:
            if not math.isnan(point[column]):
                yield f'<circle cx="{x(point[0]):.1f}" cy="{y(point[column]):.1f}" {style}/>'
    yield text(LEFT, BOTTOM + 42, "○ as received", RECEIVED)
    yield text(LEFT + 120, BOTTOM + 42, "● as published", PUBLISHED)
    yield text(RIGHT, BOTTOM + 42, f"{SAT} {SIGNAL}, a u-blox F9P among trees", anchor="end")


if __name__ == "__main__":
    print('<svg xmlns="http://www.w3.org/2000/svg" width="720" height="268" style="font: 14px sans-serif">')
    print('<path d="M0 0H720V268H0z" fill="#fff"/>', *elements(list(phases())), "</svg>", sep="\n")
