"""Teaches Numba the operations on vectors, as instructions of LLVM."""

import operator
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel.models import PrimitiveModel
from numba.core.types.misc import StringLiteral, literal
from numba.core.typing.templates import AbstractTemplate, infer, infer_global, signature
from numba.extending import lower_builtin, register_model
from numba.np.numpy_support import as_dtype

from state.vectors.plain import QUAD, abreast, any_of, gather, has_any, single, where

_INTEGER = ir.IntType(32)
_REALS, _SINGLES, _INTEGERS, _BYTES, _BITS = (
    ir.VectorType(kind, QUAD)
    for kind in (ir.DoubleType(), ir.FloatType(), _INTEGER, ir.IntType(8), ir.IntType(1))
)
# By the code of a field's type: how it is stored, and the instructions that widen and narrow it.
_STORED = {
    "d": (_REALS, "bitcast", "bitcast"),
    "f": (_SINGLES, "fpext", "fptrunc"),
    "B": (_BYTES, "uitofp", "fptoui"),
}


class _Vector(types.Type):
    compiled = _REALS


class _Mask(types.Type):
    compiled = _BITS


class _Abreast(types.Type):
    """A pointer to a record, or to an array in one."""

    compiled = ir.IntType(8).as_pointer()

    def __init__(self, dtype: np.dtype) -> None:
        super().__init__(f"abreast{zlib.crc32(str(dtype).encode())}")
        self.dtype = dtype

    def item(self, key: Any) -> np.dtype:
        if isinstance(key, StringLiteral | str):
            return self.dtype[str(getattr(key, "literal_value", key))]
        return np.dtype((self.dtype.base, self.dtype.shape[1:]))

    def type_of(self, key: Any) -> Any:
        return _VECTOR if self.item(key).ndim == 1 else _Abreast(self.item(key))


_VECTOR, _MASK = _Vector("vector"), _Mask("mask")
_NUMBER = (types.Number, types.Boolean)
_ANY = (_Vector, _Mask, *_NUMBER)
for _kind in (_Vector, _Mask, _Abreast):
    register_model(_kind)(lambda manager, kind: PrimitiveModel(manager, kind, kind.compiled))


class _Call:
    """One call that is being compiled."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any) -> None:
        self.context, self.builder, self.kinds, self.values = context, builder, kinds.args, values

    def cast(self, place: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.values[place], self.kinds[place], kind)

    def vector(self, place: int) -> Any:
        if isinstance(self.kinds[place], _NUMBER):
            return self.joined(_REALS, [self.cast(place, types.float64)] * QUAD)
        value = self.values[place]
        return self.builder.uitofp(value, _REALS) if self.kinds[place] == _MASK else value

    def mask(self, place: int) -> Any:
        if self.kinds[place] == _MASK:
            return self.values[place]
        return self.joined(_BITS, [self.cast(place, types.boolean)] * QUAD)

    def joined(self, kind: ir.VectorType, elements: list[Any]) -> Any:
        vector = ir.Constant(kind, None)
        for seat, element in enumerate(elements):
            vector = self.builder.insert_element(vector, element, _INTEGER(seat))
        return vector

    def data(self, place: int) -> Any:
        return self.context.make_array(self.kinds[place])(self.context, self.builder, self.values[place]).data

    def item(self) -> tuple[Any, np.dtype]:
        """The address and the type of what the second argument picks from the first."""
        (whole, key), (start, index) = self.kinds[:2], self.values[:2]
        item = whole.item(key)
        if isinstance(key, StringLiteral):
            offset = ir.IntType(64)(whole.dtype.fields[key.literal_value][1])
        else:
            index = self.cast(1, types.int64)
            offset = self.builder.mul(index, index.type(item.itemsize))
        return self.builder.gep(start, [offset]), item


def _define(function: Any, result: Any, generate: Callable[[_Call], Any], *patterns: tuple) -> None:
    """Compile a function for arguments of such types. `result` is the type of its value, or gives that."""

    def generic(_: Any, kinds: tuple, named: Any) -> Any:
        given = [literal(kind) if isinstance(kind, str) else kind for kind in kinds]
        if any(len(own) == len(given) and all(map(isinstance, given, own)) for own in patterns):
            return signature(result if isinstance(result, types.Type) else result(*given), *given)
        return None

    template = type("Template", (AbstractTemplate,), {"key": function, "generic": generic})
    (infer if isinstance(function, str) else infer_global(function))(template)
    for pattern in patterns:
        for kinds in _spelled_out(pattern):
            lower_builtin(function, *kinds)(lambda *call: generate(_Call(*call)))


def _spelled_out(pattern: tuple) -> list[tuple]:
    if not pattern:
        return [()]
    firsts = pattern[0] if isinstance(pattern[0], tuple) else pattern[:1]
    return [(first, *rest) for first in firsts for rest in _spelled_out(pattern[1:])]


def _arithmetic(name: str, call: _Call) -> Any:
    return getattr(call.builder, name)(call.vector(0), call.vector(1))


def _comparison(sign: str, call: _Call) -> Any:
    compare = call.builder.fcmp_unordered if sign == "!=" else call.builder.fcmp_ordered
    return compare(sign, call.vector(0), call.vector(1))


def _logic(name: str, call: _Call) -> Any:
    return getattr(call.builder, name)(call.mask(0), call.mask(1))


def _size(call: _Call) -> Any:
    name, kind = f"llvm.fabs.v{QUAD}f64", ir.FunctionType(_REALS, [_REALS])
    return call.builder.call(cgutils.get_or_insert_function(call.builder.module, kind, name), call.values)


def _select(call: _Call) -> Any:
    return call.builder.select(call.values[0], call.vector(1), call.vector(2))


def _select_number(call: _Call) -> Any:
    return call.builder.select(call.cast(0, types.boolean), *(call.cast(n, types.float64) for n in (1, 2)))


def _any_of(call: _Call) -> Any:
    bits = call.builder.bitcast(call.values[0], ir.IntType(QUAD))
    return call.builder.icmp_unsigned("!=", bits, bits.type(0))


def _has_any(call: _Call) -> Any:
    flags, bits = call.builder.fptoui(call.values[0], _INTEGERS), [call.cast(1, types.int32)] * QUAD
    shared = call.builder.and_(flags, call.joined(_INTEGERS, bits))
    return call.builder.icmp_unsigned("!=", shared, ir.Constant(_INTEGERS, None))


def _single(call: _Call) -> Any:
    return call.builder.fpext(call.builder.fptrunc(call.values[0], _SINGLES), _REALS)


def _gather(call: _Call) -> Any:
    builder = call.builder
    first, offsets = builder.gep(call.data(0), [call.cast(1, types.int64)]), call.data(2)
    places = [builder.load(builder.gep(offsets, [_INTEGER(seat)])) for seat in range(QUAD)]
    numbers = [builder.load(builder.gep(first, [place])) for place in places]
    return builder.fpext(call.joined(_SINGLES, numbers), _REALS)


def _read(call: _Call) -> Any:
    address, item = call.item()
    if item.ndim > 1:
        return address
    stored, widen, _ = _STORED[item.base.char]
    numbers = call.builder.load(call.builder.bitcast(address, stored.as_pointer()), align=1)
    return getattr(call.builder, widen)(numbers, _REALS)


def _write(call: _Call) -> Any:
    address, item = call.item()
    stored, _, narrow = _STORED[item.base.char]
    numbers = getattr(call.builder, narrow)(call.vector(2), stored)
    call.builder.store(numbers, call.builder.bitcast(address, stored.as_pointer()), align=1)
    return call.context.get_dummy_value()


_PAIRS = ((_Vector, _ANY), ((_Mask, *_NUMBER), _Vector))
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _form in (_name, f"i{_name}"):
        _define(getattr(operator, _form), _VECTOR, partial(_arithmetic, _instruction), *_PAIRS)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _MASK, partial(_comparison, _sign), *_PAIRS)
for _function, _name in {operator.and_: "and_", operator.or_: "or_"}.items():
    _define(_function, _MASK, partial(_logic, _name), (_Mask, (_Mask, types.Boolean)))
_define(operator.invert, _MASK, lambda call: call.builder.not_(call.values[0]), (_Mask,))
_define(operator.neg, _VECTOR, lambda call: call.builder.fneg(call.values[0]), (_Vector,))
_define(abs, _VECTOR, _size, (_Vector,))
_define(where, _VECTOR, _select, (_Mask, _ANY, _ANY))
_define(where, types.float64, _select_number, (types.Boolean, _NUMBER, _NUMBER))
_define(any_of, types.boolean, _any_of, (_Mask,))
_define(has_any, _MASK, _has_any, (_Vector, types.Integer))
_define(single, _VECTOR, _single, (_Vector,))
_define(gather, _VECTOR, _gather, (types.Array, types.Integer, types.Array))
_define(
    abreast,
    lambda record: _Abreast(as_dtype(record)),
    lambda call: call.builder.bitcast(call.values[0], _Abreast.compiled),
    (types.Record,),
)
_define("static_getitem", _Abreast.type_of, _read, (_Abreast, StringLiteral))
_define(operator.getitem, _Abreast.type_of, _read, (_Abreast, types.Integer))
_define("static_setitem", types.none, _write, (_Abreast, StringLiteral, _ANY))
_define(operator.setitem, types.none, _write, (_Abreast, types.Integer, _ANY))
