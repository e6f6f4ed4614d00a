"""A file output on a disk that fills, loses its folder, or holds an earlier run."""

import resource
import shutil

import pytest

from tests.support.daemon import wait_until
from tests.support.mosquitto import Subscriber
from tests.support.rover import epochs_in
from tests.support.rtklib_rules import framed_trustingly
from tests.support.streams import Cell, glonass_stamp, msm


@pytest.fixture
def path(tmp_path):
    (tmp_path / "disk").mkdir()
    return tmp_path / "disk" / "out"


@pytest.fixture
def start(start_daemon, broker, source, path):
    return lambda: start_daemon(
        "run", "--input", source.url, "--mqtt", broker.url, "--output", f"file://{path}"
    )


def wait_for_epochs(path, count):
    wait_until(lambda: path.exists() and len(epochs_in(path.read_bytes())) >= count, f"{count} epochs")


def test_no_cut_frame_costs_rtklib_the_next_one(start, source, rover, path):
    path.write_bytes(rover.epochs(2) + rover.epochs(1)[:-300])  # as a power failure leaves it
    daemon = start()
    source.send(rover.epochs(3))
    wait_for_epochs(path, 5)
    size_bytes, (_, most) = path.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size_bytes + 500, most))
    source.send(rover.epochs(1))
    daemon.wait_for_metric("unslip_output_dropped_bytes_total")
    assert path.stat().st_size == size_bytes
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (most, most))
    source.send(rover.epochs(3))
    wait_for_epochs(path, 8)
    read = epochs_in(framed_trustingly(path.read_bytes()))
    assert [not epoch.observations["lock_min_s"].any() for epoch in read][2:] == [True, False, False] * 2


def test_a_removed_folder_is_told_and_the_file_begins_again_when_it_is_back(start, source, rover, path):
    daemon = start()
    source.send(rover.epochs(3))
    wait_for_epochs(path, 3)
    shutil.rmtree(path.parent)
    source.send(rover.epochs(1))
    daemon.wait_for_log(r"is losing data \(its folder was removed\)")
    assert daemon.metric("unslip_output_dropped_bytes_total") > 0
    status, text = daemon.get("/readyz")
    assert (status, "its folder was removed" in text) == (503, True)
    path.parent.mkdir()
    source.send(rover.epochs(2))
    wait_for_epochs(path, 2)
    wait_until(lambda: daemon.get("/readyz")[0] == 200, "readiness")
    path.unlink()
    source.send(rover.epochs(2))
    wait_for_epochs(path, 2)


def test_a_new_run_announces_glonass_before_its_channel_is_known(start, source, broker, cleanup, path):
    def frames(first_lock_ms):
        cells = [Cell(lock_ms=first_lock_ms), Cell()]
        return b"".join(msm(1084, glonass_stamp(1000 * second), [cell]) for second, cell in enumerate(cells))

    subscriber = cleanup(Subscriber(broker.port))
    daemon = start()
    daemon.wait_for_log("publishing")
    source.send(frames(100_000))
    wait_until(lambda: len(b"".join(subscriber.payloads("raw"))) == len(frames(0)), "the raw topic")
    assert daemon.stop() == 0
    assert path.read_bytes() == b"".join(subscriber.payloads("raw")) == frames(0)
