"""One receiver's connection to the broker, behind queues that never hold the receiver up."""

import asyncio
import contextlib
import logging
import math
import random
import time
from collections import Counter

import aiomqtt

from unslip.daemon.config.broker import BrokerPlan
from unslip.daemon.sinks.mqtt.client import TIMEOUT_S, Client, cause_of, new_client
from unslip.daemon.sinks.mqtt.queue import BATCH_BYTES, Queue

LONGEST_RETRY_S = 5.0
MOST_STREAM_BYTES = 16 << 20
OLDEST_STREAM_S = 5.0
MOST_SLIP_BYTES = 1 << 20


_log = logging.getLogger(__name__)


class Publisher:
    """Observations are dropped while the broker is away; slips wait for it. `lossless` drops neither."""

    def __init__(self, broker: BrokerPlan, receiver: str, *, lossless: bool) -> None:
        self.will = b""  # for the next connection
        self.connected = False
        self.error: str | None = None
        self.reconnects = 0
        self.dropped: Counter[str] = Counter(dict.fromkeys(sorted(broker.topics), 0))
        self._broker, self._receiver, self._lossless = broker, receiver, lossless
        self._root = f"{broker.prefix}/{receiver}/"
        most_bytes, oldest_s = (math.inf, math.inf) if lossless else (MOST_STREAM_BYTES, OLDEST_STREAM_S)
        self._stream = Queue(most_bytes, oldest_s, self.dropped)
        self._slips = Queue(math.inf if lossless else MOST_SLIP_BYTES, math.inf, self.dropped)
        self._retained: dict[str, bytes] = {}
        self._unsent_retained: dict[str, None] = {}  # topics, in the order of their changes
        self._final_status = b""
        self._retained_changed, self._progress, self._closing = (asyncio.Event() for _ in range(3))
        self._has_connected = False

    def publish(self, topic: str, payload: bytes) -> None:
        if topic == "slip":
            self._slips.put(topic, payload)
        elif self.error is None or self._lossless:
            self._stream.put(topic, payload)
        else:
            self.dropped[topic.partition("/")[0]] += 1

    def retain(self, topic: str, payload: bytes) -> None:
        """Only a topic's latest payload is sent: when it changes, and on every new connection."""
        if payload != self._retained.get(topic):
            self._retained[topic], self._unsent_retained[topic] = payload, None
            self._retained_changed.set()

    async def catch_up(self) -> None:
        """Give the connection some turns of the event loop during a burst. This waits for no peer."""
        for _ in range(16):
            if self._stream.size_bytes < BATCH_BYTES:
                return
            await asyncio.sleep(0)

    async def drain(self, down_to_bytes: int = 0) -> None:
        """Wait for the broker, however long it takes."""
        while not self.connected or (
            (self._stream or self._slips or self._unsent_retained)
            and self._stream.size_bytes + self._slips.size_bytes >= down_to_bytes
        ):
            self._progress.clear()
            await self._progress.wait()

    def close(self, status: bytes) -> None:
        """Have `run` send what is queued, then this status, and end. It does not reconnect for that."""
        self._final_status = status
        self._closing.set()

    async def run(self) -> None:
        failures = 0
        while True:
            started_s = time.monotonic()
            try:
                await self._one_connection()
            except* (aiomqtt.MqttError, OSError) as errors:
                self._lost(errors.exceptions[0])
            failures = 1 if time.monotonic() - started_s > 2 * LONGEST_RETRY_S else min(failures + 1, 10)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(0.1 * 2**failures, LONGEST_RETRY_S) * random.uniform(0.7, 1)):
                    await self._closing.wait()
                    return

    async def _one_connection(self) -> None:
        client = new_client(self._broker, self._root, self.will)
        try:
            async with asyncio.timeout(3 * TIMEOUT_S):  # to connect, for TLS, and for the broker's answer
                await client.__aenter__()
            self.reconnects += self._has_connected
            self.connected, self._has_connected, self.error = True, True, None
            _log.info("%s: publishing to %s under %s", self._receiver, self._broker, self._root)
            self._progress.set()
            self._unsent_retained = dict.fromkeys(self._retained)
            async with asyncio.TaskGroup() as group:
                jobs = (
                    self._send_retained(client),
                    self._send(client, self._stream, qos=0),
                    self._send(client, self._slips, qos=1),
                    client.watch(),
                )
                tasks = [group.create_task(job) for job in jobs]
                await self._closing.wait()
                await self.drain()
                for task in tasks:
                    task.cancel()
            async with asyncio.timeout(TIMEOUT_S):
                await client.publish(f"{self._root}status", self._final_status, qos=1, retain=True)
                await client.__aexit__(None, None, None)
        finally:
            self.connected = False
            client.abort()

    async def _send(self, client: Client, queue: Queue, qos: int) -> None:
        while True:
            await client.send(self._root, await queue.next_batch(), qos)
            queue.sending = []
            self._progress.set()

    async def _send_retained(self, client: Client) -> None:
        while True:
            while not self._unsent_retained:
                self._retained_changed.clear()
                await self._retained_changed.wait()
            topic = next(iter(self._unsent_retained))
            payload = self._retained[topic]
            async with asyncio.timeout(TIMEOUT_S):
                await client.publish(self._root + topic, payload, qos=1, retain=True)
            if self._retained[topic] is payload:
                del self._unsent_retained[topic]
            self._progress.set()

    def _lost(self, error: Exception) -> None:
        self._slips.give_back()
        self._stream.give_back()
        if not self._lossless:
            self._stream.drop_all()
        if (cause := cause_of(error)) != self.error:
            self.error = cause
            meanwhile = "the replay waits" if self._lossless else "the other outputs go on"
            _log.warning(
                "%s: no broker at %s (%s); retrying, and %s", self._receiver, self._broker, cause, meanwhile
            )
