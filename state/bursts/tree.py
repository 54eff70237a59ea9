"""The shifted wavelet tree over a buffer of ticks, and the search that it guides.

Level l holds an aggregate for each aligned run of 2^l ticks; two neighbours make one of the paper's
half-overlapping windows. A size in (2^(l-1), 2^l] is watched by level l. A run is kept as two numbers whose
sum bounds every window inside it: the sum of the positive readings and 0, or the maximum and the negated
minimum. Leaving negative readings out of that sum is what keeps the search free of misses.
"""

import numpy as np

from state.bursts.cells import MAX, SLACK, SPREAD, SUM
from state.jit import kernel

# A suspect run is looked at again in 2 to this power parts. More filters more sharply, at more cost a run.
ZOOM = 3


@kernel
def _join(operation: int, first: float, second: float) -> float:
    return first + second if operation == SUM else max(first, second)


@kernel
def _row(tree: np.ndarray, base: int, level: int) -> int:
    """Where a level starts in the tree, whose finest level is `base`."""
    return tree.shape[1] - (tree.shape[1] >> (level - base))


@kernel
def grow(
    tree: np.ndarray, highs: np.ndarray, lows: np.ndarray, shape: tuple[int, int, int], start: int, stop: int
) -> None:
    """Bring the runs that hold ticks `start` to `stop` up to date. `shape` is operation, base and top."""
    operation, base, top = shape
    for run in range(start >> base, ((stop - 1) >> base) + 1):
        first, last = np.uint64(run << base), np.uint64(min((run + 1) << base, stop))
        high, low = (0.0 if operation == SUM else -np.inf), (-np.inf if operation == SPREAD else 0.0)
        if operation == SUM:
            for tick in range(first, last):
                high += highs[tick] if highs[tick] > 0 else 0.0
        else:
            for tick in range(first, last):
                high = highs[tick] if highs[tick] > high else high
                low = -lows[tick] if operation != MAX and -lows[tick] > low else low
        tree[0, np.uint64(run)], tree[1, np.uint64(run)] = high, low
    for level in range(base + 1, top + 1):
        below, here = _row(tree, base, level - 1), _row(tree, base, level)
        for part in range(2 if operation == SPREAD else 1):
            for run in range(start >> level, ((stop - 1) >> level) + 1):
                value = tree[part, np.uint64(below + 2 * run)]
                if (2 * run + 1) << (level - 1) < stop:
                    value = _join(operation, value, tree[part, np.uint64(below + 2 * run + 1)])
                tree[part, np.uint64(here + run)] = value


@kernel
def search(
    tree: np.ndarray,
    highs: np.ndarray,
    lows: np.ndarray,
    shape: tuple[int, int, int],
    sizes: np.ndarray,
    thresholds: np.ndarray,
    spans: np.ndarray,
    found: np.ndarray,
) -> int:
    """Write rows of last tick, size and value to `found`; return how many there are, even if they do not fit.

    A row of `spans` is a level, the slice of `sizes` that it watches, and the slice of ticks to search.
    """
    operation, base, _ = shape
    count, margin = 0, 1 + SLACK if operation == SUM else 1.0
    scratch = np.empty((2, sizes[-1]))
    for span in range(len(spans)):
        level, smallest, beyond = spans[span, 0], spans[span, 1], spans[span, 2]
        start, stop = spans[span, 3], spans[span, 4]
        least, fine = thresholds[smallest], max(base, level - ZOOM)
        for i in range(smallest, beyond):
            least = min(least, thresholds[i])
        row, fine_row = _row(tree, base, level), _row(tree, base, fine)
        for run in range(start >> level, ((stop - 1) >> level) + 1):
            older, newer = np.uint64(row + run - 1), np.uint64(row + run)
            bound = _join(operation, tree[0, older], tree[0, newer]) + max(tree[1, older], tree[1, newer])
            if bound * margin < least:
                continue
            for part in range(
                max(start, run << level) >> fine, ((min(stop, (run + 1) << level) - 1) >> fine) + 1
            ):
                # Widen the bound part by part, only as far back as each size reaches.
                back, high, low = fine_row + part, tree[0, fine_row + part], tree[1, fine_row + part]
                first = last = -1
                for i in range(smallest, beyond):
                    while (fine_row + part - back) << fine < sizes[i] - 1:
                        back -= 1
                        high, low = _join(operation, high, tree[0, back]), max(low, tree[1, back])
                    if (high + low) * margin >= thresholds[i]:
                        first, last = i if first < 0 else first, i + 1
                if first >= 0:
                    ticks = part << fine, max(start, part << fine), min(stop, (part + 1) << fine)
                    suspects = sizes[first:last], thresholds[first:last]
                    count = _examine(highs, lows, operation, suspects, ticks, scratch, found, count)
    return count


@kernel
def _examine(
    highs: np.ndarray,
    lows: np.ndarray,
    operation: int,
    suspects: tuple[np.ndarray, np.ndarray],
    ticks: tuple[int, int, int],
    before: np.ndarray,
    found: np.ndarray,
    count: int,
) -> int:
    """The detailed search. Each window is a stretch before the pivot joined to one from the pivot on."""
    (sizes, thresholds), (pivot, start, stop) = suspects, ticks
    # For a sum the second number is the size of the readings, which limits the rounding error.
    empty_high, empty_low = (0.0 if operation == SUM else -np.inf), (-np.inf if operation == SPREAD else 0.0)
    high, low, whole = empty_high, empty_low, True
    for length in range(sizes[-1]):
        before[0, length], before[1, length] = high, low
        whole &= not highs[pivot - 1 - length] > np.floor(highs[pivot - 1 - length])
        high, low = _take(operation, high, low, highs[pivot - 1 - length], lows[pivot - 1 - length])
    high, low = empty_high, empty_low
    for tick in range(pivot, stop):
        high, low = _take(operation, high, low, highs[tick], lows[tick])
        whole &= not highs[tick] > np.floor(highs[tick])
        for i in range(len(sizes) if tick >= start else 0):
            length = sizes[i] - (tick - pivot + 1)
            value, other = _join(operation, high, before[0, length]), _join(operation, low, before[1, length])
            if operation != SUM:
                value += other
            elif value + other * SLACK < thresholds[i]:
                continue
            elif not (whole and 0 < other < 2.0**53):  # whole numbers add up exactly in any order
                value = _exact_sum(highs, tick + 1 - sizes[i], tick + 1)
            if value >= thresholds[i]:
                if count < len(found):
                    found[count, 0], found[count, 1], found[count, 2] = tick, sizes[i], value
                count += 1
    return count


@kernel
def _take(operation: int, high: float, low: float, new_high: float, new_low: float) -> tuple[float, float]:
    if np.isnan(new_high):
        return high, low
    if operation == SUM:
        return high + new_high, low + abs(new_high)
    return max(high, new_high), max(low, -new_low) if operation == SPREAD else 0.0


@kernel
def _exact_sum(values: np.ndarray, start: int, stop: int) -> float:
    """The sum in the order of time, so that its rounding is the same however it was found; NaN if empty."""
    total, seen = 0.0, False
    for tick in range(np.uint64(start), np.uint64(stop)):
        if not np.isnan(values[tick]):
            total, seen = total + values[tick], True
    return total if seen else np.nan
