"""Bursts in two dimensions: rectangles of a grid, or of a map of events.

The tree has a level for each pair of powers of two, so that a long, thin rectangle is bounded as tightly as a
square. Four neighbouring tiles of a level make one of the paper's shifted windows.
"""

import math
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from state.bursts.cells import SLACK, SPREAD, SUM, Cells, cells_of, checked, sign_of, tally
from state.errors import WavecrestError
from state.series import as_block, whole_number

Shape = tuple[int, int]
GRID_BURST = np.dtype(
    [*((name, np.int64) for name in ("row", "column", "rows", "columns")), ("value", float)]
)
EVENT_BURST = np.dtype([(name, float) for name in ("x", "y", "width", "height", "value")])
# Cells searched in detail at a time, which bounds the memory.
BATCH = 1 << 20


def find_grid_bursts(
    grid: ArrayLike, thresholds: Mapping[Any, float], *, aggregate: str = "sum", maximal: bool = True
) -> np.ndarray:
    """The rectangles that burst, as records of `row`, `column`, `rows`, `columns` and `value`.

    A key of `thresholds` is a shape `(rows, columns)`, or a number of cells, which stands for every rectangle
    of that area. Otherwise as `find_bursts`.

    >>> find_grid_bursts([[0, 1, 0], [0, 9, 8], [1, 0, 0]], {1: 9, 2: 15}).tolist()
    [(1, 1, 1, 2, 17.0)]
    """
    return search_grid(cells_of(grid, aggregate, 2), thresholds, maximal)


def find_event_bursts(
    x: ArrayLike,
    y: ArrayLike,
    thresholds: Mapping[Any, float],
    *,
    cell: float,
    values: ArrayLike | None = None,
    aggregate: str = "sum",
    maximal: bool = True,
) -> np.ndarray:
    """The regions where events burst, as records of the low corner `x`, `y`, `width`, `height` and `value`.

    Events are tallied in square cells of side `cell`, with rows along `y`; each is worth 1 unless `values`
    are given. Otherwise as `find_grid_bursts`.

    >>> find_event_bursts([0.2, 5.1, 5.3, 5.4], [0.0, 7.5, 7.7, 7.9], {1: 3}, cell=1.0).tolist()
    [(5.0, 7.0, 1.0, 1.0, 3.0)]
    """
    shapes = by_shape(thresholds)
    cells, origin = event_cells(x, y, values, aggregate, cell, list(shapes))
    found = search_grid(cells, shapes, maximal)
    bursts = np.empty(len(found), EVENT_BURST)
    bursts["x"], bursts["y"] = (found["column"] + origin[1]) * cell, (found["row"] + origin[0]) * cell
    bursts["width"], bursts["height"] = found["columns"] * cell, found["rows"] * cell
    bursts["value"] = found["value"]
    return bursts


def event_cells(
    x: ArrayLike, y: ArrayLike, values: ArrayLike | None, aggregate: str, cell: float, shapes: list[Shape]
) -> tuple[Cells, np.ndarray]:
    """The events' grid, with room for each shape, and the row and column of its first cell."""
    across, up = as_block(x), as_block(y)
    worth = np.ones(len(up)) if values is None else as_block(values)
    if not len(across) == len(up) == len(worth):
        raise WavecrestError(f"there are {len(across)} x, {len(up)} y and {len(worth)} values: give one each")
    located, places = cell_numbers(across, up, cell)
    return tally(places, worth[located], aggregate, tuple(np.max(shapes, axis=0).tolist()))


def cell_numbers(across: np.ndarray, up: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Which events have both coordinates, and the rows and the columns of those."""
    if not 0 < cell < math.inf:
        raise WavecrestError(f"the cell is {cell!r}: give a size above 0")
    located = np.isfinite(across) & np.isfinite(up)
    # Rounded first, or 0.3 / 0.1 would fall in cell 2.
    places = np.floor(np.round(np.array([up[located], across[located]]) / cell, 9))
    if not (np.abs(places) < 2**53).all():
        raise WavecrestError(f"the cell is {cell!r}, too small for these coordinates: choose larger cells")
    return located, places.astype(np.int64)


def by_shape(thresholds: Mapping[Any, float]) -> dict[Shape, float]:
    """A threshold for each shape. One given for the shape wins over one given for its area."""
    ordered = sorted(checked(thresholds).items(), key=lambda item: isinstance(item[0], tuple))
    return {shape: limit for size, limit in ordered for shape in shapes_of(size)}


def shapes_of(size: int | Shape) -> list[Shape]:
    if isinstance(size, tuple) and len(size) == 2:
        return [(whole_number("a shape's rows", size[0], 1), whole_number("a shape's columns", size[1], 1))]
    area = whole_number("a size that is not (rows, columns)", size, 1)
    sides = {s for side in range(1, math.isqrt(area) + 1) if area % side == 0 for s in (side, area // side)}
    return [(side, area // side) for side in sorted(sides)]


def search_grid(cells: Cells, thresholds: Mapping[Any, float], maximal: bool) -> np.ndarray:
    sign, (height, width) = sign_of(cells.aggregate), cells.highs.shape
    bounded = [np.fmax(cells.highs, 0)] if cells.operation == SUM else [cells.highs]
    if cells.operation == SPREAD:
        bounded.append(-cells.lows)
    levels, found = {(0, 0): bounded}, {}
    with np.errstate(over="ignore", invalid="ignore"):
        for shape, limit in sorted(by_shape(thresholds).items()):
            if shape[0] <= height and shape[1] <= width:
                parts = _search(cells, levels, shape, sign * limit)
                found[shape] = np.concatenate([np.empty(0, GRID_BURST), *parts])
    kept = [_uncovered(shape, found) if maximal else found[shape] for shape in found]
    bursts = np.concatenate([np.empty(0, GRID_BURST), *kept])
    bursts["value"] = sign * bursts["value"] + 0.0
    return bursts[np.lexsort([bursts[name] for name in ("columns", "rows", "column", "row")])]


def _level(levels: dict[Shape, list[np.ndarray]], powers: Shape, join: np.ufunc) -> list[np.ndarray]:
    """The bounds of the tiles with 2 to these powers rows and columns, built from the level below."""
    if powers not in levels:
        axis = int(powers[1] >= powers[0])
        below = _level(levels, (powers[0] - 1 + axis, powers[1] - axis), join)
        levels[powers] = [join.reduceat(part, np.arange(0, part.shape[axis], 2), axis) for part in below]
    return levels[powers]


def _search(
    cells: Cells, levels: dict[Shape, list[np.ndarray]], shape: Shape, limit: float
) -> Iterator[np.ndarray]:
    """The bursts of one shape. Those whose first cell lies in a tile lie within it and three neighbours."""
    summing = cells.operation == SUM
    join, powers = np.add if summing else np.fmax, ((shape[0] - 1).bit_length(), (shape[1] - 1).bit_length())
    pair, tile = (min(shape[0], 2), min(shape[1], 2)), (1 << powers[0], 1 << powers[1])
    edges, nothing = [(0, n - 1) for n in pair], 0 if summing else np.nan
    padded = (np.pad(part, edges, constant_values=nothing) for part in _level(levels, powers, join))
    bounds = reduce(np.add, (_slide(part, pair, join) for part in padded))
    corners = np.argwhere(bounds * (1 + SLACK * summing) >= limit) * tile
    step, room = max(1, BATCH // (4 * tile[0] * tile[1])), np.subtract(cells.highs.shape, shape)
    for first in range(0, len(corners), step):
        some = corners[first : first + step]
        values = _aggregates(cells, some, tile, shape)
        hits = np.argwhere(values >= limit)
        places = some[hits[:, 0]] + hits[:, 1:]
        bursts = np.empty(len(hits), GRID_BURST)
        (bursts["row"], bursts["column"]), (bursts["rows"], bursts["columns"]) = places.T, shape
        bursts["value"] = values[tuple(hits.T)]
        yield bursts[(places <= room).all(axis=1)]


def _aggregates(cells: Cells, corners: np.ndarray, tile: Shape, shape: Shape) -> np.ndarray:
    """The aggregate of the rectangle at each cell of some tiles; NaN if it holds no reading."""
    rows, columns = (
        np.minimum(corners[:, axis, None] + np.arange(tile[axis] + shape[axis] - 1), size - 1)
        for axis, size in enumerate(cells.highs.shape)
    )
    patches = rows[:, :, None], columns[:, None, :]
    highs = cells.highs[patches]
    if cells.operation == SUM:
        missing = np.isnan(highs)
        sums = _slide(np.where(missing, 0, highs), shape, np.add)
        return np.where(_slide(missing, shape, np.logical_and), np.nan, sums)
    peaks = _slide(highs, shape, np.fmax)
    return peaks - _slide(cells.lows[patches], shape, np.fmin) if cells.operation == SPREAD else peaks


def _slide(values: np.ndarray, shape: Shape, join: np.ufunc) -> np.ndarray:
    """Join each rectangle of the last two axes: along each row in order, then down the rows in order."""
    for axis in (-1, -2):
        values = reduce(join, np.moveaxis(sliding_window_view(values, shape[axis], axis), -1, 0))
    return values


def _uncovered(shape: Shape, found: dict[Shape, np.ndarray]) -> np.ndarray:
    """The bursts of a shape that lie inside no other."""
    from scipy.spatial import KDTree

    def centres(bursts: np.ndarray) -> np.ndarray:
        return np.column_stack([bursts["row"] + bursts["rows"] / 2, bursts["column"] + bursts["columns"] / 2])

    left = found[shape]
    for other, larger in reversed(found.items()):
        # One rectangle holds another if their centres differ by at most half the difference in size.
        reach = np.subtract(other, shape) / 2 + 0.25
        if other != shape and (reach > 0).all() and len(larger) and len(left):
            distances, _ = KDTree(centres(larger) / reach).query(centres(left) / reach, p=np.inf)
            left = left[distances > 1]
    return left
