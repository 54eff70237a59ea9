"""Greedy choice of predictors (Algorithm 1 of the MUSCLES paper) from products that all targets share."""

import numpy as np

from state.jit import kernel

# A candidate is passed over when those already chosen explain all but this share of it.
REDUNDANT = 1e-6


@kernel
def select(
    products: np.ndarray, target: int, allowed: np.ndarray, least_gain: float, chosen: np.ndarray
) -> int:
    """Fill `chosen` with the candidates that in turn cut the target's squared error most; return how many.

    `products` is the symmetric matrix of sums of products of all series, the target among them. The search
    stops when no allowed candidate removes the share `least_gain` of the error that is left.
    """
    return select_beside(products, np.zeros(len(products)), target, allowed, least_gain, chosen)


@kernel
def select_beside(
    products: np.ndarray,
    given: np.ndarray,
    target: int,
    allowed: np.ndarray,
    least_gain: float,
    chosen: np.ndarray,
) -> int:
    """As `select`, beside a series of length 1 that is chosen already. `given` has the products with it."""
    count = len(given)
    basis = np.empty((len(chosen), count))
    with_target, unexplained, whole = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        with_target[i] = products[target, i] - given[target] * given[i]
        unexplained[i] = whole[i] = products[i, i] - given[i] * given[i]
    for step in range(len(chosen)):
        best, best_gain = -1, max(least_gain * unexplained[target], 1e-12 * whole[target])
        for i in range(count):
            better = with_target[i] ** 2 > best_gain * unexplained[i]
            if better and allowed[i] and i != target and unexplained[i] > REDUNDANT * whole[i]:
                best, best_gain = i, with_target[i] ** 2 / unexplained[i]
        if best < 0:
            return step
        chosen[step] = best
        # Take the chosen series out of every other one, as in a Cholesky factorisation.
        norm = 1 / np.sqrt(unexplained[best])
        for i in range(count):
            basis[step, i] = (products[best, i] - given[best] * given[i]) * norm
        for earlier in range(step):
            overlap = basis[earlier, best] * norm
            for i in range(count):
                basis[step, i] -= overlap * basis[earlier, i]
        explained = basis[step, target]
        for i in range(count):
            with_target[i] -= explained * basis[step, i]
            unexplained[i] -= basis[step, i] ** 2
    return len(chosen)
