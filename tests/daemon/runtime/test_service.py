"""Start-up, HTTP, systemd and the limits."""

import contextlib
import itertools
import random
import re
import resource
import socket
import subprocess
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.casters import ScriptedCaster
from tests.support.daemon import DEADLINE_S, wait_until
from tests.support.manual import page
from tests.support.needs import ROOT, program
from tests.support.rover import SerialSource
from unslip.daemon.observe import http

GGA = b"$GPGGA,120000.00,4722.20,N,00832.40,E,1,12,1.0,410.0,M,47.0,M,,*67\r\n"


def exchange(port, request):
    with socket.create_connection(("127.0.0.1", port), DEADLINE_S) as client:
        client.sendall(request)
        return client.makefile("rb").read()


def test_metrics_and_routes(start_daemon, broker, subscriber, source, rover):
    daemon = start_daemon("run", "--input", source.url, "--mqtt", broker.url, "--output", "tcp://127.0.0.1:0")
    source.send(rover.epochs(50) + b"seven.." + rover.epochs(50))
    last = subscriber.wait_for("epoch", 100)[-1]
    slips = subscriber.wait_for("slip", daemon.metric("unslip_cases_total", outcome="repaired"))
    gps = [signal["sat"] for signal in last["signals"] if signal["sat"][0] == "G"]
    assert daemon.metric("unslip_signals", constellation="gps") == len(gps)
    assert daemon.metric("unslip_satellites", constellation="gps") == len(set(gps))
    assert daemon.metric("unslip_damaged_bytes_total") == 7
    assert daemon.metric("unslip_processing_seconds_count") == daemon.metric("unslip_epochs_total") == 100
    repairs = [slip for slip in slips if slip["outcome"] == "repaired"]
    assert (
        daemon.metric("unslip_alarms_total", outcome="repaired")
        == sum(len(r["raised_by"]) for r in repairs)
        > 0
    )

    text = daemon.get("/metrics")[1]
    subprocess.run([program("promtool"), "check", "metrics"], input=text.encode(), check=True)
    for family in text_string_to_metric_families(text):
        owner = None if family.name.startswith(("unslip_config_", "unslip_shard_")) else "rover"
        assert all(sample.labels.get("receiver") == owner for sample in family.samples)
    documented = re.findall(r"^\| `(unslip_\w+)`", page("metrics"), re.M)
    assert sorted(documented) == sorted(re.findall(r"^# TYPE (\w+)", text, re.M))

    port = daemon.http_port
    assert exchange(port, b"GET /healthz?x HTTP/1.0\n\n").endswith(b"\r\n\r\nok\n")
    assert exchange(port, b"HEAD / HTTP/1.1\r\n\r\n").endswith(b"close\r\n\r\n")
    for request, status in {
        b"GET /../x HTTP/1.1\r\n\r\n": b"404",
        b"POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx": b"405",
        b"\x16\x03\x01\xff\r\n\r\n": b"400",
        b"GET /" + b"a" * http.LONGEST_REQUEST_BYTES: b"431",
    }.items():
        assert exchange(port, request).split()[1] == status


def test_past_every_limit_under_a_memory_cap(start_daemon, source, rover, config, cleanup):
    path = config(
        f"receiver = [{{input = '{source.url}', outputs = ['tcp://127.0.0.1:0']}}]\nmqtt.listen = ':0'"
    )
    daemon = start_daemon("run", path)
    source.send(rover.epochs(10))
    daemon.wait_for_metric("unslip_epochs_total", 10)
    data_kb = int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1])
    resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, ((data_kb + 60_000) * 1024,) * 2)

    endless = {
        daemon.http_port: b"GET /",
        daemon.output_port: b"",
        daemon.broker_port: b"\x10\xff\xff\xff\x7f",  # the start of a CONNECT of 256 MB
    }
    for port, start in endless.items():
        with (
            socket.create_connection(("127.0.0.1", port), DEADLINE_S) as client,
            contextlib.suppress(OSError),
        ):
            client.sendall(start + b"a" * (80 << 20))
    for port in itertools.islice(itertools.cycle(endless), 300):
        cleanup(socket.create_connection(("127.0.0.1", port), DEADLINE_S))  # and never read
    source.send(b"\xb5\x62\x02\x15\xff\xff$GPGGA" + b"1" * (5 << 20) + rover.epochs(1000))
    daemon.wait_for_metric("unslip_epochs_total", 1010)
    assert (
        daemon.metric("unslip_engine_failures_total") == daemon.metric("unslip_receiver_failures_total") == 0
    )
    assert daemon.stop() == 0


def test_no_kernel_is_left_for_live_data_to_wait_for(kernels):
    script = """if True:
        from numba.core import event
        from tests.support.rover import Rover
        from unslip.engine.settings import EngineSettings
        from unslip.pipeline.stages import Pipeline
        from unslip.pipeline.relocking import Relocker
        from unslip.pipeline.warm_up import warm_up

        warm_up(settings := EngineSettings())
        data = Rover(relocks_per_minute=20, blackouts_per_minute=5, clock_steps_per_minute=5).epochs(400)
        with event.install_recorder("numba:compiler_lock") as loads:
            for output in Pipeline(settings).feed(data):
                Relocker(settings).data(output)
        assert not loads.buffer
    """
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_systemd_is_told(start_daemon, broker, cleanup, tmp_path):
    systemd = cleanup(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(tmp_path / "notify"))
    systemd.settimeout(DEADLINE_S)
    env = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "900000"}
    daemon = start_daemon("run", "--input", f"serial://{tmp_path}/unplugged", "--mqtt", broker.url, env=env)

    def wait_for(assignment):
        wait_until(lambda: assignment in systemd.recv(4096).split(b"\n"), assignment)

    for assignment in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
        wait_for(assignment)
    assert daemon.stop() == 0
    wait_for(b"STOPPING=1")


def test_a_wrong_baud_rate_is_named_and_a_caster_is_told_the_position(
    start_daemon, broker, config, cleanup, tmp_path
):
    lines = []

    def wants_gga(client):
        client.send(b"ICY 200 OK\r\n")
        lines.extend([*client.request, client.line()])

    source, caster = cleanup(SerialSource(tmp_path / "gnss")), cleanup(ScriptedCaster(wants_gga))
    path = config(f"""
        [[receiver]]
        input = "{source.url}"
        [[receiver]]
        name = "base"
        input = "{caster.url}"
        position_from = "rover"
    """)
    daemon, noise = start_daemon("run", path, "--mqtt", broker.url), random.Random(1)
    daemon.wait_for_log("rover: reading")
    wait_until(lambda: source.send(noise.randbytes(100)) or "not 460800" in daemon.log, "the advice")
    assert "baud rate is probably not 460800" in daemon.get("/status.json")[1]
    source.send(GGA)
    wait_until(lambda: GGA.decode().strip() in lines, "the position")
