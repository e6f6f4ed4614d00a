"""`kernel` on small modules of its own, each run in a new process."""

import os
import subprocess
import sys

import pytest

ARITHMETIC = """
import math
from unslip_drivers.compiled import kernel

@kernel
def ratio(top, bottom):
    return top / bottom

@kernel
def edges(zero, large):
    return (
        ratio(1.0, zero), ratio(zero, zero), 1 / math.sqrt(zero), large**2,
        math.sqrt(-large), math.log(zero), math.exp(large), math.sin(math.inf), math.acos(large),
    )

print(*edges(0.0, 1e300))
"""
CALLER = """
from unslip_drivers.compiled import kernel
from unslip_sample.constants import GAIN

@kernel
def gain():
    return GAIN
"""


def run(folder, program, **environment):
    (folder / "program.py").write_text(program)
    environment = (
        os.environ | {"UNSLIP_CACHE_DIR": str(folder / "cache"), "NUMBA_DISABLE_JIT": "0"} | environment
    )
    command = [sys.executable, "-B", "-W", "error", folder / "program.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.parametrize("uncompiled", ["0", "1"])
def test_arithmetic_never_raises_or_warns(tmp_path, uncompiled):
    printed = run(tmp_path, ARITHMETIC, NUMBA_DISABLE_JIT=uncompiled)
    assert printed == ["inf", "nan", "inf", "inf", "nan", "-inf", "inf", "nan", "nan"]


def test_a_kernel_is_cached_in_our_folder_until_a_module_that_it_imports_changes(tmp_path):
    package = tmp_path / "unslip_sample"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)
    for gain, folders in ((2, 1), (2, 1), (3, 2)):
        (package / "constants.py").write_text(f"GAIN = {gain}\n")
        assert run(tmp_path, "from unslip_sample.caller import gain; print(gain())") == [str(gain)]
        assert len(list((tmp_path / "cache").rglob("*.nbi"))) == folders
    assert not list(package.rglob("*.nbi"))
