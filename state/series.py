"""What the plain models do to their input and their stored arrays before they use them."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from state.errors import WavecrestError
from state.jit import kernel

ARRAYS_VERSION = 1


def as_block(values: ArrayLike, dimensions: int = 1) -> np.ndarray:
    """`values` in the one array type that kernels are compiled for."""
    try:
        block = np.asarray(values, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise WavecrestError(f"readings must be numbers, with NaN for a missing one ({error})") from error
    if block.ndim != dimensions:
        raise WavecrestError(f"the readings have shape {block.shape}: give a {dimensions}-dimensional array")
    return block if block.flags.writeable else block.copy()


def as_readings(values: ArrayLike, dimensions: int = 1) -> np.ndarray:
    """As `as_block`, but one tick's readings may also come alone."""
    alone = isinstance(values, list | tuple) and values and np.isscalar(values[0]) and dimensions == 2
    alone = alone or (not isinstance(values, list | tuple) and np.ndim(values) == dimensions - 1)
    return as_block(np.asarray(values)[None] if alone else values, dimensions)


def whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise WavecrestError(f"{name} is {value!r}: give a whole number of {least} or more")
    return int(value)


@kernel
def centre(values: np.ndarray, anchor: np.ndarray, centred: np.ndarray) -> None:
    """Write `values` less the stream's first reading into `centred`, holding the last reading over gaps.

    `anchor` carries the first reading (NaN until there is one) and the last centred value between blocks.
    Filters that start from zeros then see no step, and a large offset costs them no precision.
    """
    first, last = anchor[0], anchor[1]
    for i in range(len(values)):
        if math.isfinite(values[i]):
            if math.isnan(first):
                first = values[i]
            last = values[i] - first
        centred[i] = last
    anchor[0], anchor[1] = first, last


def grown(levels: np.ndarray, count: int) -> np.ndarray:
    """`levels`, with rows of zeros added until it has `count`."""
    if count <= len(levels):
        return levels
    return np.concatenate([levels, np.zeros((count - len(levels), *levels.shape[1:]), levels.dtype)])


def restored(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """A float64 copy of a stored array. Kernels check no bounds, so its shape is checked here."""
    if name not in arrays or arrays[name].shape != shape:
        raise WavecrestError(f"this state is damaged (no {name!r} of shape {shape}): use an earlier snapshot")
    return np.array(arrays[name], np.float64, order="C")


def shape_array(*numbers: int) -> np.ndarray:
    """A model's whole-number settings, after the version of its arrays' layout."""
    return np.array([ARRAYS_VERSION, *numbers], np.int64)


def stored_shape(arrays: Mapping[str, np.ndarray], count: int, *, or_more: bool = False) -> list[int]:
    """The `count` numbers that were given to `shape_array`."""
    version, *numbers = np.ravel(arrays.get("shape", 0)).tolist() or [0]
    if version > ARRAYS_VERSION:
        raise WavecrestError(
            f"this model has format {version}, and this release reads up to {ARRAYS_VERSION}: "
            "upgrade Wavecrest"
        )
    if len(numbers) < count or (len(numbers) > count and not or_more):
        raise WavecrestError("this state is damaged, or another kind of model's: use an earlier snapshot")
    return numbers
