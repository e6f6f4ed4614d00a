"""Kill one node of a three-node NATS cluster under six receivers: no slip may be lost.

Publishing must resume within 5 s, unless that node led one of the cluster's streams. Then NATS holds up
whoever needs that stream until it has elected another. So the pauses are printed beside `mosquitto_pub`'s.
"""

import contextlib
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from tests.support.daemon import Daemon, unslip, wait_until
from tests.support.mosquitto import Subscriber
from tests.support.nats import NatsCluster
from tests.support.rover import Rover, TcpSource

LONGEST_PAUSE_S = 5.0
INTERVAL_S = 0.1
EPOCHS_BEFORE, EPOCHS_AFTER = 30, 150


def kill_a_node(folder, enter, choose):
    """`choose` takes the node by how many streams it leads. Returns whether the target was met."""
    cluster = enter(NatsCluster(folder))
    leaders = cluster.leaders()
    victim = choose(range(3), key=list(leaders.values()).count)
    led = [stream for stream, node in leaders.items() if node == victim]
    subscriber = enter(Subscriber(cluster.ports[victim - 1]))
    sources = {f"s{number}": enter(TcpSource()) for number in range(6)}
    tables = "".join(f"[[receiver]]\nname = '{name}'\ninput = '{one.url}'\n" for name, one in sources.items())
    (folder / "unslip.toml").write_text(f"mqtt.url = {cluster.urls}\n{tables}")
    daemon = enter(Daemon("run", folder / "unslip.toml"))
    for name in ("unslip_broker_up", "unslip_link_up"):
        daemon.wait_for_metric(name, len(sources))
    daemon.wait_for_log(f"publishing to {cluster.urls[victim]} ")

    rover, first_seen_s = Rover(slips_per_minute=120, max_signals=20), {name: {} for name in sources}
    for seq in range(EPOCHS_BEFORE + EPOCHS_AFTER):
        if seq == EPOCHS_BEFORE:
            cluster.kill(victim)
            other = enter(ThreadPoolExecutor()).submit(cluster.wait_for_service, victim - 1)
        epoch = rover.epochs(1)
        for source in sources.values():
            source.send(epoch)
        time.sleep(INTERVAL_S)
        counts = Counter(topic for topic, *_ in list(subscriber.messages))
        for name, times_s in first_seen_s.items():
            times_s.setdefault(counts[f"unslip/{name}/epoch"], time.monotonic())
    pauses_s = [max(np.diff([*times_s.values(), time.monotonic()])) for times_s in first_seen_s.values()]

    daemon.wait_for_metric("unslip_epochs_total", len(sources) * rover.seq)
    slips = daemon.metric("unslip_cases_total") - daemon.metric("unslip_cases_total", outcome="no_slip")
    wait_until(lambda: len(set(subscriber.payloads("slip"))) == slips > 0, "every slip")
    print(
        f"Killed the leader of {', '.join(led) or 'nothing'}: all {slips:.0f} slips arrived. "
        f"The receivers paused for {', '.join(f'{one:.1f}' for one in sorted(pauses_s))} s, "
        f"and mosquitto_pub waited {other.result():.1f} s",
        flush=True,
    )
    return bool(led) or max(pauses_s) <= LONGEST_PAUSE_S


def main():
    assert unslip("check", "--compile", timeout=None).returncode == 0
    for choose in (min, max):
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            if not kill_a_node(Path(folder), stack.enter_context, choose):
                sys.exit(f"a pause is over {LONGEST_PAUSE_S:g} s")


if __name__ == "__main__":
    main()
