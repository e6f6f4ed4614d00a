"""An output's URL, with its options."""

from dataclasses import dataclass
from pathlib import Path

from unslip.daemon.config.values import rooted
from unslip_drivers.errors import UserError
from unslip_drivers.links.address import (
    FileAddress,
    OutputAddress,
    parse_output,
)


@dataclass(frozen=True)
class OutputPlan:
    address: OutputAddress
    write_back: bool
    format: str = "native"  # one of the pipeline's encoders


def output_plan(url: str, folder: Path) -> OutputPlan:
    place, _, option = url.partition("?")
    address = rooted(parse_output(place if "@" not in option else url), folder)
    if option not in ("", "write_back=true", "write_back=false"):
        raise UserError(f"output '{address}': its only option is write_back, true or false")
    if option and isinstance(address, FileAddress):
        raise UserError(f"output '{address}': write_back needs a tcp or pty output")
    return OutputPlan(address, option == "write_back=true")
