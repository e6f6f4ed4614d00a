"""Repair a log into a file, of the same format or another."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from unslip.engine.result import Result
from unslip.engine.settings import EngineSettings
from unslip.messages.builder import MessageBuilder
from unslip.offline.base_log import BaseLog
from unslip.offline.breaks import BreakCount
from unslip.offline.files import refuse_overwriting, refuse_replacing_a_log, whole_file
from unslip.offline.logs import in_hindsight, read_outputs
from unslip.offline.rinex_file import RinexFile
from unslip.pipeline.conversion.epochs import Converted
from unslip.pipeline.conversion.names import TITLES, misnaming
from unslip.pipeline.conversion.rtcm import RtcmEncoder
from unslip.pipeline.input_files import OnProgress
from unslip.pipeline.stages import Pipeline
from unslip_drivers.errors import UserError, naming
from unslip_drivers.formats.items import Counters

EVENTS_RECEIVER = "rover"

Format: TypeAlias = Literal["native", "rtcm3", "rinex"]


@dataclass(slots=True)
class Summary:
    counters: Counters
    epochs: int = 0
    base_epochs: int = 0
    clock_steps: int = 0
    phases: int = 0
    withheld_phases: int = 0
    slips: Counter[tuple[str, str]] = field(default_factory=Counter)  # by system letter and outcome
    breaks: BreakCount = field(default_factory=BreakCount)
    notices: list[str] = field(default_factory=list)

    def add(self, result: Result, converted: Converted | None) -> None:
        self.epochs += 1
        self.clock_steps += result.clock_step_s != 0
        self.phases += int(np.count_nonzero(np.isfinite(result.received.observations["phase_cycles"])))
        observations, edits = (
            (converted.observations, converted.edits)
            if converted
            else (result.received.observations, result.decisions)
        )
        self.withheld_phases += int(
            np.count_nonzero(edits["withheld"] & np.isfinite(observations["phase_cycles"]))
        )
        for case in result.cases:
            if case.outcome != "no_slip":
                self.slips[case.sat[0], case.outcome] += 1


def repair_log(
    source: Path,
    target: Path,
    settings: EngineSettings,
    *,
    nav: Sequence[Path] = (),
    base: Path | None = None,
    events: Path | None = None,
    week: int | None = None,
    output_format: Format = "native",
    progress: OnProgress = None,
) -> Summary:
    """Write `target`, and to `events` one slip message a line. After a UserError neither has changed."""
    inputs = [source, *nav, *filter(None, [base])]
    refuse_overwriting(target, inputs)
    if events is not None:
        refuse_overwriting(events, inputs)
        refuse_overwriting(events, [target], "the output")
        refuse_replacing_a_log(events)
    pipeline = Pipeline(settings, week=week, base=BaseLog(base, nav) if base else None)
    messages, summary = MessageBuilder(EVENTS_RECEIVER, settings), Summary(pipeline.counters)
    with contextlib.ExitStack() as files:
        write = files.enter_context(whole_file(target))
        write_event = files.enter_context(whole_file(events)) if events is not None else None
        converter = _converter(output_format, settings, files)
        for output in read_outputs(source, pipeline, nav=nav, progress=progress):
            if converter is None:
                write(output.data)
                summary.breaks.add(output)
            else:
                write(converter.data(output))
                summary.breaks.add_converted(output, converter.latest)
            summary.notices += output.notices
            if output.result is None:
                continue
            summary.add(output.result, converter.latest if converter else None)
            if write_event is not None and output.result.cases:
                write_event(b"".join(slip + b"\n" for slip in messages.slips(output.result)))
        if summary.epochs and pipeline.objection is not None:
            raise UserError(f"cannot repair {source}: {pipeline.objection}")
        summary.notices = in_hindsight(summary.notices, has_phases=summary.phases > 0)
        if converter is not None:
            with naming(f"cannot write {source} as {TITLES[output_format]}: "):
                if not summary.epochs:
                    raise UserError("; ".join(["it has no epochs", *summary.notices[-1:]]))
                for data in converter.rest() if isinstance(converter, RinexFile) else ():
                    write(data)
            summary.notices += converter.notices
    if misnamed := misnaming(target, output_format, pipeline.counters.frames):
        promised, written = misnamed
        remedy = "choose another name" if promised == "ubx" else f"to convert it, give --format {promised}"
        summary.notices.append(f"{target} holds {TITLES[written]}, not {TITLES[promised]}; {remedy}")
    summary.base_epochs = pipeline.aiding.epochs
    return summary


def _converter(
    output_format: Format, settings: EngineSettings, files: contextlib.ExitStack
) -> RtcmEncoder | RinexFile | None:
    if output_format == "rinex":
        return RinexFile(settings, files.enter_context(tempfile.TemporaryFile()))
    return RtcmEncoder(settings) if output_format == "rtcm3" else None
