"""Which columns hold the time, and in what form."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa

from state.clock import DAY, SECOND
from transforms.formats.arrays import as_text, decoded, is_number, is_text, matches, try_cast
from transforms.formats.conventions import Form
from transforms.formats.limits import UnusableFileError, quoted
from transforms.formats.meaning import words
from transforms.formats.meaning.date_order import settle_order
from transforms.formats.meaning.dates import stated_time
from transforms.formats.meaning.numbers import parse_numbers
from transforms.formats.meaning.time_rule import NANOSECONDS, Part, TimeRule
from transforms.formats.options import ReadOptions
from transforms.formats.table import Chunk, Table
from transforms.formats.zones import UNKNOWN_ZONE, zone_named_in

_CLOCK_CELL = (
    r"(?i)^\s*\d{1,2}(?:[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?| ?[ap]m)\s*(?:z|[+-][\d:]+)?\s*$"
)
# Seconds since 1970 reach 1e8 in 1973 and 1e11 in the year 5138, so the size tells the unit.
_EPOCHS = (("nanoseconds", 1e17), ("microseconds", 1e14), ("milliseconds", 1e11), ("seconds", 1e8))
_SERIAL_DAYS = (20_000, 80_000)  # 1954 to 2119
_UNITS_IN_NAMES = {
    "nanoseconds": r"\b(ns|nanos(econds)?)\b",
    "microseconds": r"\b([uµμ]s|micros(econds)?)\b",
    "milliseconds": r"\b(ms|millis(econds)?)\b",
    "minutes": r"(time|elapsed)( in)? (mins?|minutes)$",
    "hours": r"(time|elapsed)( in)? (h|hrs?|hours)$",
    "days": r"(time|elapsed)( in)? (d|days)$",
    "seconds": r"\b(s|secs?|seconds|elapsed)\b",
}
_UNNAMED_COLUMNS_TRIED = 32
_START = re.compile(
    r"(?i)[#\s]*(?:start\w*[ _]?)?(date ?(?:and |/)? ?time|date|time|start\w*)(?: at)?[:=\s]+(\d[^\t]*)"
)
_LONGEST_RUN = 1e8 * SECOND  # elapsed times are shorter, and times since 1970 longer


def find_time(
    table: Table, names: list[str], options: ReadOptions, order: str | None, form: Form | None
) -> TimeRule | None:
    """The rule for a table's times, if it has any. `order` is that of other files' dates."""
    if options.time_format == "rows":
        return TimeRule((), "rows")
    plain = {name: words.plain(name) for name in names}
    candidates: Iterable[tuple[Part, ...]]
    candidates = [_given(options.time, plain)] if options.time else _candidates(table.sample, plain)
    if form and not options.time and form.time and form.time[0] in plain:  # wherever it stands tonight
        candidates = chain(
            (p for p in _candidates(table.sample, plain) if p[0].column == form.time[0]), candidates
        )
    for parts in candidates:
        zone = options.timezone or _zone_in_header(table, [part.column for part in parts])
        rule = _rule_for(table, parts, options, zone)
        if rule is not None:
            rule = rule if options.time else _with_companions(table.sample, rule, plain)
            if rule.format == "text" and not options.date_order:
                rule = settle_order(table, rule, order, form.date_order if form else None)
            rule = _from_stated_start(table, rule, options)
            _account_for(table, rule, options)
            return rule
    return None


def no_time_error(table: Table, options: ReadOptions) -> UnusableFileError:
    sample = table.sample
    named = options.time or [name for name in sample.columns if words.TIME.search(words.plain(name))]
    if named and not pa.types.is_nested(sample.column(named[0]).type):
        return UnusableFileError(
            f"in {table.source}, column {quoted(named[0])} does not hold dates that can be read, such as "
            f"{quoted(as_text(sample.column(named[0]))[0].as_py())} at line {sample.places[0]}: set "
            "read.time_format to a pattern like '%d.%m.%Y %H:%M', or name the right columns in read.time"
        )
    shown = ", ".join(quoted(name, 30) for name in list(sample.columns)[:8])
    return UnusableFileError(
        f"{table.source} has no column of times among {shown}: name it in read.time (--time), or set "
        "read.time_format to rows if each row is one tick"
    )


def _given(names: Sequence[str], plain: dict[str, str]) -> tuple[Part, ...]:
    return _calendar_parts({name: plain[name] for name in names}) or tuple(map(Part, names))


def _candidates(sample: Chunk, plain: dict[str, str]) -> Iterator[tuple[Part, ...]]:
    """Columns that may be the time, the likeliest first."""
    yield from ((Part(name),) for name in plain if plain[name] == "tick")
    named = [name for name in plain if words.TIME.search(plain[name])]
    # `timestamp` comes before `time of maximum`, and dates before numbers such as `time (s)`.
    named.sort(key=lambda name: (_holds_small_numbers(sample, name), not words.TIME.match(plain[name])))
    yield from ((Part(name),) for name in named if not _holds_small_numbers(sample, name))
    if parts := _calendar_parts(plain):
        yield parts
    others = [name for name in plain if name not in named and not is_number(sample.columns[name].type)]
    others = [name for name in others if try_cast(sample.columns[name], pa.float64()) is None]
    yield from ((Part(name),) for name in others[:_UNNAMED_COLUMNS_TRIED] if not _holds_numbers(sample, name))
    if not any(not _holds_numbers(sample, name) for name in named):
        yield from ((Part(name),) for name in named if _holds_small_numbers(sample, name))
    for position, name in enumerate(plain):
        weakly_named = words.PERHAPS_TIME.fullmatch(plain[name])
        if (weakly_named or position < 2) and _runs_like_time(sample, name, bool(weakly_named)):
            yield (Part(name),)


def _finite(sample: Chunk, name: str) -> np.ndarray:
    """The column's numbers, or none if it is mostly something else."""
    kind = decoded(sample.columns[name]).type
    if not (is_number(kind) or is_text(kind)):
        return np.zeros(0)
    numbers = parse_numbers(sample.columns[name])
    finite = np.isfinite(numbers.values)
    if numbers.unit_codes is not None:
        finite &= np.array(numbers.units)[numbers.unit_codes] == ""
    bad = 0 if numbers.bad is None else int((numbers.bad | ~np.isnan(numbers.values) & ~finite).sum())
    return numbers.values[finite] if finite.sum() > bad else np.zeros(0)


def _holds_numbers(sample: Chunk, name: str) -> bool:
    return len(_finite(sample, name)) > 0


def _holds_small_numbers(sample: Chunk, name: str) -> bool:
    numbers = _finite(sample, name)
    return len(numbers) > 0 and np.median(numbers) < _SERIAL_DAYS[0]


def _runs_like_time(sample: Chunk, name: str, named: bool) -> bool:
    """Steadily up or down; and without a name to go by, of a size that only dates have."""
    numbers = _finite(sample, name)
    steps = np.diff(numbers.clip(-1e30, 1e30))
    if not steps.any() or max(np.mean(steps >= 0), np.mean(steps <= 0)) < 0.9:
        return False
    middle = np.median(numbers)
    return named or middle > 1e7 or _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1]


def _calendar_parts(plain: dict[str, str]) -> tuple[Part, ...]:
    """Year, month, day, hour and so on, each in a column of its own."""
    found: list[Part] = []
    for (unit, pattern), before in zip(words.DATE_PARTS.items(), " -- ::", strict=True):
        taken = [part.column for part in found]
        name = next((name for name in plain if name not in taken and pattern.fullmatch(plain[name])), None)
        if name is not None:
            found.append(Part(name, before))
        elif unit == "month" and (days := [n for n in plain if words.DAY_OF_YEAR.fullmatch(plain[n])]):
            return (found[0], Part(days[0], "-d"))
        else:
            break
    return tuple(found) if len(found) > 1 else ()


def _rule_for(
    table: Table, parts: tuple[Part, ...], options: ReadOptions, zone: str | None
) -> TimeRule | None:
    sample = table.sample
    column = decoded(sample.columns[parts[0].column])
    if pa.types.is_nested(column.type):
        return None
    rule = TimeRule(parts, options.time_format or "text", options.date_order or "day-first", zone)
    numbers = _finite(sample, parts[0].column)
    if len(numbers):
        commas = is_text(column.type) and matches(as_text(column), r"^\s*\d+,(?:\d\d?|\d{4,})\s*$").any()
        rule = replace(rule, decimal=options.decimal or ("," if commas else "."))
        if not options.time_format and len(parts) == 1:
            rule = replace(rule, format=_number_format(table, rule, numbers))
        if rule.format == "serial" and _finer_than_seconds(numbers):
            rule = replace(rule, resolution=1_000)
    orders = [rule.order] if options.date_order or rule.format != "text" else ["day-first", "month-first"]
    filled = matches(as_text(column), r"\S").sum()
    for order in orders:
        valid = replace(rule, order=order).times(sample).valid.sum()
        if valid and 2 * valid >= filled:
            return replace(rule, order=order)
    return None


def _number_format(table: Table, rule: TimeRule, numbers: np.ndarray) -> str:
    sample = table.sample
    name, middle = words.plain(rule.columns[0]), np.median(numbers)
    if name == "tick":
        return "ticks"
    # 20240131 and 202401311200 are dates; 2024 and 202401 are too, if the name says so.
    spelt = middle > 1e7 or re.search(r"\b(date|month|year|period)\b", name)
    if spelt and len(str(int(middle))) in (4, 6, 8, 10, 12, 14) and rule.times(sample).valid.mean() > 0.95:
        return "text"
    if re.search(r"\b(year|date)\b", name) and 1600 < middle < 2200:
        return "years"
    position, width = list(sample.columns).index(rule.columns[0]), len(sample.columns)
    name = " ".join(
        [name, *(words.plain(row[position][:20]) for row in table.titles[-1:] if len(row) == width)]
    )
    named = next((unit for unit, pattern in _UNITS_IN_NAMES.items() if re.search(pattern, name)), None)
    if not named and _SERIAL_DAYS[0] < np.percentile(numbers, 5) <= middle < _SERIAL_DAYS[1]:
        return "serial"
    return named or next((unit for unit, least in _EPOCHS if abs(middle) >= least), "seconds")


def _from_stated_start(table: Table, rule: TimeRule, options: ReadOptions) -> TimeRule:
    """Elapsed times count from the date and time that lines above the data give."""
    is_counted = rule.format in NANOSECONDS and table.titles
    if not is_counted or rule.times(table.sample).values[0] > _LONGEST_RUN:
        return rule
    lines = (_START.match("\t".join(row)[:200]) for row in table.titles)
    stated = {line[1].lower() == "time": line[2].strip() for line in lines if line}
    text = " ".join(stated[is_clock] for is_clock in sorted(stated))
    if start := stated_time(text, options.date_order):
        table.account.warn(f"its times are elapsed ones, and count from {text}, which the header gives")
    elif stated:
        table.account.warn(f"its times count from 1970, since {quoted(text)} is unclear: set read.date_order")
    return replace(rule, start=start)


def _finer_than_seconds(days: np.ndarray) -> bool:
    steps = np.diff(np.unique(days))
    return len(steps) > 0 and np.median(steps) < 0.9 * SECOND / DAY


def _with_companions(sample: Chunk, rule: TimeRule, plain: dict[str, str]) -> TimeRule:
    """Add the columns that hold the time of day, AM or PM, and the zone."""
    if rule.format not in ("text", "serial"):
        return rule
    times = rule.times(sample)
    names = list(plain)
    after = names.index(rule.columns[-1]) + 1
    near = names[after : after + 3] + names[max(after - 2, 0) : after - 1]
    near += [n for n in names if words.CLOCK.fullmatch(plain[n]) or words.ZONE.fullmatch(plain[n])]
    near = [n for n in near if n not in rule.columns and not pa.types.is_nested(sample.columns[n].type)]
    groups = [] if (times.values[times.valid] % DAY).any() else [_clocks(sample, rule, near, plain)]
    groups.append([Part(n) for n in near if _mostly(sample, n, r"(?i)^\s*[ap]\.?m\.?\s*$")])
    groups.append(
        [Part(n) for n in near if words.ZONE.fullmatch(plain[n]) or _mostly(sample, n, r"^[+-]\d\d:\d\d$")]
    )
    for group in groups:
        for part in group:
            longer = replace(rule, parts=(*rule.parts, part))
            if longer.times(sample).valid.sum() >= max(0.9 * times.valid.sum(), 1):
                rule = _with_minutes(longer, plain) if plain[part.column] in ("hour", "hr") else longer
                break
    return rule


def _with_minutes(rule: TimeRule, plain: dict[str, str]) -> TimeRule:
    minutes = [Part(name, ":") for name in plain if plain[name] == "minute"]
    return replace(rule, parts=(*rule.parts, *minutes[:1]))


def _mostly(sample: Chunk, name: str, pattern: str) -> bool:
    return matches(as_text(sample.columns[name]), pattern).mean() > 0.5


def _clocks(sample: Chunk, rule: TimeRule, names: list[str], plain: dict[str, str]) -> list[Part]:
    parts = []
    for name in names:
        numbers, named = _finite(sample, name), words.CLOCK.fullmatch(plain[name])
        if rule.format == "serial":
            parts += [Part(name)] if named and len(numbers) and numbers.max() <= 1 else []
        elif _mostly(sample, name, _CLOCK_CELL) and (named or not len(numbers)):
            parts.append(Part(name))
        elif named and len(numbers):
            parts.append(Part(name, width=2 if numbers.max() <= 24 else 4 if numbers.max() <= 2400 else 6))
    return parts


def _zone_in_header(table: Table, columns: list[str]) -> str | None:
    """A zone in the time's name, in the rows of units below it, or on a title line about the zone."""
    names = list(table.sample.columns)
    positions = [names.index(name) for name in columns]
    texts = [*columns, *(name for name in names[: positions[0] + 2] if words.TIME.match(words.plain(name)))]
    titles = []
    for row in table.titles:
        line = " ".join(row)[:1_000]
        if re.search(
            r"(?i)zone|\btz\b|\b(utc|gmt)\b|\btimes\b|\b(europe|america|asia|africa|australia|pacific)/", line
        ):
            titles.append(line)
        elif len(row) == len(names):
            titles += [row[position][:1_000] for position in positions]
    zone = next(filter(None, map(zone_named_in, [*texts, "\n".join(titles)])), None)
    if not zone and (unknown := UNKNOWN_ZONE.search("\n".join([*texts, *titles]))):
        table.account.warn(f"the zone in {quoted(unknown[0])} is unknown, so UTC is used: set read.timezone")
    return zone


def _account_for(table: Table, rule: TimeRule, options: ReadOptions) -> None:
    guess, first = table.account.guess, rule.texts(table.sample.cut(0, 1))[0].as_py()
    guess("time", rule.columns, "as set" if options.time else f"it starts with {quoted(first)}")
    if rule.format != "text":
        guess("time_format", rule.format, "as set" if options.time_format else "by its name and size")
    if rule.in_ticks:
        return
    times = rule.times(table.sample)
    if not times.local[times.valid].any():
        guess("timezone", "UTC", "the times do not depend on a zone")
    elif rule.zone:
        guess("timezone", rule.zone, "as set" if options.timezone else "the header names it")
    else:
        guess("timezone", "UTC", "the file names no zone")
