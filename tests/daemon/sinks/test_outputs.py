"""Readers that come late, stop reading or write back."""

import os

import pytest

from tests.support.daemon import wait_until
from tests.support.rover import Reader, epochs_in
from unslip.daemon.sinks.outputs.tcp import MOST_CLIENTS


@pytest.fixture(params=["tcp", "pty"])
def served(request, start_daemon, broker, source, tmp_path):
    """A daemon and where to read it. It only flags, so every slip is a break that a reader could miss."""
    url = "tcp://127.0.0.1:0" if request.param == "tcp" else f"pty://{tmp_path}/pty"
    outputs = ["--output", url, "--output", f"file://{tmp_path}/all"]
    daemon = start_daemon("run", "--input", source.url, "--mqtt", broker.url, "--mode", "flag", *outputs)
    daemon.wait_for_log("reading")
    return daemon, daemon.output_port if request.param == "tcp" else tmp_path / "pty"


def send(daemon, source, rover, epochs):
    source.send(rover.epochs(epochs))
    daemon.wait_for_metric("unslip_epochs_total", rover.seq)


def wait_for_readers(daemon, count):
    wait_until(lambda: daemon.metric("unslip_output_clients") == 1 + count, f"{count} readers and the file")


def assert_sees_every_break(rover, seen, whole_output):
    assert rover.hidden_in_stream(seen) == []
    # With the lock times of the unbroken output, the same epochs would have hidden some.
    tags = {epoch.tow_ns for epoch in seen}
    assert rover.hidden_in_stream(epoch for epoch in whole_output if epoch.tow_ns in tags)


def test_a_reader_that_comes_back_sees_the_breaks_that_it_missed(served, source, rover, tmp_path):
    daemon, place = served
    with Reader(place) as first:
        wait_for_readers(daemon, 1)
        send(daemon, source, rover, 20)
        seen = first.wait_for_epochs(20)
    send(daemon, source, rover, 200)
    wait_for_readers(daemon, 0)
    with Reader(place) as second:
        wait_for_readers(daemon, 1)
        send(daemon, source, rover, 20)
        seen += second.wait_for_epochs(20)
    assert daemon.stop() == 0
    assert len(seen) == 40
    assert not seen[20].observations["lock_min_s"].any()
    assert seen[-1].observations["lock_min_s"].max() == pytest.approx(19 * 0.2, abs=0.01)
    assert_sees_every_break(rover, seen, epochs_in((tmp_path / "all").read_bytes()))


def test_a_reader_that_stops_holds_nobody_up_and_misses_no_break(served, source, rover, cleanup, tmp_path):
    daemon, place = served
    reader = cleanup(Reader(place, paused=True))
    wait_for_readers(daemon, 1)
    send(daemon, source, rover, 800)
    assert daemon.metric("unslip_output_dropped_bytes_total") > 0
    reader.resume()

    def has_caught_up():
        size = len(reader.data)
        send(daemon, source, rover, 5)
        return size and len(reader.data) > size and epochs_in(reader.data)[-1].tow_ns > lost_until_ns

    wait_until(lambda: len(epochs_in((tmp_path / "all").read_bytes())) == 800, "the file")
    lost_until_ns = epochs_in((tmp_path / "all").read_bytes())[-1].tow_ns
    wait_until(has_caught_up, "the reader to catch up")
    assert daemon.stop() == 0
    seen, whole = epochs_in(reader.wait_for_end()), epochs_in((tmp_path / "all").read_bytes())
    assert len(seen) < len(whole) == rover.seq
    assert_sees_every_break(rover, seen, whole)


def test_only_the_chosen_output_writes_back_and_clients_are_limited(
    start_daemon, broker, source, rover, cleanup, tmp_path
):
    outputs = ["--output", "tcp://127.0.0.1:0", "--output", f"pty://{tmp_path}/pty?write_back=true"]
    daemon = start_daemon("run", "--input", source.url, "--mqtt", broker.url, *outputs)
    daemon.wait_for_log("reading")
    clients = [cleanup(Reader(daemon.output_port)) for _ in range(MOST_CLIENTS)]
    wait_until(lambda: daemon.metric("unslip_output_clients") == MOST_CLIENTS, "the clients")
    assert cleanup(Reader(daemon.output_port)).wait_for_end() == b""
    os.write(clients[0].descriptor, b"not for the receiver")
    source.send(rover.epochs(3))
    assert all(len(client.wait_for_epochs(3)) == 3 for client in clients)
    os.write(cleanup(Reader(tmp_path / "pty")).descriptor, b"\xd3\r\n\x03")
    assert source.connection.recv(100) == b"\xd3\r\n\x03"
