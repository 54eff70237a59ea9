"""From a table whose layout is known to readings."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from transforms.formats import limits
from transforms.formats.arrays import as_text, from_numpy, is_number, matches, stacked
from transforms.formats.conventions import Conventions
from transforms.formats.limits import quoted
from transforms.formats.meaning.dates import Times
from transforms.formats.meaning.layout import Layout, hints_for, kind_of
from transforms.formats.meaning.local_time import LocalClock, repeated_night_hour
from transforms.formats.meaning.numbers import parse_numbers
from transforms.formats.meaning.quality import without_bad
from transforms.formats.meaning.sentinels import Sentinels
from transforms.formats.meaning.strays import Strays
from transforms.formats.meaning.tags import SEPARATOR, name_rows
from transforms.formats.meaning.units import means_kelvin, unify_units
from transforms.formats.options import ReadOptions
from transforms.formats.paths import Part
from transforms.formats.readings import Readings, Rejected
from transforms.formats.table import RECORD_LENGTH, Chunk, Table
from transforms.formats.zones import find_zone


def convert_table(
    table: Table, layout: Layout, options: ReadOptions, conventions: Conventions, part: Part
) -> Iterator[Readings]:
    """The readings of one part of a table. What is judged by the whole table still is."""
    hints, units = hints_for(table, layout, options), conventions.units

    def chunks(given: Iterable[Chunk] | None = None) -> Iterator[Chunk]:
        return (cut for chunk in given or table.read(hints) for cut in _manageable(chunk, layout))

    def all_times() -> Iterator[np.ndarray]:
        return (times.values[times.valid] for times in map(layout.time.times, chunks()))

    def all_readings() -> Iterator[Readings]:
        own = replace(layout, decimals=dict(layout.decimals))
        return map(Converter(table, own, options, dict(units)).convert, chunks())

    converter = Converter(table, layout, options, units)
    if not options.keep_strays:
        first = layout.time.times(table.sample)
        converter.strays = Strays(first.values[first.valid], layout.time.in_ticks, all_times)
    sentinels = Sentinels(options.sentinels, all_readings, table.account, conventions)
    # Local times are told apart by the order of all rows, so such a table is not cut.
    own = table.read_part() if table.read_part and not layout.time.zone else None
    for chunk in chunks(own) if own or not part.number else ():
        readings = converter.convert(chunk)
        sentinels.blank(readings)
        table.account.bad_quality += converter.bad_quality
        yield readings


def _manageable(chunk: Chunk, layout: Layout) -> Iterator[Chunk]:
    """Cut up a chunk whose values are text, since each of them may become a rejected record."""
    texts = sum(not is_number(own.type) for name, own in chunk.columns.items() if name in layout.decimals)
    rows = max(limits.SLOW_BATCH_CELLS // texts, 256) if texts else len(chunk)
    if len(chunk) <= rows:
        yield chunk
    else:
        yield from (chunk.cut(start, start + rows) for start in range(0, len(chunk), rows))


class Converter:
    """Turns the chunks of one table into readings, in order."""

    def __init__(self, table: Table, layout: Layout, options: ReadOptions, units: dict[str, str]) -> None:
        self.bad_quality = 0  # readings of the last chunk
        self.strays: Strays | None = None
        self._table, self._layout, self._options = table, layout, options
        self._units = units
        self._kelvin: dict[str, bool] = {}
        self._clock = None
        if layout.time.zone and (zone := find_zone(layout.time.zone)):
            first = layout.time.times(table.sample)
            steps = np.diff(first.values[first.valid])
            self._clock = LocalClock(zone, newest_first=bool(np.sum(steps < 0) > np.sum(steps > 0)))

    def convert(self, chunk: Chunk) -> Readings:
        self._admit_new_columns(chunk)
        rejected = list(chunk.rejected)
        series, codes = self._series(chunk)
        times = self._layout.time.times(chunk)
        keep = times.valid.copy()
        rejected += self._without_times(chunk, ~keep)
        for faulty, reason in self._faults(times, series, codes):
            rejected += self._reject(chunk, np.flatnonzero(faulty & keep), reason)
            keep &= ~faulty
        stamps = times.values
        if not keep.all():
            rows = np.flatnonzero(keep)
            chunk, stamps = chunk.take(rows), stamps[rows]
            used, codes = np.unique(codes[rows], return_inverse=True)
            series = [series[code] for code in used] if self._layout.tags else series
        decimals = self._layout.decimals
        names = [name for name in decimals if name in chunk.columns] or [next(iter(decimals))]
        sensors = self._sensors(series, names)
        chunk, self.bad_quality = without_bad(chunk, names, self._layout.quality, self._options.bad_quality)
        values = self._values(chunk, names, sensors, codes, rejected)
        rejected.sort(key=lambda record: record.place)
        count, places = len(values), chunk.places
        if not self._layout.tags:
            codes = np.arange(count, dtype=np.int32)[:, None]
        else:
            if count > 1:
                codes = np.add.outer(np.arange(count) * len(series), codes)
                stamps, places = np.tile(stamps, count), np.tile(places, count)
            codes, values = codes.astype(np.int32, copy=False).reshape(1, -1), values.reshape(1, -1)
        source, in_ticks = self._table.source, self._layout.time.in_ticks
        return Readings(sensors, codes, stamps[None], values, places[None], source, in_ticks, rejected)

    def _admit_new_columns(self, chunk: Chunk) -> None:
        left_out, decimals = self._table.account.left_out, self._layout.decimals
        for name in [name for name in chunk.columns if name not in self._table.sample.columns]:
            if name in decimals or name in left_out:
                continue
            kind = kind_of(chunk.columns[name], self._options.missing)
            if kind == "numbers" and self._layout.takes_new_columns and name not in self._options.ignore:
                decimals[name] = self._options.decimal or "."
                limits.check_columns(self._table.source, len(decimals))
            elif name in self._options.ignore:
                left_out[name] = "ignored, as set"
            elif kind != "empty":
                left_out[name] = "not the column of values" if kind == "numbers" else kind

    def _series(self, chunk: Chunk) -> tuple[list[str], np.ndarray]:
        if not self._layout.tags:
            return [""], np.zeros(len(chunk), np.int32)
        return name_rows(chunk, self._layout.tags, not self._table.typed, self._layout.constants)

    def _sensors(self, series: list[str], names: list[str]) -> list[str]:
        """The names for the first column of values, then those for the next."""
        prefix, columns = self._layout.prefix, [self._layout.names.get(name, name) for name in names]
        return [SEPARATOR.join(filter(None, (prefix, name, column))) for column in columns for name in series]

    def _faults(self, times: Times, series: list[str], codes: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """Rows that cannot be used, and why. On the way, local times become UTC."""
        if self._layout.tags:
            lengths = np.fromiter(map(len, series), int, len(series))
            if not lengths.all() and not self._layout.constants.keys() >= {*self._layout.tags}:
                yield (lengths == 0)[codes], "it names no sensor"
            if lengths.max(initial=0) > limits.NAME_LENGTH:
                reason = f"its sensor's name is longer than {limits.NAME_LENGTH:,} characters"
                yield (lengths > limits.NAME_LENGTH)[codes], reason
        shown = times.values if times.valid.all() else times.values[times.valid]
        if self.strays and (strays := self.strays.find(shown)) is not None:
            reason = "its time is far from that of all other rows (read.keep_strays keeps such rows)"
            yield _spread(strays, times.valid), reason
        if self._clock:
            rows = np.flatnonzero(local := times.valid & times.local)
            times.values = times.values.copy()
            times.values[rows], skipped = self._clock.to_utc(
                times.values[rows], lambda row: series[codes[rows[row]]]
            )
            yield _spread(skipped, local), f"clocks in {self._layout.time.zone} skipped its time"
        elif not self._layout.tags and times.local.any() and (time := repeated_night_hour(shown)) is not None:
            self._table.account.warn(
                f"times repeat at {np.datetime64(time, 'us').astype('M8[m]')}, as local clocks do when "
                "summer time ends: if so, set read.timezone (--timezone), or the repeats count as duplicates"
            )

    def _without_times(self, chunk: Chunk, rows: np.ndarray) -> list[Rejected]:
        """Reject these rows, but for blank ones, which are no records."""
        if not rows.any():
            return []
        chunk = chunk.take(np.flatnonzero(rows))
        rule = self._layout.time
        filled = np.zeros(len(chunk), bool)
        for name in (*rule.columns, *self._layout.tags, *self._layout.decimals):
            filled |= matches(as_text(chunk.column(name)), r"\S")
        chunk = chunk.take(np.flatnonzero(filled))
        texts = [(text or "").strip() for text in rule.texts(chunk).to_pylist()]
        reasons = [f"its time cannot be read: {quoted(text)}" if text else "it has no time" for text in texts]
        records = chunk.records(np.arange(len(chunk)))
        rows_of = zip(chunk.places.tolist(), reasons, records, strict=True)
        return [Rejected(self._table.source, *row) for row in rows_of]

    def _reject(self, chunk: Chunk, rows: np.ndarray, reason: str) -> list[Rejected]:
        records = zip(chunk.places[rows].tolist(), chunk.records(rows), strict=True) if len(rows) else ()
        return [Rejected(self._table.source, place, reason, record) for place, record in records]

    def _values(
        self, chunk: Chunk, names: list[str], sensors: list[str], codes: np.ndarray, rejected: list[Rejected]
    ) -> np.ndarray:
        """One row of values a column. A bad cell is rejected alone."""
        each = len(sensors) // len(names)
        numeric = stacked([chunk.column(name) for name in names]) if len(chunk) else None
        values = np.empty((len(names), len(chunk))) if numeric is None else numeric

        def reject(position: int, bad: np.ndarray, reason: str) -> None:
            rows = np.flatnonzero(bad)
            cells = as_text(chunk.column(names[position]).take(from_numpy(rows))).to_pylist()
            for place, code, cell in zip(chunk.places[rows].tolist(), codes[rows], cells, strict=True):
                record = f"{sensors[position * each + code][:100]}: {cell}"[:RECORD_LENGTH]
                rejected.append(Rejected(self._table.source, place, f"{reason}: {quoted(cell)}", record))

        for position, name in enumerate(names if numeric is None else ()):
            numbers = parse_numbers(chunk.column(name), self._layout.decimals[name], self._options.missing)
            if numbers.bad is not None and numbers.bad.any():
                reject(position, numbers.bad, "its value is not a number")
            if numbers.units and numbers.bad is not None:
                own = sensors[position * each : (position + 1) * each]
                numbers.bad[:] = False
                unify_units(numbers, own, codes, self._units, self._means_kelvin(name))
                reject(position, numbers.bad, "its unit is not that of the sensor's other readings")
                self._table.account.units.update({s: self._units[s] for s in own if s in self._units})
            values[position] = numbers.values
        if (infinite := np.isinf(values)).any():
            for position in np.flatnonzero(infinite.any(axis=1)).tolist():
                reject(position, infinite[position], "its value is not finite")
            values[infinite] = np.nan
        return values

    def _means_kelvin(self, name: str) -> bool:
        if name not in self._kelvin:
            self._kelvin[name] = means_kelvin(parse_numbers(self._table.sample.column(name)))
        return self._kelvin[name]


def _spread(found: np.ndarray, where: np.ndarray) -> np.ndarray:
    spread = np.zeros(len(where), bool)
    spread[where] = found
    return spread
