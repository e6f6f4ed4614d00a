"""Run a kernel as Python with the arithmetic of compiled code: inf and NaN, and no error or warning.

Python's own numbers raise where numpy's do not, so a kernel is handed numpy's floats. Three things are left
to its author:

- Do not divide by a zero that is made of Python's numbers alone, such as a sum that began as `0.0`.
- Do not turn inf or NaN into an integer.
- Widen a narrow integer, such as a byte, with `int` before arithmetic on it. numba does that by itself.
"""

import functools
import math
from collections.abc import Callable, Iterator
from types import FunctionType, SimpleNamespace
from typing import Any, get_args

import numpy as np


def as_if_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _QUIET_MATH

    @functools.wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return _quiet(function(*_quiet(arguments), **{name: _quiet(named[name]) for name in named}))

    return run


@functools.cache
def python_twin(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel's function, calling the functions of other kernels. The original can still be compiled."""
    run = as_if_compiled(_copy(function))
    return lambda *arguments: run(*(_Rows(each) if _is_flat_table(each) else each for each in arguments))


def _is_flat_table(value: Any) -> bool:
    fields = value.dtype.fields if isinstance(value, np.ndarray) and value.ndim == 1 else None
    return fields is not None and all(kind.base.names is None for kind, *_ in fields.values())


class _Rows:
    """A structured array whose records' fields are far quicker to reach than `np.record`'s."""

    def __init__(self, array: np.ndarray[Any, Any]) -> None:
        names = array.dtype.names or ()
        self._array, self._row, self._columns = array, _row_class(names), [array[name] for name in names]

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._array)

    def __getitem__(self, index: Any) -> Any:
        return self._array[index] if type(index) is slice else self._row(self._columns, index)

    def __setitem__(self, index: Any, record: Any) -> None:
        is_row = hasattr(record, "columns_")
        self._array[index] = tuple(column[record.index_] for column in record.columns_) if is_row else record


@functools.cache
def _row_class(names: tuple[str, ...]) -> type:
    def field(column: int) -> property:
        def write(row: Any, value: Any) -> None:
            row.columns_[column][row.index_] = value

        return property(lambda row: row.columns_[column][row.index_], write)

    def place(row: Any, columns: list[Any], index: int) -> None:
        row.columns_, row.index_ = columns, index

    fields = {name: field(column) for column, name in enumerate(names)}
    return type("Row", (), {"__slots__": ("columns_", "index_"), "__init__": place, **fields})


@functools.cache
def _copy(function: Callable[..., Any]) -> Callable[..., Any]:
    names = dict(function.__globals__)
    if names.get("math") is math:
        names["math"] = _QUIET_MATH
    for name in function.__code__.co_names:
        if callee := getattr(names.get(name), "py_func", None):
            names[name] = as_if_compiled(_copy(callee)) if _passes_floats(callee) else _copy(callee)
    return FunctionType(function.__code__, names, argdefs=function.__defaults__)


def _passes_floats(function: Callable[..., Any]) -> bool:
    """The others, such as those that run for each byte, are spared the time that `as_if_compiled` takes."""
    return any(float in (hint, *get_args(hint)) for hint in function.__annotations__.values())


def _quiet(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_quiet, value))
    return np.float64(value) if type(value) is float else value


def _never_raising(exact: Callable[..., float], fallback: np.ufunc) -> Callable[..., Any]:
    """`math` has the last bit of compiled code, which numpy's own routines may not."""

    def call(*arguments: float) -> Any:
        try:
            return np.float64(exact(*arguments))
        except (ValueError, OverflowError):
            return fallback(*arguments)

    return call


_FALLBACKS = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan2", "hypot", "pow")},
    "remainder": np.fmod,  # both are NaN wherever `math.remainder` raises
}
_QUIET_MATH = SimpleNamespace(
    **{name: _quiet(member) for name, member in vars(math).items() if not name.startswith("_")}
    | {name: _never_raising(getattr(math, name), fallback) for name, fallback in _FALLBACKS.items()}
)
