"""One receiver's latency while another in the same daemon is flooded with false syncs."""

import contextlib
import socket
import subprocess
import time

import numpy as np

from tests.bench import data
from tests.bench.figure import Figure
from tests.bench.listener import Listener
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.rover import TcpSource

FLOODS = {"RTCM": b"\xd3\x03", "UBX": b"\xb5\x62\x02\x15\xff\x3f"}


def neighbour(effort, folder):
    epochs = iter(
        [step.ubx for step in data.steps((1 + len(FLOODS)) * effort.rounds * effort.latency_epochs)]
    )
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        broker, rover, noisy = enter(Mosquitto(folder)), enter(TcpSource()), enter(TcpSource())
        listener = enter(Listener(broker.port, "unslip/rover/epoch"))
        tables = (
            f"[[receiver]]\nname = '{n}'\ninput = '{s.url}'\n"
            for n, s in (("rover", rover), ("noisy", noisy))
        )
        (folder / "neighbour.toml").write_text("".join(tables))
        enter(Daemon("run", folder / "neighbour.toml", "--mqtt", broker.url)).wait_for_log("publishing to")
        rover.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def median_us():
            times_s = []
            for _ in range(effort.latency_epochs):
                time.sleep(data.INTERVAL_S)
                began_s = time.perf_counter()
                rover.send(next(epochs))
                times_s.append(listener.next_arrival_s() - began_s)
            return np.median(times_s) * 1e6

        quiet_us = min(median_us() for _ in range(effort.rounds))
        for name, pattern in FLOODS.items():
            with _flooding(noisy.connection, pattern):
                flooded_us = min(median_us() for _ in range(effort.rounds))
            yield Figure(f"Median latency beside false {name} syncs", flooded_us, quiet_us, "quiet", "µs", 5)


@contextlib.contextmanager
def _flooding(connection, pattern):
    """As fast as the daemon reads, and from another process."""
    connection.setblocking(True)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
    with subprocess.Popen(["yes", pattern * 2000], stdout=connection.fileno()) as process:
        try:
            yield
        finally:
            process.kill()
