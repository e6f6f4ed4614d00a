import itertools

import numpy as np
import pytest

from unslip.engine.core.integers import best_integers


def search(floats, covariance, wanted=4):
    candidates, distances = np.zeros((wanted, len(floats))), np.zeros(wanted)
    count = best_integers(np.array(floats, float), np.array(covariance, float), candidates, distances)
    return candidates[:count], distances[:count]


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_agrees_with_brute_force(size):
    rng = np.random.default_rng(size)
    for _ in range(40):
        shared, root = rng.uniform(0.7, 1.0, size), rng.normal(0, 0.15, (size, size))
        covariance = np.outer(shared, shared) * rng.uniform(0, 1) + root @ root.T + 0.01 * np.eye(size)
        floats = rng.uniform(-1e6, 1e6, size)
        candidates, distances = search(floats, covariance)
        reach = np.ceil(np.sqrt(distances[-1] * np.diag(covariance))).astype(int) + 1
        box = np.rint(floats) + np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))
        every = np.einsum("ij,jk,ik->i", box - floats, np.linalg.inv(covariance), box - floats)
        order = np.argsort(every)[:4]
        assert np.array_equal(candidates, box[order])
        assert distances == pytest.approx(every[order], rel=1e-6)


def test_recovers_forty_strongly_correlated_integers():
    rng = np.random.default_rng(7)
    directions, truth = rng.normal(0, 3, (40, 4)), rng.integers(-50, 50, 40)
    floats = truth + directions @ rng.normal(size=4) + rng.normal(0, 0.03, 40)
    covariance, candidates = directions @ directions.T + 0.03**2 * np.eye(40), np.zeros((1, 40))
    assert best_integers(floats, covariance, candidates, np.zeros(1)) == 1
    assert not np.array_equal(np.rint(floats), truth)
    assert np.array_equal(candidates[0], truth)


@pytest.mark.parametrize(
    ("floats", "covariance"), [([0, 0], [[1, 2], [2, 1]]), ([np.nan], [[1]]), ([0], [[np.nan]]), ([0], [[0]])]
)
def test_refuses_a_problem_that_has_no_answer(floats, covariance):
    assert len(search(floats, covariance)[0]) == 0


def test_gives_up_on_a_search_that_would_not_end():
    assert len(search(np.full(60, 0.49), np.eye(60))[0]) == 0
