"""The loops that put readings on ticks. Codes and times broadcast against values, as in `Readings`."""

import numpy as np

from state.jit import inlined_part, kernel, part
from state.records import ASIDE
from state.storage.records import record
from transforms.collate.layout import EDGE, FIRST_TIMES, NEVER, NO_CLOCK, WINDOW
from transforms.collate.pacing import has_other_pace, note_reading, reports_on_change, still_holds, vote
from transforms.collate.ticks import nearest_tick, tick_begins, tick_time

LEAST_PATIENCE = 64  # silent ticks that any sensor is allowed
PATIENCE_PER_READING = 4  # more keeps models through longer silences, and fills dead sensors for longer
SPENT, HELD, LATE = 0, 1, 2  # what became of a reading
GOES_ON, EXPIRED, OTHER_PACE = 0, 1, 2  # a round's verdict on a sensor
# A reading that shares its tick with an earlier one.
OTHER = record("code tick time", "value")
# From `start` up to `stop`, in time, a sensor's closed ticks have no reading.
HOLE = record("code start stop", "")
# An `ASIDE`, with its sensor.
CODED_ASIDE = record("code", "", ("aside", ASIDE))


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
def find_open_ticks(rows: np.ndarray, ticks: np.ndarray) -> None:
    """The first tick of each sensor that a reading after its progress could fall on. Starts new clocks."""
    for code in range(len(rows)):
        row = rows[code]
        if row.calendar != NO_CLOCK:
            if row.readings == 0:
                row.first_tick = row.next_tick = nearest_tick(row.calendar, row.step, row.phase, row.birth)
                row.last_reading = row.first_tick - 1
            ticks[code] = nearest_tick(row.calendar, row.step, row.phase, row.until + 1)


@kernel
def scatter(
    codes: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    tick_times: np.ndarray,
    tick_values: np.ndarray,
    fates: np.ndarray,
) -> tuple[int, int]:
    """Put readings on ticks, where the earliest wins and then the lowest.

    Returns how many are spent, and how many of those came to a tick that had one already.
    """
    spent = shared = 0
    for i in range(values.shape[0]):
        code_row, time_row = min(i, codes.shape[0] - 1), min(i, times.shape[0] - 1)
        for j in range(values.shape[1]):
            value, time = values[i, j], times[time_row, min(j, times.shape[1] - 1)]
            if np.isnan(value):
                continue
            row = rows[codes[code_row, min(j, codes.shape[1] - 1)]]
            if row.calendar == NO_CLOCK or time > row.until:
                fates[i, j] = HELD
                continue
            tick = nearest_tick(row.calendar, row.step, row.phase, time)
            if tick >= row.stop:
                fates[i, j] = HELD
            elif tick >= row.next_tick:
                at = row.offset + tick - row.next_tick
                best = tick_values[at]
                spent, shared = spent + 1, shared + (not np.isnan(best))
                if np.isnan(best) or time < tick_times[at] or (time == tick_times[at] and value < best):
                    tick_times[at], tick_values[at] = time, value + 0.0  # which makes -0.0 into 0.0
            elif tick <= row.last_reading:
                spent, shared = spent + 1, shared + 1
            else:
                fates[i, j] = LATE
    return spent, shared


@kernel
def gather_others(
    codes: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    tick_times: np.ndarray,
    tick_values: np.ndarray,
    fates: np.ndarray,
    others: np.ndarray,
) -> int:
    """Fill `others` with what `scatter` has spent and no tick has taken, but for copies. Counts them."""
    count = 0
    for i in range(values.shape[0]):
        code_row, time_row = min(i, codes.shape[0] - 1), min(i, times.shape[0] - 1)
        for j in range(values.shape[1]):
            value, time = values[i, j], times[time_row, min(j, times.shape[1] - 1)]
            if np.isnan(value) or fates[i, j] != SPENT:
                continue
            code = codes[code_row, min(j, codes.shape[1] - 1)]
            row = rows[code]
            tick = nearest_tick(row.calendar, row.step, row.phase, time)
            at = row.offset + tick - row.next_tick
            if tick < row.next_tick or time != tick_times[at] or value != tick_values[at]:
                other = others[count]
                other.code, other.tick, other.time, other.value = code, tick, time, value + 0.0
                count += 1
    return count


@kernel
def close_ticks(
    rows: np.ndarray,
    moves: np.ndarray,
    open_ticks: np.ndarray,
    final: bool,
    ticks: tuple[np.ndarray, np.ndarray, np.ndarray],
    others: np.ndarray,
    asides: np.ndarray,
    holes: np.ndarray,
) -> tuple[int, int, int]:
    """Move each sensor's `next_tick` over what is closed, or up to its `verdict`.

    `ticks` are the round's times and values, and flags that are set where the last value holds. `others` come
    by sensor and time. Returns how many of them were taken, and how many `asides` and `holes` were written.
    """
    tick_times, tick_values, held = ticks
    merged = aside_count = hole_count = 0
    work = np.empty((3, WINDOW))
    for code in range(len(rows)):
        row = rows[code]
        origin, first_other = row.offset - row.next_tick, row.other
        if row.other < row.others_stop:
            _take_others(row, moves, code, others, work)
        for tick in range(row.next_tick, row.stop):
            time, value = tick_time(row.calendar, row.step, row.phase, tick), tick_values[origin + tick]
            if not np.isnan(value):
                if tick > row.last_reading + 1 or row.readings == 0:
                    hole_count += _note_hole(row, code, tick, holes[hole_count])
                if not np.isnan(row.low):
                    _note_aside(row, code, tick, asides[aside_count])
                    aside_count += 1
                row.last_reading = tick
                row.readings += 1
                row.jittery |= tick_times[origin + tick] != time
                if row.readings == FIRST_TIMES:
                    row.ready = tick
                if note_reading(row, moves, code, tick_times[origin + tick], value):
                    vote(row, moves[code], work)
                if has_other_pace(row, moves, code):
                    # What comes later may belong to the new clock.
                    row.verdict, row.until = OTHER_PACE, row.last_time
                if row.other < row.others_stop:
                    _take_others(row, moves, code, others, work)
            elif tick >= open_ticks[code] and (row.jittery or not final or time > row.until):
                break
            elif still_holds(row, time) and not np.isnan(row.last_value):
                tick_values[origin + tick], held[origin + tick], row.has_asides = row.last_value, True, 1
            row.next_tick = tick + 1
            if (row.patience == 0 or row.next_tick % EDGE == 0) and _is_given_up(row, tick):
                row.verdict = EXPIRED
            if row.verdict != GOES_ON:
                break
        merged += row.other - first_other
    return merged, aside_count, hole_count


@part
def _take_others(row: np.void, moves: np.ndarray, code: int, others: np.ndarray, work: np.ndarray) -> None:
    """Those on ticks up to the last reading's. They are judged with the next tick that has a reading."""
    while row["other"] < row["others_stop"]:
        other = others[row["other"]]
        if other["tick"] > row["last_reading"] or other["time"] > row["until"]:
            return
        row["low"], row["high"] = np.fmin(row["low"], other["value"]), np.fmax(row["high"], other["value"])
        row["other"] += 1
        if other["time"] > row["last_time"] and note_reading(row, moves, code, other["time"], other["value"]):
            vote(row, moves[code], work)


@inlined_part
def _note_aside(row: np.void, code: int, tick: int, coded: np.void) -> None:
    coded["code"], aside = code, coded["aside"]
    aside["tick"], aside["low"], aside["high"] = tick, row["low"], row["high"]
    row["low"], row["high"], row["has_asides"] = np.nan, np.nan, 1


@inlined_part
def _note_hole(row: np.void, code: int, tick: int, hole: np.void) -> bool:
    """Of the ticks since the last reading, which may have been one of an earlier life."""
    calendar, step, phase = row["calendar"], row["step"], row["phase"]
    hole["code"], hole["stop"] = code, tick_begins(calendar, step, phase, tick)
    if row["known_since"] == NEVER:
        row["known_since"] = hole["stop"]
        return False
    after = tick_begins(calendar, step, phase, row["last_reading"] + 1)
    hole["start"] = after if row["readings"] else row["last_time"] + 1
    return True


@inlined_part
def _is_given_up(row: np.void, tick: int) -> bool:
    earned = max(
        LEAST_PATIENCE, PATIENCE_PER_READING * row["readings"], row["last_reading"] - row["first_tick"]
    )
    return tick - row["last_reading"] >= (
        row["patience"] if reports_on_change(row) else min(earned, row["patience"])
    )
