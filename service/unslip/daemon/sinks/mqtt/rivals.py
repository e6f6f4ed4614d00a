"""Notice another daemon that publishes the same receiver, by the statuses on our own topic."""

import time
from collections import deque

import msgspec

REMEMBERED_S = 60.0  # rivals repeat their statuses more often than this


class _Status(msgspec.Struct):
    run: str
    online: bool
    link: str | None = None  # None in a last will


class Rivals:
    def __init__(self) -> None:
        self._own_runs: deque[str] = deque(maxlen=16)
        self._predecessor: str | None = None
        self._is_return = False
        self._rival: str | None = None
        self._heard_s = 0.0

    @property
    def present(self) -> bool:
        return self._rival is not None and time.monotonic() - self._heard_s < REMEMBERED_S

    def add_own(self, payload: bytes) -> None:
        if (status := _decoded(payload)) and status.run not in self._own_runs:
            self._own_runs.append(status.run)

    def connected(self, *, is_return: bool) -> None:
        """`is_return` says that our latest status went to this same broker."""
        self._is_return = is_return

    def hear(self, payload: bytes, retained: bool) -> bool:
        """Whether our own status should be sent again now: for a new rival to see, or over a farewell."""
        status = _decoded(payload)
        if status is None or status.run in self._own_runs:
            return False
        if retained and not self._is_return:
            self._predecessor = status.run
            return False
        # Two daemons on one host throw each other off the broker, and so find only each other's wills.
        came_between = retained and status.link != "closed" and status.run != self._predecessor
        if came_between or (status.online and not retained):
            is_new = not self.present
            self._rival, self._heard_s = status.run, time.monotonic()
            return is_new
        if status.run == self._rival:
            self._rival = None
        return not retained


def _decoded(payload: bytes) -> _Status | None:
    try:
        return msgspec.json.decode(payload, type=_Status)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
