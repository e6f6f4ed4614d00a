"""How a kernel is compiled: numba's pipeline, less its repeated work. See `dispatcher` for parts and wholes.

It overrides private members of numba, so only tested versions are allowed.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.errors import TypingError
from numba.core.types.functions import BaseFunction

# Kernels have no closures, comprehensions or arithmetic on whole arrays.
_NEEDLESS_PASSES = untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites
# LLVM would merge a whole into one function, and take twice as long over that.
_MOST_BLOCKS_TO_INLINE = 20

_signatures: dict[object, Any] = {}


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes on the linked module do all that these would."""
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """Neither linked with its callees nor optimised."""

    def with_callees(self) -> list[Any]:
        """All the libraries that a caller must link."""
        return [self, *dict.fromkeys(self._linking_libraries)]

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if len(function.blocks) > _MOST_BLOCKS_TO_INLINE:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _Whole(_Library):
    def finalize(self) -> None:
        self._entries = {each.name for each in self._final_module.functions if not each.is_declaration}
        # Of numba's own libraries, the linker takes only the functions that are wanted by then.
        self._linking_libraries.sort(key=lambda library: not isinstance(library, _Part))
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Once LLVM knows all callers of a part, it drops the arguments that the part does not use."""
        for function in self._final_module.functions:
            is_defined_kernel = function.name.startswith("_ZN") and not function.is_declaration
            if is_defined_kernel and function.name not in self._entries:
                function.linkage = "internal"
        super()._optimize_final_module()


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    _library_class: type[_Library] = _Part

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self._library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]


class WholeCompiler(PartCompiler):
    _library_class = _Whole

    def compile_extra(self, function: Any) -> Any:
        with _collector_paused(), _remembering_signatures():
            return super().compile_extra(function)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """It would spend a tenth of the time on objects that are still in use."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _remembering_signatures() -> Iterator[None]:
    """numba would search all overloads of an operator at each use of it. Its lock keeps other threads out."""
    search = BaseFunction.get_call_type

    def recall(function: Any, context: Any, arguments: Any, named: dict[str, Any]) -> Any:
        key = function, tuple(arguments), *named.items()
        if key not in _signatures:
            try:
                _signatures[key] = search(function, context, arguments, named)
            except TypingError as error:
                _signatures[key] = error
        if isinstance(found := _signatures[key], TypingError):
            raise found.with_traceback(None)
        return found

    BaseFunction.get_call_type = recall  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        BaseFunction.get_call_type = search  # type: ignore[method-assign]
