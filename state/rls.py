"""Recursive least squares in information form, as in Appendix B of the AWSOM paper.

An equation with k regressors is one symmetric (k + 1) x (k + 1) matrix of sums of products, with the target
last: the paper's P, q and y². Only the lower triangle is kept up. Unlike the gain matrix of the classic
recursion, the sums cannot wind up on flat input, and need no starting value that depends on the data's scale.
"""

import numpy as np

from state.dot import dot, four_dots
from state.jit import kernel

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
