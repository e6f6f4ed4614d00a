"""The guide to thin links: its configuration, its commands, and the example against RTKLIB."""

import io
import json
import math
import re
import subprocess
import sys

import jsonschema
import pytest
from pyrtcm import RTCMReader

from tests.support.daemon import DEADLINE_S, Daemon, wait_until
from tests.support.manual import blocks
from tests.support.mosquitto import Subscriber
from tests.support.needs import ROOT, program, recording
from tests.support.streams import contents
from unslip import decode_packed


@pytest.fixture
def start(start_daemon, config, broker):
    def start(url, more=""):
        text = re.sub(
            r"input = .*\noutputs = .*\n", f"input = '{url}'\n{more}\n", blocks("thin-links", "toml")[0]
        )
        return start_daemon("run", config(text), "--mqtt", broker.url)

    return start


def test_only_the_chosen_topics_at_the_chosen_rate(start, source, rover, subscriber):
    daemon = start(source.url)
    daemon.wait_for_log("publishing")
    source.send(rover.epochs(21))
    wait_until(lambda: len(subscriber.payloads("packed")) == 5, "five epochs")
    assert daemon.stop() == 0
    subscriber.wait_for_status(link="closed")
    assert [decode_packed(payload).seq for payload in subscriber.payloads("packed")] == [0, 5, 10, 15, 20]
    topics = {name.split("/")[2] for name, *_ in subscriber.messages if name.startswith("unslip/")}
    assert topics == {"packed", "ephemeris", "status"}


def test_a_late_subscriber_gets_the_station_and_the_orbits(start, broker, cleanup, tmp_path):
    (tmp_path / "base").write_bytes(data := contents("rtcm/netr9_msm4.rtcm3")[:60_000])
    assert start(f"file://{tmp_path}/base?speed=0").wait() == 0
    [station] = cleanup(Subscriber(broker.port)).wait_for("station")
    jsonschema.validate(station, json.loads((ROOT / "docs/schemas/station.json").read_text()))
    stated = [m for _, m in RTCMReader(io.BytesIO(data)) if m.identity in ("1005", "1006")][-1]
    position_m = [station[axis] for axis in ("x_m", "y_m", "z_m")]
    assert position_m == pytest.approx([stated.DF025, stated.DF026, stated.DF027], abs=1e-4)
    assert station["station_id"] == stated.DF003
    command = blocks("thin-links", "sh")[1].replace("1883", str(broker.port))
    assert "healthy" in json.loads(subprocess.check_output(command, shell=True, timeout=DEADLINE_S))


def rtklibs_single_solution(log, nav, folder):
    """By whole seconds of the week, with the example's satellites and models."""
    (folder / "conf").write_text("pos1-navsys=9\npos1-elmask=15\npos1-tropopt=saas\nout-timeform=tow\n")
    for command in (
        [program("convbin"), "-r", "ubx", "-o", "log.obs", "-n", nav, log],
        [program("rnx2rtkp"), "-k", "conf", "-p", "0", "-e", "-o", "single.pos", "log.obs", nav],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rows = map(str.split, (folder / "single.pos").read_text().splitlines())
    return {round(float(row[1])): [float(axis) for axis in row[2:5]] for row in rows if row[0] != "%"}


def test_the_example_is_within_5_m_of_rtklib(start, broker, cleanup, tmp_path):
    log, nav = recording("ubx/f9p_trees_base.ubx"), tmp_path / "log.nav"
    theirs = rtklibs_single_solution(log, nav, tmp_path)
    _, *command = blocks("thin-links", "sh")[0].replace("1883", str(broker.port)).split()
    example = cleanup(Daemon(*command, command=[sys.executable], http=False, cwd=ROOT))
    example.wait_for_log("waiting")
    (tmp_path / "start").write_bytes(log.read_bytes()[:500_000])
    assert start(f"file://{tmp_path}/start?speed=0", f"nav = ['{nav}']").wait() == 0
    wait_until(lambda: example.log.count("\n") > 50, "50 positions")
    rows = [[float(number) for number in line.split()] for line in example.log.splitlines()[1:]]
    assert max(math.dist(position_m, theirs[round(tow_s)]) for tow_s, *position_m in rows) < 5
