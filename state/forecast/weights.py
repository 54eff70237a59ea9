"""Weights for the experts, from their errors in a back-test."""

import numpy as np

from state.jit import kernel, vector_kernel

# An expert's starting weight falls with this power of its error. Higher trusts the back-test's ranking more.
SHARPNESS = 7.0
# How hard the fit is pulled towards those starting weights. Lower finds better mixtures, and overfits.
PULL = 3.0
# Rounds of reweighting that turn least squares into least absolute error.
ROUNDS = 2
# Errors below this share of the mean count as equal, so that a few lucky rows do not rule the fit.
SMALL_ERROR = 0.3
MOST_MOVES = 40
TINY = 1e-30


@vector_kernel
def weigh(
    errors: np.ndarray, recency: np.ndarray, prior: np.ndarray, weights: np.ndarray, blended: np.ndarray
) -> None:
    """Find weights, none negative and 1 in all, for a small absolute error; write that error to `blended`.

    `errors` has a row an expert and a column a trial, and `recency` says how much each trial counts.
    """
    experts, trials = errors.shape
    start, products, scaled = np.empty(experts), np.empty((experts, experts)), np.empty(trials)
    least = np.inf
    for e in range(experts):
        total = TINY
        for i in range(trials):
            total += abs(errors[e, i]) * recency[i]
        start[e], least = total, min(least, total)
    total = 0.0
    for e in range(experts):
        start[e] = prior[e] * (least / start[e]) ** SHARPNESS + TINY
        total += start[e]
    for e in range(experts):
        weights[e] = start[e] = start[e] / total
    for done in range(ROUNDS + 1):
        for i in range(trials):
            blended[i] = 0.0
        for e in range(experts):
            for i in range(trials):
                blended[i] += weights[e] * errors[e, i]
        if done == ROUNDS:
            return
        small, loss, counts = TINY, TINY, np.empty(trials)
        for i in range(trials):
            small += SMALL_ERROR / trials * abs(blended[i])
        for i in range(trials):
            counts[i] = recency[i] / max(abs(blended[i]), small)
            loss += counts[i] * blended[i] ** 2
        for e in range(experts):
            for i in range(trials):
                scaled[i] = errors[e, i] * counts[i]
            for other in range(e + 1):
                total = 0.0
                for i in range(trials):
                    total += scaled[i] * errors[other, i]
                products[e, other] = products[other, e] = total / loss
            products[e, e] += PULL / (experts * start[e])
        _minimise(products, weights)


@kernel
def _minimise(products: np.ndarray, weights: np.ndarray) -> None:
    """Lower w' products w on the simplex, by moving weight from the worst expert in use to the best."""
    slopes = np.empty(len(weights))
    for e in range(len(weights)):
        slopes[e] = 0.0
        for other in range(len(weights)):
            slopes[e] += products[e, other] * weights[other]
    for _ in range(MOST_MOVES):
        best, worst, most, move = 0, 0, 0.0, 0.0
        for e in range(len(weights)):
            if slopes[e] < slopes[best]:
                best = e
        for e in range(len(weights)):
            gap, bend = (
                slopes[e] - slopes[best],
                products[e, e] + products[best, best] - 2 * products[e, best],
            )
            step = min(weights[e], gap / bend) if bend > 0 else 0.0
            if step * gap > most:
                worst, most, move = e, step * gap, step
        weights[best] += move
        weights[worst] -= move
        for e in range(len(weights)):
            slopes[e] += move * (products[best, e] - products[worst, e])
