"""Fill the cache of kernels, on several cores. It takes other processes: the compiler keeps its memory.

The warm-up is first run as Python, which shows what it calls, and with which types. Workers share that out.
"""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator

import msgspec
from numba.core import event

from unslip.engine.settings import EngineSettings, MethodName
from unslip.pipeline.warm_up import warm_up, warm_up_passing
from unslip_drivers.dispatcher import ArgumentTypes, Kernel, never_compiling

_MOST_WORKERS = 4  # each repeats the parts that the kernels share
_MEMORY_PER_WORKER_BYTES = 900 << 20  # over twice what one takes
_TURN_BYTES = 2


def loads_from_cache(work: Callable[[], object]) -> bool:
    """Do the work, but give up at the first kernel that would have to be compiled."""
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            work()
    except _NotCached:
        return False
    return True


class _NotCached(BaseException):
    """Not an Exception, which the pipeline would take for a failure of the engine."""


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


@contextlib.contextmanager
def compiling(methods: Iterable[MethodName]) -> Iterator[Iterator[float]]:
    """Gives the share that is done after each kernel. Those of the pass-through come first.

    Leaving stops it. What it fails to cache is compiled, as ever, by whoever calls the kernel.
    """
    command, nowhere = [sys.executable, "-P", "-m", __name__, *methods], subprocess.DEVNULL
    try:
        child = subprocess.Popen(
            command, stdin=nowhere, stdout=subprocess.PIPE, stderr=nowhere, text=True, start_new_session=True
        )
    except OSError:
        yield iter(())
        return
    with child:
        try:
            yield itertools.accumulate(map(float, child.stdout or ()))
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)


def _fill_cache(methods: list[str]) -> None:
    settings = [msgspec.convert({"method": method}, EngineSettings) for method in methods]
    calls: dict[Kernel, set[ArgumentTypes]] = {}
    with never_compiling(lambda kernel, types: calls.setdefault(kernel, set()).add(types)):
        warm_up_passing()
        urgent = list(calls)
        for each in settings:
            warm_up(each)
    # With the largest first, the workers end together.
    kernels = urgent + sorted(calls.keys() - urgent, key=lambda kernel: (-_size(kernel), kernel.__name__))
    _share_out([(kernel, calls[kernel]) for kernel in kernels])
    for each in settings:
        warm_up(each)  # in case a worker died, or Python's types were not those of compiled code


def _share_out(calls: list[tuple[Kernel, set[ArgumentTypes]]]) -> None:
    """A kernel's signatures go to one worker, because they share an index file."""
    total_size = sum(_size(kernel) for kernel, _ in calls)
    turns, writer = os.pipe()
    os.write(writer, b"".join(index.to_bytes(_TURN_BYTES) for index in range(len(calls))))
    os.close(writer)
    workers = []
    for _ in range(_worker_count()):
        if process_id := os.fork():
            workers.append(process_id)
            continue
        try:
            while turn := os.read(turns, _TURN_BYTES):
                kernel, signatures = calls[int.from_bytes(turn)]
                for types in signatures:
                    kernel.compile(types)
                _report(_size(kernel) / total_size)
        finally:
            os._exit(0)
    for process_id in workers:
        os.waitpid(process_id, 0)


def _size(kernel: Kernel) -> int:
    """Of its bytecode and that of the parts that it names."""
    functions = [kernel.py_func]
    for function in functions:
        named = (function.__globals__.get(name) for name in function.__code__.co_names)
        functions += {each.py_func for each in named if isinstance(each, Kernel)}.difference(functions)
    return sum(len(function.__code__.co_code) for function in functions)


def _report(share: float) -> None:
    """It fails once nobody is waiting any more, and that ends the process."""
    os.write(sys.stdout.fileno(), b"%r\n" % share)


def _worker_count() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(1, min(cores, memory_bytes // _MEMORY_PER_WORKER_BYTES, _MOST_WORKERS))


if __name__ == "__main__":
    _fill_cache(sys.argv[1:])
