"""Arithmetic on a *quad* of sensors at once, in vector instructions.

The compiler finds no such instructions in code that branches at every reading, so here they are explicit.
`abreast(record)` takes a record whose fields all end in an axis of `QUAD` numbers. Its fields then read as
vectors of float64, and are rounded to their own type when written. Vectors take the usual operators, and a
comparison gives a mask, for `where` to use in place of a branch. The results are those of scalar code, to the
bit.
"""

import state.vectors.compiled  # noqa: F401
from state.jit import inlined_part
from state.vectors.plain import QUAD, Abreast, Mask, Vector, abreast, any_of, gather, has_any, single, where

__all__ = ["QUAD", "Abreast", "Mask", "Vector", "abreast", "any_of", "gather", "has_any", "single", "where"]


@inlined_part
def larger(first: Vector, second: Vector) -> Vector:
    """As `max`, which keeps the first if either is NaN."""
    return where(second > first, second, first)


@inlined_part
def smaller(first: Vector, second: Vector) -> Vector:
    return where(second < first, second, first)


@inlined_part
def clipped(vector: Vector, limit: Vector) -> Vector:
    return smaller(larger(vector, -limit), limit)


@inlined_part
def is_nan(vector: Vector) -> Mask:
    return vector != vector
