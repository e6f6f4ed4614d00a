"""RTKLIB fixes as many epochs from the RTCM output as from the native one. `.ci/run` runs this."""

import subprocess

import pytest

from tests.support.conversion import as_rtcm, convbin
from tests.support.needs import program, recording
from tests.support.streams import contents, run
from unslip.pipeline.input_files import read_ephemerides

SETTINGS = """
pos1-posmode=kinematic
pos1-navsys=57
pos1-dynamics=on
pos2-gloarmode=off
pos2-aroutcnt=800
ant2-postype=rinexhead
"""


def fixed_epochs(rover, base):
    """Summed over two ways of fixing, because one count is chaotic."""
    count = 0
    for way in ("continuous", "fix-and-hold"):
        (rover / "rtk.conf").write_text(f"{SETTINGS}pos2-armode={way}\n")
        command = [
            program("rnx2rtkp"),
            "-k",
            rover / "rtk.conf",
            rover / "out.obs",
            base / "out.obs",
            base / "out.nav",
        ]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
        count += sum(line.split()[5] == "1" for line in lines if line[:1].isdigit())
    return count


def test_under_trees(tmp_path_factory):
    native, converted, base = (tmp_path_factory.mktemp(name) for name in ("native", "converted", "base"))
    orbits = list(read_ephemerides(recording("ubx/f9p_trees_base.ubx")))
    done = run(
        lambda pipeline: list(filter(None, map(pipeline.add_ephemeris, orbits))),
        contents("ubx/f9p_trees_rover.ubx"),
    )
    convbin(contents("ubx/f9p_trees_base.ubx"), "ubx", base)
    convbin(done.data, "ubx", native)
    convbin(as_rtcm(done.outputs), "rtcm3", converted, done.results[0].received)
    expected, found = fixed_epochs(native, base), fixed_epochs(converted, base)
    print(f"fixed epochs: {expected} from UBX, {found} from RTCM")
    assert expected > 200
    assert found == pytest.approx(expected, rel=0.1)
