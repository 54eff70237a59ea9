"""Rows of any length, fitted to a header. This is the slow way, for sheets and for text that is not clean."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from transforms.formats.account import Account
from transforms.formats.decoding.dialect import Row
from transforms.formats.decoding.header import COMMENT, Header
from transforms.formats.readings import Rejected
from transforms.formats.table import RECORD_LENGTH, Chunk, distinct_names, text_chunks, tidy_name

_FRACTION = re.compile(r"-?\d+[.,](\d+)")
_ENOUGH_TO_SHOW_A_FORMAT = 30


class RowFitter:
    """Fits one pass over a table. A new header in the middle, as joined files have, holds from there on."""

    def __init__(self, header: Header, account: Account, delimiter: str = ",") -> None:
        self.names = header.names
        self._header, self._account, self._delimiter = header, account, delimiter
        self._known = {tidy_name(cell) for cell in header.cells} - {""}
        self._titles = {tuple(cells) for cells in header.titles}

    def chunks(self, rows: Iterable[Row]) -> Iterator[Chunk]:
        fitted = (row for row in map(self._fit, rows) if row is not None)
        for names, group in groupby(fitted, lambda _: self.names):
            yield from text_chunks(names, group)

    def may_hold_header(self, block: bytes) -> bool:
        longest = sorted(self._known, key=lambda name: (-len(name), name))[:2]
        names = {*longest, *filter(None, self._header.cells[:1])}
        ending = f'(?= *["\\r\\n{re.escape(self._delimiter)}])'
        cells = (re.escape(name) + ending for name in names if not name.isdigit())
        return any(re.search(cell.encode(), block) for cell in cells)

    def reject(self, line: int, cells: list[str], reason: str) -> Rejected:
        record = self._delimiter.join(cells[:RECORD_LENGTH])[:RECORD_LENGTH]
        return Rejected(self._account.source, line, reason, record)

    def _fit(self, row: Row) -> Row | Rejected | None:
        line, cells = row
        width = len(self.names)
        if not any(map(str.strip, cells)) or (self._titles and tuple(cells) in self._titles):
            return None
        if self._is_header(cells):
            if cells != self._header.cells:
                self.names = distinct_names(self._account.source, [tidy_name(cell) for cell in cells])
                self._account.warn("the header changes further down: each holds for the rows below it")
            else:
                self.names = self._header.names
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

    def _is_header(self, cells: list[str]) -> bool:
        if self._known.isdisjoint(cells[:3]):
            return False
        shared = [cell for cell in set(cells) & self._known if not cell.replace(".", "").isdigit()]
        worded = all(not cell[:1].isdigit() or cell in self._known for cell in cells)
        return cells == self._header.cells or (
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
