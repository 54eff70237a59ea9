"""Days, weeks and clock changes, in a sensor's ticks."""

from functools import lru_cache

import numpy as np

from state.alerts.words import local_time
from state.clock import DAY, SECOND, Calendar, Clock

NO_OFFSETS = np.zeros((0, 2))
# A longer cycle would take too many ticks to learn, or share too few bins.
_LONGEST = 700_000
_QUARTER_HOUR = 900 * SECOND


def calendar_periods(clock: Clock) -> list[float]:
    """The periods that people's lives give to data, in ticks, shortest first."""
    lengths = {Calendar.UNIFORM: (DAY, 7 * DAY), Calendar.BUSINESS_DAYS: (5,), Calendar.MONTHS: (12,)}
    periods = (length / clock.step for length in lengths.get(clock.calendar, ()))
    return [period for period in periods if 3 <= period <= _LONGEST]


def local_offsets(clock: Clock, zone: str | None, first_tick: int, ages: tuple[int, int]) -> np.ndarray:
    """Rows of an age and local time's offset from then on, in ticks, that cover a range of ages."""
    if zone is None or clock.calendar != Calendar.UNIFORM or clock.step >= DAY:
        return NO_OFFSETS
    first, last = (local_time(clock.time(first_tick + age), None).year for age in ages)
    born = clock.time(first_tick)
    changes = (change for year in range(first, last + 1) for change in _offsets(zone, year))
    return np.array(
        [(-((born - time) // clock.step), offset / clock.step) for time, offset in changes], float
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
