"""Debian's gpsd on a pty output, set up as the guide says."""

import json
import select
import socket
import subprocess
import tomllib

from tests.support.daemon import DEADLINE_S, accepts, free_port, wait_until
from tests.support.manual import blocks
from tests.support.needs import ROOT, program


def test_gpsd_reads_the_stream_and_leaves_the_receiver_alone(
    start_daemon, broker, source, rover, cleanup, tmp_path
):
    [output] = tomllib.loads(blocks("rtklib", "toml")[0])["receiver"][0]["outputs"]
    assert f'"{output}"' in (ROOT / "config/rover-and-base.toml").read_text()
    [command] = (block for block in blocks("rtklib", "sh") if block.startswith("gpsd"))
    # The command has to be safe by itself too, on a pty that some other program needs to write to.
    output = output.replace("/run/unslip", str(tmp_path)) + "?write_back=true"
    daemon = start_daemon("run", "--input", source.url, "--mqtt", broker.url, "--output", output)
    daemon.wait_for_log("reading")
    port, options = free_port(), command.replace("/run/unslip", str(tmp_path)).split()[1:]
    gpsd = cleanup(subprocess.Popen([program("gpsd"), "-N", "-S", str(port), *options]))
    try:
        wait_until(lambda: accepts(port) and daemon.metric("unslip_output_clients"), "gpsd")
        client = cleanup(socket.create_connection(("127.0.0.1", port), DEADLINE_S))
        client.sendall(b'?WATCH={"enable":true,"json":true}\n')
        heard = bytearray()

        def raw_reports():
            source.send(rover.epochs(1))
            while select.select([client], [], [], 0.05)[0] and (data := client.recv(1 << 16)):
                heard.extend(data)
            reports = [json.loads(line) for line in heard.split(b"\n")[:-1]]
            return [report for report in reports if report["class"] == "RAW"][2:]

        assert wait_until(raw_reports, "gpsd's raw reports")[0]["rawdata"][0]["carrierphase"]
    finally:
        gpsd.terminate()
    assert not select.select([source.connection], [], [], 0)[0]
