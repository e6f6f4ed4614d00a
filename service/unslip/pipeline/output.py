"""What the pipeline gives out."""

from dataclasses import dataclass, field

from unslip.engine.result import Result
from unslip_drivers.compiled import Records
from unslip_drivers.formats.items import (
    Message,
)
from unslip_drivers.gnss.ephemeris import Ephemeris


@dataclass(slots=True)
class Output:
    """A stretch of the corrected stream, with at most one epoch's result, and what else was met in it."""

    parts: list[bytes] = field(default_factory=list)
    edited: dict[int, tuple[Message, Records]] = field(default_factory=dict)  # by index of `parts`
    received: list[bytes] = field(default_factory=list)  # the same stretch of the input, untouched
    result: Result | None = None
    ephemerides: list[Ephemeris] = field(default_factory=list)  # of the input, not those that were added
    notices: list[str] = field(default_factory=list)
    gga: bytes | None = None  # the latest sentence with a fix

    @property
    def data(self) -> bytes:
        """Whole frames, and whatever lay between them. It may be empty."""
        return b"".join(self.parts)
