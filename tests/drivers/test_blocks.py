import numba
import numpy as np
import pytest

from unslip_drivers.blocks import BLOCK, load, store


def combine(matrix, start):
    store(matrix, 2, start, load(matrix, 0, start) + 0.1 * load(matrix, 1, start))


@pytest.mark.parametrize("run", [combine, numba.njit(combine)], ids=["uncompiled", "compiled"])
def test_a_block_is_rounded_as_its_elements_are_and_leaves_its_neighbours_alone(run):
    matrix = np.random.default_rng(1).normal(size=(3, BLOCK + 5))
    expected = matrix.copy()
    expected[2, 3 : 3 + BLOCK] = (matrix[0] + 0.1 * matrix[1])[3 : 3 + BLOCK]
    run(matrix, 3)
    assert matrix.tobytes() == expected.tobytes()


def test_uncompiled_a_block_past_the_rows_end_is_an_error():
    with pytest.raises(IndexError):
        combine(np.zeros((3, BLOCK)), 1)
