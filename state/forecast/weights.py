"""Weights for the experts, from their errors in a back-test."""

import numpy as np

from state.jit import part, vector_kernel

# An expert's starting weight falls with this power of its error. Higher trusts the back-test's ranking more.
SHARPNESS = 5
# How hard the fit is pulled towards those starting weights. Lower finds better mixtures, and overfits.
PULL = 0.1
# Rounds of reweighting that turn least squares into least absolute error.
ROUNDS = 2
# Errors below this share of the mean count as equal, so that a few lucky rows do not rule the fit.
SMALL_ERROR = 0.3
# An expert whose starting weight is below this share of the best one's is left out, which saves time.
LEAST_SHARE = 0.01
# Weight is moved until a move gains less than this share of the loss, or so many times.
LEAST_GAIN, MOST_MOVES = 1e-4, 40
# An expert counts less the further it is from the blend, beyond this many times the experts' mean distance.
# Lower is nearer to their median.
AGREEMENT = 1.0
TINY = 1e-30


@vector_kernel
def weigh(errors: np.ndarray, recency: np.ndarray, prior: np.ndarray, every: np.ndarray) -> np.ndarray:
    """Write weights to `every`, none negative and 1 in all, for a small absolute error. Returns that error.

    `errors` has a row an expert and a column a trial, and `recency` says how much each trial counts. Both are
    float32.
    """
    kept, start = _shortlist(errors, recency, prior)
    experts, trials = len(kept), len(recency)
    products, weights, slopes = np.empty((experts, experts)), start.copy(), np.empty(experts)
    blended, counts, scaled = np.empty(trials, np.float32), np.empty_like(recency), np.empty_like(recency)
    for done in range(ROUNDS + 1):
        for i in range(trials):
            blended[i] = 0
        for e in range(experts):
            weight, row = np.float32(weights[e]), errors[kept[e]]
            for i in range(trials):
                blended[i] += weight * row[i]
        if done == ROUNDS:
            break
        size, loss = np.float32(0), np.float32(TINY)
        for i in range(trials):
            size += abs(blended[i])
        small = np.float32(SMALL_ERROR * size / trials + 1e-12)
        for i in range(trials):
            counts[i] = recency[i] / max(abs(blended[i]), small)
            loss += counts[i] * blended[i] * blended[i]
        for e in range(experts):
            row = errors[kept[e]]
            for i in range(trials):
                scaled[i] = row[i] * counts[i]
            for other in range(e + 1):
                total, row = np.float32(0), errors[kept[other]]
                for i in range(trials):
                    total += scaled[i] * row[i]
                products[e, other] = products[other, e] = np.float64(total) / loss
            products[e, e] += PULL / start[e]
        _minimise(products, weights, slopes)
    for e in range(len(every)):
        every[e] = 0
    for e in range(experts):
        every[kept[e]] = weights[e]
    return blended


@vector_kernel
def _shortlist(errors: np.ndarray, recency: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The experts that are worth fitting, and their starting weights."""
    start, kept, least = np.empty(len(errors)), np.empty(len(errors), np.uint32), np.inf
    for e in range(len(errors)):
        loss, row = np.float32(TINY), errors[e]
        for i in range(len(recency)):
            loss += abs(row[i]) * recency[i]
        start[e] = loss
        least = min(least, start[e])
    count, total = 0, 0.0
    for e in range(len(errors)):
        weight = prior[e] * (least / start[e]) ** SHARPNESS
        if weight >= LEAST_SHARE:
            kept[count], start[count], count, total = e, weight, count + 1, total + weight
    for e in range(count):
        start[e] /= total
    return kept[:count], start[:count]


@part
def _minimise(products: np.ndarray, weights: np.ndarray, slopes: np.ndarray) -> None:
    """Lower w' products w on the simplex, by moving weight from the worst expert in use to the best."""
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
        if most < LEAST_GAIN:
            return
        weights[best] += move
        weights[worst] -= move
        for e in range(len(weights)):
            slopes[e] += move * (products[best, e] - products[worst, e])


@part
def agree(guesses: np.ndarray, weights: np.ndarray) -> float:
    """The weighted mean of the guesses, moved towards their weighted median.

    The back-test cannot know that an expert has only just gone wrong.
    """
    centre = 0.0
    for e in range(len(guesses)):
        centre += weights[e] * guesses[e]
    for _ in range(ROUNDS):
        near, total, moment = TINY, 0.0, 0.0
        for e in range(len(guesses)):
            near += AGREEMENT * weights[e] * abs(guesses[e] - centre)
        for e in range(len(guesses)):
            weight = weights[e] / max(abs(guesses[e] - centre), near)
            total, moment = total + weight, moment + weight * guesses[e]
        centre = moment / total
    return centre
