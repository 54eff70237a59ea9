"""Which kind of file this is, by its content, and the tables in it."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice

from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.collecting import Exclusions
from transforms.formats.decoding import columnar, json_files, workbook
from transforms.formats.decoding.delimited import open_delimited
from transforms.formats.decoding.dialect import Dialect
from transforms.formats.decoding.influx_csv import flux_dialect, open_flux
from transforms.formats.decoding.sources import Source
from transforms.formats.decoding.text import Text, as_utf8, open_text
from transforms.formats.line_protocol import looks_like_line_protocol, records_in
from transforms.formats.options import ReadOptions
from transforms.formats.table import Table

_MAGIC = {b"PAR1": "parquet", b"ARROW1": "arrow", b"PK\x03\x04": "xlsx"}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file",
    rb"SQLite format": "an SQLite database",
    rb"%PDF": "a PDF document",
    rb'"TOB[123]"': "a Campbell logger's binary table",
    rb"(?i)\s*<(?:\?xml|!doctype|html|table)": "a web page or an XML document",
    rb"(?s).{257}ustar": "a tar archive",
}
_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]]|\[\s*(?:"[^"\n]*"|[\d.]+)\s*,)')
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
_MOST_CONTROLS = 0.02  # random bytes have four times this share


@dataclass(frozen=True, slots=True)
class Entry:
    """A file or a sheet, yet to be opened. Line protocol opens as text, all else as a table."""

    name: str
    open: Callable[[Account], Table | Text]


def entries_of(source: Source, options: ReadOptions, stack: ExitStack) -> Iterator[Entry]:
    if _binary_format(source.start(8), options) != "xlsx":
        yield Entry(source.name, partial(_open, source, options, stack))
        return
    try:
        book = workbook.open_workbook(source, stack)
    except limits.UnusableFileError as error:
        yield Entry(source.name, partial(_fail, error))
        return
    sheets = workbook.chosen_sheets(book, source.name, options.sheet)
    for sheet in sheets:
        name = f"{source.name}/{sheet.title}" if len(sheets) > 1 else source.name
        yield Entry(name, partial(_open_sheet, sheet, options))


def _fail(error: Exception, _: Account) -> Table:
    raise error


def _open_sheet(sheet: object, options: ReadOptions, account: Account) -> Table:
    _note_format("xlsx", options, account)
    why = "as set" if options.sheet else "all that show are read"
    account.guess("sheet", getattr(sheet, "title", ""), why)
    return workbook.open_sheet(sheet, options, account)


def _binary_format(start: bytes, options: ReadOptions) -> str | None:
    return options.format or next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)


def _note_format(kind: str, options: ReadOptions, account: Account) -> None:
    account.guess("format", kind, "as set" if options.format else "by its content")


def _open(source: Source, options: ReadOptions, stack: ExitStack, account: Account) -> Table | Text:
    start = source.start(limits.HEAD_BYTES)
    kind = _binary_format(start, options)
    if kind in ("parquet", "arrow"):
        _note_format(kind, options, account)
        return (columnar.open_arrow if kind == "arrow" else columnar.open_parquet)(source, stack, account)
    text = open_text(source, start, options.encoding, account)
    decoded = as_utf8(start if text.encoding == "utf-8" else next(text.pieces(), b""))
    if kind is None:
        _check_is_text(source.name, start, decoded)
        if _JSON.match(bare := json_files.COMMENTS.sub(b"", decoded)):
            kind = "json-lines" if json_files.is_json_lines(bare) else "json"
    head = [] if kind in ("json", "json-lines") else text.head()
    flux = flux_dialect(head)
    kind = kind or ("influx-csv" if flux else "line-protocol" if _is_line_protocol(head) else "csv")
    _note_format(kind, options, account)
    exclusions = Exclusions(options.ignore, options.bad_quality, account.left_out)
    match kind:
        case "json":
            return json_files.open_document(text, exclusions)
        case "json-lines":
            return json_files.open_lines(text, exclusions)
        case "influx-csv":
            return open_flux(text, flux or Dialect(), exclusions)
        case "line-protocol":
            return text
    return open_delimited(text, head, options)


def _is_line_protocol(head: list[str]) -> bool:
    records = (record for _, record in records_in(line.rstrip("\r\n").encode() for line in head))
    lines = list(islice((r for r in records if r.strip() and not r.startswith((b"#", b"CREATE "))), 20))
    return 2 * sum(map(looks_like_line_protocol, lines)) > len(lines)


def _check_is_text(source: str, start: bytes, decoded: bytes) -> None:
    kind = next((kind for magic, kind in _FOREIGN.items() if re.match(magic, start)), None)
    if kind is None and len(_CONTROLS.findall(decoded[:4096])) > 4 + _MOST_CONTROLS * len(decoded[:4096]):
        kind = "neither text nor a known kind of table"
    if kind:
        raise limits.UnusableFileError(f"{source} is {kind}: save its data as CSV, .xlsx or Parquet")
