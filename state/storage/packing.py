"""Named arrays as bytes, without pickle: the form of all runner state and snapshot entries.

The layout is a little-endian uint16 format version, a uint32 header length, a JSON header of
`[name, dtype, shape]` entries, then each array's bytes in that order.
"""

import json
import math
import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from state.errors import WavecrestError

FORMAT_VERSION = 2
_PREFIX = struct.Struct("<HI")


class Unpacked(dict[str, np.ndarray]):
    """Named arrays, with the format version that they were stored in."""

    version = FORMAT_VERSION


def pack(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Encode arrays of plain numbers."""
    header = json.dumps([[name, a.dtype.str, a.shape] for name, a in arrays.items()], separators=(",", ":"))
    bodies = (np.ascontiguousarray(a).data for a in arrays.values())
    return b"".join([_PREFIX.pack(FORMAT_VERSION, len(header)), header.encode(), *bodies])


def unpack(data: bytes) -> Unpacked:
    """Decode what `pack` wrote into fresh, writable arrays."""
    try:
        version, length = _PREFIX.unpack_from(data)
        if version > FORMAT_VERSION:
            raise WavecrestError(
                f"this state has format {version}, and this release reads up to {FORMAT_VERSION}: "
                "upgrade Wavecrest"
            )
        offset, arrays = _PREFIX.size + length, Unpacked()
        arrays.version = version
        for name, dtype, shape, count in _entries(bytes(data[_PREFIX.size : offset])):
            arrays[name] = np.frombuffer(data, dtype, count, offset).reshape(shape).copy()
            offset += count * dtype.itemsize
    except WavecrestError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError, SyntaxError, struct.error) as error:
        raise WavecrestError(f"this state is damaged ({error}): use an earlier snapshot") from error
    return arrays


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
