"""Recursive least squares in information form, as in Appendix B of the AWSOM paper.

An equation with k regressors is one symmetric (k + 1) x (k + 1) matrix of sums of products, with the target
last: the paper's P, q and y². Only the lower triangle is kept up. Unlike the gain matrix of the classic
recursion, the sums cannot wind up on flat input, and need no starting value that depends on the data's scale.
"""

import numpy as np

from state.dot import dot, four_dots
from state.jit import inlined_part, kernel

# A regressor is left out when the earlier ones explain all but this share of it.
COLLINEAR = 1e-10


@kernel
def accumulate(sums: np.ndarray, rows: np.ndarray, keep: float) -> None:
    """Scale `sums` by `keep`, then add the samples in `rows`: one row a regressor, and the target last."""
    for i in range(len(sums)):
        own = sums[i]
        for j in range(0, i, 4):
            more = four_dots(rows[i], (rows[j], rows[j + 1], rows[min(j + 2, i)], rows[min(j + 3, i)]))
            own[j], own[j + 1] = keep * own[j] + more[0], keep * own[j + 1] + more[1]
            if j + 2 <= i:
                own[j + 2] = keep * own[j + 2] + more[2]
            if j + 3 <= i:
                own[j + 3] = keep * own[j + 3] + more[3]
        if i % 4 == 0:
            own[i] = keep * own[i] + dot(rows[i], rows[i])


@kernel
def solve(sums: np.ndarray, ridge: float, weights: np.ndarray, work: np.ndarray) -> float:
    """Write the least-squares weights into `weights`, and return the sum of squares they leave unexplained.

    Each regressor's own sum of squares is raised by the share `ridge`, which makes the penalty scale-free.
    `work` is scratch space at least as large as `sums`.
    """
    size = len(sums) - 1
    # An LDL' factorisation: L below the diagonal, L·D above it and 1/D on it.
    for i in range(size + 1):
        pivot = sums[i, i] * (1 + ridge) if i < size else sums[i, i]
        for j in range(i):
            total = sums[i, j]
            for k in range(j):
                total -= work[k, i] * work[j, k]
            work[j, i] = total
            work[i, j] = total * work[j, j]
            pivot -= total * work[i, j]
        work[i, i] = 1 / pivot if pivot > COLLINEAR * sums[i, i] and pivot > 1e-300 else 0.0
    for i in range(size - 1, -1, -1):
        total = work[size, i]
        for j in range(i + 1, size):
            total -= work[j, i] * weights[j]
        weights[i] = total
    return max(pivot, 0.0)


@kernel
def solve_many(sums: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """As `solve`, to the bit, for many equations at once. Returns the weights and the unexplained sums.

    The last axis runs over the equations, and so do the vector instructions. `sums` is overwritten.
    """
    size, count = len(sums) - 1, sums.shape[2]
    weights, pivots = np.empty((size, count)), np.empty(count)
    for i in range(size + 1):
        factor, diagonal = 1 + ridge if i < size else 1.0, sums[i, i]
        for e in range(count):
            pivots[e] = diagonal[e] * factor
        for j in range(i):
            totals, scaled, inverses = sums[i, j], sums[j, i], sums[j, j]
            for k in range(j):
                _take_off(totals, sums[k, i], sums[j, k])
            for e in range(count):
                scaled[e], totals[e] = totals[e], totals[e] * inverses[e]
            _take_off(pivots, scaled, totals)
        for e in range(count):
            is_usable = (pivots[e] > COLLINEAR * diagonal[e]) & (pivots[e] > 1e-300)
            diagonal[e] = 1 / pivots[e] if is_usable else 0.0
    for i in range(size - 1, -1, -1):
        for e in range(count):
            weights[i, e] = sums[size, i, e]
        for j in range(i + 1, size):
            _take_off(weights[i], sums[j, i], weights[j])
    for e in range(count):
        pivots[e] = max(pivots[e], 0.0)
    return weights, pivots


@inlined_part
def _take_off(totals: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for e in range(len(totals)):
        totals[e] -= first[e] * second[e]


@inlined_part
def put_equation(many: np.ndarray, place: int, sums: np.ndarray) -> None:
    """Make these sums one of the equations that `solve_many` takes."""
    for i in range(len(sums)):
        for j in range(i + 1):
            many[i, j, place] = sums[i, j]
