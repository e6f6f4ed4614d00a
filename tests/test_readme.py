"""The README's commands for logs run as written. Its others are run by .ci/run and tests/daemon."""

import re
import shlex

import pytest

from tests.support.daemon import unslip
from tests.support.needs import ROOT
from unslip.demo.simulator import Scenario, simulate

COMMANDS = re.findall(r"^unslip (\w+ rover\.ubx.*)", (ROOT / "README.md").read_text(), re.M)


@pytest.mark.parametrize("name", ["repair", "report", "compare"])
def test_the_command_runs(kernels, tmp_path, name):
    [words] = [shlex.split(line, comments=True) for line in COMMANDS if line.startswith(name)]
    (tmp_path / "rover.ubx").write_bytes(b"".join(step.ubx for step in simulate(Scenario(), epochs=100)))
    done = unslip(*words, cwd=tmp_path, timeout=None)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / words[-1]).stat().st_size if "-o" in words else "fused" in done.stdout
