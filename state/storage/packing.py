"""Named arrays as bytes, without pickle: the form of all runner state and snapshot entries.

The layout is a little-endian uint16 format version, a uint32 header length, a JSON header of
`[name, dtype, shape]` entries, then each array's bytes in that order.

If the length's top bit is set, the arrays are *squeezed*: each is padded to a multiple of four bytes, and one
Zstandard frame holds the first byte of every four, then the second, and so on. That brings together the
floats' exponents, which are alike, and any digits that were rounded away.
"""

import json
import math
import struct
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import zstandard

from state.errors import WavecrestError

FORMAT_VERSION = 2
_PREFIX = struct.Struct("<HI")
_SQUEEZED, _WORD = 1 << 31, 4


class Unpacked(dict[str, np.ndarray]):
    """Named arrays, with the format version that they were stored in."""

    version = FORMAT_VERSION


class _Codecs(threading.local):
    def __init__(self) -> None:
        # Level 1 would save 3% more, and take half as long again.
        self.compressor = zstandard.ZstdCompressor(-1)
        self.decompressor = zstandard.ZstdDecompressor()


_codecs = _Codecs()


def pack(arrays: Mapping[str, np.ndarray], squeeze: bool = False) -> bytes:
    """Encode arrays of plain numbers. Squeezing loses nothing."""
    header = _header(tuple([(name, array.dtype, array.shape) for name, array in arrays.items()]))
    bodies: list[Any] = [np.ascontiguousarray(array) for array in arrays.values()]
    if not squeeze:
        return b"".join([_PREFIX.pack(FORMAT_VERSION, len(header)), header, *bodies])
    words = b"".join([piece for body in bodies for piece in (body, bytes(-body.nbytes % _WORD))])
    frame = _codecs.compressor.compressobj(len(words))
    pieces = [_PREFIX.pack(FORMAT_VERSION, len(header) | _SQUEEZED), header]
    for plane in np.frombuffer(words, np.uint8).reshape(-1, _WORD).T:
        pieces += frame.compress(plane.tobytes()), frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    return b"".join([*pieces, frame.flush()])


def unpack(data: bytes) -> Unpacked:
    """Decode what `pack` wrote into fresh, writable arrays."""
    try:
        version, length = _PREFIX.unpack_from(data)
        if version > FORMAT_VERSION:
            raise WavecrestError(
                f"this state has format {version}, and this release reads up to {FORMAT_VERSION}: "
                "upgrade Wavecrest"
            )
        offset, arrays = _PREFIX.size + length % _SQUEEZED, Unpacked()
        arrays.version, entries, word = version, _entries(bytes(data[_PREFIX.size : offset])), 1
        if length & _SQUEEZED:
            size = sum(-(-count * dtype.itemsize // _WORD) for _, dtype, _, count in entries) * _WORD
            data, offset, word = _expanded(data[offset:], size), 0, _WORD
        for name, dtype, shape, count in entries:
            arrays[name] = np.frombuffer(data, dtype, count, offset).reshape(shape).copy()
            offset += -(-count * dtype.itemsize // word) * word
    except WavecrestError:
        raise
    except (
        ValueError,
        TypeError,
        OverflowError,
        RecursionError,
        SyntaxError,
        struct.error,
        zstandard.ZstdError,
    ) as error:
        raise WavecrestError(f"this state is damaged ({error}): use an earlier snapshot") from error
    return arrays


class Parts(list[tuple[np.dtype, memoryview]]):
    """Flat arrays that are still bytes. Making an array of each short one would cost more than its bytes."""

    def lengths(self) -> list[int]:
        return [len(part) // dtype.itemsize for dtype, part in self]

    def joined(self) -> np.ndarray:
        runs = groupby(self, itemgetter(0))
        arrays = [np.frombuffer(b"".join([part for _, part in run]), dtype) for dtype, run in runs]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def parts_by_name(packed: Iterable[bytes]) -> dict[str, Parts]:
    """The arrays of many packings, none of which is squeezed."""
    parts = defaultdict[str, Parts](Parts)
    for data in packed:
        offset, view = _PREFIX.size + _PREFIX.unpack_from(data)[1], memoryview(data)
        for name, dtype, _, count in _entries(data[_PREFIX.size : offset]):
            parts[name].append((dtype, view[offset : (offset := offset + count * dtype.itemsize)]))
    return parts


def _expanded(frame: bytes, size: int) -> Any:
    if zstandard.frame_content_size(frame) != size:
        raise ValueError("its arrays are not as long as it says")
    words = np.empty((size // _WORD, _WORD), np.uint8)
    for place, plane in enumerate(
        np.frombuffer(_codecs.decompressor.decompress(frame), np.uint8).reshape(_WORD, -1)
    ):
        words[:, place] = plane
    return words.reshape(-1)


@lru_cache(maxsize=256)
def _header(entries: tuple[tuple[str, np.dtype, tuple[int, ...]], ...]) -> bytes:
    listed = [[name, dtype.str, shape] for name, dtype, shape in entries]
    return json.dumps(listed, separators=(",", ":")).encode()


@lru_cache(maxsize=256)
def _entries(header: bytes) -> list[tuple[str, np.dtype, list[int], int]]:
    entries = [(name, np.dtype(dtype), shape, math.prod(shape)) for name, dtype, shape in json.loads(header)]
    if any(dtype.kind not in "biufc" for _, dtype, _, _ in entries):
        raise ValueError("an array does not hold numbers")
    return entries


def to_json_array(value: Any) -> np.ndarray:
    """Names and other small structures, in a form that `pack` takes."""
    return np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), np.uint8)


def from_json_array(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())
