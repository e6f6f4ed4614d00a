"""A simulated network of stations behind one caster, and a subscriber that keeps account of them."""

import asyncio
import contextlib
import socket
import subprocess
import threading
import zlib
from collections import Counter, defaultdict

import msgspec

from tests.support.daemon import wait_until
from tests.support.needs import program
from unslip.demo.simulator import DUAL_BAND, SINGLE_BAND, TRIPLE_BAND, Scenario, simulate

SKIES = 4  # the stations share so many simulations
BANDS = {1: SINGLE_BAND, 2: DUAL_BAND, 3: TRIPLE_BAND}


class Caster:
    """Any mountpoint is a station at 1 Hz. Each connection gets its data from the start."""

    def __init__(self, epochs, bands):
        scenarios = [
            Scenario(seed=seed, interval_s=1, motion="static", signals=BANDS[bands]) for seed in range(SKIES)
        ]
        self._skies = [[step.ubx for step in simulate(scenario, epochs)] for scenario in scenarios]
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self.port = self._listener.getsockname()[1]
        self.sent, self.connections = Counter(), Counter()  # by mountpoint
        self.is_sending = True
        self._loop = asyncio.new_event_loop()

    async def _serve(self, reader, writer):
        with contextlib.suppress(OSError, asyncio.IncompleteReadError), contextlib.closing(writer):
            name = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode().lstrip("/")
            self.connections[name] += 1
            writer.write(b"ICY 200 OK\r\n")
            for epoch in self._skies[zlib.crc32(name.encode()) % SKIES]:
                await asyncio.sleep(1 - self._loop.time() % 1)  # all at once, as real stations do
                if self.is_sending:
                    writer.write(epoch)
                    await writer.drain()
                    self.sent[name] += 1

    def __enter__(self):
        self._loop.run_until_complete(asyncio.start_server(self._serve, sock=self._listener))
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.is_sending = False


class _Signal(msgspec.Struct):
    sat: str
    signal: str
    arc: int


class _Epoch(msgspec.Struct):
    receiver: str
    run: str
    seq: int
    signals: list[_Signal]


class Ledger:
    """Each station's epochs, runs, holes in `seq` and broken arcs, as `mosquitto_sub` receives them."""

    def __init__(self, port):
        self.epochs, self.holes, self.breaks = Counter(), Counter(), Counter()
        self.runs, self.signals, self.size_bytes = defaultdict(set), 0, 0
        self._is_subscribed = False
        place = ["-h", "127.0.0.1", "-p", str(port), "-t", "unslip/+/epoch"]
        self._process = subprocess.Popen([program("mosquitto_sub"), *place], stdout=subprocess.PIPE)
        threading.Thread(target=self._read, daemon=True).start()
        probe = [program("mosquitto_pub"), *place[:-1], "unslip/probe/epoch", "-m", "probe"]
        wait_until(lambda: subprocess.run(probe, check=True) and self._is_subscribed, "the subscription")

    def _read(self):
        decode, latest = msgspec.json.Decoder(_Epoch).decode, {}
        for line in self._process.stdout:
            self._is_subscribed = True
            if not line.endswith(b"}\n"):
                continue
            epoch = decode(line)
            name, arcs = epoch.receiver, {(one.sat, one.signal): one.arc for one in epoch.signals}
            seq, before = latest.get((name, epoch.run), (-1, {}))
            latest[name, epoch.run] = epoch.seq, arcs
            self.holes[name] += epoch.seq != seq + 1
            self.breaks[name] += sum(before.get(key, arc) != arc for key, arc in arcs.items())
            self.runs[name].add(epoch.run)
            self.epochs[name] += 1
            self.signals += len(arcs)
            self.size_bytes += len(line)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
