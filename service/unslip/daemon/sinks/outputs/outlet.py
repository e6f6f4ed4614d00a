"""What every kind of output offers, and what it is told of its receiver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from unslip.pipeline.encoders import Encoder
from unslip.pipeline.output import Output


@dataclass(frozen=True)
class Feed:
    """What an output knows of its receiver."""

    receiver: str
    new_encoder: Callable[[], Encoder]  # for a reader that starts, or starts again after a loss
    is_replay: bool
    lossless: bool
    write_back: Callable[[bytes], None] | None


class Outlet(ABC):
    """Constructing one claims its port or path, or raises UserError."""

    label: str

    @property
    @abstractmethod
    def clients(self) -> int: ...

    @property
    @abstractmethod
    def dropped_bytes(self) -> int: ...

    @abstractmethod
    async def run(self) -> None: ...

    @abstractmethod
    def send(self, output: Output) -> None:
        """Never waits."""

    @abstractmethod
    async def make_room(self) -> None:
        """For an unpaced replay: wait until `send` would lose nothing."""

    @abstractmethod
    async def drain(self) -> None:
        """Wait until all that was sent has been handed over."""

    @abstractmethod
    def close(self) -> None: ...
