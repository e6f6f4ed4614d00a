"""BLOCK neighbours in a matrix's row, which a kernel holds in vector registers.

Blocks can be added together, and multiplied by a float on their left. Each element is rounded as it would be
alone, so the result is the same on every processor. numba itself vectorises only an innermost loop.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from unslip_drivers.compiled import Floats, kernel

_Lowering: TypeAlias = Callable[[Any, Any, Any, Any], Any]

BLOCK = 16
_PLACES = np.arange(BLOCK)


@kernel
def width_for(size: int) -> int:
    """Whole blocks, and one cache line more: rows a power of two apart would compete for the cache."""
    return -(-size // BLOCK) * BLOCK + 8


def load(matrix: Floats, row: int, start: int) -> Floats:
    """No index may be negative. As ever, only uncompiled code checks the bounds."""
    block: Floats = matrix[row, start + _PLACES]
    return block


def store(matrix: Floats, row: int, start: int, block: Floats) -> None:
    matrix[row, start + _PLACES] = block


class _BlockType(types.Type):  # type: ignore[misc]
    pass


_BLOCK_TYPE = _BlockType("Block")
_MATRIX = types.Array(types.float64, 2, "C")
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)


@extending.register_model(_BlockType)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _BlockType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _compiled_as(function: Any, signature: Any) -> Callable[[_Lowering], _Lowering]:
    """Decorates what writes the instructions for such a call."""
    templates.infer_global(function)(templates.make_concrete_template("block", function, [signature]))
    return cast(Callable[[_Lowering], _Lowering], extending.lower_builtin(function, *signature.args))


@_compiled_as(load, _BLOCK_TYPE(_MATRIX, types.int64, types.int64))
def _load(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, *arguments), align=8)


@_compiled_as(store, types.none(_MATRIX, types.int64, types.int64, _BLOCK_TYPE))
def _store(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    *place, block = arguments
    builder.store(block, _address(context, builder, *place), align=8)
    return context.get_dummy_value()


@_compiled_as(operator.add, _BLOCK_TYPE(_BLOCK_TYPE, _BLOCK_TYPE))
def _add(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.fadd(*arguments)


@_compiled_as(operator.mul, _BLOCK_TYPE(types.float64, _BLOCK_TYPE))
def _scale(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    factor, block = arguments
    in_first = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
    in_all = builder.shuffle_vector(in_first, in_first, ir.VectorType(ir.IntType(32), BLOCK)(None))
    return builder.fmul(in_all, block)


def _address(context: Any, builder: Any, matrix: Any, row: Any, start: Any) -> Any:
    array = context.make_array(_MATRIX)(context, builder, matrix)
    first = cgutils.get_item_pointer(context, builder, _MATRIX, array, [row, start])
    return builder.bitcast(first, _VECTOR.as_pointer())
