"""A file that another program is writing, read as `tail -F` would."""

import asyncio
import os
import stat
from collections.abc import AsyncGenerator
from pathlib import Path

from unslip_drivers.links.events import Down, Event, Up

_LOOK_EVERY_S = 0.2
_MOST_BYTES = 1 << 16  # of one read


async def follow(path: Path) -> AsyncGenerator[Event, None]:
    """Never ends. What the file held before is passed by; one that replaces it is read from its start."""
    identity: tuple[int, int] | None = None
    offset, is_first_look = 0, True
    while True:
        data, is_new = b"", False
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for its writer
                raise OSError(0, "not a regular file")
            with path.open("rb") as file:
                if is_new := (status.st_dev, status.st_ino) != identity or status.st_size < offset:
                    identity, offset = (status.st_dev, status.st_ino), status.st_size if is_first_look else 0
                data = os.pread(file.fileno(), _MOST_BYTES, offset)
        except OSError as error:
            identity = None
            yield Down("absent", error.strerror or "cannot be read", _LOOK_EVERY_S)
        offset, is_first_look = offset + len(data), False
        if is_new:
            yield Up()
        if data:
            yield data
        await asyncio.sleep(0 if len(data) == _MOST_BYTES else _LOOK_EVERY_S)
