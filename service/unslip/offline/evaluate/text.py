"""An evaluation in words and tables."""

from collections.abc import Callable, Iterator

from unslip.offline.evaluate.scores import DISAGREEMENT_M, Evaluation, Fixes, Score


def conclusion(evaluation: Evaluation) -> str:
    before, after = (_share(evaluation, fixes) for fixes in (evaluation.untouched, evaluation.repaired))
    change = f"{before} of the epochs were fixed untouched, and {after} repaired"
    if not evaluation.untouched.fixed and not evaluation.repaired.fixed:
        return "Repair did not help: RTKLIB fixed no epoch, with it or without."
    return {
        "better": f"Repair helped: {change}.",
        "worse": f"Repair did not help, and did harm: {change}.",
        "mixed": f"Repair did not clearly help, since the settings disagree: {change}.",
        "same": f"Repair did not help: {change}.",
    }[evaluation.verdict]


def disagreement(score: Score) -> str:
    apart = f"{100 * DISAGREEMENT_M:.0f} cm"
    if not score.both_fixed:
        return "No epoch is fixed in both solutions, so neither checks the other."
    if not score.disagreeing:
        return f"The two solutions agree within {apart} on all {score.both_fixed:,} epochs that both fix."
    return (
        f"The two solutions disagree by over {apart} on {score.disagreeing:,} of the "
        f"{score.both_fixed:,} epochs that both fix. There, at least one of them is wrong."
    )


def lines(evaluation: Evaluation) -> Iterator[str]:
    settings = evaluation.settings
    how = f"summed over {len(settings)} RTKLIB settings" if len(settings) > 1 else "with one RTKLIB setting"
    width = max(len("Longest time to refix"), *(len(setting.name) for setting in settings))

    def row(title: str, *cells: str) -> str:
        return f"{title:{width}}" + "".join(f"{cell:>13}" for cell in cells)

    def sides(score: Score, cell: Callable[[Fixes], str]) -> tuple[str, str]:
        return cell(score.untouched), cell(score.repaired)

    def shares(score: Score) -> tuple[str, str]:
        return sides(score, lambda fixes: _share(score, fixes))

    yield f"{evaluation.rover_epochs:,} epochs, {how}"
    yield ""
    yield row("", "untouched", "repaired")
    yield row("Fixed epochs", *shares(evaluation))
    yield row("Lost fixes", *sides(evaluation, lambda fixes: f"{fixes.lost_fixes:,}"))
    yield row("Longest time to refix", *sides(evaluation, lambda fixes: _seconds(fixes.longest_refix_s)))
    yield row("Median time to refix", *sides(evaluation, lambda fixes: _seconds(fixes.median_refix_s)))
    if len(settings) > 1:
        yield ""
        yield row("Fixed, by setting", "untouched", "repaired", "change", "disagreeing")
        for setting in settings:
            yield row(
                setting.name, *shares(setting), f"{100 * setting.gain:+.1f}", f"{setting.disagreeing:,}"
            )
    yield ""
    yield disagreement(evaluation)
    yield conclusion(evaluation)


def _share(score: Score, fixes: Fixes) -> str:
    return f"{fixes.fixed / score.epochs:.1%}"


def _seconds(value_s: float | None) -> str:
    return "-" if value_s is None else f"{value_s:,.1f} s"
