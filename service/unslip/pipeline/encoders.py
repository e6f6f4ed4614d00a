"""The formats in which a reader can have the corrected stream."""

from collections.abc import Callable
from typing import Protocol

from unslip.engine.settings import EngineSettings
from unslip.pipeline.conversion.rtcm import RtcmEncoder
from unslip.pipeline.output import Output
from unslip.pipeline.relocking import Relocker


class Encoder(Protocol):
    """Serves one reader. A new one announces a break on every signal."""

    def data(self, output: Output) -> bytes:
        """Call it for every output that the reader gets, in order."""


class Untouched:
    """The input as it came. Its lock times are the receiver's, so a new one announces nothing."""

    def data(self, output: Output) -> bytes:
        return b"".join(output.received)


ENCODERS: dict[str, Callable[[EngineSettings], Encoder]] = {
    "native": Relocker,
    "rtcm3": RtcmEncoder,
    "observe": lambda _: Untouched(),
}
