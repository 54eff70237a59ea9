"""Readings from files, globs and folders, and from tables in memory."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa

from state.errors import WavecrestError
from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.collecting import Unit
from transforms.formats.decoding.columnar import open_memory
from transforms.formats.decoding.opening import Entry, entries_of
from transforms.formats.decoding.sources import open_sources
from transforms.formats.decoding.text import Text
from transforms.formats.decoding.unfolding import unfolded
from transforms.formats.line_protocol import read_lines
from transforms.formats.meaning import words
from transforms.formats.meaning.convert import convert_table
from transforms.formats.meaning.date_order import AmbiguousDatesError
from transforms.formats.meaning.layout import find_layout
from transforms.formats.meaning.sentinels import Sentinels
from transforms.formats.naming import Sketch, find_prefixes, sketch
from transforms.formats.options import ReadOptions
from transforms.formats.paths import find_files
from transforms.formats.readings import Readings, Rejected

__all__ = ["Account", "read_files", "read_table"]

_UNITS: dict[str | None, Unit] = {
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
}
_LINES_A_BATCH = 50_000


def read_files(
    inputs: Sequence[str], options: ReadOptions, accounts: list[Account] | None = None
) -> Iterator[Readings]:
    """Stream the readings of all inputs. `accounts` gains an entry for each file, or each sheet of one."""
    with ExitStack() as stack:
        entries = [
            entry
            for path in find_files(inputs)
            for source in open_sources(path, options.max_expansion, stack)
            for entry in entries_of(source, options, stack)
        ]
        yield from _Reading(options, [] if accounts is None else accounts).of(entries)


def read_table(
    table: pa.Table, options: ReadOptions, source: str = "table", accounts: list[Account] | None = None
) -> Iterator[Readings]:
    """The readings of a table in memory, by the rules for files."""
    entry = Entry(source, lambda account: open_memory(table, account))
    return _Reading(options, [] if accounts is None else accounts).of([entry])


@dataclass(slots=True)
class _Reading:
    """One pass over all inputs, with what they have to agree on."""

    options: ReadOptions
    accounts: list[Account]
    order: str | None = None  # of the dates, where all files that show one show the same
    prefixes: dict[str, str] = field(default_factory=dict)
    quantities: set[str] = field(default_factory=set)  # the names of long tables' columns of values
    units: dict[str, str] = field(default_factory=dict)

    def of(self, entries: list[Entry]) -> Iterator[Readings]:
        if len(entries) > 1 or self.options.name_by_file:
            self._compare(entries)
        usable, fault = False, None
        for entry in entries:
            self.accounts.append(account := Account(entry.name))
            try:
                for readings in _watched(self._read(entry, account, len(entries) == 1), account):
                    usable = usable or not np.isnan(readings.values).all()
                    if readings.rejected and not usable:
                        fault = fault or _nothing_usable(readings.rejected[0])
                    yield readings
            except limits.UnusableFileError as error:
                fault = fault or error
                if len(entries) > 1:
                    account.warn(f"left out: {error}")
                    account.rejected += 1
                    yield _no_readings(Rejected(entry.name, 0, str(error), ""))
        if not usable:
            raise fault or WavecrestError(f"{entries[0].name} holds no reading: check the export")

    def _compare(self, entries: list[Entry]) -> None:
        sketches, orders, doubtful = list[Sketch](), set[str](), list[Entry]()
        for entry in entries:
            try:
                orders.update(self._sketch(entry, sketches))
            except AmbiguousDatesError:
                doubtful.append(entry)
        self.order = orders.pop() if len(orders) == 1 else None
        for entry in doubtful:
            self._sketch(entry, sketches)
        self.prefixes = find_prefixes([entry.name for entry in entries], sketches, self.options.name_by_file)

    def _sketch(self, entry: Entry, sketches: list[Sketch]) -> list[str]:
        """Add the entry's sketch, and give the order of its dates if they show one."""
        try:
            table = entry.open(account := Account(entry.name))
            if isinstance(table, Text):
                return []
            table = unfolded(table, self.options)
            layout = find_layout(table, self.options, alone=False, order=self.order)
        except limits.UnusableFileError:
            return []
        if layout.is_long and (quantity := words.plain(min(layout.decimals))) not in words.VALUE:
            self.quantities.add(quantity)
        if self.options.name_by_file is None and (own := sketch(table, layout, self.options)):
            sketches.append(own)
        return [layout.time.order] if "date_order" in account.guesses else []

    def _read(self, entry: Entry, account: Account, alone: bool) -> Iterator[Readings]:
        table = entry.open(account)
        if isinstance(table, Text):
            return _line_protocol(table, self.options)
        table = unfolded(table, self.options)
        layout = find_layout(table, self.options, alone=alone, order=self.order)
        layout.keeps_quantity = len(self.quantities) > 1
        prefix = self.prefixes.get(entry.name, "")
        if prefix:
            why = (
                "as set"
                if self.options.name_by_file
                else "other files have the same columns for other sensors"
            )
            account.guess("name_by_file", True, why)
        return convert_table(table, layout, self.options, self.units, prefix)


def _line_protocol(text: Text, options: ReadOptions) -> Iterator[Readings]:
    def batches() -> Iterator[Readings]:
        first = 1
        for block in text.blocks():
            lines = iter(block.splitlines())
            while batch := list(islice(lines, _LINES_A_BATCH)):
                yield read_lines(batch, text.source.name, first, _UNITS.get(options.time_format))
                first += len(batch)

    text.account.layout = "long"
    sentinels = Sentinels(options.sentinels, batches, text.account)
    for readings in batches():
        sentinels.blank(readings)
        yield readings


def _watched(batches: Iterator[Readings], account: Account) -> Iterator[Readings]:
    """Count what is rejected, and give up on a file in which everything is."""
    in_a_row = 0
    for readings in batches:
        if readings.rejected:
            account.rejected += len(readings.rejected)
            in_a_row = in_a_row + len(readings.rejected) if np.isnan(readings.values).all() else 0
            if in_a_row > limits.REJECTED_IN_A_ROW:
                last = readings.rejected[-1]
                raise WavecrestError(
                    f"{account.source} has more than {limits.REJECTED_IN_A_ROW:,} unusable records in a row, "
                    f"which is the limit (line {last.place}: {last.reason}): cut them out of the file"
                )
        else:
            in_a_row = 0
        yield readings


def _nothing_usable(first: Rejected) -> WavecrestError:
    return WavecrestError(
        f"{first.source} holds no usable reading (line {first.place}: {first.reason}): mend the file, or "
        "name its columns in read.time and read.values"
    )


def _no_readings(rejected: Rejected) -> Readings:
    codes, whole = np.zeros((1, 0), np.int32), np.zeros((1, 0), np.int64)
    return Readings([], codes, whole, np.zeros((1, 0)), whole, rejected.source, rejected=[rejected])
