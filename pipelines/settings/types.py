"""The kinds of value that settings take, and the base of every section."""

import math
import re
from datetime import date, timedelta
from typing import Annotated, Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator

from transforms.options import Span

_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PART = re.compile(r"\s*(\d{1,12}(?:\.\d{1,9})?)\s*(us|ms|min|s|m|h|d|w)")
_REGION = re.compile(r"[A-Z]{2,3}(-.+)?")
_TURNS = {"degrees": 360.0, "radians": math.tau, True: 360.0, False: 0.0}
LONGEST = timedelta(days=36_500)


class Section(BaseModel):
    """Settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def parse_duration(value: Any) -> timedelta:
    """Read "90s", "5m" or "1h30m"."""
    if isinstance(value, str) and value.strip() and not _PART.sub("", value).strip():
        seconds = sum(float(number) * _UNITS[unit] for number, unit in _PART.findall(value))
    elif isinstance(value, timedelta):
        seconds = value.total_seconds()
    else:
        raise ValueError('write a number and a unit (us, ms, s, m, h, d or w), such as "5m" or "1h30m"')
    if not 0 <= seconds <= LONGEST.total_seconds():
        raise ValueError("a duration lies between 0 and 100 years")
    return timedelta(seconds=seconds)


def _parse_span(value: Any) -> Span:
    if isinstance(value, Span):
        return value
    in_ticks = isinstance(value, int) and not isinstance(value, bool)
    return Span(value if in_ticks else parse_duration(value) // timedelta(microseconds=1), in_ticks)


def _parse_step(value: Any) -> Span:
    if not 0 < (span := _parse_span(value)).length < 2**53:
        raise ValueError('a step is a duration above 0, such as "5m", or a whole number of ticks')
    return span


def _parse_wait(value: Any) -> Span:
    if not 0 <= (span := _parse_span(value)).length < 2**53:
        raise ValueError('write a duration, such as "1d", or a whole number of ticks from 0 up')
    return span


def _parse_length(value: Any) -> int | timedelta:
    length = value if isinstance(value, int) and not isinstance(value, bool) else parse_duration(value)
    if not length or (isinstance(length, int) and not 0 < length < 2**53):
        raise ValueError('write a duration above 0, such as "3d", or a whole number of ticks')
    return length


class Change(NamedTuple):
    """A size in the sensor's unit, or as a share of the expected value."""

    size: float = 0.0
    share: float = 0.0


def _parse_change(value: Any) -> Change:
    is_share = isinstance(value, str) and value.rstrip().endswith("%")
    try:
        number = float(value.rstrip()[:-1] if is_share else value)
    except (TypeError, ValueError, OverflowError):
        number = -1.0
    if not 0 <= number < math.inf:
        raise ValueError('write a number from 0 up, or a percentage such as "5%"')
    return Change(share=number / 100) if is_share else Change(size=number)


def _parse_holidays(value: Any) -> str | tuple[date, ...]:
    try:
        if isinstance(value, str) and not value[:1].isdigit():
            from state.sensor.calendar import holiday_dates

            if not _REGION.fullmatch(value):
                raise ValueError
            holiday_dates(value, 2024)
            return value
        days = value if isinstance(value, list | tuple) else [value]
        return tuple(date.fromisoformat(str(day).removesuffix(" 00:00:00")) for day in days)
    except (ValueError, NotImplementedError):
        raise ValueError(
            'write a country or region in quotes, such as "NZ" or "DE-BY", or dates, as in [2025-12-24]'
        ) from None


def _parse_angle(value: Any) -> float | Literal["auto"]:
    """The full turn, or 0 for no angle."""
    if value == "auto":
        return "auto"
    if isinstance(value, bool | str) and value in _TURNS:
        return _TURNS[value]
    if isinstance(value, int | float) and 0 < value < 2**53:
        return float(value)
    raise ValueError("write degrees, radians, the size of a full turn, false or auto")


def _last_names(renames: dict[str, str]) -> dict[str, str]:
    """A sensor that was renamed twice goes straight to its last name."""
    last = {}
    for old, new in renames.items():
        for _ in renames:
            new = renames.get(new, new)
        if not new or new in renames:
            raise ValueError(f"{old!r} leads to no name, or round in a circle: give it a new name of its own")
        last[old] = new
    return last


def is_zone(name: Any) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        return False
    return True


def _check_zone(name: str) -> str:
    if not is_zone(name):
        raise ValueError('use the name of a time zone, such as "Europe/Berlin" or "UTC"')
    return name


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
Step = Annotated[Span, BeforeValidator(_parse_step)]
Wait = Annotated[Span, BeforeValidator(_parse_wait)]
Length = Annotated[int | timedelta, BeforeValidator(_parse_length)]  # a number counts ticks
Smallest = Annotated[Change, PlainValidator(_parse_change)]
Holidays = Annotated[str | tuple[date, ...], PlainValidator(_parse_holidays)]
Angle = Annotated[float | Literal["auto"], PlainValidator(_parse_angle)]
Renames = Annotated[dict[str, str], AfterValidator(_last_names)]
Zone = Annotated[str, AfterValidator(_check_zone)]
Names = Annotated[tuple[str, ...], BeforeValidator(listed)]  # one name, or a list of them
