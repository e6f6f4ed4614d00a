"""Send a day of 10 Hz epochs through the real daemon, unpaced, and fail if its memory grows.

python -m tests.bench.soak [--hours 24]
"""

import argparse
import contextlib
import itertools
import socket
import sys
import tempfile
import threading
import time
from pathlib import Path

from tests.support.daemon import Daemon, unslip
from tests.support.mosquitto import Mosquitto
from tests.support.rover import TcpSource
from unslip.demo.simulator import Scenario, simulate

MOST_GROWTH_MB = 10
EPOCHS_PER_MINUTE = 600
SCENARIO = Scenario(
    seed=1,
    interval_s=0.1,
    slips_per_minute=6,
    relocks_per_minute=3,
    blackouts_per_minute=0.1,
    clock_steps_per_minute=0.1,
)
CONFIG = """
[[receiver]]
input = "{url}"
outputs = ["tcp://127.0.0.1:0"]
log = {{folder = "logs", total_mb = 50}}
"""


def discard(connection):
    with contextlib.suppress(OSError):
        while connection.recv(1 << 16):
            pass


def soak(minutes, first_minutes, folder, enter):
    """With every consumer attached. Returns the daemon's memory after `first_minutes` and at the end."""
    broker, source = enter(Mosquitto(folder)), enter(TcpSource())
    (folder / "unslip.toml").write_text(CONFIG.format(url=source.url))
    daemon = enter(Daemon("run", folder / "unslip.toml", "--mqtt", broker.url))
    reader = enter(socket.create_connection(("127.0.0.1", daemon.output_port)))
    threading.Thread(target=discard, args=[reader], daemon=True).start()
    steps, satellites, sizes_mb, started_s = simulate(SCENARIO), set(), {}, time.monotonic()
    for minute in range(1, minutes + 1):
        batch = list(itertools.islice(steps, EPOCHS_PER_MINUTE))
        in_view = set(batch[-1].epoch.observations["sat"].tolist())
        satellites |= in_view
        source.send(b"".join(step.ubx for step in batch))
        daemon.wait_for_metric("unslip_epochs_total", minute * EPOCHS_PER_MINUTE)
        assert daemon.get("/status.json")[0] == 200
        if minute % first_minutes == 0 or minute == minutes:
            sizes_mb[minute] = daemon.resident_mb()
            print(
                f"{minute / 60:5.2f} h  {sizes_mb[minute]:6.1f} MB  {len(in_view)} satellites in view, "
                f"{len(satellites)} so far  ({time.monotonic() - started_s:.0f} s)",
                flush=True,
            )
    for name in ("epochs", "cases", "dropped_messages", "output_dropped_bytes", "log_dropped_bytes"):
        print(f"{name}: {daemon.metric(f'unslip_{name}_total'):.0f}")
    assert (
        daemon.metric("unslip_engine_failures_total") == daemon.metric("unslip_receiver_failures_total") == 0
    )
    assert daemon.stop() == 0
    return sizes_mb[first_minutes], sizes_mb[minutes]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    minutes = max(2, round(parser.parse_args().hours * 60))
    assert unslip("check", "--compile", timeout=None).returncode == 0
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        first_mb, last_mb = soak(minutes, min(60, minutes // 2), Path(folder), stack.enter_context)
    print(f"growth: {last_mb - first_mb:+.1f} MB (at most {MOST_GROWTH_MB})")
    sys.exit(last_mb - first_mb > MOST_GROWTH_MB)


if __name__ == "__main__":
    main()
