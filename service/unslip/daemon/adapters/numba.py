"""Numba prepares each cached kernel for further compiling, which takes a sixth of the daemon's memory."""

import contextlib
from collections.abc import Iterator
from typing import Any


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
            codegen.unserialize_library = lambda state: _unlinkable(unserialize(state))
            patches.callback(delattr, codegen, "unserialize_library")
        yield


def _unlinkable(library: Any) -> Any:
    """Drop its LLVM module. A kernel that calls it is compiled from the source, and needs none."""
    library._shared_module = None
    return library
