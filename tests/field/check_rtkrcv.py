"""rtkrcv in real time, which is too slow for every run: `pytest -s tests/field/check_rtkrcv.py`."""

import itertools
import select
import socket
import time

from tests.support.daemon import wait_until
from tests.support.rover import Rover, TcpSource
from tests.support.rtkrcv import Rtkrcv
from tests.support.streams import contents, decoded
from unslip_drivers.formats.items import Measured

SPEED = 10
BASE = {"inpstr2_format": "ubx", "ant2_postype": "xyz"}
BASE |= {"ant2_pos1": 2646116.108, "ant2_pos2": 979317.750, "ant2_pos3": 5700989.999}


def by_epoch(name):
    """Each epoch's time, and the bytes from the end of the one before up to its own."""
    data, tow_s = b"", None
    for item in decoded(contents(f"ubx/f9p_trees_{name}.ubx"), orbits=False):
        data += item if isinstance(item, bytes) else getattr(item, "data", b"")
        if isinstance(item, Measured):
            tow_s = item.epoch.tow_ns / 1e9
        elif tow_s is not None:
            yield tow_s, name, data
            data, tow_s = b"", None


def test_three_times_the_fixes_under_trees(start_daemon, cleanup, tmp_path):
    sources = {name: cleanup(TcpSource()) for name in ("rover", "base")}
    (tmp_path / "unslip.toml").write_text(f"""
        mqtt.enabled = false
        defaults.outputs = ['tcp://127.0.0.1:0', 'tcp://127.0.0.1:0?mode=observe']
        receiver = [
            {{name = 'rover', input = '{sources["rover"].url}', ephemerides_from = ['base']}},
            {{name = 'base', input = '{sources["base"].url}'}},
        ]""")
    daemon = start_daemon("run", tmp_path / "unslip.toml")
    ports = {name: daemon.wait_for_log(rf"{name}: serving .*:(\d+)\n.*:(\d+)\n").groups() for name in sources}
    repaired, untouched = (
        cleanup(Rtkrcv(tmp_path / rover_port, rover_port, base_port, **BASE, **own)).start()
        for rover_port, base_port, own in zip(*ports.values(), ({}, {"pos2_slipthres": 0.05}), strict=True)
    )
    echoes = {name: cleanup(socket.create_connection(("127.0.0.1", ports[name][1]))) for name in sources}
    daemon.wait_for_metric("unslip_output_clients", 6)
    epochs = sorted(epoch for name in sources for epoch in by_epoch(name))
    for (tow_s, name, data), (next_s, *_) in itertools.pairwise(epochs):
        due_s = time.monotonic() + min(next_s - tow_s, 5) / SPEED  # the base starts with no time
        sources[name].send(data)
        # On a busy machine the replay slows down, and rover and base stay in step.
        assert echoes[name].recv(len(data), socket.MSG_WAITALL) == data
        time.sleep(max(0, due_s - time.monotonic()))
    with_us, without = repaired.qualities(), untouched.qualities()
    print(f"fixed: {with_us.count(1)} of {len(with_us)}; untouched: {without.count(1)} of {len(without)}")
    assert min(len(with_us), len(without)) > 750
    assert with_us.count(1) >= 3 * without.count(1) > 0


def test_an_underpass_does_not_end_the_connection(cleanup, tmp_path):
    def rover_link(folder, **settings):
        rover, base = cleanup(TcpSource()), cleanup(TcpSource())
        ports = (source.url.partition("?")[0].rpartition(":")[2] for source in (rover, base))
        cleanup(Rtkrcv(tmp_path / folder, *ports, **settings)).start()
        rover.send(Rover().epochs(1))
        return rover.connection

    shipped, default = rover_link("shipped"), rover_link("default", misc_timeout=10_000)
    wait_until(lambda: select.select([default], [], [], 0)[0], "rtkrcv to hang up by its own default")
    assert not select.select([shipped], [], [], 2)[0]
