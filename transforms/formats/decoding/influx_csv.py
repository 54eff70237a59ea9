"""The CSV of InfluxDB's Flux queries, annotated or not. Sensors are named as from line protocol."""

from collections.abc import Iterator

from transforms.formats.collecting import Exclusions, series_name
from transforms.formats.decoding.cells import Look, look
from transforms.formats.decoding.dialect import Dialect, declared_delimiter
from transforms.formats.decoding.text import Text
from transforms.formats.readings import Rejected
from transforms.formats.table import RECORD_LENGTH, Table, long_table

_OWN_COLUMNS = {"", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement"}
_NUMERIC = {"double", "long", "unsignedLong", "boolean"}


def flux_dialect(head: list[str]) -> Dialect | None:
    """The dialect in which one of the first lines is the header of a Flux table."""
    for line in [line for line in head[:12] if "_time" in line]:
        for mark in filter(None, (declared_delimiter(head), ",", ";", "\t")):
            if _is_header(Dialect(mark).split(line)):
                return Dialect(mark)
    return None


def open_flux(text: Text, dialect: Dialect, exclusions: Exclusions) -> Table:
    def rows() -> Iterator[tuple[int, tuple[str, str, str]] | Rejected]:
        notes: dict[str, list[str]] = {}
        columns = None
        for line, cells in dialect.rows(map(bytes.decode, text.lines())):
            if cells[0].startswith("#"):
                notes[cells[0]] = cells
            elif "_time" in cells and _is_header(cells):
                columns, notes = _Columns(cells, notes, exclusions), {}
            elif columns and any(cells) and len(cells) >= columns.width:
                yield from ((line, reading) for reading in columns.readings(cells))
            elif columns and any(cells):
                record = dialect.delimiter.join(cells)[:RECORD_LENGTH]
                yield Rejected(text.source.name, line, "it has fewer cells than its table's header", record)

    return long_table(text.account, rows)


def _is_header(cells: list[str]) -> bool:
    return "_time" in cells and bool({"table", "_field", "_measurement"} & set(cells))


class _Columns:
    """One table's columns. After a pivot it has no `_value`, and a column for each field."""

    def __init__(self, names: list[str], notes: dict[str, list[str]], exclusions: Exclusions) -> None:
        self.width = max(position for position, name in enumerate(names) if name) + 1
        self._names, self._exclusions = names, exclusions
        self._defaults = {n: c for n, c in zip(names, notes.get("#default", ()), strict=False) if n and c}
        self._types = dict(zip(names, notes.get("#datatype", ()), strict=False))
        groups = zip(names, notes.get("#group", ()), strict=False)
        self._grouped = {name for name, cell in groups if cell.lower() == "true"}
        self._free = [name for name in names if name not in _OWN_COLUMNS and not exclusions.drops(name)]

    def readings(self, cells: list[str]) -> Iterator[tuple[str, str, str]]:
        row = self._defaults | {name: cell for name, cell in zip(self._names, cells, strict=False) if cell}
        free = [name for name in self._free if name in row]
        if "_value" in self._names:
            tags, fields = free, {row.get("_field", "value"): row.get("_value", "")}
        else:
            fields = {name: row[name] for name in free if self._is_field(name, row[name])}
            tags = [n for n in free if n not in fields and (n in self._grouped or not self._grouped)]
        labels = {name: row[name] for name in tags}
        for field, value in fields.items():
            parts = (row["_measurement"], field) if "_measurement" in row else (field, "value")
            if not self._exclusions.drops(field):
                yield series_name(*parts, labels, self._exclusions), row.get("_time", ""), value

    def _is_field(self, name: str, cell: str) -> bool:
        return self._types[name] in _NUMERIC if name in self._types else look(cell) == Look.NUMBER
