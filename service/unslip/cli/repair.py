"""`unslip repair`."""

import re
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from unslip.cli import one_line
from unslip.cli.paths import INPUT_FILE, OUTPUT_FILE
from unslip.cli.progress import progress_bar
from unslip.engine.settings import METHODS, MODES, RTKLIB_VERSIONS, EngineSettings
from unslip_drivers.gnss.signals import SYSTEMS

if TYPE_CHECKING:
    from unslip.offline.repair import Summary

_DEFAULTS = EngineSettings()
_SYSTEM_TITLES = dict(
    zip(SYSTEMS, ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC"), strict=True)
)
_OUTCOMES = ("repaired", "flagged", "retracted")


@click.command(context_settings={"show_default": True})
@click.argument("source", metavar="IN", type=INPUT_FILE)
@click.option(
    "-o",
    "--output",
    "target",
    metavar="OUT",
    type=OUTPUT_FILE,
    required=True,
    help="Where to write; gzip if it ends in .gz.",
)
@click.option(
    "--nav",
    metavar="FILE",
    type=INPUT_FILE,
    multiple=True,
    help="Ephemerides: RINEX navigation, or another log; repeatable.",
)
@click.option(
    "--mode",
    type=click.Choice(MODES),
    default=_DEFAULTS.mode,
    help="flag changes no phase, and observe no byte.",
)
@click.option(
    "--method", type=click.Choice(METHODS), default=_DEFAULTS.method, help="A published method on its own."
)
@click.option(
    "--events", metavar="FILE.jsonl", type=OUTPUT_FILE, help="Also write every slip, as a line of JSON."
)
@click.option(
    "--week",
    metavar="N",
    type=click.IntRange(0, 9999),
    help="The first GPS week of an RTCM log that gives none.",
)
@click.option(
    "--wrong-repair-risk",
    metavar="P",
    default=_DEFAULTS.wrong_repair_risk,
    help="Flag where a repair is more likely than this to be wrong.",
)
@click.option(
    "--max-gap-s", metavar="S", default=_DEFAULTS.max_gap_s, help="The longest gap that may be bridged."
)
@click.option(
    "--flag-undetectable-cycles",
    metavar="N",
    type=float,
    help="Flag where a slip this large could pass unseen.",
)
@click.option(
    "--rtklib",
    type=click.Choice(RTKLIB_VERSIONS),
    default=_DEFAULTS.rtklib,
    help="The version that will read OUT.",
)
def repair(
    source: Path, target: Path, nav: tuple[Path, ...], events: Path | None, week: int | None, **engine: Any
) -> None:
    """Repair a UBX, RTCM 3 or RINEX log into one of the same format.

    IN may be compressed with gzip, compress or Hatanaka.

    \b
    unslip repair rover.ubx -o repaired.ubx --nav base.ubx
    """
    settings = engine_settings(engine)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the unfinished output is removed
    with progress_bar(f"Repairing {source.name}") as progress:
        from unslip.offline.repair import repair_log

        summary = repair_log(source, target, settings, nav=nav, events=events, week=week, progress=progress)
    to_stderr = any(path is not None and _is_stdout(path) for path in (target, events))
    for line in _lines(summary, settings, target):
        click.echo(line, err=to_stderr)
    for notice in summary.notices:
        click.echo(f"unslip: warning: {one_line(notice)}", err=True)


def engine_settings(options: dict[str, Any]) -> EngineSettings:
    try:
        return msgspec.convert(options, EngineSettings)
    except msgspec.ValidationError as error:
        expected, _, name = str(error).partition(" - at `$.")
        option = "--" + name.rstrip("`").replace("_", "-")
        raise click.BadParameter(re.sub(r"Expected `.*`", "must be", expected), param_hint=option) from None


def _is_stdout(path: Path) -> bool:
    stdout = Path("/dev/stdout")
    return not sys.stdout.isatty() and stdout.exists() and path.samefile(stdout)


def _lines(summary: "Summary", settings: EngineSettings, target: Path) -> list[str]:
    counters = summary.counters
    frames = ", ".join(f"{count:,} {name.upper()}" for name, count in counters.frames.items() if count)
    facts = {
        "Epochs": f"{summary.epochs:,}, with {summary.phases:,} phases",
        "Messages": frames,
        "Phases withheld": summary.withheld_phases,
        "Clock steps": summary.clock_steps,
        "Bytes in no message": counters.damaged_bytes,
        "Malformed messages": counters.malformed_frames,
        "Late messages": counters.late_frames,
        "Dropped copies": counters.dropped_copies,
        "Engine failures": counters.engine_failures,
    }
    lines = [f"{name:21}{value:{',' * isinstance(value, int)}}" for name, value in facts.items() if value]
    rows = {title: [summary.slips[system, o] for o in _OUTCOMES] for system, title in _SYSTEM_TITLES.items()}
    rows = {title: counts for title, counts in rows.items() if any(counts)}
    rows["All"] = [sum(counts[column] for counts in rows.values()) for column in range(len(_OUTCOMES))]
    if summary.epochs:
        lines += ["", f"{'Slips':10}" + "".join(f"{outcome:>11}" for outcome in _OUTCOMES)]
        lines += [f"{title:10}" + "".join(f"{n:11,}" for n in counts) for title, counts in rows.items()]
    unchanged = ", unchanged (observe mode)" * (settings.mode == "observe")
    return [*lines, "", f"Wrote {one_line(str(target))}{unchanged}"]
