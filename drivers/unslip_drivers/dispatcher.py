"""numba's dispatcher, changed where it has no option. pyproject.toml allows only tested versions of numba.

By itself, numba optimises every kernel, wraps it for Python and makes machine code of it, once for each
constant that it is called with, and then does it all again inside each caller. Here that happens only to
the kernels that Python calls. The others are parts, which are linked into those before any optimising.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from numba.core import compiler, typing
from numba.core.codegen import JITCodeLibrary
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral  # type: ignore[attr-defined]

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
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=_WholeCompiler)
        self._parts: dict[ArgumentTypes, Any] = {}

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Python has called it with types for which it has no machine code. Returns what to call."""
        if _thread.compiles:
            return super()._compile_for_args(*arguments)
        if _thread.on_missing is not None:
            _thread.on_missing(self, tuple(map(self.typeof_pyval, arguments)))
        given = sum(not isinstance(argument, OmittedArg) for argument in arguments)
        return lambda *_: python_twin(self.py_func)(*arguments[:given])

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
        library = _Part(self.targetctx.codegen(), self.__name__)
        part = compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, arguments, None, flags, {}, library
        )
        self.targetctx.insert_user_function(part.fndesc, part.fndesc, [library])
        return part.signature, part.fndesc


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes on the linked module do all that these would."""
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(_Library):
    def _optimize_final_module(self) -> None:
        """Once LLVM knows all callers of a part, it drops the arguments that the part does not use."""
        for function in self._final_module.functions:
            if function.name.startswith("_ZN") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _WholeCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()
