import subprocess
import sys

AFTER_LOADING = """
import asyncio, sys
import numba, numpy as np
from unslip.daemon.runtime.kernels import load_kernels
from unslip_drivers.formats.framing import NMEA, _scan

asyncio.run(load_kernels("fused"))
assert "numba.np.linalg" not in sys.modules, "the compiler's tables were loaded"
(loaded,) = _scan.overloads.values()
assert loaded.library._shared_module is None

caller = numba.njit(lambda data, seen, spans: _scan(data, seen, spans))
spans = np.zeros((3, 2), np.int64)
assert caller(np.frombuffer(bytearray(b"$AB*03\\r\\n"), np.uint8), 0, spans) == 1
assert spans[0].tolist() == [NMEA, 8]
assert list(_scan.overloads.values()) == [loaded]
"""


def test_loading_leaves_the_compiler_out_and_yet_able_to_link_a_loaded_kernel(kernels):
    done = subprocess.run([sys.executable, "-c", AFTER_LOADING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
