"""Readings from files, globs and folders, and from tables in memory."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from state.errors import WavecrestError
from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.agreement import Agreement, Survey, agree
from transforms.formats.collecting import Exclusions, Unit
from transforms.formats.conventions import Conventions, Form
from transforms.formats.decoding.columnar import open_memory
from transforms.formats.decoding.opening import Entry, entries_of
from transforms.formats.decoding.sources import open_sources
from transforms.formats.decoding.text import Text
from transforms.formats.decoding.unfolding import unfolded
from transforms.formats.line_protocol import read_lines
from transforms.formats.meaning import words
from transforms.formats.meaning.convert import convert_table
from transforms.formats.meaning.date_order import AmbiguousDatesError
from transforms.formats.meaning.layout import Layout, find_layout
from transforms.formats.meaning.sentinels import Sentinels
from transforms.formats.naming import (
    Sketch,
    name_sensors,
    origin_of,
    path_of,
    recalled_prefix,
    sketch,
)
from transforms.formats.options import ReadOptions
from transforms.formats.paths import WHOLE, InputFile, Part, find_files
from transforms.formats.readings import Readings, Rejected
from transforms.formats.table import Table

__all__ = ["Account", "Reader", "entries_in", "read_files", "read_table"]

_UNITS: dict[str | None, Unit] = {
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
}


def read_files(
    inputs: Sequence[str | InputFile],
    options: ReadOptions,
    accounts: list[Account] | None = None,
    conventions: Conventions | None = None,
) -> Iterator[Readings]:
    """Stream the readings of all inputs. `accounts` gains an entry for each table in them.

    `conventions` says how earlier runs read theirs, and gains what these show.
    """
    with ExitStack() as stack:
        entries = [entry for file in find_files(inputs) for entry in entries_in(file, options, stack)]
        reader = Reader(options, [] if accounts is None else accounts, conventions or Conventions())
        yield from reader.read_all(entries)


def entries_in(file: InputFile, options: ReadOptions, stack: ExitStack, part: Part = WHOLE) -> list[Entry]:
    sources = open_sources(file, options.max_expansion, stack, part)
    return [entry for source in sources for entry in entries_of(source, options, stack)]


def read_table(
    table: pa.Table, options: ReadOptions, source: str = "table", accounts: list[Account] | None = None
) -> Iterator[Readings]:
    """The readings of a table in memory, by the rules for files."""
    entry = Entry(source, lambda account: open_memory(table, account))
    return Reader(options, [] if accounts is None else accounts, Conventions()).read_all([entry])


class Reader:
    """Reads all the input, or one piece of it. `home` is the command's working directory, if not this one."""

    def __init__(
        self, options: ReadOptions, accounts: list[Account], conventions: Conventions, home: str | None = None
    ) -> None:
        self.options, self.accounts, self.conventions = options, accounts, conventions
        self.quantities = set(conventions.quantities)
        self.usable = False  # whether there has been a reading
        self.fault: WavecrestError | None = None  # the first reason why there may be none
        self._agreed, self._known, self._first = Agreement(), set(conventions.sensors), len(accounts)
        self._home = home or str(Path.cwd())

    def read_all(self, entries: list[Entry]) -> Iterator[Readings]:
        yield from self.read(entries, self.compare(entries))
        self.finish()

    def compare(self, entries: list[Entry]) -> Agreement:
        if len(entries) > 1 or self.options.name_by_file:
            return agree(partial(self.survey, entries), self.options.name_by_file)
        return Agreement()

    def survey(self, entries: list[Entry], doubtful: list[str] | None, order: str | None) -> Survey:
        self._agreed, found = Agreement(order=order), Survey([entry.name for entry in entries])
        chosen = set(found.entries if doubtful is None else doubtful)
        for entry in (entry for entry in entries if entry.name in chosen):
            try:
                found.orders += self._sketch(entry, found.sketches)
            except AmbiguousDatesError:
                if doubtful is not None:
                    raise
                found.doubtful.append(entry.name)
        found.quantities = sorted(self.quantities)
        return found

    def read(self, entries: list[Entry], agreed: Agreement, part: Part = WHOLE) -> Iterator[Readings]:
        """Of a later part, the accounts tell only what is to be added to those of the first."""
        self._agreed = agreed
        self.quantities.update(agreed.quantities)
        waiting = deque((entry, entry.name) for entry in entries)
        while waiting:
            entry, file = waiting.popleft()
            self.accounts.append(account := Account(entry.name))
            others: Mapping[int, Callable[[Account], Table]] = {}
            try:
                table = entry.open(account)
                if isinstance(table, Table) and entry.name == file:
                    others = table.others
                for readings in _watched(self._read(table, file, part), account):
                    self.usable = self.usable or not np.isnan(readings.values).all()
                    if readings.rejected and not self.usable:
                        self.fault = self.fault or _nothing_usable(readings.rejected[0])
                    yield readings
            except limits.UnusableFileError as error:
                self.fault = self.fault or error
                others = others if account.layout else {}  # prose has no tables
                if not part.number and (not agreed.alone or others or entry.name != file):
                    account.warn(f"left out: {error}")
                    account.rejected += 1
                    yield _no_readings(Rejected(entry.name, 0, str(error), ""))
            waiting.extendleft(
                (Entry(f"{file} from line {n}", others[n]), file) for n in sorted(others)[::-1]
            )

    def finish(self) -> None:
        """Once all the input has been read."""
        accounts = self.accounts[self._first :]
        if not self.usable:
            raise self.fault or WavecrestError(f"{accounts[0].source} holds no reading: check the export")
        self.conventions.quantities = sorted(self.quantities)
        for name in self.options.ignore:
            if not any(name in account.left_out for account in accounts):
                accounts[0].warn(f"read.ignore names {limits.quoted(name)}, which no input has")

    def _sketch(self, entry: Entry, sketches: list[Sketch]) -> list[str]:
        """Add the entry's sketch, and give the order of its dates if they show one."""
        try:
            table = entry.open(account := Account(entry.name))
            if isinstance(table, Text):
                return []
            table, layout, _, _ = self._understand(table, entry.name, alone=False)
        except limits.UnusableFileError:
            return []
        if self.options.name_by_file is None and (own := sketch(table, layout, self.options)):
            sketches.append(own)
        return [layout.time.order] if "date_order" in account.guesses else []

    def _understand(
        self, table: Table, file: str, alone: bool
    ) -> tuple[Table, Layout, Form | None, ReadOptions]:
        table = unfolded(table, options := self.options)
        if form := self.conventions.recall(origin_of(file), table.sample.columns, path_of(file, self._home)):
            options = options.model_copy(update=form.settings | _lasting(options))
        layout = find_layout(table, options, alone=alone, order=self._agreed.order, form=form)
        if layout.quantity and (quantity := words.plain(layout.quantity)) not in words.VALUE:
            self.quantities.add(quantity)
        return table, layout, form, options

    def _read(self, opened: Table | Text, file: str, part: Part) -> Iterator[Readings]:
        if isinstance(opened, Text):
            return iter(()) if part.number else _line_protocol(opened, self.options, self.conventions)
        table, layout, form, options = self._understand(opened, file, self._agreed.alone)
        layout.prefix, origin = self._agreed.prefixes.get(file, ""), origin_of(file)
        if form and options.name_by_file is not False and (form.prefix or options.name_by_file is None):
            layout.prefix = recalled_prefix(file, self._home, layout.prefix, form)
        if layout.prefix:
            why = "as set" if options.name_by_file else "other files have the same columns for other sensors"
            table.account.guess("name_by_file", True, why)
        name_sensors(layout, table, form, self._known, len(self.quantities) > 1)
        self.conventions.forms.append(_form_of(layout, table.account, origin, options, form))
        if form and layout.tags != form.tags:
            table.account.warn(
                f"its sensors are told apart by {layout.tags}, and in earlier runs by {form.tags}"
            )
        return convert_table(table, layout, options, self.conventions, part)


def _lasting(options: ReadOptions) -> dict[str, Any]:
    """The settings that were given and that hold in later runs too, whatever their files show."""
    return {key: given for key in ("tags", "sentinels") if (given := getattr(options, key)) is not None}


def _form_of(layout: Layout, account: Account, origin: str, options: ReadOptions, form: Form | None) -> Form:
    """It keeps the columns that an earlier table had and this one lacks."""
    is_shown = options.date_order or "date_order" in account.guesses
    order = layout.time.order if is_shown else form.date_order if form else None
    decimals = (form.decimals if form else {}) | layout.decimals
    quality = {name: codes for name, (codes, _) in layout.quality.items()}
    naming = (layout.tags, layout.constants, decimals, layout.names)
    return Form(origin, layout.prefix, layout.time.columns, order, *naming, quality, _lasting(options))


def _line_protocol(text: Text, options: ReadOptions, conventions: Conventions) -> Iterator[Readings]:
    def batches() -> Iterator[Readings]:
        lines = (line for block in text.blocks() for line in block.splitlines())
        exclusions = Exclusions(options.ignore, options.bad_quality, text.account.left_out)
        return read_lines(lines, text.source.name, _UNITS.get(options.time_format), exclusions)

    text.account.layout = "long"
    sentinels = Sentinels(options.sentinels, batches, text.account, conventions)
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
