"""How a line of text is split into cells.

The delimiter is the one that leaves the most of the text in cells that look like numbers and times. The
standard library's sniffer goes by how evenly marks recur, which decimal commas and title lines defeat.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from transforms.formats import limits
from transforms.formats.decoding.cells import Look, look

SPACES, COLUMNS = " ", "  "  # any run of blanks; or two and more, so that cells may hold single ones
LINES_IN_A_CELL = 100  # a quote that is not closed within this many lines is a fault in its own line
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"[,;]*')
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_STAMP = (
    r"\d+[-/.]\w+[-/.]\d+ +\d\d?:[\d:.,]+(?:[Z+-][\d:]*)?(?: [AaPp][Mm]\b)?(?: UTC\b| [+-]\d\d:?[03]0(?!\S))?"
)
_WORD_OR_STAMP = re.compile(rf'"((?:[^"]|"")*+)"(?!\S)|({_STAMP}(?!\S)|\S+)')
_DATED = re.compile(r"\d:\d\d|\d\d[-/]\d\d?[-/]\d")
_JUDGED_LINES, _JUDGED_CHARACTERS = 24, 600
_SPACES_HANDICAP = 0.7  # blanks also stand inside dates and after other delimiters

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))

Row = tuple[int, list[str]]  # the number of its first line, and its cells


@dataclass(frozen=True, slots=True)
class Dialect:
    delimiter: str = ","
    quote: str = '"'
    whole_stamps: bool = False  # between spaces, a date and its time of day are one cell
    wrapped: bool = False  # each line is in quotes, as when a spreadsheet took it for one cell

    @property
    def is_spaced(self) -> bool:
        return self.delimiter in (SPACES, COLUMNS)

    def split(self, line: str) -> list[str]:
        line = line.rstrip("\r\n")
        if self.wrapped and (inside := _WRAPPED.fullmatch(line)):
            line = inside[1].replace('""', '"')
        if self.delimiter == COLUMNS:
            return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
        if self.delimiter == SPACES:
            if '"' not in line and not self.whole_stamps:
                return line.split()
            found = (_WORD_OR_STAMP if self.whole_stamps else _WORD).findall(line)
            return [bare or quoted.replace('""', '"') for quoted, bare in found]
        if self.quote not in line:
            return line.split(self.delimiter)
        try:
            return next(
                csv.reader([line], delimiter=self.delimiter, quotechar=self.quote, skipinitialspace=True)
            )
        except csv.Error:
            return line.split(self.delimiter)

    def rows(self, lines: Iterable[str], first: int = 1) -> Iterator[Row]:
        """Split lines, which have their endings, and join those that a quoted cell spans."""
        lines, ahead = iter(lines), list[str]()
        while (line := ahead.pop(0) if ahead else next(lines, None)) is not None:
            spanned = 0
            if line.count(self.quote) % 2 and not self.is_spaced:
                ahead += islice(lines, LINES_IN_A_CELL - len(ahead))
                spanned = self._spanned(line, ahead)
            yield first, self.split("".join([line, *ahead[:spanned]]) if spanned else line)
            del ahead[:spanned]
            first += 1 + spanned

    def _spanned(self, line: str, ahead: list[str]) -> int:
        """How many more lines a well-formed row takes up."""
        reader = csv.reader(
            [line, *ahead], delimiter=self.delimiter, quotechar=self.quote, strict=True, skipinitialspace=True
        )
        try:
            next(reader)
        except csv.Error:
            return 0
        return reader.line_num - 1


def declared_delimiter(lines: list[str]) -> str | None:
    """The mark of a first line such as `sep=;`."""
    match = re.fullmatch(r'(?i)"?sep=([\t -!#-~])"?[,;\t]*\s*', lines[0]) if lines else None
    return match[1] if match else None


def find_dialects(lines: list[str], delimiter: str | None) -> list[Dialect]:
    """The dialect, or for spaces the few among which the header must choose."""
    judged = [line for line in lines if line.strip() and not line.startswith("#")]
    numbered = [at for at, line in enumerate(judged) if line[:1].isdigit()]
    preamble = numbered[0] if len(numbered) > 2 and numbered[-1] == len(judged) - 1 else 0
    judged = judged[max(len(judged) // 3, preamble) :]
    if len(dated := [line for line in judged if _DATED.search(line[:_JUDGED_CHARACTERS])]) > 2:
        judged = dated if dated[-1] is judged[-1] else judged
    judged = [line[:_JUDGED_CHARACTERS] for line in judged[:: len(judged) // _JUDGED_LINES + 1]]
    if not delimiter and _is_one_column(lines):
        return [Dialect(";")]
    marks = [delimiter] if delimiter else ["\t", ";", "|", ",", SPACES]
    dialects = [Dialect(mark) for mark in marks]
    if any(line.count("'") > 1 for line in judged):
        dialects += [Dialect(mark, "'") for mark in marks if mark != "'"]
    if any(map(_WRAPPED.match, judged)):
        dialects += [Dialect(mark, wrapped=True) for mark in marks]
    scores = {dialect: _score(dialect, judged) for dialect in dialects}
    best = max(scores, key=scores.__getitem__)
    if not delimiter and not scores[best]:
        best = Dialect(max(",;\t|", key=lambda mark: min((line.count(mark) for line in judged), default=0)))
    if best.delimiter != SPACES:
        return [best]
    in_columns = replace(best, delimiter=COLUMNS)
    fits = not delimiter and _score(in_columns, judged) >= 0.9 * scores[best]
    return [replace(best, whole_stamps=True), best, *([in_columns] if fits else [])]


def _is_one_column(lines: list[str]) -> bool:
    """One name above numbers, whose commas are then decimal marks."""
    named = len(lines) > 1 and not re.search(r"[,;\t|#]", lines[0]) and look(lines[0]) == Look.TEXT
    return named and all(re.fullmatch(r"(?:-?\d+(?:,\d+)?)?\s*", line) for line in lines[1:])


def _score(dialect: Dialect, lines: list[str]) -> float:
    rows = [cells for cells in map(dialect.split, lines) if len(cells) > 1]
    if 2 * len(rows) < len(lines):
        return 0.0
    known = Counter(cell for cells in rows for cell in cells)
    score = sum(n * len("".join(cell.split())) for cell, n in known.items() if look(cell) != Look.TEXT)
    return score * (_SPACES_HANDICAP if dialect.is_spaced else 1.0)
