"""Between Arrow and NumPy by way of buffers.

Arrow's own `array`, `scalar` and `to_numpy` import pandas where it is installed, which takes longer than
reading most files.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_NUMBERS = {pa.from_numpy_dtype(np.dtype(code)).id for code in "bhilqBHILQefd"}


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column in one piece."""
    if isinstance(column, pa.Array):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _bits(buffer: pa.Buffer, offset: int, count: int) -> np.ndarray:
    packed = np.frombuffer(buffer, np.uint8)[offset // 8 :]
    return np.unpackbits(packed, count=offset % 8 + count, bitorder="little")[offset % 8 :].view(bool)


def present(array: pa.Array) -> np.ndarray:
    """True where the array is not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count == 0)
    return _bits(array.buffers()[0], array.offset, len(array))


def truths(array: pa.Array) -> np.ndarray:
    """A boolean array, with null as false."""
    if array.null_count == len(array):
        return np.zeros(len(array), bool)
    return _bits(array.buffers()[1], array.offset, len(array)) & present(array)


def view(array: pa.Array, dtype: type) -> np.ndarray:
    """The numbers of a fixed-width array, not copied. Those at nulls mean nothing."""
    if array.null_count == len(array):
        return np.zeros(len(array), dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def floats(array: pa.Array) -> np.ndarray:
    """Numbers of any type as float64, with NaN for null. The result may be read-only."""
    values = view(array if array.type == pa.float64() else array.cast(pa.float64(), safe=False), np.float64)
    return np.where(present(array), values, np.nan) if array.null_count else values


def stacked(columns: Sequence[pa.Array]) -> np.ndarray | None:
    """A row of float64 for each column, if all hold numbers. This spares a wide table a call a column."""
    kinds = {column.type.id for column in columns}
    if not kinds <= _NUMBERS:
        return None
    if len(kinds) > 1:
        columns = [c if pa.types.is_float64(c.type) else c.cast(pa.float64(), safe=False) for c in columns]
    together = pa.concat_arrays(columns).cast(pa.float64(), safe=False)
    values = view(together, np.float64)  # a new buffer, which may be written to
    if together.null_count:
        values[~present(together)] = np.nan
    return values.reshape(len(columns), -1)


def from_numpy(values: np.ndarray) -> pa.Array:
    if values.dtype == bool:
        bits = pa.py_buffer(np.packbits(values, bitorder="little"))
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def from_texts(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int32, len(encoded)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def is_number(kind: pa.DataType) -> bool:
    return kind.id in _NUMBERS or pa.types.is_decimal(kind)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def decoded(array: pa.Array) -> pa.Array:
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def as_text(array: pa.Array) -> pa.Array:
    """Any flat array as valid strings."""
    array = decoded(array)
    if pa.types.is_timestamp(array.type) and array.type.tz:
        array = array.cast(pa.timestamp(array.type.unit))
    try:
        return array.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return from_texts(["" if cell is None else repr(cell) for cell in array.to_pylist()])


def try_cast(array: pa.Array, *kinds: pa.DataType) -> pa.Array | None:
    """The array as the first of these types that all of it fits."""
    for kind in kinds:
        try:
            array[:1].cast(kind)  # Arrow is slow to fail on a long array in which nothing fits
            return array.cast(kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
    return None


def distinct(array: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The distinct cells as text, with "" for null, and each row's position among them."""
    if not pa.types.is_dictionary(array.type):
        array = as_text(array).dictionary_encode()
    texts, codes = as_text(array.dictionary), view(array.indices.cast(pa.int32()), np.int32)
    blank = from_texts([""])
    if array.null_count:
        texts, codes = pa.concat_arrays([texts, blank]), np.where(present(array), codes, np.int32(len(texts)))
    return (pc.coalesce(texts, blank[0]) if texts.null_count else texts), codes


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """True where the RE2 pattern is found."""
    return truths(pc.match_substring_regex(texts, pattern))


def joined(*parts: pa.Array | str) -> pa.Array:
    """Arrays of strings and plain strings, end to end, row by row."""
    arguments = [from_texts([part])[0] if isinstance(part, str) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*arguments, null_handling="replace")
