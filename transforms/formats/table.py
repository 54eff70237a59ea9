"""Where `decoding` (from bytes to cells) meets `meaning` (from cells to readings)."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.arrays import as_text, from_numpy, from_texts
from transforms.formats.readings import Rejected

RECORD_LENGTH = 300  # of a rejected record's text: enough to find it again
CELLS = "cells"  # the delimiter of a sheet
_RECORD_COLUMNS = 12


@dataclass(slots=True)
class Chunk:
    """Some rows of a table."""

    columns: dict[str, pa.Array]
    places: np.ndarray
    rejected: list[Rejected] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    def column(self, name: str) -> pa.Array:
        """All null where these rows lack the column, as JSON records may."""
        return self.columns[name] if name in self.columns else pa.nulls(len(self), pa.string())

    def cut(self, start: int, stop: int) -> "Chunk":
        columns = {name: column[start:stop] for name, column in self.columns.items()}
        return Chunk(columns, self.places[start:stop], [] if start else self.rejected)

    def take(self, rows: np.ndarray) -> "Chunk":
        picked = from_numpy(rows)
        return Chunk({name: column.take(picked) for name, column in self.columns.items()}, self.places[rows])

    def records(self, rows: np.ndarray) -> list[str]:
        """The start of each of these rows, as text."""
        picked = from_numpy(rows)
        shown = [c for c in self.columns.values() if not pa.types.is_nested(c.type)][:_RECORD_COLUMNS]
        cells = [as_text(column.take(picked)).to_pylist() for column in shown]
        return [",".join(cell or "" for cell in row)[:RECORD_LENGTH] for row in zip(*cells, strict=True)]


@dataclass(frozen=True, slots=True)
class Hints:
    """Types that a decoder may give columns where that is quicker. Text is always allowed instead."""

    types: Mapping[str, pa.DataType] = field(default_factory=dict)
    decimal: str = "."
    missing: Sequence[str] = ()


@dataclass(slots=True)
class Table:
    """Rows that can be read more than once, and their start, on which guesses rest."""

    account: Account
    sample: Chunk
    read: Callable[[Hints], Iterator[Chunk]]
    typed: bool = False  # its columns have types, and its text is as its writer meant it
    delimiter: str | None = None
    titles: list[list[str]] = field(default_factory=list)  # the rows above the data, but for the names
    # The file's other tables, by the line of their first header. All are here once this one has been read.
    others: Mapping[int, Callable[[Account], "Table"]] = field(default_factory=dict)
    former: Mapping[str, str] = field(default_factory=dict)  # names that version 0.1 gave columns instead
    read_part: Callable[[], Iterator[Chunk]] | None = None  # the rows of its source's part, if it can be cut

    @property
    def source(self) -> str:
        return self.account.source

    @property
    def outruns_sample(self) -> bool:
        return len(self.sample) >= sample_rows(len(self.sample.columns))


def sample_rows(columns: int) -> int:
    return max(limits.FEWEST_SAMPLE_ROWS, min(limits.SAMPLE_ROWS, limits.SAMPLE_CELLS // max(columns, 1)))


def take_sample(chunks: Iterable[Chunk]) -> Chunk:
    """The first rows, which are the same however they were cut into chunks."""
    held: list[Chunk] = []
    names: dict[str, None] = {}
    rows = rejected = 0
    for chunk in chunks:
        held.append(chunk)
        names.update(dict.fromkeys(chunk.columns))
        rows, rejected = rows + len(chunk), rejected + len(chunk.rejected)
        if rows >= sample_rows(len(names)) or rejected > limits.SLOW_BATCH_CELLS:
            break
    return join_chunks(held).cut(0, sample_rows(len(names)))


def join_chunks(chunks: Sequence[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    names = dict.fromkeys(name for chunk in chunks for name in chunk.columns)
    columns = {name: pa.concat_arrays([chunk.column(name) for chunk in chunks]) for name in names}
    places = np.concatenate([np.zeros(0, np.int64), *(chunk.places for chunk in chunks)])
    return Chunk(columns, places, [record for chunk in chunks for record in chunk.rejected])


def text_chunks(
    names: Sequence[str], rows: Iterable[tuple[int, Sequence[str]] | Rejected]
) -> Iterator[Chunk]:
    """Gather rows of text, each with its place, into chunks."""
    places: list[int] = []
    held: list[Sequence[str]] = []
    rejected: list[Rejected] = []

    def chunk() -> Chunk:
        cells = zip(*held, strict=True) if held else [()] * len(names)
        blank = from_texts([""] * len(held))  # shared, since a sheet may have thousands of empty columns
        columns = dict(zip(names, (from_texts(own) if any(own) else blank for own in cells), strict=True))
        return Chunk(columns, np.array(places, np.int64), rejected)

    for row in rows:
        if isinstance(row, Rejected):
            rejected.append(row)
        else:
            places.append(row[0])
            held.append(row[1])
        if len(held) * len(names) + len(rejected) >= limits.SLOW_BATCH_CELLS:
            yield chunk()
            places, held, rejected = [], [], []
    if held or rejected:
        yield chunk()


def long_table(account: Account, rows: Callable[[], Iterable[tuple[int, Sequence[str]] | Rejected]]) -> Table:
    """A table for a format that names its own sensors. Each row is a sensor, a time and a value."""

    def read(_: Hints) -> Iterator[Chunk]:
        return text_chunks(("sensor", "time", "value"), rows())

    return Table(account, take_sample(read(Hints())), read)


def tidy_name(cell: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", cell.replace("\N{NO-BREAK SPACE}", " ").rstrip("\0").strip())


def distinct_names(source: str, names: Sequence[str]) -> list[str]:
    """Column names with blanks called `column 3` and repeats called `flow (2)`."""
    limits.check_columns(source, len(names))
    taken, seen, distinct = set(names), Counter[str](), []
    for position, given in enumerate(names, 1):
        limits.check_name(source, given)
        name = base = given or f"column {position}"
        seen[base] += 1
        if seen[base] > 1 or not given:
            while name in taken:
                seen[base] += name != base or seen[base] == 1
                name = f"{base} ({seen[base]})"
            taken.add(name)
        distinct.append(name)
    return distinct
