"""Dot products in vector instructions, whose rounding does not depend on the compiler.

Letting the compiler reorder a sum is as fast, but each copy that it makes of the loop may then round in its
own way, and a process that has just compiled disagrees with one that loads the cache.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, overload

_LANES = 8
_INLINED = {"forceinline": True, "_nrt": False}


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Of two contiguous rows of one type and length."""
    return first @ second


def four_dots(first: np.ndarray, others: tuple[np.ndarray, ...]) -> tuple[float, ...]:
    """The same with each of four rows. One sum keeps the processor waiting, so this takes little longer."""
    return tuple(first @ other for other in others)


@overload(dot, jit_options=_INLINED)
def _compiled_dot(first, second):  # type: ignore[no-untyped-def]
    def compiled(first, second):  # type: ignore[no-untyped-def]
        steps = len(first) // _LANES
        (total,) = _in_lanes(first, (second,), steps)
        for place in range(steps * _LANES, len(first)):
            total += first[place] * second[place]
        return total

    return compiled if _are_alike(first, second) else None


@overload(four_dots, jit_options=_INLINED)
def _compiled_four_dots(first, others):  # type: ignore[no-untyped-def]
    def compiled(first, others):  # type: ignore[no-untyped-def]
        steps = len(first) // _LANES
        one, two, three, four = _in_lanes(first, others, steps)
        for place in range(steps * _LANES, len(first)):
            one, two = one + first[place] * others[0][place], two + first[place] * others[1][place]
            three, four = three + first[place] * others[2][place], four + first[place] * others[3][place]
        return one, two, three, four

    return compiled if _are_alike(first, *others) else None


def _are_alike(*rows: Any) -> bool:
    return all(row.layout == "C" and row.dtype == rows[0].dtype for row in rows)


@intrinsic
def _in_lanes(_: Any, first: Any, others: Any, steps: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(first.dtype), _LANES)
        arrays = (arguments[0], *cgutils.unpack_tuple(builder, arguments[1]))
        shared, *rows = (
            builder.bitcast(context.make_array(kind)(context, builder, row).data, vector.as_pointer())
            for kind, row in zip((first, *others), arrays, strict=True)
        )
        totals = [cgutils.alloca_once_value(builder, ir.Constant(vector, [0.0] * _LANES)) for _ in rows]
        with cgutils.for_range(builder, arguments[2]) as loop:
            factor = builder.load(builder.gep(shared, [loop.index]), align=1)
            for row, total in zip(rows, totals, strict=True):
                product = builder.fmul(factor, builder.load(builder.gep(row, [loop.index]), align=1))
                builder.store(builder.fadd(builder.load(total), product), total)
        # Fold the upper half of the lanes onto the lower, until one is left.
        folded, half, integer = [builder.load(total) for total in totals], _LANES // 2, ir.IntType(32)
        while half:
            order = ir.Constant(ir.VectorType(integer, _LANES), [lane ^ half for lane in range(_LANES)])
            folded = [builder.fadd(each, builder.shuffle_vector(each, each, order)) for each in folded]
            half //= 2
        sums = [builder.extract_element(each, integer(0)) for each in folded]
        return context.make_tuple(builder, signature.return_type, sums)

    sums = UniTuple(first.dtype, len(others))
    return sums(first, others, steps), generate
