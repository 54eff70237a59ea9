"""A sensor's clock, compiled."""

import numpy as np

from state.clock import DAY, MEAN_MONTH, Calendar
from state.jit import kernel, part

BUSINESS_DAYS, _MONTHS = int(Calendar.BUSINESS_DAYS), int(Calendar.MONTHS)


@kernel
def tick_time(calendar: int, step: int, phase: int, tick: int) -> int:
    """`Clock.time`, compiled."""
    count = tick * step
    if calendar == BUSINESS_DAYS:  # 1970 began on a Thursday
        return ((count + 3) // 5 * 7 + (count + 3) % 5 - 3) * DAY + phase
    if calendar == _MONTHS:  # in years that begin in March, the leap day comes last
        year, month = 1970 + (count - 2) // 12, (count - 2) % 12
        days = year * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719_468
        return days * DAY + phase
    return count + phase


@kernel
def nearest_tick(calendar: int, step: int, phase: int, time: int) -> int:
    """Of two ticks equally near, the later."""
    if calendar < BUSINESS_DAYS:
        return (time - phase + step // 2) // step
    tick = (time - phase) // (step * (MEAN_MONTH if calendar == _MONTHS else DAY * 7 // 5)) - 3
    while time - tick_time(calendar, step, phase, tick) >= tick_time(calendar, step, phase, tick + 1) - time:
        tick += 1
    return tick


@kernel
def tick_begins(calendar: int, step: int, phase: int, tick: int) -> int:
    """The earliest time that falls on a tick."""
    time = tick_time(calendar, step, phase, tick)
    return time - (time - tick_time(calendar, step, phase, tick - 1)) // 2


@part
def length_of(row: np.void) -> int:
    """`Clock.length` of a sensor's row."""
    calendar = row["calendar"]
    return row["step"] * (1 if calendar < BUSINESS_DAYS else MEAN_MONTH if calendar == _MONTHS else DAY)
