"""The `kernel` decorator: numba with a cache that cannot go stale and never stops a start.

With NUMBA_DISABLE_JIT=1, kernels run as Python, for a debugger or for coverage, and give the same results.
"""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

from unslip_drivers.dispatcher import Kernel
from unslip_drivers.uncompiled import as_if_compiled

Floats: TypeAlias = npt.NDArray[np.float64]
Ints: TypeAlias = npt.NDArray[np.int64]
Bools: TypeAlias = npt.NDArray[np.bool_]
Bytes: TypeAlias = npt.NDArray[np.uint8]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OWN_IMPORT = re.compile(rb"^from (unslip[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile on first call. Division by zero gives inf or NaN, so that kernels never raise.

    numba checks only the kernel's own file, and so misses a changed callee, constant or dtype. Each
    module therefore gets a cache folder named after its source and that of all it imports from us.
    """
    if numba.config.DISABLE_JIT:
        return cast(_Function, as_if_compiled(function))
    compiled = Kernel(function)
    if root := cache_folder():
        with _caching_in(root / _fingerprint(function.__module__)):
            compiled.enable_caching()
    return cast(_Function, compiled)


@contextlib.contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """numba reads NUMBA_CACHE_DIR when it is imported, and has no option for one function's folder."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled kernels; with none, they are compiled at every start."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for place in (
        os.environ.get("UNSLIP_CACHE_DIR"),
        os.environ.get("NUMBA_CACHE_DIR"),
        user_cache / "unslip",
    ):
        if not place or not Path(place).is_absolute():
            continue
        try:
            Path(place).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
        except OSError:
            continue
        return Path(place)
    return None


@functools.cache
def _fingerprint(module: str) -> str:
    found, waiting = {module}, [module]
    while waiting:
        imported = _imports(waiting.pop()) - found
        found |= imported
        waiting += imported
    return hashlib.sha256(b"".join(_source(name) for name in sorted(found))).hexdigest()[:16]


@functools.cache
def _imports(module: str) -> set[str]:
    names = set()
    for package, members in _OWN_IMPORT.findall(_source(module)):
        names.add(package.decode())
        names.update(
            f"{package.decode()}.{member.decode()}" for member in re.findall(rb"\b[a-z]\w*", members)
        )
    return names


@functools.cache
def _source(module: str) -> bytes:
    top, *parts = module.split(".")
    if not parts or not top.startswith("unslip"):
        return b""
    path = Path(__import__(top).__path__[0], *parts).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""
