"""Release a log's epochs as their time tags are spaced."""

import asyncio
import time

from unslip_drivers.gnss.time import SECOND_NS, elapsed_ns

LONGEST_PAUSE_S = 61.0  # a longer or a backward step is a jump in the log, and is not waited for
_MOST_CATCHING_UP_S = 1.0


class Pacer:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._tow_ns: int | None = None
        self._due_s = 0.0

    async def wait_for(self, tow_ns: int) -> None:
        now_s = time.monotonic()
        if self._tow_ns is None:
            self._due_s = now_s
        elif 0 < (interval_s := elapsed_ns(self._tow_ns, tow_ns) / SECOND_NS) <= LONGEST_PAUSE_S:
            self._due_s = max(self._due_s + interval_s / self._speed, now_s - _MOST_CATCHING_UP_S)
        self._tow_ns = tow_ns
        await asyncio.sleep(self._due_s - now_s)
