import subprocess
import sys

AFTER_LOADING = """
import asyncio, sys
import numba, numpy as np
from unslip.daemon.runtime.kernels import load_kernels
from unslip_drivers.formats.framing import fletcher

asyncio.run(load_kernels(["fused"], print))
assert "numba.np.linalg" not in sys.modules, "the compiler's tables were loaded"
(loaded,) = fletcher.overloads.values()
assert loaded.library._shared_module is None
assert numba.njit(lambda data: fletcher(data))(np.array([1, 2], np.uint8)) == 0x0403
"""


def test_loading_leaves_the_compiler_out_and_yet_able_to_compile_a_caller(kernels):
    done = subprocess.run([sys.executable, "-c", AFTER_LOADING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
