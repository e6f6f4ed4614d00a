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
PARTS = """
import numba
import numpy as np
from numba.core import event
from unslip_drivers.compiled import kernel
from unslip_drivers.dispatcher import never_compiling

@kernel
def share(top: float, bottom: float = 0.0) -> float:
    return top / bottom

@kernel
def shares(values):
    values[0], values[1], values[2] = share(1.0, 2), share(1.0, 4), share(-1.0)

def show():
    shares(values := np.zeros(3))
    print(*values, share(1.0))

missing = []
with never_compiling(lambda *call: missing.append(call)):
    show()
assert not shares.signatures and [kernel for kernel, _ in missing] == [shares, share]

with event.install_recorder("numba:run_pass") as passes:
    shares.compile(missing[0][1])
lowered = [e.data["qualname"] for _, e in passes.buffer if e.is_start and "native_lower" in e.data["name"]]
assert lowered.count("share") == 2, "once for both constants, and once for the default"
assert not share.signatures, "a part has no machine code of its own"

share.compile(missing[1][1])
with never_compiling(lambda *call: missing.append(call)):
    show()
assert len(missing) == 2

for _ in range(2):
    assert numba.njit(lambda values: (shares(values), share(values[0], 2.0))[1])(np.zeros(3)) == 0.25
"""
LEAVES_NO_TRACE = """
import gc
from numba.core.types.functions import BaseFunction
from unslip_drivers.compiled import kernel

search = BaseFunction.get_call_type
print(kernel(lambda x: x + 1)(1))
try:
    kernel(lambda x: x.missing)(1)
except Exception as error:
    print(type(error).__name__)
print(gc.isenabled(), BaseFunction.get_call_type is search)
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


def test_a_kernel_runs_as_python_until_it_is_compiled_with_its_parts(tmp_path):
    assert run(tmp_path, PARTS) == 2 * ["0.5", "0.25", "-inf", "inf"]


def test_compiling_leaves_numba_and_the_collector_as_they_were_even_when_it_fails(tmp_path):
    assert run(tmp_path, LEAVES_NO_TRACE) == ["2", "TypingError", "True", "True"]


def test_a_kernel_is_cached_in_our_folder_until_a_module_that_it_imports_changes(tmp_path):
    package = tmp_path / "unslip_sample"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)
    for gain, folders in ((2, 1), (2, 1), (3, 2)):
        (package / "constants.py").write_text(f"GAIN = {gain}\n")
        assert run(tmp_path, "from unslip_sample.caller import gain; print(gain())") == [str(gain)]
        assert len(list((tmp_path / "cache").rglob("*.nbi"))) == folders
    assert not list(package.rglob("*.nbi"))
