import subprocess
import sys

SURVEY = """
from unslip.engine.settings import METHODS, EngineSettings
from unslip.pipeline.warm_up import warm_up
from unslip_drivers.dispatcher import never_compiling

calls = set()
with never_compiling(lambda *call: calls.add(call)):
    for method in METHODS:
        warm_up(EngineSettings(method=method))
for method in METHODS:
    warm_up(EngineSettings(method=method))
loaded = {(kernel, types) for kernel, _ in calls for types in kernel.signatures}
assert len(calls) > 30 and loaded == calls, [kernel.__name__ for kernel, _ in loaded ^ calls]
"""


def test_a_run_as_python_shows_the_workers_what_compiled_code_will_call(kernels):
    done = subprocess.run([sys.executable, "-c", SURVEY], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
