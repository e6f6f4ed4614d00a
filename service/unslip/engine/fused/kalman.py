"""A Kalman filter whose states come and go, and are observed directly. It knows nothing of GNSS.

Its loops run along rows, and never sum along one, so that they vectorise without reordering any arithmetic.
"""

import dataclasses
import math

import numpy as np

from unslip_drivers.bundles import Bundle
from unslip_drivers.compiled import Floats, Ints, kernel
from unslip_drivers.records import Record, record

ABSENT = -1
BLOCK = 16


class Extent(Record):
    states: int


class Kalman(Bundle):
    """The states fill the arrays' leading corner. Each keeps its key, while its index may change."""

    extent: Extent
    mean: Floats
    covariance: Floats
    key_of: Ints
    index_of: Ints  # by key, or ABSENT


def blank_kalman(keys: int, capacity: int) -> Kalman:
    return Kalman(
        record(Extent),
        np.zeros(capacity),
        np.zeros((capacity, capacity)),
        np.zeros(capacity, np.int64),
        np.full(keys, ABSENT),
    )


def enlarged(kalman: Kalman, capacity: int) -> Kalman:
    more = (0, capacity - len(kalman.mean))
    mean, covariance = np.pad(kalman.mean, more), np.pad(kalman.covariance, more)
    return dataclasses.replace(kalman, mean=mean, covariance=covariance, key_of=np.pad(kalman.key_of, more))


@kernel
def start_state(kalman: Kalman, key: int, mean: float, variance: float) -> None:
    """Add a state, or begin it again, independent of all others."""
    if kalman.index_of[key] == ABSENT:
        kalman.index_of[key], kalman.key_of[kalman.extent.states] = kalman.extent.states, key
        kalman.extent.states += 1
    index, covariance = kalman.index_of[key], kalman.covariance
    for other in range(kalman.extent.states):
        covariance[index, other] = covariance[other, index] = 0.0
    kalman.mean[index], covariance[index, index] = mean, variance


@kernel
def drop_state(kalman: Kalman, key: int) -> None:
    """The last state takes its place."""
    index, last, covariance = kalman.index_of[key], kalman.extent.states - 1, kalman.covariance
    if index == ABSENT:
        return
    for other in range(last + 1):
        covariance[index, other] = covariance[last, other]
    for other in range(last + 1):
        covariance[other, index] = covariance[other, last]
    kalman.mean[index], kalman.key_of[index] = kalman.mean[last], kalman.key_of[last]
    kalman.index_of[kalman.key_of[index]] = index
    kalman.index_of[key], kalman.extent.states = ABSENT, last


@kernel
def propagate(kalman: Kalman, targets: Ints, sources: Ints, factors: Floats) -> None:
    """x = F x and P = F P F', where F adds `factors[k]` times the states `sources[k]` to state `targets[k]`.

    A state that is both must be a source before it is a target.
    """
    states, covariance = kalman.extent.states, kalman.covariance
    for k in range(len(targets)):
        for term in range(sources.shape[1]):
            kalman.mean[targets[k]] += factors[k, term] * kalman.mean[sources[k, term]]
    for side in range(2):
        for k in range(len(targets)):
            add_rows(covariance[targets[k], :states], covariance, sources[k], factors[k])
        for i in range(states if side == 0 else 0):
            for j in range(i):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]


@kernel
def observe(kalman: Kalman, indices: Ints, values: Floats, variances: Floats) -> None:
    """Take in independent measurements of single states, one after another (Bierman 1977, section II.4).

    Each gain is scaled by its innovation's sigma, so that P loses the sum of the gains' outer products.
    """
    states, covariance, count = kalman.extent.states, kalman.covariance, len(indices)
    gains, factors, earlier = np.empty((count, states)), np.empty(count), np.arange(count)
    for k in range(count):
        index, gain = indices[k], gains[k]
        for state in range(states):
            gain[state] = covariance[index, state]
        for j in range(k):
            factors[j] = -gains[j, index]
        add_rows(gain, gains, earlier[:k], factors)
        scale = 1 / math.sqrt(max(gain[index], 0.0) + variances[k])
        innovation = (values[k] - kalman.mean[index]) * scale
        for state in range(states):
            gain[state] *= scale
            kalman.mean[state] += gain[state] * innovation
    subtract_squares(covariance, gains)


@kernel
def subtract_squares(matrix: Floats, vectors: Floats) -> None:
    """Take each vector's outer product with itself from the leading corner of a symmetric matrix."""
    count, size = vectors.shape
    every, factors = np.arange(count), np.empty(count)
    for i in range(size):
        for k in range(count):
            factors[k] = -vectors[k, i]
        # Whole blocks vectorise best. What they do above the diagonal is overwritten.
        add_rows(matrix[i, : min((i // BLOCK + 1) * BLOCK, size)], vectors, every, factors)
    for i in range(size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@kernel
def add_rows(target: Floats, matrix: Floats, rows: Ints, factors: Floats) -> None:
    """Add each of the matrix's `rows` times its factor. Four at a time spare most loads and stores."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        first, second, third, fourth = (
            matrix[rows[k]],
            matrix[rows[k + 1]],
            matrix[rows[k + 2]],
            matrix[rows[k + 3]],
        )
        a, b, c, d = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(len(target)):
            target[i] += (a * first[i] + b * second[i]) + (c * third[i] + d * fourth[i])
    for k in range(whole, len(rows)):
        row, factor = matrix[rows[k]], factors[k]
        for i in range(len(target)):
            target[i] += factor * row[i]
