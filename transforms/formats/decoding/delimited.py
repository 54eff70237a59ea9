"""Delimited text. Each block goes the quickest way that fits it.

Arrow converts a clean block as it parses it. It hands on a block with odd cells as text, and a block with
odd rows is split in Python.
"""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.csv

from transforms.formats.account import Account
from transforms.formats.arrays import whole
from transforms.formats.decoding.dialect import (
    LINES_IN_A_CELL,
    Dialect,
    Row,
    declared_delimiter,
    find_dialects,
)
from transforms.formats.decoding.header import COMMENT, Header, account_for, find_header, stacked_names
from transforms.formats.decoding.rows import RowFitter, Sections, is_cut_off
from transforms.formats.decoding.text import Text
from transforms.formats.limits import UnusableFileError
from transforms.formats.options import DELIMITER_NAMES, ReadOptions
from transforms.formats.table import Chunk, Hints, Table, take_sample

_THREADS = min(os.cpu_count() or 1, 8)
_IN_CACHE = 1 << 20  # bytes that Arrow parses and then converts


def open_delimited(text: Text, head: list[str], options: ReadOptions) -> Table:
    declared = declared_delimiter(head)
    lines = ["\n", *head[1:]] if declared else head
    found = [
        (dialect, find_header(text.source.name, list(dialect.rows(lines)), options))
        for dialect in find_dialects(lines, options.delimiter or declared)
    ]
    dialect, header = max(found, key=lambda pair: pair[1].fits)
    why = "its first line says so" if declared else "it splits the rows best"
    name = {mark: name for name, mark in reversed(DELIMITER_NAMES.items())}.get(dialect.delimiter)
    text.account.guess("delimiter", name or dialect.delimiter, "as set" if options.delimiter else why)
    account_for(header, options, text.account)
    if dialect.is_spaced and header.line and not header.fits:
        raise _misfit(text, header)
    if dialect.is_spaced and header.line:
        header = stacked_names(header, lines, text.source.name)
    rows = [cells for line, cells in dialect.rows(lines) if line >= header.data_line and len(cells) > 1]
    rows = [row for row in rows[:-1][:200] if not COMMENT.match(row[0])]

    def open_section(sections: Sections, own: Header, account: Account) -> Table:
        first_rows = rows if own is header else []
        read = _Reader(replace(text, account=account), dialect, sections, own, first_rows).read
        about = (dialect.delimiter, own.titles, sections.others, own.former)
        return Table(account, take_sample(read(Hints())), read, False, *about)

    return open_section(Sections([header], open_section), header, text.account)


def _misfit(text: Text, header: Header) -> UnusableFileError:
    return UnusableFileError(
        f"in {text.source.name}, line {header.line} has {len(header.cells)} names between its spaces, which "
        "is not the number of cells below it: put names that hold spaces in quotes, or set read.header_line "
        "(--header-line) to 0 to number the columns"
    )


@dataclass(frozen=True, slots=True)
class _Reader:
    text: Text
    dialect: Dialect
    sections: Sections
    header: Header
    first_rows: list[list[str]]

    def read(self, hints: Hints) -> Iterator[Chunk]:
        fitter = RowFitter(self.sections, self.header, self.text.account, self.dialect.delimiter)
        line = self.header.data_line
        for block, parsed in self._parsed(hints, fitter):
            if parsed is not None and fitter.names is self.header.names:
                columns = dict(zip(self.header.names, map(whole, parsed.columns), strict=True))
                yield Chunk(columns, np.arange(line, line + parsed.num_rows))
                line += parsed.num_rows
                continue
            lines = block.splitlines(keepends=True)
            rows = self.dialect.rows(map(bytes.decode, lines), line)
            is_whole = block.endswith((b"\n", b"\r"))
            yield from fitter.chunks(rows) if is_whole else self._end(list(rows), fitter)
            line += len(lines)

    def _end(self, rows: list[Row], fitter: RowFitter) -> Iterator[Chunk]:
        """The last rows of a file that does not end with a line ending."""
        line, cells = rows[-1]
        cut = (
            fitter.names is self.header.names
            and any(map(str.strip, cells))
            and not COMMENT.match(cells[0])
            and is_cut_off(cells, self.first_rows)
        )
        yield from fitter.chunks(rows[:-1] if cut else rows)
        if cut:
            yield Chunk({}, np.zeros(0, np.int64), [fitter.reject(line, cells, "the last line is cut off")])

    def _parsed(self, hints: Hints, fitter: RowFitter) -> Iterator[tuple[bytes, pa.Table | None]]:
        """The blocks in order, parsed ahead on all cores. Most passes end at the first, so it goes alone."""
        blocks = self._blocks()
        for block in blocks:
            yield block, self._parse(block, hints, fitter)
            break
        with ThreadPoolExecutor(_THREADS) as pool:
            ahead = deque[tuple[bytes, Future[pa.Table | None]]]()
            for later in chain(blocks, [None]):
                if later is not None:
                    ahead.append((later, pool.submit(self._parse, later, hints, fitter)))
                while len(ahead) > (0 if later is None else _THREADS):
                    block, future = ahead.popleft()
                    yield block, future.result()

    def _blocks(self) -> Iterator[bytes]:
        """The data, in blocks that do not end inside a quoted cell."""
        to_skip, carried, quote = self.header.data_line - 1, b"", self.dialect.quote.encode()
        for block in self.text.blocks():
            if to_skip:
                lines = block.splitlines(keepends=True)
                block, to_skip = b"".join(lines[to_skip:]), max(to_skip - len(lines), 0)
            block, carried = carried + block, b""
            if quote in block and np.count_nonzero(np.frombuffer(block, np.uint8) == quote[0]) % 2:
                cut = _start_of_open_row(block, quote)
                block, carried = block[:cut], block[cut:]
            if block:
                yield block
        if carried:
            yield carried

    def _parse(self, block: bytes, hints: Hints, fitter: RowFitter) -> pa.Table | None:
        """None unless each line is one row of the right length."""
        dialect, names = self.dialect, self.header.names
        quoted = dialect.quote.encode() in block
        padded = quoted and f"{dialect.delimiter} {dialect.quote}".encode() in block
        if dialect.is_spaced or dialect.wrapped or padded or not block.endswith((b"\n", b"\r")):
            return None
        lines = _count_lines(block)
        if lines * len(names) > 4 * len(block):  # mostly blank lines, each of which Arrow would fill out
            return None
        piece = len(block) + 1 if quoted else max(_IN_CACHE, 1024 * len(names))
        reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=piece, column_names=names)
        parsing = pyarrow.csv.ParseOptions(
            delimiter=dialect.delimiter, quote_char=dialect.quote, ignore_empty_lines=False
        )
        texts = dict.fromkeys(names, pa.string())
        for types in [hints.types, {}] if hints.types else [{}]:
            converting = pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=texts | dict(types),
                null_values=hints.missing,
                decimal_point=hints.decimal,
            )
            try:
                table = pyarrow.csv.read_csv(pa.BufferReader(block), reading, parsing, converting)
            except pa.ArrowInvalid:
                continue
            is_plain = table.num_rows == lines and (types or not fitter.may_hold_header(table))
            return table.combine_chunks() if is_plain else None
        return None


def _count_lines(block: bytes) -> int:
    codes = np.frombuffer(block, np.uint8)
    ends = codes == ord("\n")
    if b"\r" in block:
        returns = codes == ord("\r")
        returns[:-1] &= ~ends[1:]
        ends |= returns
    return int(np.count_nonzero(ends))


def _start_of_open_row(block: bytes, quote: bytes) -> int:
    """The start of the last line with an odd number of quotes, if it is near the end; or else the end."""
    end = len(block)
    for _ in range(LINES_IN_A_CELL):
        start = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
        if start and block.count(quote, start, end) % 2:
            return start
        end = start
    return len(block)
