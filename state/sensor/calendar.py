"""Days, weeks, clock changes and holidays, in a sensor's ticks."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from state.alerts.rules import Rules
from state.alerts.words import local_time
from state.clock import DAY, SECOND, Calendar, Clock

NO_OFFSETS = np.zeros((0, 3))
# A longer cycle would take too many ticks to learn, or share too few bins.
_LONGEST = 700_000
_QUARTER_HOUR = 900 * SECOND
_EPOCH_DAY = date(1970, 1, 1).toordinal()


@lru_cache(maxsize=256)
def calendar_periods(clock: Clock) -> tuple[float, ...]:
    """The periods that people's lives give to data, in ticks, shortest first."""
    lengths = {Calendar.UNIFORM: (DAY, 7 * DAY), Calendar.BUSINESS_DAYS: (5,), Calendar.MONTHS: (12,)}
    periods = (length / clock.step for length in lengths.get(clock.calendar, ()))
    return tuple(period for period in periods if 3 <= period <= _LONGEST)


def local_offsets(clock: Clock, zone: str | None, first_tick: int, ages: tuple[int, int]) -> np.ndarray:
    """Rows that cover a range of ages: an age, local time's offset in ticks from then on, and NaN."""
    if zone is None or clock.calendar != Calendar.UNIFORM or clock.step >= DAY:
        return NO_OFFSETS
    first, last = (local_time(clock.time(first_tick + age), None).year for age in ages)
    born = clock.time(first_tick)
    changes = (change for year in range(first, last + 1) for change in _offsets(zone, year))
    return np.array(
        [(-((born - time) // clock.step), offset / clock.step, np.nan) for time, offset in changes], float
    )


@lru_cache(maxsize=1024)
def _offsets(zone: str, year: int) -> list[tuple[int, float]]:
    """The offset at the start of a year, and after each change in it."""

    def offset(time: int) -> float:
        delta = local_time(time, zone).utcoffset()
        return delta.total_seconds() * SECOND if delta else 0.0

    start, stop = (int(np.datetime64(y - 1970, "Y").astype("M8[us]").astype(int)) for y in (year, year + 1))
    found = [(start, offset(start))]
    for day in range(start, stop, DAY):
        if offset(day + DAY) != found[-1][1]:
            time = next(t for t in range(day, day + DAY + 1, _QUARTER_HOUR) if offset(t) != found[-1][1])
            found.append((time, offset(time)))
    return found


def local_midnights(clock: Clock, zone: str | None, ticks: np.ndarray) -> np.ndarray:
    """The ticks' times. Days that fall on local midnight in one season are moved to it in the others too."""
    times = clock.times(ticks)
    if (
        zone is None
        or clock.calendar == Calendar.TICKS
        or (clock.calendar == Calendar.UNIFORM and clock.step % DAY)
    ):
        return times
    year = local_time(int(times[0]), None).year
    for offset in {round(offset) for _, offset in _offsets(zone, year)}:
        if (times[0] + offset) % DAY == 0:
            days = np.minimum((times + offset) // DAY + _EPOCH_DAY, date.max.toordinal())
            return np.where(
                days < date.max.toordinal(), [_midnight(day, zone) for day in days.tolist()], times
            )
    return times


class Holiday(NamedTuple):
    """Its ticks, and by how many they lie before those of the next Sunday."""

    start: int
    stop: int
    to_sunday: float


def holidays_within(clock: Clock, rules: Rules, start: int, stop: int) -> Iterator[Holiday]:
    """The holidays that have a tick in this range. Ticks longer than a day know none."""
    if (
        not rules.holidays
        or clock.calendar not in (Calendar.UNIFORM, Calendar.BUSINESS_DAYS)
        or clock.length > DAY
    ):
        return
    # A daily tick stands for the date whose midnight is nearest, since it stays put when the clocks change.
    lead = DAY // 12 * (clock.length == DAY) + 1
    first, last = (local_time(clock.time(tick), rules.time_zone).year for tick in (start - 1, stop))
    for day in (day for year in range(first, last + 1) for day in holiday_dates(rules.holidays, year)):
        begins, ends = (
            clock.tick_after(_midnight(day.toordinal() + n, rules.time_zone) - lead) for n in (0, 1)
        )
        if begins < min(ends, stop) and ends > start:
            to_sunday = (6 - day.weekday()) * DAY / clock.step * (clock.calendar == Calendar.UNIFORM)
            yield Holiday(begins, ends, to_sunday)


def with_holidays(
    offsets: np.ndarray, holidays: Sequence[Holiday], first_tick: int, as_sundays: bool
) -> np.ndarray:
    """`local_offsets` with rows for these holidays, whose third number is the age at which the day began."""
    edges = {edge - first_tick for holiday in holidays for edge in holiday[:2]}
    rows = []
    for age in sorted({*offsets[:, 0].tolist(), *edges}):
        offset, midnight = offsets[offsets[:, 0] <= age, 1][-1:].sum(), np.nan
        for holiday in holidays:
            if holiday.start <= first_tick + age < holiday.stop:
                offset, midnight = offset + holiday.to_sunday * as_sundays, holiday.start - first_tick
        rows.append((age, offset, midnight))
    return np.array(rows, float)


@lru_cache(maxsize=1024)
def holiday_dates(holidays: str | tuple[date, ...], year: int) -> list[date]:
    """Raises `NotImplementedError` for a country or region that is not known."""
    if not isinstance(holidays, str):
        return sorted({day for day in holidays if day.year == year})
    from holidays import country_holidays

    country, _, region = holidays.partition("-")
    return sorted(country_holidays(country, subdiv=region or None, years=year))


@lru_cache(maxsize=4096)
def _midnight(ordinal: int, zone: str | None) -> int:
    return (
        round(datetime.fromordinal(ordinal).replace(tzinfo=ZoneInfo(zone) if zone else UTC).timestamp())
        * SECOND
    )
