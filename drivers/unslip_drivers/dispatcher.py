"""When a kernel is compiled. It overrides private members of numba, so only tested versions are allowed.

By itself, numba optimises every kernel, wraps it for Python and makes machine code of it, once for each
constant that it is called with, and then does it all again inside each caller. Here that happens only to
the kernels that Python calls, the wholes. The others are parts, which are linked into those.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from numba.core import compiler, typing
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral  # type: ignore[attr-defined]

from unslip_drivers.compilers import PartCompiler, WholeCompiler
from unslip_drivers.uncompiled import python_twin

ArgumentTypes: TypeAlias = tuple[Any, ...]
OnMissing: TypeAlias = Callable[["Kernel", ArgumentTypes], object]

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Thread(threading.local):
    compiles = True
    on_missing: OnMissing | None = None


_thread = _Thread()


@contextlib.contextmanager
def never_compiling(on_missing: OnMissing | None = None) -> Iterator[None]:
    """Meanwhile, this thread runs as Python each kernel that is not in memory. Others may load them."""
    before = _thread.compiles, _thread.on_missing
    _thread.compiles, _thread.on_missing = False, on_missing
    try:
        yield
    finally:
        _thread.compiles, _thread.on_missing = before


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=WholeCompiler)
        self._parts: dict[ArgumentTypes, Any] = {}

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Python has called it with types for which it has no machine code. Returns what to call."""
        if _thread.compiles:
            return super()._compile_for_args(*arguments)
        if _thread.on_missing is not None:
            _thread.on_missing(self, tuple(map(self.typeof_pyval, arguments)))
        given = sum(not isinstance(argument, OmittedArg) for argument in arguments)

        def run(*_: Any) -> Any:
            with never_compiling():  # what it calls would be parts, and so is not missed
                return python_twin(self.py_func)(*arguments[:given])

        return run

    def get_call_template(self, arguments: ArgumentTypes, named: dict[str, Any]) -> tuple[Any, ...]:
        """Another kernel calls it."""
        parameters, arguments = self._compiler.fold_argument_types(arguments, named)
        arguments = tuple(map(unliteral, arguments))
        if arguments not in self._parts:
            self._parts[arguments] = self._compile_part(arguments)
        template = typing.make_concrete_template(self.__name__, self.__name__, [self._parts[arguments][0]])
        return template, parameters, arguments, {}

    def get_overload(self, arguments: ArgumentTypes) -> Any:
        """The key under which a caller finds the part."""
        return self._parts[tuple(arguments)][1]

    def _compile_part(self, arguments: ArgumentTypes) -> tuple[Any, Any]:
        flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = self.typingctx, self.targetctx
        part = compiler.compile_extra(*contexts, self.py_func, arguments, None, flags, {}, None, PartCompiler)
        self.targetctx.insert_user_function(part.fndesc, part.fndesc, part.library.with_callees())
        return part.signature, part.fndesc
