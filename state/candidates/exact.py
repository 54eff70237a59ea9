"""Exact greedy selection among a target's candidates, and the errors that a choice leaves.

`series` holds every sensor's surprises. Ticks before `split` are learned from, and the rest are held out.
Ticks at which the target has no reading, where its surprise is 0, count for nothing.
"""

import numpy as np

from state.candidates.terms import LAGS, NO_TERM
from state.group.layout import MOST_LAG, PEERS
from state.jit import kernel, vector_kernel
from state.rls import accumulate, solve
from state.selection import select

# A candidate goes on if alone it shows this share of the least gain. It may show more beside others.
_PROMISING = 0.4


@kernel
def improve(
    series: np.ndarray,
    split: int,
    targets: np.ndarray,
    found: np.ndarray,
    least_gain: float,
    chosen: np.ndarray,
    left: np.ndarray,
    likeness: np.ndarray,
) -> None:
    """Choose anew among each target's `chosen` and `found` terms.

    `left` is the error that `chosen` leaves before `split`, and is kept so. `likeness` gets each found term's
    squared correlation with that error as it was.
    """
    most, length = PEERS + found.shape[1], split - MOST_LAG
    pool, picks = np.empty(most, np.int64), np.empty(PEERS, np.int64)
    rows, weights, gains = np.empty((most + 1, length), np.float32), np.empty(PEERS), np.empty(PEERS)
    for place, target in enumerate(targets):
        kept = count = _count(chosen[place])
        for slot in range(kept):
            pool[slot] = chosen[place, slot]
        for slot, term in enumerate(found[place]):
            usable = term != NO_TERM and term // LAGS != target
            like = _likeness(left[place], _lagged(series, term, split)) if usable else 0.0
            likeness[place, slot] = like
            if like > _PROMISING * least_gain:
                pool[count], count = term, count + 1
        if count == kept:
            continue
        products = _products(series, target, pool[:count], split, rows)
        taken = select(products, count, np.ones(count + 1, np.bool_), least_gain, picks)
        for slot in range(PEERS):
            chosen[place, slot] = pool[picks[slot]] if slot < taken else NO_TERM
        _fit(_products(series, target, chosen[place, :taken], split, rows), weights, gains)
        _subtract(series, target, chosen[place, :taken], weights, left[place])


@kernel
def try_out(
    series: np.ndarray, split: int, targets: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit each choice before `split`.

    Returns the share of the held-out squared surprise that it leaves, and the share of the earlier squared
    surprise that each of its terms in turn removes.
    """
    errors, gains = np.ones(len(targets)), np.zeros((len(targets), PEERS))
    rows, weights = np.empty((PEERS + 1, split - MOST_LAG), np.float32), np.empty(PEERS)
    left = np.empty(series.shape[1] - MOST_LAG, np.float32)
    for place, target in enumerate(targets):
        terms = chosen[place, : _count(chosen[place])]
        _fit(_products(series, target, terms, split, rows), weights, gains[place])
        _subtract(series, target, terms, weights, left)
        before, after = 1e-20, 1e-20
        for tick in range(split, series.shape[1]):
            before, after = before + series[target, tick] ** 2, after + left[tick - MOST_LAG] ** 2
        errors[place] = after / before
    return errors, gains


@kernel
def _count(terms: np.ndarray) -> int:
    count = 0
    while count < len(terms) and terms[count] != NO_TERM:
        count += 1
    return count


@kernel
def _lagged(series: np.ndarray, term: int, stop: int) -> np.ndarray:
    return series[term // LAGS, MOST_LAG - term % LAGS : stop - term % LAGS]


@vector_kernel
def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    both = first = second = np.float32(0)
    for tick in range(len(one)):
        both += one[tick] * other[tick]
        first += one[tick] * one[tick]
        second += other[tick] * other[tick]
    return float(both) ** 2 / max(float(first * second), 1e-20)


@kernel
def _products(series: np.ndarray, target: int, terms: np.ndarray, split: int, rows: np.ndarray) -> np.ndarray:
    """The sums of products of the terms and, last, the target."""
    own, count = _lagged(series, target * LAGS, split), len(terms)
    for slot in range(count + 1):
        source, row = _lagged(series, terms[slot], split) if slot < count else own, rows[slot]
        for tick in range(len(own)):
            row[tick] = source[tick] * np.float32(own[tick] != 0)
    products = np.zeros((count + 1, count + 1))
    accumulate(products, rows, 0.0)
    for one in range(count + 1):
        for other in range(one):
            products[other, one] = products[one, other]
    return products


@kernel
def _fit(products: np.ndarray, weights: np.ndarray, gains: np.ndarray) -> None:
    count, work = len(products) - 1, np.empty(products.shape)
    solve(products, 1e-3, weights, work)
    for slot in range(count):
        gains[slot] = work[slot, count] * work[count, slot] / max(products[count, count], 1e-20)


@kernel
def _subtract(
    series: np.ndarray, target: int, terms: np.ndarray, weights: np.ndarray, left: np.ndarray
) -> None:
    own = _lagged(series, target * LAGS, MOST_LAG + len(left))
    for tick in range(len(left)):
        left[tick] = own[tick]
    for slot, term in enumerate(terms):
        source, weight = _lagged(series, term, MOST_LAG + len(left)), np.float32(weights[slot])
        for tick in range(len(left)):
            left[tick] -= weight * source[tick] * np.float32(own[tick] != 0)
