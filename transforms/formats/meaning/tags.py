"""Which columns say whose reading a row is, and the sensor names that they make."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

import numpy as np
import pyarrow as pa

from state.clock import DAY
from transforms.formats.arrays import as_text, distinct, from_numpy, matches
from transforms.formats.conventions import Form
from transforms.formats.meaning import words
from transforms.formats.meaning.numbers import parse_numbers
from transforms.formats.meaning.time_rule import TimeRule
from transforms.formats.table import Chunk, Hints, Table, join_chunks, sample_rows, tidy_name

SEPARATOR = "."
# A column earns its place as a tag by telling apart this share of the rows that share a time. Lower takes
# remarks beside a few doubled rows for tags; higher misses a sensor that seldom reports.
_TELLS_APART = 0.05
_MOST_TRIED = 32
_FEW = 8  # columns of numbers. Among more, a first one that does not change is taken for an idle sensor


def find_tags(
    table: Table, rule: TimeRule, texts: list[str], numbers: list[str], long: bool, form: Form | None
) -> list[str]:
    """The tags among the columns of text and of numbers. `long` says that a column is called `value`.

    Those of an earlier run's `form` stay, in their order. Others join them only if the rows call for it.
    """
    sample, plain = table.sample, {name: words.plain(name) for name in texts + numbers}
    texts = [name for name in texts if not words.REMARK.fullmatch(plain[name])][:_MOST_TRIED]
    codes = [name for name in numbers if _is_code(sample, name, plain[name])][:_MOST_TRIED]
    labels = [n for n in texts if _is_label(plain[n])] + [n for n in codes if words.CODE.fullmatch(plain[n])]
    named = [name for name in texts if words.SENSOR.fullmatch(plain[name]) and not _is_row_key(sample, name)]
    if form:
        labels = [name for name in labels if name in form.constants and name not in form.tags]
        now = {} if form.prefix else constants_of(sample, labels)
        named = form.tags + [name for name in now if now[name] != form.constants[name]]
    elif long:
        named += [name for name in numbers if plain[name] == "sensor"]
        named += [name for name in texts if name not in named and _repeats(sample, name)]
        named += [name for name in codes if words.SENSOR.fullmatch(plain[name]) and name not in named]
    elif len(numbers) > 1:
        named = []  # in a wide table, a column that never changes is a remark
    others = [name for name in texts + codes if name not in named]
    if rule.format != "rows":
        # Tags stand before values, so a file that is sorted by one begins with columns that do not change.
        leading = takewhile(lambda n: constants_of(sample, [n]), numbers[:-1] if len(numbers) <= _FEW else [])
        seen = _with_first_change(table, [*others, *leading])
        named += [n for n in labels if n not in named and _variety(seen, n) > 1 and _repeats(seen, n)]
        named += _telling(seen, rule, named, [name for name in others if name not in named])
        values = [name for name in numbers if name not in codes][:_MOST_TRIED]
        named = named or [n for n in texts if not form and _takes_turns(sample, rule, n, values)][:1]
        named += _missed(table, seen, rule, named, [name for name in plain if name not in named])
    kept = form.tags if form else []
    return kept + [name for name in sample.columns if name in named and name not in kept]


def constants_of(sample: Chunk, names: list[str]) -> dict[str, str]:
    """Those of the first of these columns that have one cell throughout, with that cell."""
    flat = (name for name in names[:_MOST_TRIED] if not pa.types.is_nested(sample.columns[name].type))
    start = Chunk({name: sample.columns[name] for name in flat}, sample.places).cut(0, 8)
    cells = {name: as_text(sample.columns[name]) for name in start.columns if _variety(start, name) == 1}
    return {n: tidy_name(own[0].as_py() or "") for n, own in cells.items() if _variety(sample, n) == 1}


def is_whole(sample: Chunk, name: str) -> bool:
    return bool(matches(as_text(sample.columns[name]), r"^\s*(?:-?\d+\s*)?$").all())


def _is_label(plain: str) -> bool:
    return bool(words.SENSOR.fullmatch(plain) or words.PLACE.fullmatch(plain) or words.CODE.fullmatch(plain))


def _is_code(sample: Chunk, name: str, plain: str) -> bool:
    """Whether a column of numbers may be a tag."""
    if not _is_label(plain) or not is_whole(sample, name):
        return False
    return _repeats(sample, name) or (plain != "id" and not _counts_rows(sample, name))


def _takes_turns(sample: Chunk, rule: TimeRule, name: str, values: list[str]) -> bool:
    """Whether the rows are of several devices that report in turn, each at its own moment.

    Then each reports at even steps, and its readings are far smoother than those of all rows in a row.
    """
    texts, codes = distinct(sample.columns[name])
    if not 1 < len(texts) <= len(sample) / 4 or np.mean(np.diff(codes) != 0) < 0.5:
        return False
    order = np.argsort(codes, kind="stable")
    same = np.diff(codes[order]) == 0
    steps = np.abs(np.diff(rule.times(sample).values[order])[same])
    usual = np.median(steps)
    # The names of weekdays and months take turns too.
    if usual >= 6 * DAY or np.mean(np.abs(steps - usual) <= usual / 4) < 0.5:
        return False
    for column in values:
        numbers = np.nan_to_num(parse_numbers(sample.columns[column]).values).clip(-1e100, 1e100)
        if 2 * np.abs(np.diff(numbers[order])[same]).mean() < np.abs(np.diff(numbers)).mean():
            return True
    return False


def name_rows(
    chunk: Chunk, tags: Sequence[str], tidy: bool, unsaid: Mapping[str, str]
) -> tuple[list[str], np.ndarray]:
    """The distinct names that the tags make, and each row's position among them.

    A tag's cell is left out of the name if it is the one in `unsaid`.
    """
    columns = [distinct(chunk.column(name)) for name in tags]
    cells = [texts.to_pylist() for texts, _ in columns]
    if tidy:
        cells = [[tidy_name(text) for text in texts] for texts in cells]
    for name, texts in zip(tags, cells, strict=True):
        if name in unsaid:
            texts[:] = ["" if text == unsaid[name] else text for text in texts]
    if len(tags) == 1:
        names, codes = cells[0], columns[0][1]
    else:
        codes = _combine([own for _, own in columns], len(chunk))
        rows = np.zeros(codes.max(initial=-1) + 1, np.int64)
        rows[codes] = np.arange(len(chunk))
        parts = [
            [texts[code] for code in own[rows].tolist()]
            for texts, (_, own) in zip(cells, columns, strict=True)
        ]
        names = [SEPARATOR.join(filter(None, row)) for row in zip(*parts, strict=True)]
    positions = {name: position for position, name in enumerate(dict.fromkeys(names))}
    if len(positions) < len(names):
        codes = np.array([positions[name] for name in names], np.int32)[codes]
    return list(positions), codes


def _combine(columns: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """One code for each distinct row of codes."""
    combined = np.zeros(rows, np.int32)
    for codes in columns:
        pairs = combined.astype(np.int64) * (int(codes.max(initial=0)) + 1) + codes
        combined = np.frombuffer(from_numpy(pairs).dictionary_encode().indices.buffers()[1], np.int32, rows)
    return combined


def _variety(chunk: Chunk, name: str) -> int:
    return len(np.unique(distinct(chunk.column(name))[1]))


def _repeats(sample: Chunk, name: str) -> bool:
    """Unlike a remark, a tag is on most rows, and the same on many."""
    filled = matches(as_text(sample.columns[name]), r"\S").mean() > 0.5
    return filled and _variety(sample, name) <= max(len(sample) / 2, 1)


def _counts_rows(sample: Chunk, name: str) -> bool:
    return _variety(sample, name) == len(sample) > 1


def _is_row_key(sample: Chunk, name: str) -> bool:
    return words.plain(name) in ("id", "key") and _counts_rows(sample, name)


def _with_first_change(table: Table, names: list[str]) -> Chunk:
    """The sample, and where a file sorted by sensor shows one sensor in it, the start of the next."""
    sample = table.sample
    first = {n: as_text(sample.columns[n])[0].as_py() or "" for n in names if _variety(sample, n) == 1}
    if not first or not table.outruns_sample:
        return sample
    wanted, held = sample_rows(len(sample.columns)), list[Chunk]()
    for chunk in table.read(Hints()):
        changed = np.full(len(chunk), bool(held))
        for name, text in first.items():
            texts, codes = distinct(chunk.column(name))
            changed |= np.array([other != text for other in texts.to_pylist()], bool)[codes]
        if changed.any():
            held.append(
                chunk.cut(int(changed.argmax()), int(changed.argmax()) + wanted - sum(map(len, held)))
            )
            if sum(map(len, held)) >= wanted:
                break
    return join_chunks([_like(sample, chunk) for chunk in (sample, *held)])


def _like(sample: Chunk, chunk: Chunk) -> Chunk:
    flat = {name: own.type for name, own in sample.columns.items() if not pa.types.is_nested(own.type)}
    return Chunk({name: chunk.column(name).cast(kind) for name, kind in flat.items()}, chunk.places)


def _telling(chunk: Chunk, rule: TimeRule, tags: list[str], others: list[str]) -> list[str]:
    """Those of `others` without which one sensor would have two readings at a time, or run back in time."""
    if not others:
        return []
    times = rule.times(chunk)
    codes = {name: distinct(chunk.column(name))[1][times.valid] for name in tags + others}

    def muddle(names: list[str]) -> tuple[int, int]:
        series = _combine([codes[name] for name in names], int(times.valid.sum()))
        order = np.argsort(series, kind="stable")
        steps = np.diff(times.values[times.valid][order])[np.diff(series[order]) == 0]
        pairs = np.stack([series, times.values[times.valid]], axis=1)
        # Clocks that go back an hour do so by a small part of the span; the next sensor starts over.
        far = np.abs(steps) > np.ptp(pairs[:, 1]) / 4
        against = np.sign(steps) == (-1 if np.sum(steps > 0) >= np.sum(steps < 0) else 1)
        return len(pairs) - len(np.unique(pairs, axis=0)), int(np.sum(far & against))

    chosen: list[str] = []
    doubled, restarts = muddle(tags)
    for name in sorted(others, key=lambda name: _variety(chunk, name)):
        still_doubled, still_restarts = muddle([*tags, *chosen, name])
        in_runs = np.count_nonzero(np.diff(codes[name])) < _variety(chunk, name) <= len(chunk) / 2
        if doubled - still_doubled > _TELLS_APART * len(chunk) or (
            in_runs and restarts and not still_restarts
        ):
            chosen.append(name)
            doubled, restarts = still_doubled, still_restarts
    return chosen


def _missed(table: Table, chunk: Chunk, rule: TimeRule, tags: list[str], others: list[str]) -> list[str]:
    """Columns of any name and kind that sort rows of one time into sensors, each of which comes back."""
    times = rule.times(chunk)
    moments, moment = np.unique(times.values[times.valid], return_inverse=True)
    if len(moments) + 1 >= (1 - _TELLS_APART) * len(moment):
        return []
    flat = [name for name, column in chunk.columns.items() if not pa.types.is_nested(column.type)]
    codes = {name: distinct(chunk.column(name))[1][times.valid] for name in {*tags, *flat[:_MOST_TRIED]}}

    def count(names: Iterable[str], *more: np.ndarray) -> int:
        return int(_combine([*(codes[name] for name in names), *more], len(moment)).max()) + 1

    rows, chosen = count(codes, moment), list(tags)  # a row that is there twice counts once
    if rows - count(tags, moment) <= _TELLS_APART * rows:
        return []
    *tried, _ = sorted(codes.keys() - {*tags, *rule.columns}, key=lambda name: (count([name]), name)) or [""]
    most = min(2 * np.bincount(moment).max(), rows / 2)  # sensors; the column that varies most has values
    for name in (name for name in tried if name in others):
        if count([*chosen, name], moment) > count(chosen, moment) and count([*chosen, name]) <= most:
            chosen.append(name)
    if rows - count(chosen, moment) > _TELLS_APART * rows / 5:
        table.account.warn("rows of one time differ, and no column tells them apart: name one in read.tags")
        return []
    for name in reversed(chosen[len(tags) :]):
        if count({*chosen} - {name}, moment) == count(chosen, moment):
            chosen.remove(name)
    return chosen[len(tags) :]
