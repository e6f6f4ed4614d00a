"""Have every kernel in memory before a port is opened, so that no live epoch waits for the compiler."""

import asyncio
import contextlib
import ctypes
import functools
import gc
import logging
import sys
from collections.abc import Callable

import msgspec
from numba.core import event

from unslip.daemon.adapters.numba import loading_frugally
from unslip.daemon.waiting import in_thread
from unslip.engine.settings import EngineSettings, MethodName
from unslip.pipeline.warm_up import warm_up
from unslip_drivers.compiled import cache_folder

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h
_LARGE_BYTES = 512 << 10  # above the buffer that asyncio makes for each read
_log = logging.getLogger(__name__)


async def load_kernels(method: MethodName, on_compiling: Callable[[], None] = lambda: None) -> None:
    work = functools.partial(warm_up, EngineSettings(method=method))
    load = functools.partial(_needs_no_compiling, work)
    _keep_large_arrays_off_the_heap()
    if not await in_thread(load):
        on_compiling()
        await _compile(method)
        if not await in_thread(load):
            await in_thread(work)  # compiles whatever could not be cached
    gc.freeze()  # or a full collection would walk all of numba's objects between two epochs
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)  # gives back the megabytes that loading has freed


def collect_frozen_garbage() -> None:
    """Receivers that were there when the kernels were loaded are frozen with them, even once they stop."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()


def _keep_large_arrays_off_the_heap() -> None:
    """Once glibc has freed one, it would put the next on the heap, where even unused zeros are resident."""
    with contextlib.suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 4 * _LARGE_BYTES)


async def _compile(method: MethodName) -> None:
    """In a child process, because the compiler never gives its memory back."""
    folder = cache_folder()
    if folder is None:
        _log.warning(
            "compiling the kernels, as at every start until UNSLIP_CACHE_DIR names a writable folder"
        )
    else:
        _log.info(
            "compiling the kernels into %s: this takes minutes, but only once; input waits for it", folder
        )
        with contextlib.suppress(OSError):
            await _run_quietly(sys.executable, "-P", "-m", __name__, method)


async def _run_quietly(*command: str) -> None:
    nowhere = asyncio.subprocess.DEVNULL
    child = await asyncio.create_subprocess_exec(*command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    try:
        await child.wait()
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()


class _NotCached(BaseException):
    """Not an Exception, which the pipeline would take for a failure of the engine."""


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def _needs_no_compiling(work: Callable[[], None]) -> bool:
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()), loading_frugally():
            work()
    except _NotCached:
        return False
    return True


if __name__ == "__main__":
    warm_up(msgspec.convert({"method": sys.argv[1]}, EngineSettings))
