"""The ROS 2 package, built by colcon and run with real rclpy. `.ci/ros2` installs ROS, and runs this file."""

import json
import math
import os
import random
import re
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.daemon import Daemon, wait_until
from tests.support.manual import blocks, table
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.needs import ROOT, missing, program
from tests.support.rover import Rover, TcpSource

PACKAGE = ROOT / "deploy/ros2/unslip_ros"
STATES = ["continuous", "repaired", "new_arc", "pending", "no_phase"]
OK, ERROR = 0, 2


@pytest.fixture(scope="module")
def in_ros(tmp_path_factory):
    """Builds the package with the guide's commands. Gives a function that starts a process beside it."""
    ros = os.environ.get("UNSLIP_ROS") or missing("a ROS 2 in UNSLIP_ROS; run .ci/ros2")
    workspace = tmp_path_factory.mktemp("workspace")
    (workspace / "unslip").symlink_to(ROOT)
    env = {
        "PATH": f"{ros}/bin:{os.environ['PATH']}",
        "PYTHONPATH": "",
        "AMENT_PREFIX_PATH": ros,
        "CMAKE_PREFIX_PATH": ros,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(random.randrange(1, 100)),
        "ROS_HOME": str(workspace),
    }
    build = ["bash", "-ec", blocks("ros2", "sh")[0]]
    subprocess.run(build, cwd=workspace, env=os.environ | env, check=True)

    def start(*command):
        sourced = ["bash", "-c", '. install/setup.bash 2>/dev/null; exec "$@"', "-"]
        return Daemon(*command, command=sourced, env=env, http=False, cwd=workspace)

    return start


def heard(listener, topic):
    lines = [json.loads(line) for line in listener.log.splitlines() if line.startswith('["')]
    return [message for name, message in lines if name == topic]


def wait_for_health(listener, level, text, meanwhile=lambda: None):
    before = len(heard(listener, "diagnostics"))

    def found():
        meanwhile()
        statuses = [report["status"][0] for report in heard(listener, "diagnostics")[before:]]
        return next((s for s in statuses if s["level"] == level and text in s["message"]), None)

    return {pair["key"]: pair["value"] for pair in wait_until(found, f"the diagnosis {text!r}")["values"]}


def assert_same(ros, mqtt):
    """Every field that both have, with NaN for null."""
    for name in ros.keys() - {"header", "signals", "state"}:
        assert ros[name] == mqtt[name] or (mqtt[name] is None and math.isnan(ros[name])), name
    assert "state" not in ros or STATES[ros["state"]] == mqtt["state"]
    for pair in zip(ros.get("signals", ()), mqtt.get("signals", ()), strict=True):
        assert_same(*pair)


def test_the_bridge_from_start_to_stop(in_ros, start_daemon, cleanup, tmp_path):
    broker, source, rover = cleanup(Mosquitto(tmp_path)), cleanup(TcpSource()), Rover()
    broker.kill()
    listener = cleanup(in_ros("python", Path(__file__).with_name("listener.py")))
    options = blocks("ros2", "sh")[2].replace("1883", str(broker.port)).split()[4:]
    bridge = cleanup(in_ros("install/unslip_ros/lib/unslip_ros/bridge", *options))
    wait_for_health(listener, ERROR, "no MQTT broker")
    subscriber = cleanup(Subscriber(broker.start().port))
    wait_for_health(listener, ERROR, "unslip is not publishing")
    daemon = start_daemon("run", "--input", source.url, "--mqtt", broker.url)
    wait_for_health(listener, ERROR, "no epochs")

    def send():
        source.send(rover.epochs(1))

    wait_for_health(listener, OK, "receiving", send)
    wait_until(lambda: send() or (heard(listener, "slip") and heard(listener, "epoch")), "a slip")
    epoch, slip = heard(listener, "epoch")[-1], heard(listener, "slip")[0]
    published = {message["seq"]: message for message in subscriber.wait_for("epoch", rover.seq)}[epoch["seq"]]
    assert_same(epoch, published)
    stamp = epoch["header"]["stamp"]
    assert stamp["sec"] + stamp["nanosec"] / 1e9 == pytest.approx(published["received_unix_s"], abs=1e-5)
    assert epoch["header"]["frame_id"] == "antenna"
    same_case = [m for m in subscriber.wait_for("slip") if (m["seq"], m["sat"]) == (slip["seq"], slip["sat"])]
    assert_same(slip, same_case[0])

    unreadable = [
        "",
        "not json",
        "[]",
        json.dumps(published | {"seq": -1}),
        json.dumps(published | {"run": "\ud800"}),
    ]
    for payload in unreadable:
        publish = [
            program("mosquitto_pub"),
            "-p",
            str(broker.port),
            "-t",
            "unslip/rover/epoch",
            "-m",
            payload,
        ]
        subprocess.run(publish, check=True)
    wait_until(lambda: wait_for_health(listener, OK, "", send)["unreadable"] == "5", "the count")

    broker.kill()
    wait_for_health(listener, ERROR, "no MQTT broker")
    broker.start()
    sent_before = rover.seq
    wait_until(
        lambda: send() or heard(listener, "epoch")[-1]["seq"] > sent_before, "epochs after the restart"
    )
    assert daemon.stop() == 0
    wait_for_health(listener, ERROR, "unslip is not publishing")
    assert bridge.stop(signal.SIGINT) == 0
    assert "Traceback" not in bridge.log


def test_a_bad_parameter_is_one_line(in_ros, cleanup):
    options = ["--ros-args", "-p", "username:=me", "-p", "password_file:=absent"]
    bridge = cleanup(in_ros("install/unslip_ros/lib/unslip_ros/bridge", *options))
    assert bridge.wait() == 1
    assert "absent" in bridge.log
    assert "Traceback" not in bridge.log


def test_the_guide_and_the_launch_file_name_the_nodes_parameters():
    listed = re.search(r"^PARAMETERS = \{(.*?)^\}", (PACKAGE / "src/bridge.py").read_text(), re.M | re.S)[1]
    names = set(re.findall(r'^    "(\w+)":', listed, re.M))
    assert {row[0] for row in table("ros2", "Parameter")} == names
    launch = ElementTree.parse(PACKAGE / "launch/bridge.launch.xml")
    assert (
        {each.get("name") for each in launch.iter("param")}
        == {a.get("name") for a in launch.iter("arg")}
        < names
    )
