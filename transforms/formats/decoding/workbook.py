"""The sheets of an .xlsx workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

from state.errors import WavecrestError
from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.decoding.dialect import Row
from transforms.formats.decoding.header import Header, account_for, find_header
from transforms.formats.decoding.rows import RowFitter, Sections
from transforms.formats.decoding.sources import Source, unreadable
from transforms.formats.options import ReadOptions
from transforms.formats.table import CELLS, Table, take_sample

_LAST_ROW = 1_048_576  # of any sheet
# Times that were filled down by adding 1/24 drift by a few milliseconds from the whole second.
_DRIFT = timedelta(milliseconds=5)


def open_workbook(source: Source, stack: ExitStack) -> Any:
    import openpyxl  # slow to import

    path = Path(source.seekable(stack))
    file = stack.enter_context(path.open("rb"))
    with _reading(source.name):
        members = zipfile.ZipFile(file).infolist()
        if not any(m.filename.startswith("xl/") and "workbook.xml" in m.filename for m in members):
            raise limits.UnusableFileError(
                f"{source.name} is an archive with neither a table nor an .xlsx workbook in it: save the "
                "data as .xlsx or CSV"
            )
        unpacked = sum(member.file_size for member in members)
        limits.check_expansion(source.name, source.size, unpacked, source.max_expansion)
        return openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)


def chosen_sheets(book: Any, source: str, wanted: str | None) -> list[Any]:
    """The sheet that was asked for, or all that are not hidden."""
    sheets = [s for s in book.worksheets if (s.title == wanted if wanted else s.sheet_state == "visible")]
    if not sheets:
        names = ", ".join(limits.quoted(sheet.title) for sheet in book.worksheets[:20])
        raise WavecrestError(f"{source} has no such sheet: set read.sheet (--sheet) to one of {names}")
    return sheets


def open_sheet(sheet: Any, options: ReadOptions, account: Account) -> Table:
    """The cells are held in memory, since a sheet is slow to parse and cannot be very long."""
    with _reading(account.source):
        rows = _rows(sheet, account.source)
        head = _head(rows)
        width = min(sorted(len(cells) for _, cells in head)[-2:], default=0)  # a lone note may stand far out
        head = list(_padded(head, width, account.source))
    header = find_header(account.source, head, options)
    account_for(header, options, account)

    def open_section(sections: Sections, own: Header, account: Account) -> Table:
        with _reading(account.source):
            every = chain(head, rows) if own is header else _rows(sheet, account.source)
            data = _padded((row for row in every if row[0] >= own.data_line), len(own.names), account.source)
            chunks = list(RowFitter(sections, own, account).chunks(data))
        return Table(
            account, take_sample(chunks), lambda _: iter(chunks), False, CELLS, own.titles, sections.others
        )

    return open_section(Sections([header], open_section), header, account)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """openpyxl warns of styles that it lacks, and has no error of its own for a damaged file."""
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except WavecrestError:
            raise
        except MemoryError:
            raise WavecrestError(f"{source} does not fit in memory: save it as CSV") from None
        except Exception as error:
            raise unreadable(source, error) from error


def _head(rows: Iterator[Row]) -> list[Row]:
    head, cells = [], 0
    for row in islice(rows, limits.HEAD_LINES):
        head.append(row)
        if (cells := cells + len(row[1])) > limits.BATCH_CELLS // 8:
            break
    return head


def _padded(rows: Iterable[Row], width: int, source: str) -> Iterator[Row]:
    for count, (line, cells) in enumerate(rows):
        _check_cells(source, count * width)
        yield line, cells + [""] * (width - len(cells))


def _check_cells(source: str, count: int) -> None:
    if count > limits.SHEET_CELLS:
        raise WavecrestError(
            f"{source} spans more than {limits.SHEET_CELLS:,} cells, which is the limit: save it as CSV"
        )


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    count = 0
    sheet.reset_dimensions()  # many writers state them wrongly
    for line, values in zip(range(1, _LAST_ROW + 1), sheet.iter_rows(values_only=True), strict=False):
        _check_cells(source, count := count + len(values))
        cells = ["" if value is None else _text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        near = value + _DRIFT
        whole = near.replace(microsecond=0)
        return (whole if near - whole < 2 * _DRIFT else value).isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        hours, seconds = divmod(round(value.total_seconds()), 3600)
        return f"{hours:02}:{seconds // 60:02}:{seconds % 60:02}"
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", str(value)):
        return f"{value}0"  # unlike a cell of text, this cannot be a number in the thousands
    return str(value)
