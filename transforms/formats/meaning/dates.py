"""Dates and times from text, a column at a time.

Arrow reads ISO 8601. Other spellings are taken apart by Arrow's regular expressions, since its `strptime`
has no fractions of a second and lets 31 February through, and the libraries that guess work cell by cell.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from state.clock import DAY, SECOND
from transforms.formats.arrays import distinct, from_numpy, from_texts, matches, present, try_cast, view
from transforms.formats.meaning.local_time import offsets_around
from transforms.formats.zones import find_zone

EARLIEST, LATEST = -62_135_596_800 * SECOND + 2 * DAY, 253_402_300_800 * SECOND - 2 * DAY  # years 1 to 9999
CENTURY_PIVOT = 70  # two-digit years from here on are in the 1900s

_LETTER = "[a-zà-ž]"  # the class of all letters takes RE2 a tenth of a second to compile
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h-]?(?P<minute>\d{1,2})(?:[:.-]?(?P<second>\d{1,2})(?:[.,:](?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr)? ?"
    r"(?P<zone>(?:(?:utc|gmt) ?)?[+-]\d{1,2}(?::?\d\d)?|[a-z]{1,5}|[a-z]+/[a-z_/]+)?"
    r"(?: ?\(.*\)|\[.*\]| [a-z]{3,5})?"
)
_THEN_CLOCK = rf"(?:(?:t|[ _,@:-]+|,? at ){_CLOCK})?"
_WEEKDAY = rf"(?:{_LETTER}{{2,10}}\.?,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH_NAME = rf"(?P<name>{_LETTER}{{3,10}})\.?"
_EITHER_ORDER = rf"{_WEEKDAY}(?P<first>\d{{1,2}})[-/.] ?(?P<middle>\d{{1,2}})[-/.] ?{_YEAR}{_THEN_CLOCK}"
_SPELLINGS = (
    rf"{_WEEKDAY}(?P<year>\d{{4}})[-/.: 年](?P<month>\d{{1,2}})[-/.: 月](?P<day>\d{{1,2}})日?{_THEN_CLOCK}",
    _EITHER_ORDER,
    rf"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>\d\d)(?P<day>\d\d)(?:[t _-]?{_CLOCK})?",
    rf"{_WEEKDAY}(?P<day>\d{{1,2}})(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH_NAME}[-/, ]*{_YEAR}{_THEN_CLOCK}",
    rf"{_WEEKDAY}{_MONTH_NAME}[-/ ](?P<day>\d{{1,2}})(?:st|nd|rd|th)?[-/, ]+{_YEAR}{_THEN_CLOCK}",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH_NAME}(?:[-/ ](?P<day>\d{{1,2}}){_THEN_CLOCK})?",
    rf"(?P<year>\d{{4}})-d(?P<ordinal>\d{{1,3}}){_THEN_CLOCK}",
    r"(?P<year>\d{4})[-/m](?P<month>\d{1,2})",
    r"(?P<year>(?:1[6-9]|2[01])\d\d)(?P<month>\d\d)?",
    r"(?P<year>\d{4})-?w(?P<week>[0-4]\d|5[0-3])",
    r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])",
    r"(?P<month>\d{1,2})[-/](?P<year>\d{4})",
    rf"{_MONTH_NAME}[-/ ]{_YEAR}",
)
# Spellings with the clock before the year, and how to put it last; and of an interval, how to keep its start.
_REORDERINGS = (
    (r"^(.*\d:\d\d(?: ?[ap]m|z)?)(?: (?:-|\x{2013}|to) \d|/\d{4}-).*$", r"\1"),
    (r"^([a-z]{3} [a-z]{3} \d{1,2}) (\d\d:[\d:.]+(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2"),
    (r"^(\d{1,2}:[\d:.]+(?: ?[ap]m)?),? (\d+[-/.]\w+[-/.]\d+)$", r"\2 \1"),
)
# How the names of each month begin, in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "o[cktu]t", "nov", "d[eé][cz]|dic"),
)


@dataclass(slots=True)
class Times:
    """One column's times."""

    values: np.ndarray  # int64; meaningless where not `valid`
    valid: np.ndarray
    local: np.ndarray  # true where the value is what a clock showed, in a zone that the cell does not name

    def take(self, rows: np.ndarray) -> "Times":
        return Times(self.values[rows], self.valid[rows], self.local[rows])


def from_timestamps(column: pa.Array) -> Times:
    """Times from Arrow's own timestamps and dates."""
    if not pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("ms"), safe=False)
    raw, local = view(column, np.int64), np.full(len(column), column.type.tz is None)
    if column.type.unit == "ns":
        return Times(raw // 1_000, present(column), local)
    scale = {"s": SECOND, "ms": 1_000, "us": 1}[column.type.unit]
    valid = present(column) & (raw >= EARLIEST // scale) & (raw <= LATEST // scale)
    return Times(raw if scale == 1 else raw * scale, valid, local)


def as_iso(texts: pa.Array) -> pa.Array | None:
    """The column as timestamps, if all of it is ISO 8601, and either all or none of it has an offset."""
    return try_cast(texts, pa.timestamp("us"), pa.timestamp("us", "UTC"))


def parse_dates(texts: pa.Array, order: str = "day-first", zone_is_set: bool = False) -> Times:
    """Read each cell by the first spelling that fits. `order` is for dates like 01/02/03.

    A cell that names an unknown zone is valid only if `zone_is_set`, and then counts as local.
    """
    if (stamps := as_iso(texts)) is not None:
        return from_timestamps(stamps)
    texts, codes = distinct(texts)
    texts = _tidy(texts)
    times = Times(np.zeros(len(texts), np.int64), np.zeros(len(texts), bool), np.ones(len(texts), bool))
    left = np.flatnonzero(matches(texts, r"^.{0,40}\d\d.{0,80}$"))
    for spelling in _SPELLINGS:
        if not len(left):
            break
        parts = pc.extract_regex(texts.take(from_numpy(left)), f"^{spelling}$")
        fits = present(parts)
        if fits.any():
            found, rows = _assemble(parts.drop_null(), order, zone_is_set), left[fits]
            times.values[rows], times.valid[rows], times.local[rows] = found.values, found.valid, found.local
            left = left[~fits]
    return times.take(codes)


def stated_time(text: str, order: str | None) -> tuple[int, bool] | None:
    """The time in a title, and whether it is local, unless it cannot be read or may be read in two ways."""
    found = (parse_dates(from_texts([text]), o) for o in ([order] if order else ["day-first", "month-first"]))
    times = {(int(times.values[0]), bool(times.local[0])) for times in found if times.valid[0]}
    return times.pop() if len(times) == 1 else None


def depends_on_order(texts: pa.Array) -> np.ndarray:
    return matches(_tidy(texts), f"^{_EITHER_ORDER}$")


def parse_by_pattern(texts: pa.Array, pattern: str) -> Times:
    """Read cells by a `strptime` pattern."""
    texts, codes = distinct(texts)
    times = Times(np.zeros(len(texts), np.int64), np.zeros(len(texts), bool), np.ones(len(texts), bool))
    for row, text in enumerate(texts.to_pylist()):
        try:
            time = datetime.strptime(text.strip(), pattern)
        except (ValueError, re.error):
            continue
        since = time.replace(tzinfo=time.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
        times.values[row], times.local[row] = since // timedelta(microseconds=1), time.tzinfo is None
        times.valid[row] = EARLIEST <= times.values[row] <= LATEST
    return times.take(codes)


def _tidy(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_lower(pc.utf8_trim(pc.replace_substring_regex(texts, r"[\s\pZ]+", " "), " '"))
    for pattern, replacement in _REORDERINGS:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _integers(texts: pa.Array) -> np.ndarray:
    return view(pc.utf8_lpad(texts, 1, "0").cast(pa.int64()), np.int64)


def _assemble(parts: pa.StructArray, order: str, zone_is_set: bool) -> Times:
    part = {item.name: parts.field(item.name) for item in parts.type}
    days, valid = _days(part, order)
    if "hour" not in part:
        return Times(days * DAY, valid, np.ones(len(days), bool))
    hour, minute, second = (_integers(part[name]) for name in ("hour", "minute", "second"))
    fraction = _integers(pc.utf8_rpad(pc.utf8_slice_codeunits(part["fraction"], 0, 6), 6, "0"))
    halved = matches(part["half"], ".")
    valid &= (minute < 60) & (second <= 60) & (hour * 60 + minute <= 24 * 60) & ~(halved & (hour > 12))
    hour = np.where(halved, hour % 12 + 12 * matches(part["half"], "p"), hour)
    names, codes = distinct(part["zone"])
    zones = [find_zone(name.title()) if name else None for name in names.to_pylist()]
    offsets = [(zone and zone.utcoffset(None)) for zone in zones]
    local = np.array([offset is None for offset in offsets])[codes]
    if not zone_is_set:
        valid &= np.array([zone is not None for zone in zones])[codes] | ~matches(part["zone"], ".")
    east = np.array([offset // timedelta(seconds=1) if offset else 0 for offset in offsets])[codes]
    values = days * DAY + (hour * 3_600 + minute * 60 + second - east) * SECOND + fraction
    valid &= (values >= EARLIEST) & (values <= LATEST)
    for code, zone in enumerate(zones):
        if zone and offsets[code] is None and (rows := valid & (codes == code)).any():
            values[rows], local[rows] = values[rows] - offsets_around(zone, values[rows])[0], False
    return Times(values, valid, local)


def _days(part: dict[str, pa.Array], order: str) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and whether there is such a date."""
    if "first" in part:
        first, middle, last = part["first"], part["middle"], part["year"]
        part = {
            "day-first": {"day": first, "month": middle, "year": last},
            "month-first": {"month": first, "day": middle, "year": last},
            "year-first": {"year": first, "month": middle, "day": last},
        }[order]
    year = _integers(part["year"])
    year = np.where(matches(part["year"], r"\d{4}"), year, year + np.where(year < CENTURY_PIVOT, 2000, 1900))
    month, day = (
        np.where(matches(part[name], "."), _integers(part[name]), 1) if name in part else np.ones_like(year)
        for name in ("month", "day")
    )
    if "name" in part:
        month = np.select([matches(part["name"], f"^(?:{start})") for start in _MONTHS], range(1, 13))
    if "quarter" in part:
        month = 3 * _integers(part["quarter"]) - 2
    if "ordinal" in part:
        day = _integers(part["ordinal"])
    months = (year - 1970) * 12 + month - 1
    start, stop = (
        (months + later).astype("M8[M]").astype("M8[D]").astype(np.int64)
        for later in (0, 12 if "ordinal" in part else 1)
    )
    if "week" in part:  # week 1 starts on the Monday before 5 January
        start = (start + 6) // 7 * 7 - 3 + 7 * (_integers(part["week"]) - 1)
        stop = start + 1
    return start + day - 1, (year > 1) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= stop - start)
