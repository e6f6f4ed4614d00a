import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.daemon import accepts, free_port, unslip, wait_until
from tests.support.manual import blocks, page
from tests.support.mosquitto import Subscriber
from tests.support.needs import ROOT, program

DEPLOY = ROOT / "deploy"


def installed(unit):
    return (DEPLOY / unit).read_text().replace("/opt/unslip/bin", str(Path(sys.executable).parent))


@pytest.mark.parametrize("name", ["unslip.service", "unslip@.service"])
def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path, name):
    unit = tmp_path / name.replace("@", "@3")
    unit.write_text(installed(name))  # systemd wants the program to exist
    analyze = program("systemd-analyze")
    verified = subprocess.run(
        [analyze, "verify", "--recursive-errors=no", unit], capture_output=True, text=True
    )
    assert (verified.returncode, verified.stderr) == (0, "")
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], check=True)


def test_the_template_has_every_setting_of_the_plain_unit():
    plain, template = (set(installed(f"unslip{at}.service").splitlines()) for at in ("", "@"))
    assert {line.partition("=")[0] for line in plain - template} == {"Description", "ExecStart"}


def test_the_template_runs_its_shard_on_a_port_of_its_own(start_daemon, tmp_path):
    (tmp_path / "fleet.toml").write_text(
        f"fleet.shards = 12\nmqtt.enabled = false\nreceiver = [{{input = 'tcp://127.0.0.1:{free_port()}'}}]"
    )
    port, unit = free_port(), installed("unslip@.service")
    for old, new in {"%i": "11", "$$": "$", "/etc/unslip": str(tmp_path), "9500": str(port - 11)}.items():
        unit = unit.replace(old, new)
    start, reload = (shlex.split(line) for line in re.findall(r"^Exec(?:Start|Reload)=(.*)", unit, re.M))
    daemon = start_daemon(command=start, http=False)
    assert daemon.http_port == port
    assert daemon.metric("unslip_shard_receivers", shard="11", shards="12") <= 1
    subprocess.run([word.replace("$MAINPID", str(daemon.process.pid)) for word in reload], check=True)
    daemon.wait_for_metric("unslip_config_reloads_total", outcome="applied")


def test_the_shipped_configuration_is_valid():
    done = unslip("check", DEPLOY / "unslip.toml")
    assert done.returncode == 0, done.stderr


def test_the_manual_shows_the_shipped_network_and_its_split(tmp_path):
    (tmp_path / "caster-password").write_text("secret\n")
    done = unslip("check", shutil.copy(DEPLOY / "fleet.toml", tmp_path))
    assert done.stdout.endswith(blocks("network", "text")[0]), done.stderr
    assert blocks("network", "toml")[0] in (DEPLOY / "fleet.toml").read_text()


def test_mosquitto_carries_the_demo_with_the_shipped_configuration(start_daemon, cleanup, tmp_path):
    port, config = free_port(), tmp_path / "mosquitto.conf"
    config.write_text((DEPLOY / config.name).read_text().replace("listener 1883 ", f"listener {port} "))
    assert re.findall(r"^listener .*", config.read_text(), re.MULTILINE) == [f"listener {port} 127.0.0.1"]
    with subprocess.Popen([program("mosquitto"), "-c", config]) as mosquitto:
        try:
            wait_until(lambda: accepts(port), "mosquitto to listen")
            subscriber = cleanup(Subscriber(port))
            start_daemon("demo", "--speed", "10", "--mqtt", f"mqtt://127.0.0.1:{port}")
            subscriber.wait_for_status(online=True)
            assert subscriber.wait_for("slip")[0]["signals"]
            assert subscriber.wait_for("epoch", 10)[-1]["signals"]
        finally:
            mosquitto.kill()


def test_what_compose_mounts_and_the_image_is_built_from_exists():
    mounted = re.findall(r"- \./([^:]+):", (DEPLOY / "compose.yaml").read_text())
    copied = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert len(mounted) == 6
    assert all((DEPLOY / name).exists() for name in mounted)
    assert all((ROOT / name).exists() for name in copied)
    packages = re.search(r"^packages = (.*)", (ROOT / "pyproject.toml").read_text(), re.MULTILINE)[1]
    assert set(re.findall(r'"(\w+)/', packages)) <= set(copied)


@pytest.mark.parametrize("name", ["unslip.service", "unslip@.service"])
def test_the_manual_installs_the_shipped_files_where_the_unit_looks_for_them(name):
    manual, unit = page("deployment") + page("network"), (DEPLOY / name).read_text()
    for path in set(re.findall(r"deploy/[\w./@]*\w", manual)) - {"deploy/secrets.env"}:
        assert (ROOT / path).exists(), path
    environment, config = re.search(r"^ExecStart=.*?([\w/]+)/bin/unslip run (\S+)", unit, re.M).groups()
    assert f"venv {environment} " in manual
    assert f"deploy/{Path(config).name} {config}\n" in manual
