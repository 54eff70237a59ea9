"""Thresholds from readings that are taken to be normal."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from state.bursts.cells import SPREAD, SUM, Cells, cells_of, sign_of
from state.bursts.plane import shapes_of
from state.errors import WavecrestError
from state.series import whole_number

# The paper's ξ.
DEVIATIONS = 8.0
# A threshold lies this share beyond its figure, so that a value that is usual is no burst.
MARGIN = 1e-9


class NothingToTrainOnError(WavecrestError):
    """One stream is too short or too empty, which need not stop the search of the others."""


def train_thresholds(
    values: ArrayLike,
    sizes: Iterable[Any],
    *,
    aggregate: str = "sum",
    deviations: float = DEVIATIONS,
    quantile: float | None = None,
) -> dict[Any, float]:
    """A threshold for each size, from the aggregates of all such windows of a stream or a grid.

    It lies `deviations` standard deviations beyond their mean, as in the paper. That suits steady and
    near-normal readings. For cycles or sparse counts give a `quantile`, the share of windows that stay quiet.

    >>> round(train_thresholds([1, 3, 1, 3], [1], deviations=2)[1], 6)
    4.0
    """
    cells = cells_of(values, aggregate, 2 if np.ndim(values) == 2 else 1)
    return thresholds_of(cells, sizes, deviations, quantile)


def thresholds_of(
    cells: Cells, sizes: Iterable[Any], deviations: float, quantile: float | None
) -> dict[Any, float]:
    if not 0 <= deviations < math.inf or not (quantile is None or 0 < quantile <= 1):
        raise WavecrestError(
            f"deviations is {deviations!r} and quantile is {quantile!r}: give 0 or more, and a share up to 1"
        )
    shapes: list[tuple[int, ...]]
    if cells.highs.ndim == 2:
        shapes = [shape for size in sizes for shape in shapes_of(size)]
    else:
        shapes = [(whole_number("a size", size, 1),) for size in sizes]
    thresholds = {}
    for shape in shapes:
        seen = _aggregates(cells, shape)
        limit = seen.mean() + deviations * seen.std() if quantile is None else np.quantile(seen, quantile)
        limit = math.nextafter(limit + MARGIN * abs(limit), math.inf)
        thresholds[shape if len(shape) > 1 else shape[0]] = sign_of(cells.aggregate) * limit
    return thresholds


def _aggregates(cells: Cells, shape: tuple[int, ...]) -> np.ndarray:
    """The aggregate of every window. An empty one has a sum of 0, and no extremes."""
    if np.any(np.greater(shape, cells.highs.shape)) or np.isnan(cells.highs).all():
        raise NothingToTrainOnError(
            f"no window of size {'x'.join(map(str, shape))} holds a reading to train on: "
            "train on more, or give the thresholds"
        )
    if cells.operation == SUM:
        sums = np.nan_to_num(cells.highs)
        usual = sums.mean()  # taken out, so that the running totals stay small and precise
        sums -= usual
        for axis, size in enumerate(shape):
            totals = np.moveaxis(np.cumulative_sum(sums, axis=axis, include_initial=True), axis, 0)
            sums = np.moveaxis(totals[size:] - totals[:-size], 0, axis)
        return sums.ravel() + usual * math.prod(shape)
    peaks = _peaks(cells.highs, shape) + (_peaks(-cells.lows, shape) if cells.operation == SPREAD else 0)
    return peaks[peaks > -np.inf]


def _peaks(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    from scipy.ndimage import maximum_filter

    inside = tuple(slice(size // 2, n - (size - 1) // 2) for size, n in zip(shape, values.shape, strict=True))
    return maximum_filter(np.nan_to_num(values, nan=-np.inf), shape)[inside]
