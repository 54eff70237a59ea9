"""A map on which streams that move together lie together."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from state.errors import WavecrestError
from state.series import as_block, whole_number

# Hops to the farthest point, in search of two pivots far apart.
HOPS = 4
# Pivots nearer than this, squared, differ by rounding error alone.
TOGETHER = 1e-12


def fastmap(squared_distances: Callable[[int], np.ndarray], count: int, dimensions: int) -> np.ndarray:
    """Place `count` points, from the squared distances of a few to all (Faloutsos and Lin's FastMap)."""
    points = np.zeros((count, dimensions))

    def left(point: int) -> np.ndarray:
        """What the axes so far leave unexplained of a point's squared distances."""
        return np.maximum(squared_distances(point) - ((points - points[point]) ** 2).sum(axis=1), 0)

    for axis in range(dimensions if count else 0):
        first = second = 0
        for _ in range(HOPS):
            first, second = second, int(np.argmax(left(second)))
        apart = left(first)[second]
        if apart <= TOGETHER:
            break
        points[:, axis] = (left(first) + apart - left(second)) / (2 * np.sqrt(apart))
    return points


def stream_map(values: ArrayLike, *, lags: int = 0, dimensions: int = 2) -> np.ndarray:
    """A point for each column of `values` (ticks by sensors), then for each delayed by 1, ..., `lags` ticks.

    Two streams with correlation r are the square root of 2 - 2r apart, as nearly as the dimensions allow.
    Give the changes (`np.diff`) of streams that drift, since any two drifts correlate.

    >>> points = stream_map([[0, 0, 2], [1, 2, 1], [2, 4, 0]])
    >>> np.linalg.norm(points - points[0], axis=1).round(3)
    array([0., 0., 2.])
    """
    block, lags = as_block(values, 2), whole_number("lags", lags, 0)
    if len(block) < lags + 2:
        raise WavecrestError(f"there are {len(block)} ticks: give at least {lags + 2}")
    delayed = np.hstack([block[lags - lag : len(block) - lag] for lag in range(lags + 1)])
    present = np.isfinite(delayed)
    means = np.where(present, delayed, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    centred = np.where(present, delayed - means, 0)
    sizes = np.linalg.norm(centred, axis=0)
    centred /= np.where(sizes > 0, sizes, 1)
    squares = (sizes > 0).astype(float)
    return fastmap(
        lambda point: squares[point] + squares - 2 * centred[:, point] @ centred,
        len(sizes),
        whole_number("dimensions", dimensions, 1),
    )
