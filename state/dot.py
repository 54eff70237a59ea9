"""A dot product in vector instructions, whose rounding does not depend on the compiler.

Letting the compiler reorder a sum is as fast, but each copy that it makes of the loop may then round in its
own way, and a process that has just compiled disagrees with one that loads the cache.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

_LANES = 8
# Most rows are of one epoch. Told that length, the compiler leaves no loop.
_USUAL = 64


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Of two contiguous rows of one type and length."""
    return first @ second


@overload(dot, jit_options={"forceinline": True, "_nrt": False})
def _compiled_dot(first, second):  # type: ignore[no-untyped-def]
    def compiled(first, second):  # type: ignore[no-untyped-def]
        if len(first) == _USUAL:
            return _in_lanes(first, second, _USUAL // _LANES)
        steps = len(first) // _LANES
        total = _in_lanes(first, second, steps)
        for place in range(steps * _LANES, len(first)):
            total += first[place] * second[place]
        return total

    return compiled if first.layout == second.layout == "C" and first.dtype == second.dtype else None


@intrinsic
def _in_lanes(_: Any, first: Any, second: Any, steps: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(first.dtype), _LANES)
        rows = [
            builder.bitcast(context.make_array(kind)(context, builder, row).data, vector.as_pointer())
            for kind, row in zip(signature.args[:2], arguments[:2], strict=True)
        ]
        totals = cgutils.alloca_once_value(builder, ir.Constant(vector, [0.0] * _LANES))
        with cgutils.for_range(builder, arguments[2]) as loop:
            factors = [builder.load(builder.gep(row, [loop.index]), align=1) for row in rows]
            builder.store(builder.fadd(builder.load(totals), builder.fmul(*factors)), totals)
        # Fold the upper half of the lanes onto the lower, until one is left.
        folded, half = builder.load(totals), _LANES // 2
        while half:
            order = ir.Constant(
                ir.VectorType(ir.IntType(32), _LANES), [lane ^ half for lane in range(_LANES)]
            )
            folded, half = builder.fadd(folded, builder.shuffle_vector(folded, folded, order)), half // 2
        return builder.extract_element(folded, ir.IntType(32)(0))

    return first.dtype(first, second, steps), generate
