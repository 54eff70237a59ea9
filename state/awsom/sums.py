"""The sums of products behind each equation, kept up as readings arrive.

A level has one equation for each position of a coefficient under its coarsest regressor. That regressor
completes last, and then the rows of all positions are ready at once: a *family*. The sums are stored diagonal
by diagonal with the position innermost, so that adding a family is a few long vector loops. Families are
added strictly in order, which makes the rounding independent of how the readings were cut into blocks.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from state.awsom.crest import CREST, EDGE, analyse
from state.jit import kernel

# Coefficients kept per level, at least. More gives sparse levels better equations, and costs state.
LEAST_TAIL = 32
# Readings transformed at a time: more saves overhead, fewer stays in the processor's cache.
STRETCH = 1024
ENERGY, PEAK = 0, 1


@dataclass(frozen=True, slots=True)
class Layout:
    """What follows from an order."""

    terms: np.ndarray  # (levels up, lag) of each regressor, then (0, 0) for the target
    positions: int
    tail: int  # coefficients kept per level; the sums start after as many
    width: int  # numbers in one level's sums


@lru_cache(maxsize=16)
def layout_of(order: tuple[int, ...]) -> Layout:
    terms = [(up, lag + (up == 0)) for up, lags in enumerate(order) for lag in range(lags)]
    positions = 1 << (len(order) - 1)
    clear_of_edge = max((EDGE + lag) << up for up, lag in terms)
    tail = -(-max(LEAST_TAIL, clear_of_edge, max(order) + positions) // positions) * positions
    size = len(terms) + 1
    return Layout(np.array([*terms, (0, 0)]), positions, tail, positions * size * (size + 1) // 2)


def matrices(sums: np.ndarray, layout: Layout) -> np.ndarray:
    """One level's sums as a symmetric matrix a position, with the target last."""
    size = len(layout.terms)
    columns = np.concatenate([np.arange(size - diagonal) for diagonal in range(size)])
    rows = columns + np.repeat(np.arange(size), np.arange(size, 0, -1))
    result = np.empty((layout.positions, size, size))
    result[:, rows, columns] = result[:, columns, rows] = sums.reshape(-1, layout.positions).T
    return result


@kernel
def absorb(
    values: np.ndarray,
    ticks: int,
    terms: np.ndarray,
    positions: int,
    levels: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add `values`, which follow `ticks` earlier ones. A row of `levels` is energy, peak, crest and tail."""
    tail = levels.shape[1] - 2 - CREST
    smooth = np.empty(CREST + STRETCH)
    details = np.empty((len(levels), tail + STRETCH // 2 + 1))
    rows = np.empty((4, len(terms) * positions))
    for start in range(0, len(values), STRETCH):
        length = min(STRETCH, len(values) - start)
        for i in range(length):
            smooth[CREST + i] = values[np.uint64(start + i)]
        fresh = length
        for level in range(len(levels)):
            kept, detail = levels[level], details[level]
            for i in range(tail):
                detail[i] = kept[2 + CREST + i]
            fresh = analyse(smooth, ticks >> level, fresh, kept[2:], detail, tail)
            energy, peak = kept[ENERGY], kept[PEAK]
            for i in range(max(0, EDGE - (ticks >> (level + 1))), fresh):
                energy += detail[tail + i] ** 2
                peak = max(peak, abs(detail[tail + i]))
            kept[ENERGY], kept[PEAK] = energy, peak
            for i in range(tail):
                kept[2 + CREST + i] = detail[fresh + i]
        for level in range(len(sums)):
            _add_level(sums[level], details, level, ticks, length, tail, terms, positions, rows)
        ticks += length


@kernel
def _add_level(
    sums: np.ndarray,
    details: np.ndarray,
    level: int,
    ticks: int,
    length: int,
    tail: int,
    terms: np.ndarray,
    positions: int,
    rows: np.ndarray,
) -> None:
    first = max(ticks >> (level + 1), tail) // positions
    stop = ((ticks + length) >> (level + 1)) // positions
    for family in range(first, stop, 4):
        ready = min(4, stop - family)
        for term in range(len(terms)):
            up = terms[term, 0] & 63
            source, shift = np.uint64(level + up), tail - (ticks >> (level + 1 + up)) - terms[term, 1]
            for position in range(positions):
                t, column = family * positions + position, np.uint64(term * positions + position)
                for i in range(4):
                    at = np.uint64(((t + i * positions) >> up) + shift)
                    rows[i, column] = details[source, at] if i < ready else 0.0
        done = np.uint64(0)
        for diagonal in range(len(terms)):
            apart, count = np.uint64(diagonal * positions), np.uint64((len(terms) - diagonal) * positions)
            for j in range(count):
                total = sums[done + j]
                for i in range(4):
                    total += rows[i, j] * rows[i, j + apart]
                sums[done + j] = total
            done += count
