import copy
import dataclasses
import pickle

import numba
import numpy as np
import pytest

from unslip_drivers.bundles import Bundle
from unslip_drivers.compiled import Floats
from unslip_drivers.records import Grid, Record, grid, record


class Count(Record):
    calls: int


class Inner(Bundle):
    count: Count
    matrix: Floats


class Outer(Bundle):
    counts: Grid[Count]
    inner: Inner


def blank(columns=3):
    return Outer(grid(Count, 2, 4), Inner(record(Count), np.zeros((2, columns))))


@numba.njit
def touch(outer):
    outer.counts[1, 2].calls += 1
    outer.inner.count.calls += 1
    outer.inner.matrix[1, -1] += 0.5
    return outer.inner.matrix.size, outer.inner.matrix.sum()


def test_a_kernel_writes_the_members_in_place():
    outer = blank()
    assert [touch(outer), touch(outer)] == [(6, 0.5), (6, 1.0)]
    assert outer.counts["calls"].tolist() == [[0, 0, 0, 0], [0, 0, 2, 0]]
    assert (outer.inner.count.calls, outer.inner.matrix[1, 2]) == (2, 1.0)


def test_a_replaced_member_may_have_another_size():
    outer = blank()
    wider = dataclasses.replace(outer, inner=dataclasses.replace(outer.inner, matrix=np.ones((2, 5))))
    assert [touch(wider), touch(outer)] == [(10, 10.5), (6, 0.5)]
    assert outer.inner.count.calls == 2


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda outer: pickle.loads(pickle.dumps(outer))])
def test_a_copy_does_not_write_to_its_original(duplicate):
    touch(original := blank())
    assert touch(copied := duplicate(original)) == (6, 1.0)
    assert (copied.inner.count.calls, copied.counts[1, 2].calls) == (2, 2)
    assert (original.inner.count.calls, original.counts[1, 2].calls, original.inner.matrix.sum()) == (
        1,
        1,
        0.5,
    )


def test_a_member_cannot_be_swapped_behind_a_kernels_back():
    with pytest.raises(dataclasses.FrozenInstanceError):
        blank().inner.matrix = np.zeros((2, 3))


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        Inner(record(Count), np.zeros((4, 4))[:, :2])
