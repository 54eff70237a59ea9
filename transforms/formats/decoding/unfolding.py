"""Tables whose rows have no single time, rewritten so that they do."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from state.clock import DAY, SECOND
from transforms.formats import limits
from transforms.formats.arrays import as_text, floats, from_numpy, from_texts, is_text, matches, present
from transforms.formats.decoding.cells import Look, look
from transforms.formats.meaning import words
from transforms.formats.meaning.dates import stated_time
from transforms.formats.options import ReadOptions
from transforms.formats.table import Chunk, Hints, Table, take_sample

_CLOCK = (
    r"(?i)^\s*(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)?\s*$"
)
_DATE = re.compile(r"\b(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{4})(?!\d)")
_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"
_FEWEST_ACROSS = 3


def unfolded(table: Table, options: ReadOptions) -> Table:
    """The table itself, unless it has one of the shapes below. Naming the time's column turns this off."""
    if len(table.sample) and not table.sample.columns:
        raise limits.UnusableFileError(f"{table.account.source} holds only empty records: export it again")
    if options.time or options.time_format or not len(table.sample):
        return table
    across = _times_across(table) or _months_across(table)
    return across or _a_time_each(table) or _clock_only(table, options) or table


def _rewritten(table: Table, rewrite: Callable[[Iterator[Chunk]], Iterator[Chunk]]) -> Table:
    def read(_: Hints) -> Iterator[Chunk]:
        return rewrite(table.read(Hints()))

    return replace(table, sample=take_sample(read(Hints())), read=read, read_part=None)


def _stacked(
    chunks: Iterator[Chunk], names: list[str], label: Callable[[Chunk, np.ndarray], dict]
) -> Iterator[Chunk]:
    """A row for each cell of these columns. `label` makes the other columns, for cells in that order."""
    step = max(limits.SLOW_BATCH_CELLS // len(names), 1)
    for whole in chunks:
        for chunk in (whole.cut(start, start + step) for start in range(0, max(len(whole), 1), step)):
            order = np.arange(len(chunk) * len(names)).reshape(len(names), -1).T.ravel()
            columns = label(chunk, order) | {"value": _cells(chunk, names, order)}
            yield Chunk(columns, chunk.places.repeat(len(names)), chunk.rejected)


def _cells(chunk: Chunk, names: list[str], order: np.ndarray) -> pa.Array:
    return pa.concat_arrays([as_text(chunk.column(name)) for name in names]).take(from_numpy(order))


def _times_across(table: Table) -> Table | None:
    """The columns are named by dates, or by times of day beside a column of dates."""
    names = list(table.sample.columns)
    if look(names[-1]) != Look.TIME and look(names[len(names) // 2]) != Look.TIME:
        return None
    times = [name for name in names if look(name) == Look.TIME]
    others = [name for name in names if look(name) != Look.TIME]
    dated = any(_holds_times(table, name) for name in others[:32])
    clocks = [
        match[0] for name in times if (match := re.match(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?(?= ?-|$)", name))
    ]
    if len(times) < _FEWEST_ACROSS or (dated and len(clocks) < len(times)):
        return None
    spelt = from_texts(clocks if dated else times)
    others = [name for name in others if not _holds_only_numbers(table, name) or name == names[0]]

    def label(chunk: Chunk, order: np.ndarray) -> dict[str, pa.Array]:
        rows = from_numpy(order % max(len(chunk), 1))
        # The first column names the row's sensor, whatever its heading.
        heading = {} if dated or not others else {others[0]: "sensor"}
        renamed = {"time": "time.", "value": "value."} | heading
        kept = {renamed.get(name, name): chunk.column(name).take(rows) for name in others}
        return kept | {"time": spelt.take(from_numpy(order // max(len(chunk), 1)))}

    table.account.left_out.update(
        {n: "not a time" for n in names if look(n) != Look.TIME and n not in others}
    )
    table.account.warn(
        "its columns are times, so each cell is read as a row: set read.time if they are sensors"
    )
    return _rewritten(table, lambda chunks: _stacked(chunks, times, label))


def _months_across(table: Table) -> Table | None:
    """A row a year, and a column a month."""
    year, *months = list(table.sample.columns)[:13]
    if "".join(name[:3].lower() for name in months) != _MONTHS or words.plain(year) not in ("year", "yr"):
        return None

    def label(chunk: Chunk, order: np.ndarray) -> dict[str, pa.Array]:
        month, row = np.divmod(order, max(len(chunk), 1))
        return {"year": chunk.column(year).take(from_numpy(row)), "month": from_numpy(month + 1)}

    table.account.left_out.update(dict.fromkeys(list(table.sample.columns)[13:], "not a month"))
    return _rewritten(table, lambda chunks: _stacked(chunks, months, label))


def _a_time_each(table: Table) -> Table | None:
    """Each sensor has its own column of times before it."""
    names = [n for n in table.sample.columns if not re.fullmatch(r"column \d+", n) or _first_looks(table, n)]
    times, values = names[::2], names[1::2]
    if len(times) < 2 or len(times) != len(values) or not all(_holds_times(table, name) for name in times):
        return None
    alike = len({re.sub(r"[\W\d]", "", name) for name in times}) == 1 or all(map(words.names_time, times))
    if not alike or any(_holds_times(table, name) for name in values):
        return None

    def label(chunk: Chunk, order: np.ndarray) -> dict[str, pa.Array]:
        sensors = from_texts(values).take(from_numpy(order // max(len(chunk), 1)))
        return {"sensor": sensors, times[0]: _cells(chunk, times, order)}

    def rewrite(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        for chunk in _stacked(chunks, values, label):  # the shorter columns end in blanks
            times_filled, values_filled = (matches(chunk.columns[n], r"\S") for n in (times[0], "value"))
            rows = np.flatnonzero(times_filled | values_filled)
            yield replace(chunk.take(rows), rejected=chunk.rejected)

    return None if times[0] in ("sensor", "value") else _rewritten(table, rewrite)


def _clock_only(table: Table, options: ReadOptions) -> Table | None:
    """The rows have a time of day and no date. A day ends where the clock falls back by over twelve hours."""
    columns = table.sample.columns
    texts = [name for name in list(columns)[:4] if is_text(columns[name].type) and _holds_times(table, name)]
    if not texts or matches(as_text(columns[texts[0]]), _CLOCK).mean() <= 0.5:
        return None
    name = texts[0]
    dates = r"date|datum|fecha|day|year|yr|yy|doy|stamp|epoch"
    others = [other for other in list(columns)[:64] if other != name]
    if any(re.search(rf"\b({dates})\b", words.plain(n)) or _holds_times(table, n) for n in others):
        return None
    start = _first_day(table, options)

    def rewrite(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        day, last = start, 0
        for chunk in chunks:
            clock, valid = _clock_times(as_text(chunk.column(name)))
            if valid.any():
                days = day + DAY * np.cumsum(np.diff(clock[valid], prepend=last) < -DAY // 2)
                day, last = days[-1], clock[valid][-1]
                clock[valid] += days
            stamps = pc.if_else(from_numpy(valid), from_numpy(clock), pa.nulls(len(chunk), pa.int64()))
            yield replace(chunk, columns=chunk.columns | {name: stamps.cast(pa.timestamp("us"))})

    return _rewritten(table, rewrite)


def _first_day(table: Table, options: ReadOptions) -> int:
    titles = [" ".join(row)[:1000] for row in table.titles]
    for text in [*titles, table.source.rpartition("/")[2].replace("_", " ")]:
        for date in _DATE.findall(text):
            if day := stated_time(date, options.date_order):
                table.account.warn(f"its rows have no date, so the first is put on {date}")
                return day[0]
    table.account.warn("its rows have no date, so the first is put on 1970-01-01")
    return 0


def _clock_times(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    parts = pc.extract_regex(texts, _CLOCK)
    valid, parts = present(parts), parts.drop_null()
    hour, minute, second = (
        floats(pc.utf8_lpad(pc.replace_substring(parts.field(name), ",", "."), 1, "0"))
        for name in ("hour", "minute", "second")
    )
    half = parts.field("half")
    hour = np.where(matches(half, "."), hour % 12 + 12 * matches(half, "[pP]"), hour)
    clock = np.zeros(len(texts), np.int64)
    clock[valid] = np.rint((hour * 3600 + minute * 60 + second) * SECOND)
    return clock, valid


def _first_looks(table: Table, name: str) -> set[Look]:
    return {look(cell or "") for cell in as_text(table.sample.columns[name][:3]).to_pylist()} - {Look.BLANK}


def _holds_times(table: Table, name: str) -> bool:
    return Look.TIME in _first_looks(table, name)


def _holds_only_numbers(table: Table, name: str) -> bool:
    is_label = words.CODE.fullmatch(words.plain(name)) or words.names_time(name)
    return _first_looks(table, name) == {Look.NUMBER} and not is_label
