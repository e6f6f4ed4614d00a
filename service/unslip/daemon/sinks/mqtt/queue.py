"""Messages that wait for the broker."""

import asyncio
import time
from collections import Counter, deque
from typing import NamedTuple

BATCH_BYTES = 128 << 10


class Message(NamedTuple):
    topic: str  # under the receiver's root
    payload: bytes
    queued_s: float


class Queue:
    """First in, first out; past its limits the oldest message is dropped and counted."""

    def __init__(self, most_bytes: float, oldest_s: float, dropped: Counter[str]) -> None:
        self._most_bytes, self._oldest_s, self._dropped = most_bytes, oldest_s, dropped
        self._messages: deque[Message] = deque()
        self._filled = asyncio.Event()
        self.size_bytes = 0
        self.sending: list[Message] = []

    def __bool__(self) -> bool:
        return bool(self._messages or self.sending)

    def put(self, topic: str, payload: bytes) -> None:
        now_s, messages = time.monotonic(), self._messages
        while messages and (self.size_bytes > self._most_bytes or now_s - messages[0][2] > self._oldest_s):
            self._drop()
        messages.append(Message(topic, payload, now_s))
        self.size_bytes += len(payload)
        self._filled.set()

    async def next_batch(self) -> list[Message]:
        """It stays in `sending` until that is cleared, or given back."""
        while not self._messages:
            self._filled.clear()
            await self._filled.wait()
        rest_bytes = self.size_bytes - BATCH_BYTES
        while self._messages and self.size_bytes > rest_bytes and len(self.sending) < 100:
            self.sending.append(self._take())
        return self.sending

    def give_back(self) -> None:
        self._messages.extendleft(reversed(self.sending))
        self.size_bytes += sum(len(message.payload) for message in self.sending)
        self.sending = []

    def drop_all(self) -> None:
        while self._messages:
            self._drop()

    def _take(self) -> Message:
        message = self._messages.popleft()
        self.size_bytes -= len(message.payload)
        return message

    def _drop(self) -> None:
        self._dropped[self._take().topic.partition("/")[0]] += 1
