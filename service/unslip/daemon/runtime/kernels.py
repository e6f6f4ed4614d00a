"""Bring the kernels into memory beside the event loop, so that no live epoch waits for the compiler."""

import contextlib
import ctypes
import functools
import gc
import logging
from collections.abc import Callable, Iterator, Sequence

from unslip.daemon.adapters.numba import loading_frugally
from unslip.daemon.waiting import in_thread
from unslip.engine.settings import EngineSettings, MethodName
from unslip.pipeline.compiling import compiling, loads_from_cache
from unslip.pipeline.warm_up import warm_up, warm_up_passing
from unslip_drivers.compiled import cache_folder

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h
_LARGE_BYTES = 512 << 10  # above the buffer that asyncio makes for each read
_LOGGED_STEP_PERCENT = 20
_log = logging.getLogger(__name__)


async def load_kernels(methods: Sequence[MethodName], on_compiling: Callable[[], None]) -> None:
    def work() -> None:
        for method in methods:
            warm_up(EngineSettings(method=method))

    load = functools.partial(_load, work)
    _keep_large_arrays_off_the_heap()
    if not await in_thread(load):
        on_compiling()
        await _compile(methods)
        if not await in_thread(load):
            await in_thread(work)  # compiles whatever could not be cached
        _log.info("the kernels are ready")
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


async def _compile(methods: Sequence[MethodName]) -> None:
    if (folder := cache_folder()) is None:
        _log.warning(
            "compiling the kernels, as at every start until UNSLIP_CACHE_DIR names a writable folder"
        )
        return
    _log.info("compiling the kernels into %s: this can take minutes, but only once", folder)
    with compiling(methods) as shares:
        await in_thread(functools.partial(_follow, shares))


def _follow(shares: Iterator[float]) -> None:
    """The pass-through's kernels are loaded as they come, because it is slow without them."""
    has_those, next_percent = False, _LOGGED_STEP_PERCENT
    for share in shares:
        has_those = has_those or _load(warm_up_passing)
        if next_percent <= 100 * share < 100:
            _log.info("compiling: %d%%", next_percent)
            next_percent += _LOGGED_STEP_PERCENT


def _load(work: Callable[[], None]) -> bool:
    with loading_frugally():
        return loads_from_cache(work)
