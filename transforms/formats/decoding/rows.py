"""Rows of any length, fitted to a header. This is the slow way, for sheets and for text that is not clean."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import pyarrow as pa

from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.arrays import from_numpy, matches, whole
from transforms.formats.decoding.cells import Look, look
from transforms.formats.decoding.dialect import Row
from transforms.formats.decoding.header import COMMENT, Header, is_heading
from transforms.formats.readings import Rejected
from transforms.formats.table import RECORD_LENGTH, Chunk, Table, distinct_names, text_chunks, tidy_name

_FRACTION = re.compile(r"-?\d+[.,](\d+)")
_ENOUGH_TO_SHOW_A_FORMAT = 30


@dataclass(slots=True)
class Sections:
    """The tables of a file. A header that only adds, drops or moves columns goes on with an earlier one."""

    headers: list[Header]
    open: Callable[["Sections", Header, Account], Table]
    others: dict[int, Callable[[Account], Table]] = field(default_factory=dict)  # as in `Table`

    def owner(self, names: list[str], cells: list[str], line: int, source: str) -> Header:
        for header in self.headers:
            fewer = min(len(names), len(header.names))
            if cells == header.cells or len({*names} & {*header.names}) >= max(fewer, 2):
                return header
        if len(self.headers) == limits.TABLES:
            raise limits.UnusableFileError(
                f"{source} holds more than {limits.TABLES} kinds of table: split it"
            )
        self.headers.append(header := Header(names, cells, line, line + 1, [], True))
        self.others[line] = partial(self.open, self, header)
        return header


class RowFitter:
    """Fits one pass over a table. A new header holds for the rows below it, which may be another table's."""

    def __init__(self, sections: Sections, header: Header, account: Account, delimiter: str = ",") -> None:
        self.names = header.names  # empty among the rows of another table
        self._sections, self._header, self._account, self._delimiter = sections, header, account, delimiter
        self._known = {tidy_name(cell) for cell in header.cells} - {""}
        self._titles = {tuple(cells) for cells in sections.headers[0].titles}

    def chunks(self, rows: Iterable[Row]) -> Iterator[Chunk]:
        fitted = (row for row in map(self._fit, rows) if row is not None)
        for names, group in groupby(fitted, lambda _: self.names):
            yield from text_chunks(names, group)

    def may_hold_header(self, texts: pa.Table) -> bool:
        """Whether a row of text has no number in the column where the data has its times."""
        key = whole(texts.column(self._header.key or 0))
        odd = key.filter(from_numpy(~matches(key, r"^\s*[-+]?\d|\d:\d\d:\d|\d{4}.* \d+:|^\s*$"))).unique()
        return any(cell in self._known or look(cell) == Look.TEXT for cell in odd.to_pylist())

    def reject(self, line: int, cells: list[str], reason: str) -> Rejected:
        record = self._delimiter.join(cells[:RECORD_LENGTH])[:RECORD_LENGTH]
        return Rejected(self._account.source, line, reason, record)

    def _fit(self, row: Row) -> Row | Rejected | None:
        line, cells = row
        width = len(self.names)
        if not any(map(str.strip, cells)) or (self._titles and tuple(cells) in self._titles):
            return None
        if self._is_header(cells):
            self._follow(line, cells)
            return None
        if not width:
            return None
        if len(cells) == width:
            return row
        if COMMENT.match(cells[0]):
            return None
        if any(map(str.strip, cells[width:])) or (len(cells) < width and self._delimiter.startswith(" ")):
            return self.reject(line, cells, f"it has {len(cells)} cells, and the table has {width} columns")
        if 1 < len(cells) < width and self._header.fits:
            self._account.warn(
                "some rows have fewer cells than the header: their last columns count as missing"
            )
        return line, cells[:width] + [""] * (width - len(cells))

    def _follow(self, line: int, cells: list[str]) -> None:
        first = cells[0][mark.end() :] if (mark := COMMENT.match(cells[0])) else cells[0]
        names = [tidy_name(cell) for cell in (first, *cells[1:])]
        while len(names) > 1 and not names[-1]:
            names.pop()
        names = distinct_names(self._account.source, names)
        if self._sections.owner(names, cells, line, self._account.source) is not self._header:
            self.names = []
        elif cells == self._header.cells or names == self._header.names:
            self.names = self._header.names
        else:
            self.names = names
            self._account.warn("the header changes further down: each holds for the rows below it")

    def _is_header(self, cells: list[str]) -> bool:
        if not cells[0][:1].isdigit() and is_heading(cells) and not COMMENT.match(cells[0]):
            return True
        if self._known.isdisjoint(cells[:3]):
            return False
        shared = [cell for cell in set(cells) & self._known if not cell.replace(".", "").isdigit()]
        worded = all(not cell[:1].isdigit() or cell in self._known for cell in cells)
        return any(cells == header.cells for header in self._sections.headers) or (
            worded and len(shared) >= min(2, len(self._known) - 1) and bool(shared)
        )


def is_cut_off(last: list[str], earlier: list[list[str]]) -> bool:
    """Whether a last line without an ending is shorter than all before it, by cells or by decimals."""
    if not earlier or len(last) > min(map(len, earlier)):
        return False
    if len(last) < min(map(len, earlier)):
        return True
    fractions = [_FRACTION.fullmatch(cells[-1].strip()) for cells in earlier]
    digits = {len(fraction[1]) if fraction else 0 for fraction in fractions}
    own = re.fullmatch(r"-?\d+[.,]?(\d*)", last[-1].strip())
    enough = len(earlier) >= _ENOUGH_TO_SHOW_A_FORMAT
    return enough and own is not None and len(digits) == 1 and len(own[1]) < digits.pop()
