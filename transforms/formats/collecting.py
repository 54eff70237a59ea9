"""Readings gathered one at a time from messages or lines, and the rules that all such formats share."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from transforms.formats.meaning.quality import is_bad, names_quality
from transforms.formats.readings import Readings, Rejected

Unit = Literal["s", "ms", "us", "ns"]

LONGEST_NAME = 1024  # characters; a sensor's name travels with each of its blocks
LONGEST_QUOTE = 1000  # bytes of a rejected record that are kept
_REJECT_SIZE = 40  # a quote takes up to as much room as this many readings
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EARLIEST, _LATEST = -62_135_596_800 * 10**6, 253_402_300_799 * 10**6  # the years 1 and 9999


class UnusableError(Exception):
    """A record cannot be used, for the reason given."""


@dataclass(frozen=True, slots=True, eq=False)
class Exclusions:
    """What the settings leave out: columns, fields and tags by name, and records by their quality."""

    ignore: tuple[str, ...] = ()
    bad_quality: tuple[str, ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)  # gains each name of `ignore` that is met

    def drops(self, name: str) -> bool:
        if name in self.ignore:
            self.left_out[name] = "ignored, as set"
        return name in self.ignore

    def check_quality(self, fields: Iterable[tuple[str, Any]]) -> None:
        for name, cell in fields:
            is_quality = names_quality(name) and not self.drops(name)
            if is_quality and is_bad(str(cell)[:200], also=self.bad_quality):
                raise UnusableError("its quality is bad")


class Collector:
    """Builds one `Readings`. A time given as a number counts in `unit`, or in the one its size suggests."""

    def __init__(self, source: str, unit: Unit | None = None, zone: str | None = None) -> None:
        self._source, self._unit, self._zone = source, unit, ZoneInfo(zone) if zone else UTC
        self._codes: dict[str, int] = {}
        self._times: dict[Any, int] = {}  # many readings share a time, and parsing it is the dear part
        self._whole: list[int] = []  # code, time and place of each reading in turn
        self._values: list[float] = []
        self._rejected: list[Rejected] = []

    def add(self, sensor: str, time: int, value: float, place: int) -> None:
        code = self._codes.get(sensor)
        if code is None:
            if not 0 < len(sensor) <= LONGEST_NAME:
                raise UnusableError(f"a sensor's name must have 1 to {LONGEST_NAME} characters")
            code = self._codes[sensor] = len(self._codes)
        self._whole += (code, time, place)
        self._values.append(value)

    def reject(self, place: int, reason: object, record: bytes) -> None:
        quote = record[:LONGEST_QUOTE].decode(errors="replace")
        self._rejected.append(Rejected(self._source, place, str(reason), quote))

    def time(self, stamp: Any) -> int:
        """Microseconds since 1970, from a number or from ISO 8601 text."""
        if type(stamp) not in (int, float, str):
            raise UnusableError("the time is neither a number nor text")
        time = self._times.get(stamp)
        if time is None:
            time = self._from_text(stamp) if isinstance(stamp, str) else self._from_number(stamp)
            if not _EARLIEST <= time <= _LATEST:
                raise UnusableError("the time is outside the years 1 to 9999")
            self._times[stamp] = time
        return time

    def size(self) -> int:
        """The number of readings that would take as much room as all that is gathered."""
        return len(self._values) + _REJECT_SIZE * len(self._rejected)

    def readings(self) -> Readings:
        codes, times, places = np.array(self._whole, np.int64).reshape(-1, 3).T[:, None].copy()
        values = np.array(self._values, np.float64)[None]
        sensors = list(self._codes)
        return Readings(
            sensors, codes.astype(np.int32), times, values, places, self._source, False, self._rejected
        )

    def _from_number(self, stamp: float) -> int:
        if isinstance(stamp, float) and not abs(stamp) < 1e30:
            raise UnusableError("the time is outside the years 1 to 9999")
        # Each unit takes the sizes that it gives to the years 1973 to 5138.
        size = abs(stamp)
        unit = self._unit or ("s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns")
        if isinstance(stamp, int):
            return stamp * _NANOSECONDS[unit] // 1000
        return round(stamp * (_NANOSECONDS[unit] / 1000))

    def _from_text(self, stamp: str) -> int:
        try:
            if stamp.lstrip("-").replace(".", "", 1).isdigit():
                return self._from_number(float(stamp) if "." in stamp else int(stamp))
            moment = datetime.fromisoformat(stamp.upper())
            return ((moment if moment.tzinfo else moment.replace(tzinfo=self._zone)) - _EPOCH) // _MICROSECOND
        except (ValueError, OverflowError):
            raise UnusableError("the time is neither ISO 8601 nor a number") from None


def number(text: str | bytes) -> float:
    """A finite number, or NaN, which is no reading."""
    try:
        value = float(text)
    except ValueError:
        raise UnusableError("the value is not a number") from None
    if math.isinf(value):
        raise UnusableError("the value is infinite")
    return value


def series_name(measurement: str, field: str, tags: Mapping[str, Any], exclusions: Exclusions) -> str:
    """As `cpu.usage{core=0,host=a}`. A field called `value` is left out, as are braces with no tags."""
    name = measurement if field == "value" else f"{measurement}.{field}"
    labels = ",".join(f"{tag}={tags[tag]}" for tag in sorted(tags) if not exclusions.drops(tag))
    return f"{name}{{{labels}}}" if labels else name
