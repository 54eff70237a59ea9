"""Burst search without a tree, compiled as the tree is. Each counts the bursts, and takes no gaps."""

import numpy as np

from state.jit import kernel


@kernel
def fresh_sums(values: np.ndarray, sizes: np.ndarray, thresholds: np.ndarray) -> int:
    count = 0
    for i in range(len(sizes)):
        for start in range(len(values) - sizes[i] + 1):
            total = 0.0
            for tick in range(np.uint64(start), np.uint64(start + sizes[i])):
                total += values[tick]
            count += total >= thresholds[i]
    return count


@kernel
def running_sums(values: np.ndarray, sizes: np.ndarray, thresholds: np.ndarray) -> int:
    """Section 2.3 of the paper: each sum gains the new reading and loses the oldest."""
    count, totals = 0, np.zeros(len(sizes))
    for tick in range(len(values)):
        for i in range(len(sizes)):
            totals[i] += values[tick] - (values[np.uint64(tick - sizes[i])] if tick >= sizes[i] else 0.0)
            count += totals[i] >= thresholds[i] and tick >= sizes[i] - 1
    return count


@kernel
def prefix_sums(values: np.ndarray, sizes: np.ndarray, thresholds: np.ndarray) -> int:
    """Differences of one running total, in vector instructions. It rounds badly unless readings are whole."""
    count, totals = 0, np.zeros(len(values) + 1)
    for tick in range(len(values)):
        totals[tick + 1] = totals[tick] + values[tick]
    for i in range(len(sizes)):
        ends, threshold = totals[sizes[i] :], thresholds[i]
        for start in range(len(ends)):
            count += ends[start] - totals[start] >= threshold
    return count


@kernel
def fresh_spreads(values: np.ndarray, sizes: np.ndarray, thresholds: np.ndarray) -> int:
    count = 0
    for i in range(len(sizes)):
        for start in range(len(values) - sizes[i] + 1):
            high = low = values[start]
            for tick in range(np.uint64(start), np.uint64(start + sizes[i])):
                high = values[tick] if values[tick] > high else high
                low = values[tick] if values[tick] < low else low
            count += high - low >= thresholds[i]
    return count


@kernel
def queued_spreads(values: np.ndarray, sizes: np.ndarray, thresholds: np.ndarray) -> int:
    """A monotonic queue of ticks for the maximum, and one for the minimum."""
    count, highs, lows = 0, np.empty(len(values), np.uint64), np.empty(len(values), np.uint64)
    for i in range(len(sizes)):
        high_head = high_tail = low_head = low_tail = 0
        for tick in range(len(values)):
            while high_tail > high_head and values[highs[high_tail - 1]] <= values[tick]:
                high_tail -= 1
            while low_tail > low_head and values[lows[low_tail - 1]] >= values[tick]:
                low_tail -= 1
            highs[high_tail] = lows[low_tail] = tick
            high_tail, low_tail = high_tail + 1, low_tail + 1
            high_head += np.int64(highs[high_head]) <= tick - sizes[i]
            low_head += np.int64(lows[low_head]) <= tick - sizes[i]
            count += (
                tick >= sizes[i] - 1 and values[highs[high_head]] - values[lows[low_head]] >= thresholds[i]
            )
    return count
