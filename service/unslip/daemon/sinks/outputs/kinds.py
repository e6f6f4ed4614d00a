"""Which outlet serves which kind of address."""

from collections.abc import Callable
from typing import Any

from unslip.daemon.sinks.outputs.dialing import CasterOutlet, SerialOutlet
from unslip.daemon.sinks.outputs.file import FileOutlet
from unslip.daemon.sinks.outputs.outlet import Feed, Outlet
from unslip.daemon.sinks.outputs.pty import PtyOutlet
from unslip.daemon.sinks.outputs.tcp import TcpOutlet
from unslip_drivers.links.address import (
    FileAddress,
    NtripAddress,
    OutputAddress,
    PtyAddress,
    SerialAddress,
    TcpAddress,
)

_OUTLETS: dict[type[OutputAddress], Callable[[Any, Feed], Outlet]] = {
    TcpAddress: TcpOutlet,
    PtyAddress: PtyOutlet,
    FileAddress: FileOutlet,
    SerialAddress: SerialOutlet,
    NtripAddress: CasterOutlet,
}


def open_outlet(address: OutputAddress, feed: Feed) -> Outlet:
    return _OUTLETS[type(address)](address, feed)
