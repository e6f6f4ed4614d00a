"""Run a network of stations in two shards through mosquitto, with a reload and a shard's restart on the way.

It fails if an untouched station loses an epoch or an arc, or if a station costs more than 3 MB.
"""

import argparse
import contextlib
import re
import signal
import sys
import tempfile
import time
from pathlib import Path

from tests.bench.network import BANDS, Caster, Ledger
from tests.support.daemon import Daemon, unslip, wait_until
from tests.support.mosquitto import Mosquitto
from unslip.daemon.config.source import Source

MOST_MB_PER_STATION = 3.0
SCRAPE_EVERY_S = 15
CONFIG = """
[fleet]
shards = 2
[http]
metrics = "compact"
[mqtt]
url = "{broker}"
[defaults]
input = "ntrip://127.0.0.1:{port}/{{name}}"
"""


def peak_mb(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def scrape_until(end_s, daemons):
    while (left_s := end_s - time.monotonic()) > 0:
        for daemon in daemons:
            assert daemon.get("/metrics")[0] == 200
        time.sleep(min(left_s, SCRAPE_EVERY_S))


def run(stations, bands, duration_s, folder, enter):
    """Returns the targets that were missed."""
    caster = enter(Caster(duration_s + stations // 10 + 120, bands))
    broker, path = enter(Mosquitto(folder)), folder / "unslip.toml"
    ledger = enter(Ledger(broker.port))

    def write(names, changed=()):
        tables = (
            f'[[receiver]]\nname = "{name}"\n' + "engine.max_gap_s = 9\n" * (name in changed)
            for name in names
        )
        path.write_text(CONFIG.format(broker=broker.url, port=caster.port) + "".join(tables))

    def start(shard):
        return enter(Daemon("run", path, "--shard", shard))

    few = max(stations // 50, 1)
    names = [f"S{number:05}" for number in range(stations + few)]
    write(names[:stations])
    with Daemon("run", path, "--shard", 2) as idle:
        wait_until(lambda: idle.get("/startedz")[0] == 200, "a shard with no stations")
        idle_mb = peak_mb(idle)
    shards = [start(0), start(1)]
    wait_until(lambda: len(ledger.runs) == stations, "every station", deadline_s=60 + stations / 10)
    began_s, began_cpu_s = time.monotonic(), shards[0].metric("unslip_process_cpu_seconds_total")

    scrape_until(began_s + duration_s / 3, shards)
    write(names[few:], changed=names[few : 2 * few])
    for shard in shards:
        shard.process.send_signal(signal.SIGHUP)
        print(shard.wait_for_log("reloaded the configuration: .*")[0], flush=True)
    scrape_until(began_s + 2 * duration_s / 3, shards)
    assert shards[1].stop() == 0
    shards[1] = start(1)
    scrape_until(began_s + duration_s, shards)

    cpu_s = shards[0].metric("unslip_process_cpu_seconds_total") - began_cpu_s
    cores = cpu_s / (time.monotonic() - began_s)
    own = {receiver.name for receiver in Source(path, shard="0").plan().receivers}
    unchanged = set(names[2 * few : stations])
    untouched, restarted = unchanged & own, unchanged - own
    wait_until(lambda: all(len(ledger.runs[name]) > 1 for name in restarted), "the restarted shard")
    caster.is_sending = False
    with contextlib.suppress(AssertionError):  # what is missing is counted below
        wait_until(lambda: all(ledger.epochs[n] == caster.sent[n] for n in untouched), "the last epochs", 10)

    station_mb = (peak_mb(shards[0]) - idle_mb) / len(own)
    epochs = ledger.epochs.total()
    print(
        f"{stations} stations for {duration_s} s: {epochs} epochs of {ledger.signals / epochs:.0f} signals "
        f"and {ledger.size_bytes / epochs / 1e3:.1f} kB; {len(untouched)} stations untouched\n"
        f"Shard 0: {len(own)} stations, {peak_mb(shards[0]):.0f} MB, {cores:.1%} of a core\n"
        f"A shard with no stations: {idle_mb:.0f} MB\n"
        f"A station: {station_mb:.2f} MB, {cores / len(own):.3%} of a core"
    )
    faults = {
        "epochs lost by untouched stations": sum(caster.sent[n] - ledger.epochs[n] for n in untouched),
        "untouched stations that began again": sum(
            (len(ledger.runs[name]), caster.connections[name]) != (1, 1) for name in untouched
        ),
        "restarted stations with a third run": sum(len(ledger.runs[name]) != 2 for name in restarted),
        "holes within any run": ledger.holes.total(),
        "arcs broken within any run": ledger.breaks.total(),
    }
    print("\n".join(f"{count} {fault}" for fault, count in faults.items()))
    return [fault for fault, count in faults.items() if count] + ["memory"] * (
        station_mb > MOST_MB_PER_STATION
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench.fleet", description=__doc__)
    parser.add_argument("--stations", type=int, default=500)
    parser.add_argument("--bands", type=int, choices=BANDS, default=2)
    parser.add_argument("--seconds", type=int, default=300)
    options = parser.parse_args()
    assert unslip("check", "--compile", timeout=None).returncode == 0
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        missed = run(options.stations, options.bands, options.seconds, Path(folder), stack.enter_context)
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
