"""How one receiver is doing, as `/readyz`, the metrics and the status page see it."""

from msgspec import Struct

from unslip.engine.settings import MethodName, Mode
from unslip.messages.structs import LinkState


class Health(Struct, frozen=True, kw_only=True):
    """A snapshot. Addresses hold no password; errors and notices may quote a device."""

    receiver: str
    run: str
    mode: Mode
    method: MethodName
    uptime_s: float
    input: str
    link: LinkState  # "starting" until the kernels are ready
    link_error: str | None
    link_reconnects: int
    broker: str
    broker_connected: bool
    broker_error: str | None
    epochs: int
    data_age_s: float | None  # since the latest epoch arrived
    damaged_bytes: int
    dropped_messages: int  # that MQTT could not take
    engine_failures: int
    notices: tuple[str, ...]  # the latest advice, oldest first
