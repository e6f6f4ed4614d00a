"""What release 0.1.0 offered and stored still works.

The files in `0.1.0/` were written by that release, and are never edited. Its input log is a simulated
minute with borrowed ephemerides, a stall, a (9, 7) slip on G11 in epoch 30 and a restart before epoch 50.
"""

import gzip
import json
import shutil
from pathlib import Path

import jsonschema
import msgspec
import pytest

import unslip as package
from tests.released import surface
from tests.support.casters import make_certificate
from tests.support.daemon import unslip
from tests.support.rover import TcpSource
from unslip import cli

RELEASE = Path(__file__).parent / "0.1.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
LOG = RELEASE / "input.log.gz"


def validate(topic, message):
    jsonschema.validate(message, json.loads((RELEASE / f"schemas/{topic}.json").read_text()))


def repairs(slips):
    return [
        (slip["sat"], slip["first_affected_seq"], {s["signal"]: s["fixed_cycles"] for s in slip["signals"]})
        for slip in slips
        if slip["outcome"] == "repaired"
    ]


def stored_slips():
    return [json.loads(line) for line in (RELEASE / "events.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("path", sorted(RELEASE.glob("configurations/*")), ids=lambda path: path.stem)
def test_its_configurations_load(kernels, path, tmp_path, monkeypatch, capsys):
    for variable in ("MQTT_PASSWORD", "NTRIP_PASSWORD"):
        monkeypatch.setenv(variable, "secret")
    (tmp_path / "secret").write_text("secret\n")
    for made, name in zip(make_certificate(tmp_path), ("authority.pem", "identity.pem"), strict=True):
        made.rename(tmp_path / name)
    shutil.copy(LOG, tmp_path)
    with pytest.raises(SystemExit) as end:
        cli.main(["check", shutil.copy(path, tmp_path)])
    assert not end.value.code
    assert "is valid" in capsys.readouterr().out


def test_its_options_are_there():
    assert set(SURFACE["command line"]) - set(surface.command_line()) == set()


def test_its_python_names_are_there(kernels):
    assert set(SURFACE["python"]) - set(surface.python_names()) == set()


def test_its_messages_and_events_decode_whole():
    stored = {path.stem: path.read_bytes() for path in RELEASE.glob("messages/*")}
    assert len(stored) == 4
    for topic, payload in [*stored.items(), ("slip", (RELEASE / "events.jsonl").read_bytes())]:
        message = msgspec.json.decode(payload, type=getattr(package, f"{topic.title()}Message"))
        now, then = msgspec.to_builtins(message), json.loads(payload)
        for new, old in zip(now.pop("signals", ()), then.pop("signals", ()), strict=True):
            assert old.items() <= new.items()
        assert then.items() <= now.items()


def test_its_input_log_replays_offline(kernels, tmp_path):
    done = unslip("repair", LOG, "-o", tmp_path / "out.ubx", "--events", tmp_path / "events.jsonl")
    assert done.returncode == 0, done.stderr
    slips = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    for slip in slips:
        validate("slip", slip)
    assert repairs(slips) == repairs(stored_slips()) == [("G11", 30, {"1C": 9, "2L": 7})]
    assert sum(isinstance(item, package.Epoch) for item in package.read_log(tmp_path / "out.ubx")) == 60


def test_the_daemon_keeps_its_topics_metrics_and_routes(start_daemon, broker, subscriber, cleanup, tmp_path):
    source, config = cleanup(TcpSource()), tmp_path / "unslip.toml"
    config.write_text(f"""
        receiver = [{{input = "{source.url}", outputs = ["tcp://127.0.0.1:0"]}}]
        mqtt.topics = ["epoch", "sat", "slip", "raw"]
    """)
    daemon = start_daemon("run", config, "--mqtt", broker.url)
    validate("status", subscriber.wait_for_status("unslip/rover/status", link="connected"))
    source.send(gzip.decompress(LOG.read_bytes()))

    epochs = subscriber.wait_for("unslip/rover/epoch", 60)
    slips = subscriber.wait_for("unslip/rover/slip")
    for topic, message in [
        *(("epoch", epochs[seq]) for seq in (0, 30, 45)),
        ("sat", subscriber.wait_for("unslip/rover/sat/G11", 60)[30]),
        ("slip", slips[0]),
    ]:
        validate(topic, message)
    assert subscriber.payloads("unslip/rover/raw")[0].startswith(b"\xb5\x62")
    assert repairs(slips) == repairs(stored_slips())
    assert all(signal["elevation_deg"] for signal in epochs[45]["signals"]), "the stored ephemerides"
    assert {signal["state"] for signal in epochs[50]["signals"]} == {"new_arc"}, "the stored restart"

    assert set(SURFACE["metrics"]) - set(surface.metrics(daemon.get("/metrics")[1])) == set()
    for route in ("/", "/status.json", "/healthz", "/readyz"):
        assert daemon.get(route)[0] == 200
