"""InfluxDB line protocol: `measurement,tag=a field=1.5,other=2i 1700000000000000000`.

Each number or boolean is a reading of the sensor that `series_name` names. Text fields are no readings.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from transforms.formats.collecting import Collector, Unit, UnusableError, number, series_name
from transforms.formats.readings import Readings

# Possessive quantifiers keep the work linear in the length of a line.
_WORD = rb"(?:[^\\ ,=]|\\.)++"
_FIELD = re.compile(rb'(%b)=("(?:[^\\"]|\\.)*+"|[^ ,"]++)' % _WORD)
_LINE = re.compile(rb"((?:[^\\ ]|\\.)++) ++(%b(?:,%b)*+)(?: ++(?P<time>\S++))?" % ((_FIELD.pattern,) * 2))
_SERIES = re.compile(rb"((?:[^\\,]|\\.)++)((?:,%b=(?:[^\\,]|\\.)++)*+)" % _WORD)
_TAG = re.compile(rb",(%b)=((?:[^\\,]|\\.)++)" % _WORD)
_ESCAPE = re.compile(rb"\\([ ,=\\])")
_BOOLEANS = {b"t": 1.0, b"true": 1.0, b"f": 0.0, b"false": 0.0}
_MALFORMED = "not line protocol: expected `measurement,tag=a field=1 time`"
_LONGEST_SERIES = 4096  # bytes; bounds what the cache of names can hold


def read_lines(lines: Iterable[bytes], source: str, first: int = 1, unit: Unit | None = None) -> Readings:
    """The readings of some lines of a file, the first of which has the number `first`."""
    collector = Collector(source, unit)
    for place, line in enumerate(lines, first):
        collect_line(collector, line, place)
    return collector.readings()


def looks_like_line_protocol(line: bytes) -> bool:
    match = _LINE.fullmatch(line.strip())
    return match is not None and (match["time"] or b"0").lstrip(b"-").isdigit()


def collect_line(collector: Collector, line: bytes, place: int, received: int | None = None) -> None:
    """Add a line's readings, or reject it. A line without a time gets `received`, as in InfluxDB."""
    line = line.strip()
    if not line or line.startswith(b"#"):
        return
    try:
        series, fields, stamp = _split(line)
        time = collector.time(_integer(stamp)) if stamp else received
        if time is None:
            raise UnusableError("the line has no time")
        found = [(_name(series, key), _value(text)) for key, text in fields if not text.startswith(b'"')]
        if not found:
            raise UnusableError("no field holds a number")
        for sensor, value in found:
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
def _name(series: bytes, field: bytes) -> str:
    if len(series) + len(field) > _LONGEST_SERIES:
        raise UnusableError(f"the series and field take more than {_LONGEST_SERIES} bytes")
    match = _SERIES.fullmatch(series)
    if not match:
        raise UnusableError(_MALFORMED)
    tags = {_text(tag): _text(value) for tag, value in _TAG.findall(match[2])}
    return series_name(_text(match[1]), _text(field), tags)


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
