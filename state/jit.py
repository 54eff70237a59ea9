"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, in which NaN can mean missing and x / 0 does not raise."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vector_kernel(function: Function) -> Function:
    """Compile so that sums may be reordered into vector instructions.

    Rounding then depends on the length of the arrays, so call it only on stretches that a schedule of
    ticks fixes, never on blocks as they happen to arrive.
    """
    flags = {"reassoc", "contract", "nsz"}
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=flags)(function))


@kernel
def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
