"""Between Arrow and NumPy by way of buffers.

Arrow's own `array`, `scalar` and `to_numpy` import pandas where it is installed, which takes longer than
reading most files.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa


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
