"""What a daemon with many receivers, or among other daemons, needs."""

import asyncio
import resource
import sys
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.daemon import UNSLIP, free_port, unslip, wait_until
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.rover import Reader
from unslip.daemon.stream.staggering import StaggeredLink, Turnstile
from unslip_drivers.links.events import Down

ON_ANOTHER_HOST = [
    sys.executable,
    "-c",
    "import socket; socket.gethostname = lambda: 'other'; from unslip.cli import main; main()",
]


def dead_stations(count):
    tables = "".join(f"[[receiver]]\nname = 's{number}'\n" for number in range(count))
    return f"defaults.input = 'tcp://127.0.0.1:{free_port()}'\n{tables}"


def limit_descriptors(soft, hard):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


async def test_connections_to_one_host_are_spaced_and_so_are_the_retries():
    clock, attempts_s = asyncio.get_running_loop().time, {"caster": [], "other": []}

    class Refused:
        def __init__(self, host):
            self.host = host

        async def events(self):
            for _ in range(2):
                attempts_s[self.host].append(clock())
                yield Down("unreachable", "refused", 0)

    async def follow(host):
        async for _ in StaggeredLink(Refused(host), host, turnstile).events():
            pass

    turnstile = Turnstile(per_s=50)
    await asyncio.gather(*map(follow, ["caster"] * 5 + ["other"]))
    assert len(attempts_s["caster"]) == 10
    assert attempts_s["caster"][-1] - attempts_s["caster"][0] >= 9 * 0.0199
    assert attempts_s["other"][0] < attempts_s["caster"][1]


def test_a_lack_of_descriptors_is_named_at_the_start(config):
    done = unslip("run", config(dead_stations(100)), "--http", ":0", preexec_fn=limit_descriptors(200, 200))
    assert done.returncode == 1
    assert "file descriptors, and the limit is 200" in done.stderr


def test_a_hundred_stations_of_which_one_lives(start_daemon, broker, config, source, rover):
    live = f"[[receiver]]\nname = 'live'\ninput = '{source.url}'\noutputs = ['tcp://127.0.0.1:0']\n"
    path = config(f"http.metrics = 'compact'\nfleet.connections_per_s = 200\n{dead_stations(99)}{live}")
    daemon = start_daemon("run", path, "--mqtt", broker.url, preexec_fn=limit_descriptors(64, 1024))
    source.send(rover.epochs(20))
    daemon.wait_for_metric("unslip_epochs_total", 20, receiver="live")
    daemon.wait_for_metric("unslip_broker_up", 100)
    assert [daemon.get(route)[0] for route in ("/healthz", "/startedz", "/readyz")] == [200, 200, 503]
    families = text_string_to_metric_families(daemon.get("/metrics")[1])
    series = Counter(sample.labels.get("receiver") for family in families for sample in family.samples)
    assert 20 < series["s0"] <= series["live"] <= 30
    assert daemon.metric("unslip_satellites", receiver="live") > 6
    assert daemon.stop() == 0


@pytest.mark.parametrize("command", [UNSLIP, ON_ANOTHER_HOST], ids=["one host", "two hosts"])
def test_two_daemons_that_publish_one_receiver_are_reported(
    start_daemon, broker, subscriber, source, command
):
    first = start_daemon("run", "--input", source.url, "--mqtt", broker.url)
    run = subscriber.wait_for_status(link="connected")["run"]
    assert first.metric("unslip_duplicate_publisher") == 0
    second = start_daemon("run", "--input", source.url, "--mqtt", broker.url, command=command)
    first.wait_for_log("rover: another daemon publishes this receiver too")
    assert first.metric("unslip_duplicate_publisher") == 1
    if command is ON_ANOTHER_HOST:
        second.wait_for_metric("unslip_duplicate_publisher")
        second.stop()
        wait_until(lambda: first.metric("unslip_duplicate_publisher") == 0, "the all-clear")
        subscriber.wait_for_status(online=True, run=run)


def test_the_next_node_takes_over_with_every_slip(start_daemon, config, source, rover, cleanup, tmp_path):
    nodes = [cleanup(Mosquitto(tmp_path)) for _ in range(2)]
    subscribers = [cleanup(Subscriber(node.port)) for node in nodes]
    urls = [*(node.url for node in nodes), f"mqtt://127.0.0.1:{free_port()}"]
    daemon = start_daemon("run", config(f"mqtt.url = {urls}\n[[receiver]]\ninput = '{source.url}'"))
    used = urls.index(daemon.wait_for_log(r"publishing to (\S+)")[1])
    subscribers[used].wait_for_status(link="connected")
    nodes[used].freeze()
    source.send(rover.epochs(100))
    daemon.wait_for_metric("unslip_epochs_total", 100)
    nodes[used].kill()
    slips = daemon.metric("unslip_cases_total") - daemon.metric("unslip_cases_total", outcome="no_slip")
    assert len(subscribers[1 - used].wait_for("slip", slips)) == slips > 0
    subscribers[1 - used].wait_for_status(link="connected")


def test_without_mqtt(start_daemon, config, source, rover, cleanup, tmp_path):
    outputs = "outputs = ['tcp://127.0.0.1:0']"
    daemon = start_daemon(
        "run", config(f"mqtt.enabled = false\n[[receiver]]\ninput = '{source.url}'\n{outputs}")
    )
    reader = cleanup(Reader(daemon.output_port))
    daemon.wait_for_metric("unslip_output_clients")
    source.send(log := rover.epochs(5))
    reader.wait_for_epochs(5)
    assert daemon.get("/readyz") == (200, "ready\n")
    assert "\nunslip_broker_up{" not in daemon.get("/metrics")[1]
    assert daemon.stop() == 0
    assert "broker" not in daemon.log

    (tmp_path / "log").write_bytes(log)
    replay = "[[receiver]]\ninput = 'file://log?speed=0'\noutputs = ['file://out']"
    assert start_daemon("run", config(f"mqtt.enabled = false\n{replay}")).wait() == 0
    assert len((tmp_path / "out").read_bytes()) == len(log)
