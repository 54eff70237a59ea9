"""The loops that put readings on ticks. Codes and times broadcast against values, as in `Readings`."""

import numpy as np

from state.clock import DAY, MEAN_MONTH, Calendar
from state.jit import kernel

FIRST_TIMES = 16  # readings from which a step is inferred, and before which a sensor joins no group
EDGE = 32  # sensors join, leave and expire only at multiples of this many ticks
LEAST_PATIENCE = 64  # silent ticks that any sensor is allowed
PATIENCE_PER_READING = 4  # more keeps models through longer silences, and fills dead sensors for longer
NEVER = np.iinfo(np.int64).max
NO_CLOCK = -1
SPENT, HELD, LATE = 0, 1, 2  # what became of a reading

# One row a sensor. All are int64, in an order that is stored.
ROW = np.dtype(
    [
        (name, np.int64)
        for name in (
            "calendar",  # NO_CLOCK until it is known
            "step",
            "phase",
            "birth",  # the time of this life's first reading
            "first_tick",
            "next_tick",  # the first that is not closed
            "last_reading",  # its tick
            "readings",
            "ready",  # the tick of the reading that made up FIRST_TIMES, or NEVER
            "jittery",  # whether a reading has ever been off its tick's time
            "patience",  # the most silent ticks it is allowed
            "stop",  # scratch: the tick before which this round ends
            "offset",  # scratch: where `next_tick` lies in the round's arrays
        )
    ]
)
_BUSINESS_DAYS, _MONTHS = int(Calendar.BUSINESS_DAYS), int(Calendar.MONTHS)


@kernel
def tick_time(calendar: int, step: int, phase: int, tick: int) -> int:
    """`Clock.time`, compiled."""
    count = tick * step
    if calendar == _BUSINESS_DAYS:  # 1970 began on a Thursday
        return ((count + 3) // 5 * 7 + (count + 3) % 5 - 3) * DAY + phase
    if calendar == _MONTHS:  # in years that begin in March, the leap day comes last
        year, month = 1970 + (count - 2) // 12, (count - 2) % 12
        days = year * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719_468
        return days * DAY + phase
    return count + phase


@kernel
def nearest_tick(calendar: int, step: int, phase: int, time: int) -> int:
    """Of two ticks equally near, the later."""
    if calendar < _BUSINESS_DAYS:
        return (time - phase + step // 2) // step
    tick = (time - phase) // (step * (MEAN_MONTH if calendar == _MONTHS else DAY * 7 // 5)) - 3
    while time - tick_time(calendar, step, phase, tick) >= tick_time(calendar, step, phase, tick + 1) - time:
        tick += 1
    return tick


@kernel
def collect_first_times(
    codes: np.ndarray, times: np.ndarray, values: np.ndarray, slots: np.ndarray, first: np.ndarray
) -> None:
    """Keep the earliest distinct times, rising, in `first[slots[code]]`. A slot of -1 skips the sensor."""
    for i in range(values.shape[0]):
        code_row, time_row = min(i, codes.shape[0] - 1), min(i, times.shape[0] - 1)
        for j in range(values.shape[1]):
            slot = slots[codes[code_row, min(j, codes.shape[1] - 1)]]
            time = times[time_row, min(j, times.shape[1] - 1)]
            if slot < 0 or time >= first[slot, FIRST_TIMES - 1] or np.isnan(values[i, j]):
                continue
            place = 0
            while first[slot, place] < time:
                place += 1
            if first[slot, place] != time:
                for later in range(FIRST_TIMES - 1, place, -1):
                    first[slot, later] = first[slot, later - 1]
                first[slot, place] = time


@kernel
def find_open_ticks(rows: np.ndarray, progress: int, ticks: np.ndarray) -> None:
    """The first tick of each sensor that a reading after `progress` could fall on. Starts new clocks too."""
    for code in range(len(rows)):
        row = rows[code]
        if row.calendar != NO_CLOCK:
            if row.readings == 0:
                row.first_tick = row.next_tick = nearest_tick(row.calendar, row.step, row.phase, row.birth)
                row.last_reading = row.first_tick - 1
            ticks[code] = nearest_tick(row.calendar, row.step, row.phase, progress + 1)


@kernel
def scatter(
    codes: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    progress: int,
    tick_times: np.ndarray,
    tick_values: np.ndarray,
    fates: np.ndarray,
) -> int:
    """Put readings on ticks, where the earliest wins and then the lowest. Returns how many are spent."""
    spent = 0
    for i in range(values.shape[0]):
        code_row, time_row = min(i, codes.shape[0] - 1), min(i, times.shape[0] - 1)
        for j in range(values.shape[1]):
            value, time = values[i, j], times[time_row, min(j, times.shape[1] - 1)]
            if np.isnan(value):
                continue
            row = rows[codes[code_row, min(j, codes.shape[1] - 1)]]
            if row.calendar == NO_CLOCK or time > progress:
                fates[i, j] = HELD
                continue
            tick = nearest_tick(row.calendar, row.step, row.phase, time)
            if tick >= row.stop:
                fates[i, j] = HELD
            elif tick >= row.next_tick:
                spent += 1
                at = row.offset + tick - row.next_tick
                best = tick_values[at]
                if np.isnan(best) or time < tick_times[at] or (time == tick_times[at] and value < best):
                    tick_times[at], tick_values[at] = time, value + 0.0  # which makes -0.0 into 0.0
            elif tick == row.last_reading:
                spent += 1
            else:
                fates[i, j] = LATE
    return spent


@kernel
def close_ticks(
    rows: np.ndarray,
    open_ticks: np.ndarray,
    end: int,
    tick_times: np.ndarray,
    tick_values: np.ndarray,
    expired: np.ndarray,
) -> None:
    """Move each sensor's `next_tick` over what is closed. `end` is the input's end, if it has one."""
    for code in range(len(rows)):
        row = rows[code]
        origin = row.offset - row.next_tick
        for tick in range(row.next_tick, row.stop):
            time = tick_time(row.calendar, row.step, row.phase, tick)
            if not np.isnan(tick_values[origin + tick]):
                row.last_reading = tick
                row.readings += 1
                row.jittery |= tick_times[origin + tick] != time
                if row.readings == FIRST_TIMES:
                    row.ready = tick
            elif tick >= open_ticks[code] and (row.jittery or time > end):
                break
            row.next_tick = tick + 1
            if row.patience == 0 or row.next_tick % EDGE == 0:
                earned = max(LEAST_PATIENCE, PATIENCE_PER_READING * row.readings)
                if tick - row.last_reading >= min(earned, row.patience):
                    expired[code] = True
                    break
