"""Columns and fields that say how far a reading can be trusted: Good, Uncertain and Bad, or OPC's codes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from transforms.formats.arrays import decoded, distinct, from_numpy
from transforms.formats.meaning import words
from transforms.formats.table import Chunk, Hints, Table

# Code 0 is bad in classic OPC, where 192 is good, and it is good in OPC UA.
CLASSIC, UA = "classic", "ua"
_NAME = re.compile(r"(?:(.+?) )??(?:opc |data )?(quality(?: code| flag)?|qual|status ?code|status)")
_WORD = re.compile(r"(?:^(?:opc quality )?|\bstatus )(good|uncertain|bad)\b")
_CODE = re.compile(r"(-?\d{1,10})(?:\.0*)?|0x([\da-f]{1,8})")
_GOOD = 192
_UA_GOOD, _UA_UNCERTAIN, _UA_BAD = 0, 0x20, 0x40  # the top seven bits of a code


@lru_cache(maxsize=4096)
def is_bad(cell: str, codes: str = UA, also: tuple[str, ...] = ()) -> bool:
    """Whether a quality is bad. `also` holds the user's own words and numbers for that."""
    if cell.strip().lower() in map(str.lower, also):
        return True
    if (code := _code(cell)) is None:
        return _word(cell) == "bad"
    return code >> 25 == _UA_BAD or (codes == CLASSIC and not code & ~0xFF3F)


@lru_cache(maxsize=4096)
def names_quality(name: str) -> bool:
    """Whether a message's field of this name says how good the whole record is."""
    named = _NAME.fullmatch(words.plain(name[:200]))
    return named is not None and named[1] is None and named[2] != "status"


def find_quality(
    table: Table, names: Sequence[str], reserved: set[str], also: tuple[str, ...], known: Mapping[str, str]
) -> dict[str, tuple[str, str]]:
    """The columns of quality, each with its kind of code and the plain name of the column that it is for.

    That name is empty if it is for the whole row. `known` has the kinds that earlier runs found.
    """
    found, plain = {}, {words.plain(name) for name in names}
    for name in (name for name in names if name not in reserved):
        named = _NAME.fullmatch(words.plain(name))
        # Beside several sensors, a lone status is their machine's.
        is_own = named and (named[1] in plain or names_quality(name) or (not named[1] and "value" in plain))
        if named and is_own and (codes := known.get(name) or _kind_of_codes(table, name, also)):
            found[name] = (codes, named[1] or "")
    return found


def without_bad(
    chunk: Chunk, names: Sequence[str], quality: Mapping[str, tuple[str, str]], also: tuple[str, ...]
) -> tuple[Chunk, int]:
    """The chunk with null for the cells of these columns whose quality is bad, and how many those are."""
    bad: dict[str, np.ndarray] = {}
    for column, (codes, target) in quality.items():
        cells, positions = distinct(chunk.column(column))
        rows = np.array([is_bad(cell, codes, also) for cell in cells.to_pylist()], bool)[positions]
        if rows.any():
            bad |= {name: rows | bad.get(name, False) for name in names if target in ("", words.plain(name))}
    kept = {name: (from_numpy(rows), decoded(chunk.column(name))) for name, rows in bad.items()}
    columns = {n: pc.if_else(rows, pa.nulls(len(own), own.type), own) for n, (rows, own) in kept.items()}
    return replace(chunk, columns=chunk.columns | columns), sum(int(rows.sum()) for rows in bad.values())


def _kind_of_codes(table: Table, name: str, also: tuple[str, ...]) -> str | None:
    """None if the column does not hold qualities. Zeros alone say nothing."""
    for chunk in table.read(Hints()) if table.outruns_sample else [table.sample]:
        cells = {cell.strip() for cell in distinct(chunk.column(name))[0].to_pylist()} - {""}
        codes = {_code(cell) for cell in cells if not _word(cell)}
        if any(cell.lower() in map(str.lower, also) for cell in cells):
            return UA
        worded = sum(bool(_word(cell)) for cell in cells)
        if worded and (2 * worded >= len(cells) or names_quality(name)):
            return UA
        numbers = {code for code in codes if code}
        if None in codes:
            return None
        if {_UA_GOOD} < {_UA_GOOD, *(code >> 25 for code in numbers)} <= {_UA_GOOD, _UA_UNCERTAIN, _UA_BAD}:
            return UA
        if numbers:  # the top two bits of a classic code's low byte are never 10
            is_coded = _GOOD in numbers and all(code & 0xC0 != 0x80 for code in numbers)
            return CLASSIC if is_coded and len(numbers) < 16 else None
    return None


def _word(cell: str) -> str | None:
    found = _WORD.search(words.plain(cell[:200]))
    return found[1] if found else None


def _code(cell: str) -> int | None:
    found = _CODE.fullmatch(cell.strip().lower())
    return (int(found[1]) if found[1] else int(found[2], 16)) % 2**32 if found else None
