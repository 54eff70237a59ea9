"""Slow, obvious references for the compiled methods."""

import itertools
import math

import numpy as np


def weighted_least_squares(regressors, target, weights):
    roots = np.sqrt(weights)
    return np.linalg.lstsq(regressors * roots[:, None], target * roots, rcond=None)[0]


def squared_error(regressors, target):
    return np.sum((target - regressors @ np.linalg.lstsq(regressors, target, rcond=None)[0]) ** 2)


def greedy(series, target, allowed, count):
    """Algorithm 1 of the MUSCLES paper: refit with every candidate, and keep the best."""
    chosen = []
    for _ in range(count):
        left = [c for c in np.flatnonzero(allowed) if c != target and c not in chosen]
        chosen.append(min(left, key=lambda c: squared_error(series[:, [*chosen, c]], series[:, target])))
    return chosen


def add_in_order(numbers):
    total = 0.0
    for number in numbers:
        total += number
    return total


def aggregate_of(rows, aggregate):
    """Of some rows of readings; None if there is no reading."""
    rows = [[value for value in row if math.isfinite(value)] for row in rows]
    if not (readings := list(itertools.chain(*rows))):
        return None
    return {
        "sum": add_in_order(map(add_in_order, rows)),
        "count": len(readings),
        "max": max(readings),
        "min": min(readings),
        "spread": max(readings) - min(readings),
    }[aggregate]


def is_burst(value, threshold, aggregate):
    return value is not None and (value <= threshold if aggregate == "min" else value >= threshold)


def bursts(ticks, thresholds, aggregate):
    """(start, length, value) of every burst. `ticks` has a list of readings for each tick."""
    found = []
    for start in range(len(ticks)):
        for size in sorted(thresholds, reverse=True):
            value = aggregate_of(ticks[start : start + size], aggregate)
            if start + size <= len(ticks) and is_burst(value, thresholds[size], aggregate):
                found.append((start, size, value))
    return found


def grid_bursts(grid, thresholds, aggregate):
    """(row, column, rows, columns, value) of every burst."""
    found = []
    for (row, column), shape in itertools.product(np.ndindex(grid.shape), sorted(thresholds)):
        part = grid[row : row + shape[0], column : column + shape[1]]
        value = aggregate_of(part.tolist(), aggregate)
        if part.shape == shape and is_burst(value, thresholds[shape], aggregate):
            found.append((row, column, *shape, value))
    return found


def maximal(found):
    """The bursts, in one or two dimensions, whose cells are no part of another's."""

    def cells(burst):
        axes = len(burst) // 2
        return set(itertools.product(*(range(burst[a], burst[a] + burst[axes + a]) for a in range(axes))))

    covers = [cells(burst) for burst in found]
    return [
        burst for burst, own in zip(found, covers, strict=True) if not any(own < other for other in covers)
    ]


def seasonal_profile(history, period, tick, depth):
    """The mean of the middle third of the last cycles' values at a tick's phase."""
    places = [tick - cycle * period for cycle in range(1, 1000)]
    places = [place for place in places if 0 <= place <= len(history) - 1][:depth]
    values = np.sort(np.interp(places, np.arange(len(history)), history))
    return values[len(values) // 3 : len(values) - len(values) // 3].mean()
