"""Numba prepares each cached kernel for further compiling, which takes a sixth of the daemon's memory."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from llvmlite.binding import parse_bitcode


@contextlib.contextmanager
def loading_frugally() -> Iterator[None]:
    """Meanwhile, cached kernels can be loaded but none compiled. With other internals, it saves nothing."""
    with contextlib.ExitStack() as patches:
        with contextlib.suppress(ImportError, AttributeError):
            from numba.core.registry import cpu_target
            from numba.core.runtime import rtsys

            context = cpu_target.target_context
            codegen = context.codegen()
            unserialize = codegen.unserialize_library
            rtsys.initialize(context)  # all that cached code needs of `refresh`, which imports the compiler
            context.refresh = lambda: None
            patches.callback(delattr, context, "refresh")
            codegen.unserialize_library = lambda state: _packed(unserialize(state))
            patches.callback(delattr, codegen, "unserialize_library")
        yield


def _packed(library: Any) -> Any:
    """Keep its LLVM module as bitcode. Only a kernel that is compiled later, and calls it, needs that."""
    module = getattr(library, "_shared_module", None)
    if module is not None and hasattr(library, "_get_module_for_linking"):
        library._get_module_for_linking = functools.partial(parse_bitcode, module.as_bitcode())
        library._shared_module = None
    return library
