"""How a table's rows get their times, once that has been decided."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from state.clock import DAY, SECOND
from transforms.formats.arrays import as_text, decoded, from_numpy, joined, matches, present, try_cast, view
from transforms.formats.meaning.dates import (
    EARLIEST,
    LATEST,
    Times,
    from_timestamps,
    parse_by_pattern,
    parse_dates,
)
from transforms.formats.meaning.numbers import parse_numbers
from transforms.formats.table import Chunk

NANOSECONDS = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}
NANOSECONDS |= {"minutes": 60 * 10**9, "hours": 3_600 * 10**9, "days": 86_400 * 10**9}
LARGEST_TICK = 2**53
SERIAL_1970 = 25_569  # spreadsheets count days from 1899-12-30


@dataclass(frozen=True, slots=True)
class Part:
    """One of the columns that make up a time, and how it is spelt when they are joined."""

    column: str
    before: str = " "
    width: int = 0  # zeros fill it to this width, so that 30 is 00:30


@dataclass(frozen=True, slots=True)
class TimeRule:
    parts: tuple[Part, ...]
    format: str  # as the setting `time_format`
    order: str = "day-first"
    zone: str | None = None
    decimal: str = "."
    resolution: int = SECOND  # serial days are rounded to this, since they are saved with few digits
    start: tuple[int, bool] | None = None  # that elapsed times count from, and whether it is a local time

    @property
    def columns(self) -> list[str]:
        return [part.column for part in self.parts]

    @property
    def in_ticks(self) -> bool:
        return self.format in ("ticks", "rows")

    def texts(self, chunk: Chunk) -> pa.Array:
        """The time of each row as one text."""
        first, *rest = (as_text(chunk.column(name)) for name in self.columns)
        if not rest:
            return first
        # A date that was once a spreadsheet cell often carries a midnight, and whole numbers a ".0".
        first = pc.replace_substring_regex(first, r"(?:\.0)?\s*$", "")
        date = pc.replace_substring_regex(first, r"[ T]0?0:00(?::00)?(?:\.0+)?$", "")
        # Before a zone, the midnight is the time of day.
        pieces = [pc.if_else(from_numpy(matches(rest[0], r"^\s*\d")), date, first)]
        for part, cells in zip(self.parts[1:], rest, strict=True):
            cells = pc.replace_substring_regex(pc.utf8_trim_whitespace(cells), r"^(\d+)\.0$", r"\1")
            filled = pc.utf8_lpad(cells, part.width, "0")
            # A part that is blank must spoil the time, not pass for midnight.
            pieces += [part.before, pc.if_else(from_numpy(matches(cells, ".")), filled, joined(cells, "?"))]
        return joined(*pieces)

    def times(self, chunk: Chunk) -> Times:
        if self.format == "rows":
            return _absolute(chunk.places, np.ones(len(chunk), bool))
        column = decoded(chunk.column(self.columns[0]))
        if len(self.parts) == 1 and (pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)):
            return from_timestamps(column)
        if self.format == "text":
            return parse_dates(self.texts(chunk), self.order, self.zone is not None)
        if "%" in self.format:
            return parse_by_pattern(self.texts(chunk), self.format)
        if self.format == "serial":
            return self._serial_days(sum(self._numbers(chunk.column(name)) for name in self.columns))
        return _from_years(self._numbers(column)) if self.format == "years" else self._counted(column)

    def _numbers(self, column: pa.Array) -> np.ndarray:
        numbers = parse_numbers(column, self.decimal)
        if numbers.unit_codes is None:
            return numbers.values
        return np.where(np.array(numbers.units)[numbers.unit_codes] == "", numbers.values, np.nan)

    def _serial_days(self, days: np.ndarray | int) -> Times:
        valid = (np.asarray(days) > 0) & (np.asarray(days) < LATEST / DAY)
        steps = np.rint((np.where(valid, days, 0) - SERIAL_1970) * (DAY / self.resolution))
        return Times(steps.astype(np.int64) * self.resolution, valid, np.ones(len(valid), bool))

    def _counted(self, column: pa.Array) -> Times:
        """Ticks, or units of time since 1970. Whole numbers stay exact, which nanoseconds need."""
        whole, valid = _whole_numbers(column)
        low, high = (-LARGEST_TICK, LARGEST_TICK) if self.in_ticks else (EARLIEST, LATEST)
        unit = NANOSECONDS.get(self.format, 1_000)
        scale = max(unit // 1_000, 1)
        whole = whole // 1_000 if unit == 1 else whole
        valid &= (whole >= low // scale) & (whole <= high // scale)
        values = whole * scale
        if not valid.all():
            rows = np.flatnonzero(~valid)
            numbers = self._numbers(column.take(from_numpy(rows))).clip(-1e30, 1e30) * (unit / 1_000)
            fits = (
                (numbers >= low) & (numbers <= high) & ((numbers == np.rint(numbers)) | (not self.in_ticks))
            )
            values[rows[fits]], valid[rows[fits]] = np.rint(numbers[fits]), True
        start, local = self.start or (0, False)
        return Times(values + start if start else values, valid, np.full(len(values), local))


def _from_years(years: np.ndarray) -> Times:
    """As in 2020.25, which is a quarter of the way through 2020."""
    valid = (years >= 2) & (years < 9_999)
    fraction, whole = np.modf(np.where(valid, years, 1970))
    start, end = (
        (whole.astype(np.int64) - 1970 + n).astype("M8[Y]").astype("M8[s]").astype(np.int64) for n in (0, 1)
    )
    return _absolute((start + np.rint(fraction * (end - start)).astype(np.int64)) * SECOND, valid)


def _absolute(values: np.ndarray, valid: np.ndarray) -> Times:
    return Times(values, valid, np.zeros(len(values), bool))


def _whole_numbers(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    if (whole := try_cast(column, pa.int64())) is not None:
        return view(whole, np.int64), present(whole)
    texts = pc.utf8_trim_whitespace(as_text(column))
    values, valid = np.zeros(len(column), np.int64), matches(texts, r"^-?[1-8]?\d{1,18}$")
    values[valid] = view(texts.filter(from_numpy(valid)).cast(pa.int64()), np.int64)
    return values, valid
