"""Numbers, times and durations as a colleague would write them."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from state.clock import DAY, SECOND, Calendar, Clock

_UNITS = (("day", DAY), ("hour", 3600 * SECOND), ("minute", 60 * SECOND), ("second", SECOND))
_COUNTED = {Calendar.TICKS: "tick", Calendar.MONTHS: "month", Calendar.BUSINESS_DAYS: "business day"}


def number(value: float, apart_from: float | None = None) -> str:
    """Three significant digits, or as many as it takes to tell the value from another."""
    digits = 3
    while (
        apart_from is not None
        and digits < 15
        and 0 < abs(value - apart_from) < abs(value) * 10.0 ** (2 - digits)
    ):
        digits += 1
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def multiple(factor: float) -> str:
    """To go before "its usual level"."""
    return (
        f"{100 * factor:.2g}% of"
        if factor < 0.995
        else f"{factor:.2g} times"
        if factor < 99
        else f"{number(factor)} times"
    )


def plural(count: float, unit: str) -> str:
    return f"{count:,.10g} {unit}{'' if count == 1 else 's'}"


def duration(clock: Clock, ticks: float) -> str:
    if clock.calendar != Calendar.UNIFORM:
        return plural(round(ticks * clock.step, 1), _COUNTED[clock.calendar])
    length = ticks * clock.step
    for unit, size in _UNITS:
        if length >= size and (length % size == 0 or length >= 10 * size):
            return plural(round(length / size), unit)
    return plural(round(length / SECOND, 3), "second")


def about(clock: Clock, ticks: int) -> str:
    """A duration in round figures."""
    count, unit = float(ticks * clock.step), _COUNTED.get(clock.calendar)
    if unit is None:
        unit, size = next(((unit, size) for unit, size in _UNITS if count >= 1.5 * size), _UNITS[-1])
        count = max(count / size, 1)
    return plural(round(count) if count < 20 else float(f"{count:.1g}"), unit)


def local_time(time: int, zone: str | None) -> datetime:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time)
    return moment.astimezone(ZoneInfo(zone)) if zone else moment


def listing(names: Sequence[str], most: int = 3) -> str:
    parts = [*names[:most], *([f"{len(names) - most} more"] if len(names) > most else [])]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
