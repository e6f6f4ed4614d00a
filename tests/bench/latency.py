"""From an epoch's last byte to a subscriber: the daemon against a bare relay, through one mosquitto."""

import contextlib
import gc
import pickle
import socket
import sys
import time
from urllib.parse import urlsplit

import numpy as np

from tests.bench import data
from tests.bench.figure import Figure
from tests.bench.listener import Listener
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT
from tests.support.rover import TcpSource
from unslip.engine.settings import EngineSettings
from unslip.messages.builder import MessageBuilder
from unslip.pipeline.stages import Pipeline


def latency(effort, folder):
    steps = list(data.steps(effort.rounds * effort.latency_epochs))
    signals = round(np.median([len(step.epoch.observations) for step in steps]))
    with contextlib.ExitStack() as stack:
        times_s = _take_turns([step.ubx for step in steps], folder, stack.enter_context)
    rounds_us = times_s.reshape(effort.rounds, -1, 3) * 1e6
    for name, percentile in (("median", 50), ("99th percentile", 99)):
        ours_us, relay_us, processing_us = np.percentile(rounds_us, percentile, axis=1).min(axis=0)
        other_name = f"relay {relay_us:.0f} + processing {processing_us:.0f}"
        measure = f"Latency, {signals} signals, {name}"
        yield Figure(measure, ours_us, relay_us + processing_us, other_name, "µs", 2)


def _take_turns(epochs, folder, enter):
    """For each epoch: the daemon's latency, the relay's, and the time to process it here. All at 20 Hz."""
    broker, ours, theirs = enter(Mosquitto(folder)), enter(TcpSource()), enter(TcpSource())
    listener = enter(Listener(broker.port, "unslip/+/epoch"))
    ready_made = _processor("relay")
    (folder / "script").write_bytes(pickle.dumps([(len(epoch), ready_made(epoch)) for epoch in epochs]))
    relay = [sys.executable, "-m", "tests.bench.relay"]
    arguments = urlsplit(theirs.url).port, broker.port, folder / "script"
    enter(Daemon(*arguments, command=relay, http=False, cwd=ROOT))
    enter(Daemon("run", "--input", ours.url, "--mqtt", broker.url)).wait_for_log("publishing to")
    for source in (ours, theirs):
        source.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    process = _processor("rover")

    def through(source):
        def deliver(epoch):
            source.send(epoch)
            return listener.next_arrival_s()

        return deliver

    def here(epoch):
        process(epoch)
        return time.perf_counter()

    turns, times_s, due_s = (through(ours), through(theirs), here), [], time.perf_counter()
    gc.freeze()  # a collection in this process would count against whoever has the turn
    for epoch in epochs:
        for turn in turns:
            due_s += data.INTERVAL_S / len(turns)
            time.sleep(max(0, due_s - time.perf_counter()))
            began_s = time.perf_counter()
            times_s.append(turn(epoch) - began_s)
    return np.array(times_s)


def _processor(name):
    """Makes a function from an epoch's bytes to the messages that the daemon publishes for every epoch."""
    settings = EngineSettings()
    pipeline, builder = Pipeline(settings), MessageBuilder(name, settings)

    def process(epoch):
        (output,) = pipeline.feed(epoch)
        message = builder.epoch(output.result, time.time())
        return [(f"unslip/{name}/epoch", message), (f"unslip/{name}/raw", output.data)]

    return process
