"""The sums of matrix rows in which the filter spends most of its time. Each matrix is `width_for` its size.

Nothing is summed along a row, so that they vectorise without reordering any arithmetic.
"""

import numpy as np

from unslip_drivers.blocks import BLOCK, load, store
from unslip_drivers.compiled import Floats, Ints, kernel


@kernel
def add_rows(target: Floats, row: int, size: int, matrix: Floats, rows: Ints, factors: Floats) -> None:
    """Add each of the matrix's `rows` times its factor to the target's `row`, in blocks that cover `size`."""
    for start in range(0, size, BLOCK):
        _add_blocks(target, row, start, matrix, rows, factors)


@kernel
def reduce_row(matrix: Floats, row: int, size: int, vectors: Floats, earlier: Ints, factors: Floats) -> None:
    """Make the next vector: the matrix's row as it would be without the squares of the `earlier` vectors."""
    source, vector = matrix[row], vectors[len(earlier)]
    for i in range(size):
        vector[i] = source[i]
    for i in range(size, len(vector)):
        vector[i] = 0.0
    for k in range(len(earlier)):
        factors[k] = -vectors[k, row]
    add_rows(vectors, len(earlier), size, vectors, earlier, factors)


@kernel
def subtract_squares(matrix: Floats, size: int, vectors: Floats) -> None:
    """Take each vector's outer product with itself from the leading corner of a symmetric matrix."""
    count = len(vectors)
    every, factors = np.arange(count), np.empty((size, count))
    for i in range(size):
        for k in range(count):
            factors[i, k] = -vectors[k, i]
    for start in range(0, size, BLOCK):  # outermost, so that these columns stay in the fastest cache
        for i in range(start, size):
            _add_blocks(matrix, i, start, vectors, every, factors[i])
    for i in range(size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@kernel
def _add_blocks(target: Floats, row: int, start: int, matrix: Floats, rows: Ints, factors: Floats) -> None:
    total = load(target, row, start)
    in_fours = len(rows) - len(rows) % 4  # so that an addition seldom waits for the one before
    for k in range(0, in_fours, 4):
        first = factors[k] * load(matrix, rows[k], start)
        first = first + factors[k + 1] * load(matrix, rows[k + 1], start)
        second = factors[k + 2] * load(matrix, rows[k + 2], start)
        second = second + factors[k + 3] * load(matrix, rows[k + 3], start)
        total = total + (first + second)
    for k in range(in_fours, len(rows)):
        total = total + factors[k] * load(matrix, rows[k], start)
    store(target, row, start, total)
