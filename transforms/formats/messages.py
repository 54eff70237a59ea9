"""Readings from a topic's messages: flat JSON, Telegraf's JSON and line protocol.

A message holds one record, a JSON array of them, or one a line. A bad record is rejected on its own.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import orjson

from transforms.formats.collecting import Collector, Exclusions, Unit, UnusableError, number, series_name
from transforms.formats.line_protocol import collect_line, records_in
from transforms.formats.readings import Readings

Format = Literal["auto", "json", "telegraf", "line-protocol"]

LONGEST_MESSAGE = 4 << 20  # bytes; four times what a broker takes by default
DEEPEST = 4  # levels of objects in a record, whose keys are joined with dots
_LONGEST_PLAIN = 256  # bytes; a longer message is seldom plain, and would be parsed twice
_BRACE = ord("{")
_NUMBERS = (float, int, bool)
_FRAME = 5  # bytes that a Schema Registry's serializers put first: a zero, and the schema's id
_NOT_JSON_SCHEMA = "Avro or Protobuf from a Schema Registry, of which only JSON is read: send JSON instead"
_ENOUGH_TO_MATCH = 1000  # readings, after which a name of `ignore` that has matched nothing gets a warning
_LOG = logging.getLogger("wavecrest.messages")


@dataclass(frozen=True, slots=True)
class MessageOptions:
    """How messages are read. The three names are those of flat JSON's fields."""

    format: Format = "auto"
    sensor: tuple[str, ...] = ("sensor",)  # several are joined with dots
    time: str | None = None  # by default `time`, or else `timestamp`
    value: str = "value"
    time_unit: Unit | None = None
    timezone: str | None = None
    ignore: tuple[str, ...] = ()  # fields and tags
    bad_quality: tuple[str, ...] = ()


class _Watch:
    """What the readers of one process have seen of the names in `ignore`."""

    def __init__(self, options: MessageOptions) -> None:
        self.exclusions, self._readings = Exclusions(options.ignore, options.bad_quality), 0

    def count(self, readings: int) -> None:
        if self._readings < _ENOUGH_TO_MATCH <= self._readings + readings:
            for name in sorted({*self.exclusions.ignore} - {*self.exclusions.left_out}):
                _LOG.warning("`ignore` names %r, and no message so far has such a field or tag.", name)
        self._readings += readings


_watch_of = cache(_Watch)


class MessageReader:
    """Turns one partition's messages into one `Readings`, whose places are their offsets."""

    def __init__(self, options: MessageOptions, source: str) -> None:
        self._options, self._watch = options, _watch_of(options)
        self._exclusions = self._watch.exclusions
        self._collector = Collector(source, options.time_unit, options.timezone)
        self.size = self._collector.size
        self._time_fields = (options.time,) if options.time else ("time", "timestamp")
        # The commonest record, a name, a time and a number, skips the general rules.
        plain = options.format in ("auto", "json") and len(options.sensor) == 1 and not options.ignore
        self._plain_fields = (options.sensor[0], self._time_fields[0], options.value) if plain else None

    def add(self, message: bytes | None, offset: int, received: int = -1) -> None:
        """`received` is the message's own timestamp in milliseconds, or negative if it has none."""
        if not message or message.isspace():
            self._collector.reject(offset, "the message is empty", b"")
        elif len(message) > LONGEST_MESSAGE:
            self._collector.reject(offset, f"the message is longer than {LONGEST_MESSAGE} bytes", message)
        elif message[0] == 0 and len(message) >= _FRAME:
            self._add_json(message[_FRAME:], offset, framed=True)
        elif self._is_json(message):
            self._add_json(message, offset)
        else:
            time = received * 1000 if received >= 0 else None
            for _, line in records_in(message.splitlines()):
                collect_line(self._collector, self._exclusions, line, offset, time)

    def add_plain(self, message: bytes | None, offset: int) -> bool:
        """As `add`, with fewer calls, if the message is one plain record. Else it is left to `add`."""
        if not self._plain_fields or not message or message[0] != _BRACE or len(message) > _LONGEST_PLAIN:
            return False
        sensor, time, value = self._plain_fields
        try:
            record = orjson.loads(message)
            name, reading = record[sensor], record[value]
            if type(name) is not str or type(reading) not in _NUMBERS or "metrics" in record:
                return False
            if len(record) > 3:
                self._exclusions.check_quality(record.items())
            self._collector.add(name, self._collector.time(record[time]), reading, offset)
        except (orjson.JSONDecodeError, TypeError, KeyError, UnusableError):
            return False
        return True

    def readings(self) -> Readings:
        readings = self._collector.readings()
        self._watch.count(readings.values.size)
        return readings

    def _is_json(self, message: bytes) -> bool:
        if self._options.format == "auto":
            return message.lstrip().startswith((b"{", b"["))
        return self._options.format != "line-protocol"

    def _add_json(self, text: bytes, offset: int, framed: bool = False) -> None:
        try:
            parsed = orjson.loads(text)
        except orjson.JSONDecodeError as error:
            lines = [line for line in text.splitlines() if line.strip()]
            if framed and not text.lstrip().startswith((b'{"', b"[{", b"{ ", b"{\n")):
                self._collector.reject(offset, _NOT_JSON_SCHEMA, text)
            elif len(lines) > 1 and lines[0].rstrip().endswith(b"}"):
                for line in lines:
                    self._add_json(line, offset)
            else:
                self._collector.reject(offset, f"not JSON: {error.msg}", text)
            return
        if type(parsed) is dict and "metrics" in parsed and type(parsed["metrics"]) is list:
            parsed = parsed["metrics"]  # Telegraf's batch form
        records = parsed if type(parsed) is list and parsed else (parsed,)
        for record in records:
            try:
                self._add_record(record, offset)
            except UnusableError as reason:
                self._collector.reject(offset, reason, text if len(records) == 1 else _quote(record))

    def _add_record(self, record: Any, offset: int) -> None:
        if type(record) is not dict:
            raise UnusableError("the record is not a JSON object")
        collector = self._collector
        self._exclusions.check_quality(record.items())
        if self._plain_fields:
            sensor, time, value = self._plain_fields
            name, stamp, reading = record.get(sensor), record.get(time), record.get(value)
            if type(name) is str and type(reading) in _NUMBERS and stamp is not None:
                collector.add(name, collector.time(stamp), reading, offset)  # type: ignore[arg-type]
                return
        kind = self._options.format
        is_telegraf = kind == "telegraf" or (kind == "auto" and "fields" in record and "name" in record)
        stamp, found = _telegraf(record, self._exclusions) if is_telegraf else self._flat(record)
        if not found:
            raise UnusableError("no field holds a number")
        when = collector.time(stamp)
        for name, reading in found:
            collector.add(name, when, reading, offset)

    def _flat(self, record: dict[str, Any]) -> tuple[Any, list[tuple[str, float]]]:
        """With a value field, one reading. Without, one for each number, named after its field."""
        options, record = self._options, dict(_flatten(record))
        time_field = next((field for field in self._time_fields if record.get(field) is not None), None)
        if time_field is None:
            raise UnusableError(f"no `{self._time_fields[0]}` field: set `messages.time` to the time's field")
        stamp = record.pop(time_field)
        record = {key: cell for key, cell in record.items() if not self._exclusions.drops(key)}
        naming = [field for field in options.sensor if field not in options.ignore]
        parts = [record.pop(field, None) for field in naming]
        if any(isinstance(part, list) for part in parts):
            raise UnusableError("the sensor's name is a list")
        prefix = [str(part) for part in parts if part is not None]
        if options.value not in record:
            return stamp, [(".".join([*prefix, k]), v) for k, v in record.items() if type(v) in _NUMBERS]
        if len(prefix) < len(parts):
            field = naming[parts.index(None)]
            raise UnusableError(
                f"no `{field}` field: set `messages.sensor` to the field that names the sensor"
            )
        return stamp, [(".".join(prefix), _value(record[options.value]))]


def _telegraf(record: dict[str, Any], exclusions: Exclusions) -> tuple[Any, list[tuple[str, float]]]:
    name, fields, tags = record.get("name"), record.get("fields"), record.get("tags") or {}
    if (
        type(name) is not str
        or type(fields) is not dict
        or type(tags) is not dict
        or "timestamp" not in record
    ):
        raise UnusableError("not Telegraf's JSON: expected `name`, `tags`, `fields` and `timestamp`")
    if any(isinstance(tag, dict | list) for tag in tags.values()):
        raise UnusableError("a tag is not text")
    exclusions.check_quality(fields.items())
    numbers = {k: cell for k, cell in fields.items() if not exclusions.drops(k) and type(cell) in _NUMBERS}
    return record["timestamp"], [(series_name(name, key, tags, exclusions), numbers[key]) for key in numbers]


def _flatten(record: dict[str, Any], prefix: str = "", depth: int = 1) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if type(value) is not dict:
            yield prefix + key, value
        elif depth < DEEPEST:
            yield from _flatten(value, f"{prefix}{key}.", depth + 1)
        else:
            raise UnusableError(f"objects are nested more than {DEEPEST} deep")


def _value(value: Any) -> float:
    if value is None:
        return math.nan
    if type(value) is list:
        raise UnusableError("the value is not a number")
    return number(value) if type(value) is str else value


def _quote(record: Any) -> bytes:
    try:
        return orjson.dumps(record)
    except orjson.JSONEncodeError:  # it writes fewer levels than it reads
        return b""
