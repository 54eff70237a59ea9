"""Readings as the trees take them, in which five aggregates are three operations.

A count is a sum of ones, and a minimum is the maximum of the negated readings.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from state.errors import WavecrestError
from state.series import as_block

SUM, MAX, SPREAD = range(3)
OPERATIONS = {"sum": SUM, "count": SUM, "max": MAX, "min": MAX, "spread": SPREAD}
AGGREGATES = tuple(OPERATIONS)
# Events are tallied on a full grid, at 8 or 16 bytes a cell.
MOST_CELLS = 100_000_000
# Bounds on sums are raised by this share, which covers the rounding of 2^25 additions in any order.
SLACK = 2.0**-26


@dataclass(frozen=True, slots=True)
class Cells:
    """One value a tick or grid cell, NaN where there is no reading. Only a spread looks at `lows`."""

    highs: np.ndarray
    lows: np.ndarray
    aggregate: str

    @property
    def operation(self) -> int:
        return OPERATIONS[self.aggregate]


def sign_of(aggregate: str) -> int:
    """What turns an aggregate or a threshold into the tree's terms, and back."""
    if aggregate not in AGGREGATES:
        raise WavecrestError(f"the aggregate is {aggregate!r}: give one of {', '.join(AGGREGATES)}")
    return -1 if aggregate == "min" else 1


def cells_of(values: ArrayLike, aggregate: str, dimensions: int) -> Cells:
    """The cells of an array with one reading each. An infinite reading counts as missing."""
    block = as_block(values, dimensions)
    if aggregate == "count":
        block = np.where(np.isfinite(block), 1.0, np.nan)
    elif np.isinf(block).any():
        block = np.where(np.isinf(block), np.nan, block)
    block = -block if sign_of(aggregate) < 0 else block
    return Cells(block, block, aggregate)


def tally(
    places: np.ndarray, values: ArrayLike, aggregate: str, least_shape: tuple[int, ...]
) -> tuple[Cells, np.ndarray]:
    """Put events in their cells: `places` has a row an axis. Also returns the place of the first cell."""
    events = cells_of(values, aggregate, 1).highs
    if len(events) != places.shape[1]:
        raise WavecrestError(f"there are {places.shape[1]} places for {len(events)} values: give one each")
    origin = places.min(axis=1) if len(events) else np.zeros(len(places), np.int64)
    last = places.max(axis=1) if len(events) else origin - 1
    shape = tuple(max(int(b) - int(a) + 1, c) for a, b, c in zip(origin, last, least_shape, strict=True))
    if math.prod(shape) > MOST_CELLS:
        raise WavecrestError(
            f"the readings span {math.prod(shape):,} ticks or cells, and the most is {MOST_CELLS:,}: "
            "choose a longer step or larger cells"
        )
    present = ~np.isnan(events)
    where, events = tuple((places - origin[:, None])[:, present]), events[present]
    highs = lows = np.full(shape, np.nan)
    if OPERATIONS[aggregate] == SUM:
        highs[where] = 0
        np.add.at(highs, where, events)
    else:
        np.fmax.at(highs, where, events)
    if aggregate == "spread":
        lows = np.full(shape, np.nan)
        np.fmin.at(lows, where, events)
    return Cells(highs, lows, aggregate), origin


def checked(thresholds: Mapping[Any, float]) -> dict[Any, float]:
    """The thresholds, if there is one and all are finite numbers."""
    if not isinstance(thresholds, Mapping) or not thresholds:
        raise WavecrestError(f"the thresholds are {thresholds!r}: give one a size, as in {{1: 15, 2: 25}}")
    for size, threshold in thresholds.items():
        if not isinstance(threshold, Real) or not math.isfinite(threshold):
            raise WavecrestError(f"the threshold of size {size} is {threshold!r}: give a finite number")
    return {size: float(threshold) for size, threshold in thresholds.items()}
