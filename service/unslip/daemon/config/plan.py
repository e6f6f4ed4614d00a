"""From a configuration to what will be run: URLs parsed, secrets read, and clashes refused."""

import os
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

from unslip.daemon.config.addresses import Address, parse_address
from unslip.daemon.config.broker import BrokerPlan, broker_plan
from unslip.daemon.config.receivers import ReceiverPlan, receiver_plan
from unslip.daemon.config.tables import Config
from unslip.engine.settings import EngineSettings
from unslip_drivers.errors import UserError, naming
from unslip_drivers.links.address import (
    FileAddress,
    SerialAddress,
    TcpAddress,
)


@dataclass(frozen=True)
class Plan:
    receivers: tuple[ReceiverPlan, ...]
    engine: EngineSettings
    broker: BrokerPlan
    http: Address


def plan_from(config: Config, folder: Path = Path(), from_flags: Container[str] = ()) -> Plan:
    """Opens no port and writes nothing. Relative paths start at `folder`, unless a flag gave them."""
    names, receivers = [table.name for table in config.receiver], []
    for index, table in enumerate(config.receiver):
        with naming("" if from_flags else f"receiver[{index}]."):
            if table.name in names[:index]:
                raise UserError(f"name '{table.name}' is given to two receivers")
            receivers.append(
                receiver_plan(table, config.engine, set(names) - {table.name}, folder, from_flags)
            )
    _refuse_shared_paths(receivers)
    with naming("mqtt."):
        broker = broker_plan(config.mqtt, folder)
    with naming("http.listen: "):
        return Plan(tuple(receivers), config.engine, broker, parse_address(config.http.listen))


def _refuse_shared_paths(receivers: list[ReceiverPlan]) -> None:
    sources = [receiver.input for receiver in receivers]
    taken = {_identity(path): "a nav file" for receiver in receivers for path in receiver.nav}
    taken |= {_identity(s.path): "an input" for s in sources if isinstance(s, FileAddress | SerialAddress)}
    for output in (output.address for receiver in receivers for output in receiver.outputs):
        if isinstance(output, TcpAddress):
            continue
        if (identity := _identity(output.path)) in taken:
            raise UserError(f"the output {output} is the same file as {taken[identity]}")
        taken[identity] = "another output"


def _identity(path: Path) -> object:
    """The same for every name of a regular file. A link to a device may be stale, and so is not followed."""
    if os.path.isfile(path):  # noqa: PTH113 (never raises)
        status = path.stat()
        return status.st_dev, status.st_ino
    return os.path.realpath(path.parent), path.name
