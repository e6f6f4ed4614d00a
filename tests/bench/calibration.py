"""Hold `confidence` against outcomes: how many claims it expects to be wrong, and how many are.

python -m tests.bench.calibration [PART_OF_A_RECORDINGS_NAME ...]
python -m tests.bench.calibration --real LISTING ROVER NAV [--real ...]

The first form injects slips into the recordings, as clean steps and again with a bend. The second takes real
breaks, from a listing made in hindsight of what `unslip repair ROVER --nav NAV` wrote. A line that counts is
like "bridged G07 1C tow 345612.4 gap 3.2 s", or begins with "hidden" if the phase ran on with an error.
In a UBX log, a signal may go by its `sigId`.
"""

import argparse
import dataclasses
import itertools
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.support.needs import RECORDINGS
from unslip import SATELLITE_NAMES, SIGNAL_NAMES, EngineSettings, Epoch, Repairer, read_log
from unslip.demo.simulator.ubx import SIGNAL_IDS
from unslip.offline.compare.choices import SCENARIOS
from unslip.offline.compare.injection import draw_slips, inject, quiet_table
from unslip.offline.compare.sampling import sample
from unslip.offline.compare.trial import Trial

LOGS = ("ubx/*", "rtcm/*", "rinex/*.obs*")
DOUBTS = (0, 1e-4, 1e-3, 5e-3, 1)
BEND_CYCLES, BEND_DECAY_S = 0.2, 2.0
LISTED = re.compile(r"^(bridged|hidden) +(\w+) (\w+) +tow ([\d.]+) +gap +([\d.]+) s", re.M)
LISTED_TO_S = 0.051  # a listing's times are rounded to tenths


class Claim(NamedTuple):
    log: str
    doubt: float | None  # 1 - confidence; None where no case was opened
    wrong: bool


def results(items, settings):
    repairer = Repairer(settings)
    for item in items:
        if isinstance(item, Epoch):
            yield repairer.process(item)
        else:
            repairer.add_ephemeris(item)


def bends_cycles(trial, shares, random):
    """For each observation. A slip's signals start bent, each one way or the other, and straighten."""
    table = np.zeros(trial.shape)
    for _, first, gap, column, _, _ in shares.tolist():
        since_s = trial.times_s[first + gap :] - trial.times_s[first + gap]
        table[first + gap :, column] += random.choice((-1, 1)) * BEND_CYCLES * np.exp(-since_s / BEND_DECAY_S)
    return table[trial.epoch_of, trial.column_of]


def with_slips(stretch, trial, injected):
    observations, epoch_of = injected.observations[injected.present], trial.epoch_of[injected.present]
    bounds = np.searchsorted(epoch_of, np.arange(len(stretch.epochs) + 1))
    for index, epoch in enumerate(stretch.epochs):
        yield from stretch.ephemerides.get(index, ())
        yield dataclasses.replace(epoch, observations=observations[bounds[index] : bounds[index + 1]])


def repairs(stretch, trial, injected, settings):
    """The doubt of each repair of an injected slip, and whether it was wrong.

    Where the recording itself was not tracked cleanly throughout a case, the truth is not known.
    """
    quiet, offsets_cycles = quiet_table(trial), injected.offsets_cycles
    _, rows = np.unique(trial.column_of, return_index=True)
    names = trial.observations[rows][["sat", "signal"]].tolist()
    column_of = {(SATELLITE_NAMES[sat], SIGNAL_NAMES[signal]): at for at, (sat, signal) in enumerate(names)}
    for result in results(with_slips(stretch, trial, injected), settings):
        for case in result.cases:
            columns = [column_of[case.sat, signal.signal] for signal in case.signals]
            before, seq = case.first_affected_seq - 1, result.seq
            cycles = offsets_cycles[seq, columns] - offsets_cycles[before, columns]
            if case.outcome == "repaired" and cycles.any() and quiet[before : seq + 1, columns].all():
                yield 1 - case.confidence, [signal.fixed_cycles for signal in case.signals] != cycles.tolist()


def injected_claims(path, options, settings):
    for stretch in sample(read_log(path), options.epochs)[0]:
        trial = Trial(stretch)
        for scenario, kind in itertools.product(SCENARIOS, ("Injected", "Injected and bent")):
            random = np.random.default_rng(options.seed)
            shares = draw_slips(trial, scenario, random)
            injected = inject(trial, shares)
            if kind != "Injected":
                injected.observations["phase_cycles"] += bends_cycles(trial, shares, random)
            for doubt, wrong in repairs(stretch, trial, injected, settings):
                yield kind, Claim(path.name, doubt, wrong)


def real_claims(log, listing, found):
    """A break's doubt is that of all the cases on its signal that closed within it."""
    closed = defaultdict(list)
    for result in found:
        for case in result.cases:
            for signal in case.signals if case.confidence is not None else ():
                closed[case.sat, signal.signal].append((result.received.tow_ns / 1e9, 1 - case.confidence))
    for kind, sat, signal, tow_s, gap_s in LISTED.findall(listing):
        by_sig_id = {str(number): name for name, number in SIGNAL_IDS.get(sat[0], {}).items()}
        signal = by_sig_id.get(signal, signal)
        end_s = float(tow_s) + LISTED_TO_S
        doubts = [doubt for at_s, doubt in closed[sat, signal] if end_s - float(gap_s) < at_s <= end_s]
        yield Claim(log, sum(doubts) if doubts else None, kind == "hidden")


def row(kind, part, claims):
    doubts = [claim.doubt for claim in claims]
    expected = "" if None in doubts else f"{sum(doubts):.2f}"
    return f"| {kind} | {part} | {len(claims)} | {expected} | {sum(claim.wrong for claim in claims)} |"


def table(claims_by_kind):
    yield "| Slips | Part | Claims | Wrong, expected | Wrong, found |\n|---|---|--:|--:|--:|"
    for kind, claims in claims_by_kind.items():
        weighed = [claim for claim in claims if claim.doubt is not None]
        yield row(kind, "all with a case", weighed)
        for least, most in itertools.pairwise(DOUBTS):
            if inside := [claim for claim in weighed if least <= claim.doubt < most]:
                yield row(kind, f"doubt {least:g} to {most:g}", inside)
        for log in sorted({claim.log for claim in weighed if claim.wrong}):
            yield row(kind, log, [claim for claim in weighed if claim.log == log])
        if unseen := [claim for claim in claims if claim.doubt is None]:
            yield row(kind, "no case", unseen)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("only", nargs="*", default=[""])
    parser.add_argument("--real", nargs=3, type=Path, action="append", metavar=("LISTING", "ROVER", "NAV"))
    parser.add_argument("--epochs", type=int, default=1200, help="of each recording")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--risk", type=float, default=EngineSettings().wrong_repair_risk)
    options, claims = parser.parse_args(), defaultdict(list)
    settings = EngineSettings(wrong_repair_risk=options.risk)
    for listing, rover, nav in options.real or ():
        found = results(read_log(rover, nav=[nav]), settings)
        claims["Real"] += real_claims(rover.name, listing.read_text(), found)
    for path in sorted(path for pattern in LOGS for path in RECORDINGS.glob(pattern) if not options.real):
        if any(part in path.name for part in options.only):
            for kind, claim in injected_claims(path, options, settings):
                claims[kind].append(claim)
    if not claims:
        parser.error(f"no repair was found; the recordings were sought in {RECORDINGS}")
    print(*table(claims), sep="\n")


if __name__ == "__main__":
    main()
