"""Where the data starts, and which of the rows above it name the columns."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

from state.alerts.words import plural
from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.decoding.cells import Look, look
from transforms.formats.decoding.dialect import Row
from transforms.formats.meaning import words
from transforms.formats.options import ReadOptions
from transforms.formats.table import distinct_names, tidy_name

COMMENT = re.compile(r"\s*(?:#+|//|%+(?= ))\s*")
# What the rows of units, types and methods under the names say.
_UNIT = re.compile(
    r"[\[(].*[\])]|[^\s(]{0,5}[%°µμ²³].{0,3}|deg ?\w{0,4}|[a-z]{1,4}\d?/[a-z]{1,4}\^?\d?"
    r"|[mkh]?(?:pa|bar|wh?|hz|va|v|m|s|g)"
    r"|.*(?:yy|hh:mm).*|\d+[sdn]|units?|(?-i:TS|RN)|utc|gmt|psi|pp[mb]|rpm|volts|smp|avg|tot|float\d*|double|string"
    r"|datatype .*|datetime:.*",
    re.IGNORECASE,
)
_ABOUT_THE_FILE = re.compile(
    r".*(?:\b(?:zone|export\w*|interval|format|range|generated)\b.*|:)|TOA5", re.IGNORECASE
)
_JUDGED_ROWS, _JUDGED_COLUMNS = 40, 48
_HEADER_ROWS = 12  # the names are among this many rows above the data


@dataclass(frozen=True, slots=True)
class Header:
    names: list[str]
    cells: list[str]  # the row of names as it stands; empty if there is none
    line: int  # of that row, or 0
    data_line: int
    titles: list[list[str]]  # the other rows above the data
    fits: bool  # it has a name for each cell of the data
    key: int | None = None  # the column that tells data from headers
    former: dict[str, str] = field(default_factory=dict)  # as in `Table`


class _Body:
    """What the rows of data look like, judged by the later rows."""

    def __init__(self, rows: list[Row]) -> None:
        later = [cells for _, cells in rows if not COMMENT.match(cells[0])] or [cells for _, cells in rows]
        last, later = later[-_JUDGED_ROWS:], later[len(later) // 3 :]
        later = later[:: len(later) // _JUDGED_ROWS + 1]
        filled = [cells for cells in later if {Look.NUMBER, Look.TIME} & set(self._looks(cells))] or later
        timed = [cells for cells in last if {Look.NUMBER, Look.TIME} <= set(self._looks(cells))]
        # A few dated rows at the end of a long list of settings are the data.
        if len(timed) > 2 and len(timed[-1]) >= _usual_width(filled) and timed[-1] is last[-1]:
            filled = timed if 2 * sum(Look.TIME in self._looks(c) for c in filled) < len(filled) else filled
        self.width = _usual_width(filled)
        self.rows = [cells for cells in filled if len(cells) == self.width]
        self.looks = [_usual(column) for column in zip(*map(self._looks, self.rows), strict=True)]
        found = [self.looks.index(kind) for kind in (Look.TIME, Look.NUMBER) if kind in self.looks]
        self.key = found[0] if found else None  # the column that tells data from what is above it
        columns = zip(*self.rows, strict=True)
        self.used = [position for position, column in enumerate(columns) if any(map(str.strip, column))]

    @staticmethod
    def _looks(cells: list[str]) -> list[Look]:
        return [look(cell) for cell in cells[:_JUDGED_COLUMNS]]

    def has_key(self, cells: list[str]) -> bool:
        return (
            self.key is not None and len(cells) > self.key and look(cells[self.key]) == self.looks[self.key]
        )

    def is_data(self, cells: list[str]) -> bool:
        is_comment = COMMENT.match(cells[0]) and look(cells[0]) == Look.TEXT != self.looks[0]
        if is_comment or not self.has_key(cells):
            return False
        pairs = list(zip(self._looks(cells), self.looks, strict=False))
        alike = sum(seen == usual != Look.BLANK for seen, usual in pairs)
        unlike = sum(seen == Look.TEXT and usual in (Look.NUMBER, Look.TIME) for seen, usual in pairs)
        if self.key and self.looks[self.key] == Look.NUMBER and _names_time(cells[0]):
            return False  # times in a form unknown here, beside sensors that are named by numbers
        return alike > unlike and alike >= min(2, sum(usual != Look.BLANK for usual in self.looks))


def find_header(source: str, rows: list[Row], options: ReadOptions) -> Header:
    rows = [(line, cells) for line, cells in rows if any(map(str.strip, cells))]
    first = options.data_line or (options.header_line or 0) + 1
    below = [row for row in rows if row[0] >= first]
    if not below:
        raise limits.UnusableFileError(f"{source} has no rows of data: check the export")
    limits.check_columns(source, max(len(cells) for _, cells in rows))
    top, stop = _first_table(below) if first == 1 and options.header_line is None else (0, len(below))
    body = _Body(below := below[top:stop])
    start = options.data_line or _data_line(below, body, options.header_line is None)
    above = [(line, _uncommented(cells, body)) for line, cells in rows if line < start]
    if options.header_line is None:
        chosen = _names_row(above[top:][-_HEADER_ROWS:], body)
    else:
        chosen = next((row for row in above if row[0] == options.header_line), None)
    line, cells = chosen or (0, [])
    if chosen and not options.data_line:  # a faulty first row is data all the same, and is rejected as such
        start = next((at for at, row in above if at > line and _has_numbers(row, body)), start)
        above = [row for row in above if row[0] < start]
    names = _aligned([tidy_name(cell) for cell in cells], body)
    fits = len(cells) == body.width or (bool(cells) and names[:2] == ["", tidy_name(cells[0])])
    if chosen:
        names = _completed(names, [row for row in above[-_HEADER_ROWS:] if row is not chosen], line, body)
    titles = [cells for at, cells in above if at != line]
    return Header(distinct_names(source, names), cells, line, start, titles, fits, body.key)


def is_heading(cells: list[str]) -> bool:
    """Whether a row is all words, and one of them names a time."""
    filled = [cell for cell in cells[:_JUDGED_COLUMNS] if cell.strip()]
    return len(filled) > 1 and all(look(cell) == Look.TEXT for cell in filled) and bool(_time_places(cells))


def _time_places(cells: list[str]) -> list[int]:
    named = enumerate(cells[:_JUDGED_COLUMNS])
    return [at for at, c in named if _names_time(c) or words.PERHAPS_TIME.fullmatch(words.plain(c[:200]))]


def _first_table(rows: list[Row]) -> tuple[int, int]:
    """Where the first heading with data under it begins, and where the next heading does.

    Whatever is above is a preamble, however long and however like data, unless it is an earlier part of the
    same table. With no such heading, all rows are the table.
    """
    headings = [at for at, (_, cells) in enumerate(rows) if is_heading(cells)]
    for at, following in pairwise([*headings, len(rows)]):
        heading, under = rows[at][1], rows[at + 1 : min(at + _HEADER_ROWS, following)]
        if "rrr" in "".join("-r"[_is_record(cells, heading)] for _, cells in under):
            while at and not _has_digits(rows[at - 1][1]):
                at -= 1
            above = [cells for _, cells in rows[:at]]
            is_part = any(len({*heading} & {*cells} - {""}) > 1 for cells in above)
            return 0 if is_part or (above and _is_record(above[0], heading)) else at, following
    return 0, len(rows)


def _has_digits(cells: list[str]) -> bool:
    """Whether a row holds numbers that are not the names of sensors."""
    return Look.NUMBER in map(look, cells[:_JUDGED_COLUMNS]) and not _names_time(cells[0])


def _is_record(cells: list[str], heading: list[str]) -> bool:
    looks = [look(cell) for cell in cells[:_JUDGED_COLUMNS]]
    timed = any({Look.TIME, Look.NUMBER} & {*looks[at : at + 1]} for at in _time_places(heading))
    return timed and Look.NUMBER in looks and len(cells) >= len(heading) - 1


def stacked_names(header: Header, lines: list[str], source: str) -> Header:
    """In text that is aligned with spaces, words above names that repeat are the names' first halves."""
    above, own = (list(re.finditer(r"\S+", line)) for line in ["", *lines][header.line - 1 : header.line + 1])
    columns = {place: at for at, word in enumerate(own) for place in range(*word.span())}
    tops = {columns.get(word.end() - 1, columns.get(word.start())): word[0] for word in above}
    is_aligned = None not in tops and 1 < len(tops) == len(above)
    if not is_aligned or not len({*header.cells}) < len(own) == len(header.names):
        return header
    names = distinct_names(source, [f"{tops.get(at, '')} {word[0]}".strip() for at, word in enumerate(own)])
    return replace(header, names=names, former=dict(zip(names, header.names, strict=True)))


def account_for(header: Header, options: ReadOptions, account: Account) -> None:
    why = "it names the columns" if header.line else "no row above the data names the columns"
    account.guess("header_line", header.line, why if options.header_line is None else "as set")
    if header.titles or options.data_line:
        why = "as set" if options.data_line else "the first like the rest"
        account.guess("data_line", header.data_line, why)
    if header.titles:
        first = limits.quoted(" ".join(header.titles[0]).strip())
        lines = plural(len(header.titles), "line")
        account.left_out[f"{lines} above the data"] = f"titles or units, such as {first}"


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _usual(looks: tuple[Look, ...]) -> Look:
    filled = Counter(seen for seen in looks if seen != Look.BLANK)
    return max(filled, key=lambda seen: (filled[seen], seen != Look.TEXT), default=Look.BLANK)


def _names_time(cell: str) -> bool:
    name = words.plain(cell[:200])
    is_named = words.TIME.search(name) or name in ("tick", "month", "year")
    return bool(is_named) and not _ABOUT_THE_FILE.fullmatch(cell[:200])


def _has_time(cells: list[str]) -> bool:
    return any(map(_names_time, cells[:_JUDGED_COLUMNS]))


def _has_numbers(cells: list[str], body: _Body) -> bool:
    seen = [look(cell) for cell, usual in zip(cells, body.looks, strict=False) if usual == Look.NUMBER]
    return 2 * seen.count(Look.NUMBER) > len(seen) and not _is_units(cells)


def _data_line(rows: list[Row], body: _Body, has_header: bool) -> int:
    start = next((index for index, (_, cells) in enumerate(rows) if body.is_data(cells)), None)
    if start is None:
        return rows[0][0] + has_header
    # A title may hold a date and a number too, but then the names are still to come.
    if has_header and not any(_is_names(cells, body) and _has_time(cells) for _, cells in rows[:start]):
        named = any(_is_names(cells, body) for _, cells in rows[:start])
        for index, (_, cells) in enumerate(rows[start : min(start + _HEADER_ROWS, len(rows) - 1)], start):
            if _is_names(cells, body) and (not named or _has_time(cells)):
                return _data_line(rows[index:], body, False)
    while start and body.has_key(rows[start - 1][1]) and not _is_names(rows[start - 1][1], body):
        start -= 1
    return rows[start][0]


def _is_names(cells: list[str], body: _Body) -> bool:
    texts = [look(cells[at]) == Look.TEXT for at in body.used[:_JUDGED_COLUMNS] if at < len(cells)]
    return (
        sum(texts) > max(len(body.used[:_JUDGED_COLUMNS]) / 2, 1)
        and not body.is_data(cells)
        and (not body.has_key(cells) or body.looks.count(Look.TEXT) < sum(texts))
    )


def _uncommented(cells: list[str], body: _Body) -> list[str]:
    """`# time` names a column `time`, and `#` alone names a column of row numbers."""
    mark = COMMENT.match(cells[0])
    if mark and (rest := cells[0][mark.end() :]):
        return [rest, *cells[1:]]
    numbered = body.key != 0 and body.looks[0] == Look.NUMBER
    return cells[1:] if mark and len(cells) > body.width and cells[-1].strip() and not numbered else cells


def _is_units(cells: list[str]) -> bool:
    filled = [cell.strip()[:40] for cell in cells[:_JUDGED_COLUMNS] if cell.strip()]
    if any(_names_time(cell) and not _UNIT.fullmatch(cell) for cell in filled[:3]):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled)


def _names_row(rows: list[Row], body: _Body) -> Row | None:
    def rank(row: Row) -> tuple[bool, bool, int, bool, int]:
        line, cells = row
        named = [cells[at].strip() for at in body.used if at < len(cells) and cells[at].strip()]
        heads = cells[body.key : (body.key or 0) + 1] if Look.TIME in body.looks else cells[:_JUDGED_COLUMNS]
        timed = any(map(_names_time, heads)) and Look.TIME not in map(look, cells[:2])
        # Names come before descriptions; but in a narrow table, lines like `Site,North` come before both.
        order = -line if timed or len(body.used) > 2 else line
        return not _is_units(cells), timed, len(named), len(cells) == body.width, order

    def covers(cells: list[str]) -> bool:
        named = sum(at < len(cells) and bool(cells[at].strip()) for at in body.used)
        unnamed_index = not cells[0].strip() and named == len(body.used) - 1
        return (2 * named > len(body.used) or unnamed_index) and cells[0] != "TOA5"

    candidates = [row for row in rows if covers(row[1])]
    worded = [row for row in candidates if not _has_numbers(row[1], body) or _names_time(row[1][0])]
    return max(worded or candidates[-1:], key=rank, default=None)


def _aligned(names: list[str], body: _Body) -> list[str]:
    """A name or a blank for each cell of a row."""
    if len(names) == body.width - 1 > 0 and body.width - 1 in body.used:
        numbered = all(cells[0].strip().isdigit() for cells in body.rows) and body.key != 0
        if numbered or (body.key == 0 and body.looks[0] == Look.TIME and not any(map(_names_time, names))):
            return ["", *names]  # R leaves the column of row names unnamed
    while len(names) > body.width and not names[-1]:
        names.pop()
    return names + [""] * (body.width - len(names))


def _filled_forward(cells: list[str]) -> list[str]:
    last = ""
    return [last := cell or last for cell in cells]


def _completed(names: list[str], others: list[Row], line: int, body: _Body) -> list[str]:
    """Mend blank and repeated names with the rows around them, as where a heading spans several columns."""
    for at, cells in sorted(others, key=lambda row: (_is_units(row[1]), abs(row[0] - line))):
        used = [names[position] for position in body.used]
        if len(set(used) - {""}) == len(used):
            break
        if abs(at - line) > 3 or len(cells) < body.width - 1 or cells[0] == "TOA5":
            continue
        row = [tidy_name(cell) for cell in cells[: len(names)]] + [""] * (len(names) - len(cells))
        row = [cell if look(cell) != Look.TIME else "" for cell in row]
        upper, lower = (row, names) if at < line else (names, row)
        spans = upper[:1] + _filled_forward(upper[1:])
        cells_of = zip(spans, upper, lower, strict=True)
        joined = [f"{top}.{low}" if top and low else own or low for top, own, low in cells_of]
        if body.key is not None and body.looks[body.key] == Look.TIME:
            joined[body.key] = names[body.key] or row[body.key]
        valued = [position for position in body.used if position != body.key]
        if len({joined[at] for at in valued} - {""}) > len({names[at] for at in valued} - {""}):
            names = joined
    return names
