"""What the operations on vectors mean. This code runs when the compiler is switched off."""

from typing import Any, TypeAlias

import numpy as np

# Four fill a register of AVX2. More would waste more on the last quad of a small group.
QUAD = 4
Vector: TypeAlias = Any  # or one number, which stands for a vector of it
Mask: TypeAlias = Any


class Abreast:
    def __init__(self, numbers: Any) -> None:
        self._numbers = numbers

    def __getitem__(self, key: str | int) -> Vector:
        item = self._numbers[key]
        return item.astype(np.float64) if item.ndim == 1 else Abreast(item)

    def __setitem__(self, key: str | int, value: Vector) -> None:
        self._numbers[key][:] = value


def abreast(record: np.void) -> Abreast:
    return Abreast(record)


def where(mask: Mask, chosen: Vector, other: Vector) -> Vector:
    picked: Any = np.where(mask, chosen, other)
    return picked[()]


def any_of(mask: Mask) -> bool:
    return bool(mask.any())


def has_any(flags: Vector, bits: int) -> Mask:
    return flags.astype(np.int32) & bits != 0


def single(vector: Vector) -> Vector:
    """Rounded to float32."""
    return vector.astype(np.float32).astype(np.float64)


def gather(numbers: np.ndarray, first: int, offsets: np.ndarray) -> Vector:
    """The float32 numbers at `QUAD` int32 offsets from a place. Both arrays are flat and contiguous."""
    return numbers[first + offsets].astype(np.float64)
