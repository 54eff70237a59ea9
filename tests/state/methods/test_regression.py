"""The least-squares and selection kernels that AWSOM, MUSCLES and both stages share."""

import numpy as np
import pytest

from state.rls import accumulate, solve, solve_many
from state.selection import select, select_beside
from tests.state.methods import naive


def solution(sums, ridge=0.0):
    weights = np.empty(len(sums) - 1)
    return weights, solve(sums, ridge, weights, np.empty_like(sums))


def chosen_from(series, target, count, allowed=None, least_gain=0.0):
    chosen = np.empty(count, np.int64)
    allowed = np.ones(series.shape[1], bool) if allowed is None else allowed
    return chosen[: select(series.T @ series, target, allowed, least_gain, chosen)].tolist()


@pytest.mark.parametrize("seed", range(20))
def test_rls_equals_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    size, stretch, keep = rng.integers(1, 13), rng.integers(1, 9), rng.choice([1.0, 0.99, 0.9])
    scales = 10.0 ** rng.integers(-4, 5, size)
    regressors = rng.normal(size=(60 * stretch, size))
    target = regressors @ rng.normal(size=size) + rng.normal(size=len(regressors))
    sums = np.zeros((size + 1, size + 1))
    for rows in np.split(np.column_stack([regressors * scales, target]), 60):
        accumulate(sums, np.ascontiguousarray(rows.T), keep)
    shares = np.repeat(keep ** np.arange(59, -1, -1), stretch)
    expected = naive.weighted_least_squares(regressors, target, shares)
    weights, left = solution(sums)
    np.testing.assert_allclose(weights * scales, expected, rtol=1e-7, atol=1e-10)
    assert left == pytest.approx(shares @ (target - regressors @ expected) ** 2)


def test_rls_leaves_out_copies_and_flat_regressors():
    wave = np.sin(np.arange(50.0))
    rows = np.array([wave, wave, 0 * wave, 3 * wave])
    weights, left = solution(rows @ rows.T)
    np.testing.assert_allclose(weights, [3, 0, 0], atol=1e-12)
    assert left == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_greedy_selection_equals_refitting_every_candidate(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(8, 16)
    series = (
        rng.normal(size=(80, count)) @ rng.normal(size=(count, count)) * 10.0 ** rng.integers(-3, 4, count)
    )
    target, allowed = int(rng.integers(count)), rng.permutation(count) >= 2
    assert chosen_from(series, target, 5, allowed) == naive.greedy(series, target, allowed, 5)


def test_selection_passes_over_copies_and_stops_when_nothing_helps():
    signal, noise, other = np.random.default_rng(0).normal(size=(3, 500))
    series = np.column_stack([signal + 0.1 * noise, signal, signal, other, 0 * other])
    assert chosen_from(series, 0, 4, least_gain=0.05) == [1]


@pytest.mark.parametrize("seed", range(5))
def test_equations_side_by_side_are_solved_as_each_is_alone(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(rng.integers(3, 40), rng.integers(3, 10), 30))
    rows[0, 1], rows[1, 0] = rows[0, 0], 0
    sums, ridge = rows @ rows.swapaxes(1, 2), seed * 1e-3
    weights, left = solve_many(np.moveaxis(sums, 0, 2).copy(), ridge)
    for place, own in enumerate(sums):
        alone = solution(own, ridge)
        assert (weights[:, place].tolist(), left[place]) == (alone[0].tolist(), alone[1])


@pytest.mark.parametrize("seed", range(5))
def test_selection_beside_a_series_is_selection_among_what_that_leaves(seed):
    rng = np.random.default_rng(seed)
    series = rng.normal(size=(80, 12)) @ rng.normal(size=(12, 12))
    given, allowed, chosen = series[:, 1] + series[:, 2], np.ones(12, bool), np.empty(4, np.int64)
    given /= np.linalg.norm(given)
    assert select_beside(series.T @ series, given @ series, 0, allowed, 0.0, chosen) == 4
    left = series - np.outer(given, given @ series)
    assert set(chosen) - {1, 2} == set(naive.greedy(left, 0, allowed, 4)) - {1, 2}
