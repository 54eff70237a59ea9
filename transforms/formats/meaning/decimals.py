"""Whether 1,234 and 1.234 are fractions or thousands."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from state.errors import WavecrestError
from transforms.formats.arrays import as_text, decoded, floats, from_numpy, is_text, matches, truths, try_cast
from transforms.formats.limits import quoted
from transforms.formats.meaning.numbers import EITHER, ONLY, digits_of, parse_numbers, plain_numbers
from transforms.formats.meaning.units import factor
from transforms.formats.table import CELLS, Chunk, Hints, Table

_OTHER = {".": ",", ",": "."}
# Without trailing zeros, one fraction in ten is shorter than three digits. If none of this many is, they are
# not fractions. Fewer would settle shorter files, and more often wrongly.
_ENOUGH_TO_SHOW_A_SHORT_FRACTION = 40
_LONGEST_SEARCH = 1_000_000  # cells after the first doubt; a file that shows nothing in these hardly will


def find_decimals(table: Table, names: Sequence[str], known: Mapping[str, str]) -> dict[str, str]:
    """Each column's decimal mark: by its numbers, the other columns', earlier runs' or the delimiter."""
    marks, doubt = _evidence(table, table.sample, names, known)
    if not marks and table.outruns_sample and (doubt or table.delimiter not in (",", None)):
        doubted = 0
        for chunk in table.read(Hints()):
            marks, later_doubt = _evidence(table, chunk, names, known)
            doubt = doubt or later_doubt
            doubted += bool(doubt) * len(chunk) * len(names)
            if marks or doubted > _LONGEST_SEARCH:
                break
    if any(known.get(name, mark) != mark for name, mark in marks.items()):
        table.account.warn("its numbers show another decimal mark than earlier runs read")
    why = "as the numbers show" if marks else "as in earlier runs"
    if not (marks := marks or dict(known)):
        why = f"nothing settles {quoted(doubt)}, so by the delimiter"
    usual = Counter(marks.values()).most_common(1)[0][0] if marks else _by_delimiter(table, doubt)
    if usual == "," or doubt:
        table.account.guess("decimal", usual, why)
    return {name: marks.get(name, usual) for name in names}


def _evidence(
    table: Table, chunk: Chunk, names: Sequence[str], known: Mapping[str, str]
) -> tuple[dict[str, str], str | None]:
    """The marks that columns show, and a number that could be read either way."""
    marks, grouped, doubt = {}, {}, None
    points_are_plain = table.delimiter in (",", None)
    for name in names:
        column = decoded(chunk.column(name))
        if not is_text(column.type):
            continue
        column = as_text(column)
        if try_cast(column, pa.int64()) is not None:
            continue
        if points_are_plain and plain_numbers(column) is not None:
            dotted = column.filter(from_numpy(truths(pc.match_substring(column, "."))))
            if len(dotted) and matches(dotted[:8], EITHER).all() and _groups_thousands(column, dotted):
                grouped[name] = ","
            elif len(dotted) and not (known.get(name) == "," and matches(dotted, EITHER).all()):
                marks[name] = "."
            continue
        digits = digits_of(column)
        either = matches(digits, EITHER)
        marked = ~either & matches(digits, "[.,]")
        votes = {mark: int((matches(digits, ONLY[mark]) & marked).sum()) for mark in ONLY}
        if any(votes.values()):
            marks[name] = max(votes, key=votes.__getitem__)
        elif either.any():
            doubtful = digits.filter(from_numpy(either))
            doubt = doubtful[0].as_py()
            if _has_smaller_unit(column):
                marks[name] = doubt[-4]
            elif _groups_thousands(digits, doubtful):
                grouped[name] = _OTHER[doubt[-4]]
    grouped = {name: mark for name, mark in grouped.items() if name not in known}
    # In a sheet, each column may have been pasted from somewhere else.
    return (grouped | marks if table.delimiter == CELLS else marks or grouped), doubt


def _has_smaller_unit(column: pa.Array) -> bool:
    """Beside 970 ms, 1.030 s is a fraction: whatever rescales its numbers keeps them below a thousand."""
    marked = parse_numbers(column.filter(from_numpy(matches(column, r"\d[.,]\d{3}")))).units
    return any(factor(unit, own) < 1 for own in marked for unit in parse_numbers(column).units)


def _groups_thousands(digits: pa.Array, doubtful: pa.Array) -> bool:
    """Beside 987, the mark in 1,230 groups thousands: no writer of fractions drops zeros only sometimes."""
    if not matches(digits, r"^[1-9]\d{0,2}$").any() or matches(digits, r"^\d{4,}$").any():
        return False
    bare = floats(digits.filter(from_numpy(matches(digits, r"^\d+$"))))
    if (
        not matches(doubtful, EITHER).all()
        or bare.max() < 2 * floats(pc.replace_substring(doubtful, ",", ".")).max()
    ):
        return False  # as fractions, they would fit among the others
    return bool(matches(doubtful, "0$").any()) or len(doubtful) >= _ENOUGH_TO_SHOW_A_SHORT_FRACTION


def _by_delimiter(table: Table, doubt: str | None) -> str:
    if doubt is None or "." in doubt:
        return "."
    if table.delimiter == ";":
        return ","
    if table.delimiter == ",":
        return "."
    raise WavecrestError(
        f"in {table.source}, {quoted(doubt)} may be a fraction or a number in the thousands, and no other "
        "number settles it: set read.decimal (--decimal) to ',' or '.'"
    )
