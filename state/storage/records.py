"""Records: the structured arrays that kernels work on, and their stored form.

A record is stored with a description of its fields, and read back by their names. So a new field needs a
default in the blank record and no more, and a field that is gone is passed over.
"""

import json
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from state.errors import WavecrestError


def record(whole: str, real: str, *others: tuple) -> np.dtype:
    """A record type, from the names of its integers and of its reals, and any further fields."""
    fields = [(name, "<i8") for name in whole.split()] + [(name, "<f8") for name in real.split()]
    return np.dtype([*fields, *others], align=True)


def name_code(name: str) -> int:
    """The number by which kernels and stored state know a name, whatever other names there are."""
    return zlib.crc32(name.encode()) >> 1


def store(name: str, records: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays that `pack` takes for these records."""
    return {name: records.view(np.uint8), f"{name}.fields": _description(records.dtype)}


def load(name: str, arrays: Mapping[str, np.ndarray], blank: np.ndarray) -> np.ndarray:
    """What `store` stored, laid out like the one record in `blank`, which has the defaults."""
    description = arrays[f"{name}.fields"].tobytes()
    if description == _description(blank.dtype).tobytes():
        return arrays[name].view(blank.dtype)
    try:
        stored = arrays[name].view(_parse(json.loads(zlib.decompress(description))))
    except (zlib.error, ValueError, TypeError, RecursionError) as error:
        raise WavecrestError(f"this state is damaged ({error}): use an earlier snapshot") from error
    return filled(blank, len(stored), stored)


def filled(blank: np.ndarray, count: int, fields: Any) -> np.ndarray:
    """Copies of a blank record, with what `fields` has under the same names."""
    records = np.frombuffer(bytearray(blank.tobytes() * count), blank.dtype)
    assign(records, fields)
    return records


def assign(target: np.ndarray, source: Any) -> None:
    """Copy by name from records or nested mappings. Of arrays that differ in length, the start is copied."""
    if isinstance(source, np.ndarray) and source.ndim == target.ndim:
        shared = tuple(map(slice, map(min, source.shape, target.shape)))
        target, source = target[shared], source[shared]
    if not target.dtype.names:
        target[...] = source
        return
    for name in source if isinstance(source, Mapping) else source.dtype.names:
        if name in target.dtype.names:
            assign(target[name], source[name])


@lru_cache(maxsize=32)
def _description(dtype: np.dtype) -> np.ndarray:
    text = json.dumps(_describe(dtype), separators=(",", ":"))
    return np.frombuffer(zlib.compress(text.encode(), 9), np.uint8)


def _describe(dtype: np.dtype) -> Any:
    if not dtype.names:
        return dtype.str
    return [[name, _describe(dtype[name].base), *dtype[name].shape] for name in dtype.names]


def _parse(description: Any) -> np.dtype:
    if not isinstance(description, str):
        fields = [(name, _parse(kind), tuple(shape)) for name, kind, *shape in description]
        return np.dtype(fields, align=True)
    if np.dtype(description).kind not in "biuf":
        raise ValueError("a field does not hold numbers")
    return np.dtype(description)
