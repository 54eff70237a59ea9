"""The part that each column of a table plays."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from state.clock import DAY, SECOND
from state.errors import WavecrestError
from transforms.formats.arrays import as_text, decoded, distinct, is_number, is_text, matches, try_cast
from transforms.formats.conventions import Form
from transforms.formats.limits import UnusableFileError, quoted
from transforms.formats.meaning import words
from transforms.formats.meaning.dates import as_iso
from transforms.formats.meaning.decimals import find_decimals
from transforms.formats.meaning.numbers import parse_numbers
from transforms.formats.meaning.quality import find_quality
from transforms.formats.meaning.tags import constants_of, find_tags, is_whole
from transforms.formats.meaning.time_columns import find_time, no_time_error
from transforms.formats.meaning.time_rule import NANOSECONDS, SERIAL_1970, TimeRule
from transforms.formats.options import ReadOptions
from transforms.formats.table import Chunk, Hints, Table

_MOST_UNITS = 6  # in one column; with more, the cells are codes like 12A and 7F


@dataclass(slots=True)
class Layout:
    time: TimeRule
    tags: list[str]
    decimals: dict[str, str]  # the columns of values, each with its decimal mark
    takes_new_columns: bool  # as JSON records may bring
    quality: dict[str, tuple[str, str]]  # as `find_quality` gives it
    constants: dict[str, str]  # as in `Form`
    names: dict[str, str] = field(default_factory=dict)  # as in `Form`
    prefix: str = ""

    @property
    def quantity(self) -> str | None:
        """The column of values, if there is only one and tags name the sensors."""
        return next(iter(self.decimals)) if self.tags and len(self.decimals) == 1 else None


def find_layout(
    table: Table,
    options: ReadOptions,
    *,
    alone: bool = True,
    order: str | None = None,
    form: Form | None = None,
) -> Layout:
    """Work out what the settings and an earlier run's `form` leave open, and account for each choice.

    Only a table that is read `alone` may do without times. `order` is that of other files' dates.
    """
    sample, left_out = table.sample, table.account.left_out
    if not len(sample):
        first = sample.rejected[0] if sample.rejected else None
        cause = f" (line {first.place}: {first.reason})" if first else ""
        raise UnusableFileError(f"{table.source} has no rows of data{cause}: check the export")
    _check_named(table, [*(options.time or ()), *(options.tags or ()), *(options.values or ())])
    left_out.update({name: "ignored, as set" for name in options.ignore if name in sample.columns})
    names = [name for name in sample.columns if name not in options.ignore or name in (options.time or ())]
    reserved = {*(options.tags or ()), *(options.values or ())} - set(options.time or ())
    rule = find_time(table, [name for name in names if name not in reserved], options, order, form)
    names = [name for name in names if rule is None or name not in rule.columns]
    quality = find_quality(table, names, reserved, options.bad_quality, form.quality if form else {})
    left_out.update(dict.fromkeys(quality, "qualities: a bad one makes a missing reading"))
    kinds = {name: kind_of(sample.columns[name], options.missing) for name in names if name not in quality}
    if rule is None:
        named = options.time or any(words.TIME.search(words.plain(name)) for name in names)
        if named or not alone or set(kinds.values()) - {"empty"} != {"numbers"}:
            raise no_time_error(table, options)
        rule = TimeRule((), "rows")
        table.account.guess("time_format", "rows", "no column holds times, so each line number is a tick")
    tags, values = _tags_and_values(table, rule, kinds, options, form)
    if not values:
        raise UnusableFileError(
            f"{table.source} has no column of numbers beside its times: check read.delimiter, or name the "
            "columns in read.values"
        )
    known = form.decimals if form else {}
    given = options.decimal and dict.fromkeys(values, options.decimal)
    decimals = given or find_decimals(table, values, known)
    constants = form.constants if form else constants_of(sample, [name for name in kinds if name not in tags])
    table.account.layout = "long" if tags else "wide"
    takes_new_columns = not options.values and not (tags and len(values) == 1)
    return Layout(rule, tags, dict(decimals), takes_new_columns, quality, constants)


def kind_of(column: pa.Array, missing: Sequence[str]) -> str:
    """One of numbers, empty, text, times and nested."""
    if is_number(column.type) or pa.types.is_boolean(column.type):
        return "numbers"
    column = decoded(column)
    if pa.types.is_temporal(column.type):
        return "times"
    if pa.types.is_nested(column.type):
        return "nested"
    if column.null_count < len(column) and try_cast(column, pa.float64()) is not None:
        return "numbers"
    texts, codes = distinct(column)
    numbers = parse_numbers(texts, missing=missing)
    good, bad = np.sum(~np.isnan(numbers.values)), 0 if numbers.bad is None else numbers.bad.sum()
    if not matches(texts, r"\d")[~np.isnan(numbers.values)].any():
        good -= 0.5 * bool(bad)  # `clear` beside `rain` is no switch
    if numbers.bad is not None and 5 * numbers.bad[codes].sum() <= np.isfinite(numbers.values)[codes].sum():
        bad = 0  # a few notes among readings that hardly vary
    lettered = len(numbers.units) > 1 and matches(texts, r"^\d+[A-J]$").all()
    if good >= bad and len(numbers.units) <= _MOST_UNITS and not lettered:
        return "numbers" if good else "empty"
    return "times" if matches(texts, r"^\s*\d+[-/.]\d+[-/.]\d\d|^\s*\d\d?:\d\d").mean() > 0.5 else "text"


def hints_for(table: Table, layout: Layout, options: ReadOptions) -> Hints:
    """What lets a decoder convert a clean file as it parses it."""
    decimal = Counter(layout.decimals.values()).most_common(1)[0][0]
    types = dict.fromkeys([*layout.tags, *layout.quality], pa.dictionary(pa.int32(), pa.string()))
    numeric = any(character.isdigit() for word in options.missing for character in word)
    for name, mark in layout.decimals.items():
        if mark == decimal and not numeric:
            types[name] = pa.float64()
    if len(layout.time.parts) == 1 and is_text((column := table.sample.columns[layout.time.columns[0]]).type):
        column = as_text(column)
        counted = layout.time.format in ("ticks", *NANOSECONDS)
        typed = as_iso(column) if layout.time.format == "text" else None
        typed = try_cast(column, pa.int64()) if counted else typed
        if typed is not None:
            types[layout.time.columns[0]] = typed.type
    spellings = {
        spell(word) for word in (*words.MISSING, *options.missing) for spell in (str, str.upper, str.title)
    }
    return Hints(types, decimal, sorted(spellings))


def _check_named(table: Table, names: Sequence[str]) -> None:
    for name in names:
        if name not in table.sample.columns:
            nearest = difflib.get_close_matches(name, list(table.sample.columns), 1, 0)
            raise WavecrestError(
                f"{table.source} has no column {quoted(name)}: did you mean {quoted(nearest[0])}?"
            )
        if pa.types.is_nested(table.sample.columns[name].type):
            raise WavecrestError(f"in {table.source}, column {quoted(name)} holds lists: name another")


def _tags_and_values(
    table: Table, rule: TimeRule, kinds: dict[str, str], options: ReadOptions, form: Form | None
) -> tuple[list[str], list[str]]:
    plain = {name: words.plain(name) for name in kinds}
    value = _value_column(kinds, plain)
    if value and options.tags is None and not _is_long(kinds, plain, value):
        value = None
    free = [name for name in kinds if name != value and name not in (options.values or ())]
    if options.tags is None:
        long = value is not None or len(options.values or ()) == 1
        # Sensors may be called "12A", "on" or "NA", so a column of that name is text whatever it holds.
        texts = [n for n in free if kinds[n] == "text" or _names_sensors(table.sample, n, plain[n], kinds[n])]
        numbers = [name for name in free if kinds[name] == "numbers" and name not in texts]
        earlier = form and replace(form, tags=[tag for tag in form.tags if tag in free])
        tags = find_tags(table, rule, texts, numbers, long, earlier)
    else:
        tags = list(options.tags)
    if tags:
        why = "as in earlier runs" if form and form.tags == tags else "they tell the sensors apart"
        table.account.guess("tags", tags, "as set" if options.tags else why)
    reasons = {n: _why_left_out(table.sample, n, kinds[n], rule) for n in kinds if n not in tags}
    if chosen := options.values or ([value] if tags and value in reasons else []):
        reasons = {name: reason or "not the column of values" for name, reason in reasons.items()}
        reasons.update(dict.fromkeys(chosen))
        table.account.guess("values", list(chosen), "as set" if options.values else "by its name")
    elif tags and [kinds[name] for name in reasons if not reasons[name]].count("numbers") == 1:
        reasons.update({name: "empty" for name in reasons if kinds[name] == "empty"})
    if form and not options.values:  # whatever they hold tonight
        reasons.update(dict.fromkeys(name for name in form.decimals if name in reasons))
    table.account.left_out.update({name: reason for name, reason in reasons.items() if reason})
    return tags, [name for name, reason in reasons.items() if not reason]


def _is_long(kinds: dict[str, str], plain: dict[str, str], value: str) -> bool:
    """Beside a column that names sensors, other numbers describe the value. Otherwise they are readings."""
    others = [plain[name] for name in kinds if kinds[name] == "numbers" and name != value]
    described = all(
        any(p.fullmatch(name) for p in (words.REMARK, words.ROW_NUMBER, words.CODE)) for name in others
    )
    return described or any(words.SENSOR.fullmatch(name) for name in plain.values())


def _names_sensors(sample: Chunk, name: str, plain: str, kind: str) -> bool:
    if kind not in ("numbers", "empty") or not words.SENSOR.fullmatch(plain):
        return False
    column = decoded(sample.columns[name])
    return (
        is_text(column.type)
        and matches(as_text(column), r"^(?:\d+ ?)?[^\x00-@]").mean() > 0.5
        and (plain in ("sensor", "name") or plain.endswith(("id", "name")))
    )


def _value_column(kinds: dict[str, str], plain: dict[str, str]) -> str | None:
    """The one column of values in a long table. Less telling names count only if no other has numbers."""
    numeric = [n for n in kinds if kinds[n] == "numbers" and not words.SENSOR.fullmatch(plain[n])]
    numeric = [name for name in numeric if not words.ROW_NUMBER.fullmatch(plain[name])]
    has_entities = "entity id" in plain.values()
    named = [name for name in kinds if plain[name] in words.VALUE]
    for word in words.VALUE:
        for name in named:
            alone = word == "value" or numeric == [name] or (word == "state" and has_entities)
            if plain[name] == word and kinds[name] not in ("times", "nested") and alone:
                return name
    ending = [name for name in numeric if plain[name].endswith(" value")]
    return ending[0] if len(ending) == 1 and any(words.SENSOR.fullmatch(p) for p in plain.values()) else None


def _repeats_times(sample: Chunk, rule: TimeRule, values: np.ndarray, named: bool) -> bool:
    """Whether the numbers are the rows' times again, as serial days or since 1970."""
    if named and values.min() > 1e8:
        return True
    if values.min() < 20_000 or not (times := rule.times(sample)).valid.any():
        return False
    ends = np.array([times.values[times.valid].min(), times.values[times.valid].max()]) / DAY
    days = np.array([values.min(), values.max()])
    return any(
        (np.abs(own - ends) < 1).all() for own in (days - SERIAL_1970, days / 86_400, days / 86_400_000)
    )


def _is_step(sample: Chunk, name: str, rule: TimeRule) -> bool:
    times, values = rule.times(sample), parse_numbers(sample.columns[name]).values
    steps, values = np.diff(np.unique(times.values[times.valid])) / SECOND, values[np.isfinite(values)]
    return len(steps) > 0 < len(values) and bool(np.isclose(np.median(values), np.median(steps), rtol=0.02))


def _why_left_out(sample: Chunk, name: str, kind: str, rule: TimeRule) -> str | None:
    if kind not in ("numbers", "empty"):
        return {"text": "text", "times": "times, but not those of the rows", "nested": "lists"}[kind]
    if kind == "empty":
        return None  # its sensor may start later
    plain = words.plain(name)
    if words.CODE.fullmatch(plain) and not words.ROW_NUMBER.fullmatch(plain) and is_whole(sample, name):
        return "identifiers"
    if words.PART.fullmatch(plain) and is_whole(sample, name) and constants_of(sample, [name]):
        return "identifiers"
    if words.STEP.fullmatch(plain) and _is_step(sample, name, rule):
        return "the time from row to row"
    named = words.ROW_NUMBER.fullmatch(plain) and (not plain.startswith("column") or plain == "column 1")
    leads = name == next(iter(sample.columns)) and len(sample.columns) > len(rule.parts) + 1
    if not (named or leads or words.TIME.match(plain) or plain.startswith("column")):
        return None
    values = parse_numbers(sample.columns[name]).values.clip(-1e30, 1e30)
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    is_named = bool(words.TIME.match(plain))
    if len(steps) and not rule.in_ticks and _repeats_times(sample, rule, values, is_named):
        return "times, but not those of the rows"
    if len(steps) and (values == np.rint(values)).all():
        counts = max(np.mean(steps == 1), np.mean(steps == -1))
        if named and (
            counts > 0.5 or (steps > 0).all() or len(np.unique(values)) == np.ptp(values) + 1 == len(values)
        ):
            return "row numbers"
        if leads and counts == 1 and len(steps) > 2 and values[0] in (0, 1):
            return "row numbers"
    return None
