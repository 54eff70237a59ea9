"""InfluxDB line protocol: `measurement,tag=a field=1.5,other=2i 1700000000000000000`.

Each number or boolean is a reading of the sensor that `series_name` names. Text fields are no readings.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice

from transforms.formats.collecting import Collector, Exclusions, Unit, UnusableError, number, series_name
from transforms.formats.readings import Readings

# Possessive quantifiers keep the work linear in the length of a line.
_WORD = rb"(?:[^\\ ,=]|\\.)++"
_FIELD = re.compile(rb'(%b)=("(?:[^\\"]|\\[\s\S])*+"|[^ ,"]++)' % _WORD)
_LINE = re.compile(rb"((?:[^\\ ]|\\.)++) ++(%b(?:,%b)*+)(?: ++(?P<time>\S++))?" % ((_FIELD.pattern,) * 2))
_OPEN = re.compile(rb'(?:[^\\ ]|\\.)++ ++(?:%b,)*+%b="(?:[^\\"]|\\[\s\S])*+\\?' % (_FIELD.pattern, _WORD))
_SERIES = re.compile(rb"((?:[^\\,]|\\.)++)((?:,%b=(?:[^\\,]|\\.)++)*+)" % _WORD)
_TAG = re.compile(rb",(%b)=((?:[^\\,]|\\.)++)" % _WORD)
_ESCAPE = re.compile(rb"\\([ ,=\\])")
_BOOLEANS = {b"t": 1.0, b"true": 1.0, b"f": 0.0, b"false": 0.0}
_MALFORMED = "not line protocol: expected `measurement,tag=a field=1 time`"
_LONGEST_SERIES = 4096  # bytes; bounds what the cache of names can hold
# A string that is still open after so many lines or bytes is a fault in its line.
_LINES_IN_A_STRING, _LONGEST_STRING = 1000, 65_536
_RECORDS_A_BATCH = 50_000


def read_lines(
    lines: Iterable[bytes], source: str, unit: Unit | None, exclusions: Exclusions
) -> Iterator[Readings]:
    """The readings of a file's lines."""
    numbered = records_in(lines)
    while batch := list(islice(numbered, _RECORDS_A_BATCH)):
        collector = Collector(source, unit)
        for place, record in batch:
            collect_line(collector, exclusions, record, place)
        yield collector.readings()


def records_in(lines: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each line with its number, and with the lines that its string fields run over."""
    numbered, ahead = enumerate(lines, 1), deque[tuple[int, bytes]]()
    while first := ahead.popleft() if ahead else next(numbered, None):
        place, record = first
        if b'"' in record and _OPEN.fullmatch(record := record.lstrip()) and not record.startswith(b"#"):
            ahead += islice(numbered, _LINES_IN_A_STRING - len(ahead))
            last = place
            for last, line in ahead:  # noqa: B007
                record += b"\n" + line
                if len(record) > _LONGEST_STRING or (b'"' in line and not _OPEN.fullmatch(record)):
                    break
            if looks_like_line_protocol(record):
                first = place, record
                for _ in range(last - place):
                    ahead.popleft()
        yield first


def looks_like_line_protocol(line: bytes) -> bool:
    match = _LINE.fullmatch(line.strip())
    return match is not None and (match["time"] or b"0").lstrip(b"-").isdigit()


def collect_line(
    collector: Collector, exclusions: Exclusions, line: bytes, place: int, received: int | None = None
) -> None:
    """Add a line's readings, or reject it. A line without a time gets `received`, as in InfluxDB."""
    line = line.strip()
    if not line or line.startswith(b"#"):
        return
    try:
        series, fields, stamp = _split(line)
        time = collector.time(_integer(stamp)) if stamp else received
        if time is None:
            raise UnusableError("the line has no time")
        if b'"' in line or exclusions.bad_quality:
            fields = list(fields)
            exclusions.check_quality(
                (_text(k), v.rstrip(b"iu").strip(b'"').decode("latin-1")) for k, v in fields
            )
        found = [(_name(series, key, exclusions), text) for key, text in fields if not text.startswith(b'"')]
        if not found:
            raise UnusableError("no field holds a number")
        for sensor, value in [(sensor, _value(text)) for sensor, text in found if sensor]:
            collector.add(sensor, time, value, place)
    except UnusableError as reason:
        collector.reject(place, reason, line)


def _split(line: bytes) -> tuple[bytes, Iterable[tuple[bytes, bytes]], bytes | None]:
    parts = line.split(b" ")
    if len(parts) == 3 and b"\\" not in line and b'"' not in line:
        series, fields, stamp = parts[0], _plain_fields(parts[1]), parts[2]
    elif match := _LINE.fullmatch(line):
        series, fields, stamp = match[1], iter(_FIELD.findall(match[2])), match["time"]
    else:
        raise UnusableError(_MALFORMED)
    return series, fields, stamp


def _plain_fields(text: bytes) -> Iterator[tuple[bytes, bytes]]:
    for field in text.split(b","):
        key, _, value = field.partition(b"=")
        if not key or not value:
            raise UnusableError(_MALFORMED)
        yield key, value


@lru_cache(maxsize=1 << 17)
def _name(series: bytes, field: bytes, exclusions: Exclusions) -> str | None:
    """None for a field that is ignored."""
    if len(series) + len(field) > _LONGEST_SERIES:
        raise UnusableError(f"the series and field take more than {_LONGEST_SERIES} bytes")
    match = _SERIES.fullmatch(series)
    if not match:
        raise UnusableError(_MALFORMED)
    tags = {_text(tag): _text(value) for tag, value in _TAG.findall(match[2])}
    name = series_name(_text(match[1]), _text(field), tags, exclusions)
    return None if exclusions.drops(_text(field)) else name


def _text(escaped: bytes) -> str:
    try:
        return _ESCAPE.sub(rb"\1", escaped).decode()
    except UnicodeDecodeError:
        raise UnusableError("a name is not UTF-8") from None


def _value(text: bytes) -> float:
    if text[-1] > ord("9"):  # it ends in a letter
        truth = _BOOLEANS.get(text.lower())
        return number(text.removesuffix(b"i").removesuffix(b"u")) if truth is None else truth
    return number(text)


def _integer(stamp: bytes) -> int:
    try:
        return int(stamp)
    except ValueError:
        raise UnusableError("not line protocol: the time is not a whole number") from None
