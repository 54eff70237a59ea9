"""Numbers from cells of text: decimal commas, thousands marks, units, and words for missing, on and off."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from transforms.formats.arrays import (
    as_text,
    decoded,
    distinct,
    floats,
    from_numpy,
    from_texts,
    is_number,
    matches,
    present,
    truths,
    try_cast,
    view,
)
from transforms.formats.meaning.words import MISSING, SWITCHES

_NUMBER = (
    r"^(?P<bracket>\(?)(?P<sign>[+-]?)[$€£¥]? ?(?P<digits>[.,]?\d+(?:[.,]\d+|[ '_]\d{3})*[.,]?)"
    r"(?P<exponent>(?:[eE][+-]?\d+)?)(?P<after>[-)]?) ?"
    r"(?P<unit>(?:(?:deg |° )?[a-zA-Z%$/\x{a1}-\x{2bff}\x{3040}-\x{d7ff}][^\s,;:]{0,11})?)$"
)
# Digits that can be read only with that decimal mark, or that either mark allows, as in 1,234.
ONLY = {
    ".": r"^(?:\d*\.\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?)$",
    ",": r"^(?:\d*,\d*|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?)$",
}
EITHER = r"^[1-9]\d{0,2}[.,]\d{3}$"
_MISSING = from_texts(sorted(MISSING))


@dataclass(slots=True)
class Numbers:
    """One column's values, with NaN where a cell is missing or bad."""

    values: np.ndarray
    bad: np.ndarray | None = None  # true where a cell is neither a number nor a word for missing
    units: list[str] = field(default_factory=list)  # empty if no cell has one
    unit_codes: np.ndarray | None = None


def parse_numbers(column: pa.Array, decimal: str = ".", missing: Sequence[str] = ()) -> Numbers:
    """Read a column of any flat type. `decimal` settles the cells that could be read either way."""
    column = decoded(column)
    if is_number(column.type) or pa.types.is_boolean(column.type) or pa.types.is_null(column.type):
        return Numbers(floats(column))
    column = as_text(column)
    if not missing and (clean := plain_numbers(column, decimal)) is not None:
        return Numbers(floats(clean))
    texts, codes = distinct(column)
    texts = _tidy(texts)
    values, units = _parse_digits(texts, decimal)
    words = {**SWITCHES, **dict.fromkeys([*MISSING, *(word.lower() for word in missing)], np.nan)}
    found = pc.index_in(pc.utf8_lower(texts), value_set=from_texts(list(words)))
    is_word = present(found)
    values[is_word] = np.array(list(words.values()))[view(found, np.int32)[is_word]]
    numbers = Numbers(values[codes], (np.isnan(values) & ~is_word)[codes])
    names, unit_codes = distinct(units)
    if any(names.to_pylist()):
        numbers.units, numbers.unit_codes = names.to_pylist(), unit_codes[codes]
    return numbers


def plain_numbers(texts: pa.Array, decimal: str = ".") -> pa.Array | None:
    """The column as float64, if it has only bare numbers and the usual words for missing."""
    if decimal == "." and (clean := try_cast(texts, pa.float64())) is not None:
        return clean
    texts = pc.ascii_trim_whitespace(texts)
    texts = pc.if_else(
        pc.is_in(pc.ascii_lower(texts), value_set=_MISSING), pa.nulls(1, pa.string())[0], texts
    )
    if decimal == ",":
        if truths(pc.match_substring(texts, ".")).any():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    return try_cast(texts, pa.float64())


def digits_of(column: pa.Array) -> pa.Array:
    """The digits and marks of each distinct number in a column of text."""
    texts = _tidy(distinct(column)[0])
    if matches(texts, r"^-?[\d.,]*$").all():
        return pc.ascii_ltrim(texts, "-")
    parts = pc.extract_regex(texts, _NUMBER)
    return parts.drop_null().field("digits")


def _tidy(texts: pa.Array) -> pa.Array:
    """Full-width digits, hard spaces and typographic signs in their plain forms."""
    if not matches(texts, r"[^\x00-\x7f]|^[=']").any():
        return pc.ascii_trim_whitespace(texts)
    texts = pc.replace_substring_regex(
        texts, r"""^(?:="(.*)"|'(.*))$""", r"\1\2"
    )  # kept from a spreadsheet's guesses
    texts = pc.replace_substring(pc.utf8_normalize(texts, "NFKC"), "\N{MINUS SIGN}", "-")
    return pc.utf8_trim_whitespace(pc.replace_substring(texts, "\N{RIGHT SINGLE QUOTATION MARK}", "'"))


def _parse_digits(texts: pa.Array, decimal: str) -> tuple[np.ndarray, pa.Array]:
    parts = pc.extract_regex(texts, _NUMBER)
    if parts.null_count == len(parts):
        return np.full(len(texts), np.nan), pa.nulls(len(texts), pa.string())
    part = {item.name: pc.struct_field(parts, item.name) for item in parts.type}
    digits = pc.replace_substring_regex(part["digits"], "[ '_]", "")
    values = np.full(len(texts), np.nan)
    other = "," if decimal == "." else "."
    for mark, grouping in ((other, decimal), (decimal, other)):  # the later wins where both fit
        fits = matches(digits, ONLY[mark] + r"|^\d+$")
        picked = from_numpy(fits)
        plain = pc.replace_substring(pc.replace_substring(digits.filter(picked), grouping, ""), mark, ".")
        plain = pc.binary_join_element_wise(plain, part["exponent"].filter(picked), from_texts([""])[0])
        values[fits] = floats(plain.cast(pa.float64()))
    values[matches(part["sign"], "-") | matches(part["after"], ".")] *= -1
    values[matches(part["bracket"], ".") != matches(part["after"], r"\)")] = np.nan
    # In "12-a" the dash is no sign, and "1e" is a number cut short.
    values[matches(part["after"], "-") & matches(part["unit"], ".")] = np.nan
    values[matches(part["unit"], r"^(?:[eE][+-]?|[x/][0-9a-fA-F/]*\d.*)$")] = np.nan
    return values, part["unit"]
