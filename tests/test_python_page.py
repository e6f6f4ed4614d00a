"""The public Python interface is what docs/reference/python.md says, and its examples run."""

import re
import subprocess
import sys

import unslip
from tests.support.manual import blocks, page, table
from unslip.demo.simulator import Scenario, Slip, simulate


def test_the_page_names_every_public_name_and_each_exists():
    for name in unslip.__all__:
        assert getattr(unslip, name) is not None
        assert re.search(rf"`{name}\b", page("python"))


def test_the_page_lists_every_field():
    result = unslip.Repairer().process(unslip.Epoch(0, None, unslip.blank_observations(1)))
    arrays = {"observations": result.received.observations, "decisions": result.decisions}
    for name, fields in table("python", "Array"):
        assert set(re.findall(r"`(\w+)`", f"`{fields}")) == set(arrays[name].dtype.names)


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    steps = list(
        simulate(Scenario(events=[Slip(80, cycles={"1C": 3})], signals={"G": ["1C"], "E": ["1C"]}), epochs=90)
    )
    (tmp_path / "rover.ubx").write_bytes(b"".join(step.ubx for step in steps))
    monkeypatch.chdir(tmp_path)
    for block in blocks("python", "python"):
        exec(block, {})
    assert capsys.readouterr().out.splitlines() == [f"80 {steps[80].jumps[0].sat} [('1C', 3.0)]", "new_arc"]


def test_a_subscriber_loads_neither_numpy_nor_numba():
    script = "import sys; from unslip import EpochMessage; print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
