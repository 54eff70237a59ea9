"""Sensors whose readings come after their ticks have closed.

Ticks that have closed since a sensor's last reading are *reopened* for a newer one. If it stays behind, it
gets a *delay*, for which its ticks then wait. One that is far behind, or often, is kept *apart* from groups.
"""

import numpy as np

from state.clock import SECOND
from state.jit import kernel
from transforms.collate.layout import NEVER, NO_CLOCK
from transforms.collate.pacing import reports_on_change
from transforms.collate.ticks import length_of, nearest_tick

# By whether time is in ticks: the longest delay for which a group waits, and the time that must pass between
# two late deliveries for both to count, since a backlog comes in pieces.
GROUP_WAITS = {False: 3600 * SECOND, True: 64}
STRIKES_APART = {False: 60 * SECOND, True: 1}
_STRIKES = 3  # late deliveries in a row that set a sensor apart, and punctual ones that bring it back
_MARGIN = 2  # a sensor's delay, as a multiple of the longest seen: more reopens less, and tells silence later


@kernel
def survey(
    codes: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    span: tuple[int, int],
    oldest: np.ndarray,
    newest: np.ndarray,
) -> int:
    """Of each sensor's new readings within `span`, note the newest, and the oldest that can have a tick.

    Returns how many readings are no newer than their sensor's last.
    """
    old = 0
    for i in range(values.shape[0]):
        code_row, time_row = min(i, codes.shape[0] - 1), min(i, times.shape[0] - 1)
        for j in range(values.shape[1]):
            code, time = (
                codes[code_row, min(j, codes.shape[1] - 1)],
                times[time_row, min(j, times.shape[1] - 1)],
            )
            if np.isnan(values[i, j]):
                continue
            row = rows[code]
            if time <= row.last_time:
                old += 1
            elif span[0] <= time <= span[1]:
                newest[code] = max(newest[code], time)
                if time < oldest[code] and (
                    row.calendar == NO_CLOCK
                    or nearest_tick(row.calendar, row.step, row.phase, time)
                    >= max(row.last_reading + 1, row.settled)
                ):
                    oldest[code] = time
    return old


@kernel
def before_last_tick(rows: np.ndarray, codes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Which of these readings do not fall on the tick of their sensor's last."""
    before = np.ones(len(codes), np.bool_)
    for place in range(len(codes)):
        row = rows[codes[place]]
        if row.readings:
            before[place] = nearest_tick(row.calendar, row.step, row.phase, times[place]) < row.last_reading
    return before


@kernel
def reopen(rows: np.ndarray, oldest: np.ndarray) -> None:
    for code in range(len(rows)):
        row = rows[code]
        if row.calendar != NO_CLOCK and oldest[code] != NEVER:
            row.next_tick = min(row.next_tick, nearest_tick(row.calendar, row.step, row.phase, oldest[code]))


@kernel
def judge(
    rows: np.ndarray,
    oldest: np.ndarray,
    newest: np.ndarray,
    before: int,
    after: int,
    limits: tuple[int, int, int],
) -> None:
    """Learn from a delivery, with which progress goes from `before` to `after`.

    `limits` are the longest delay of all, and those of `GROUP_WAITS` and `STRIKES_APART`.
    """
    most_delay, group_waits, strikes_apart = limits
    for code in range(len(rows)):
        row, lag = rows[code], after - newest[code]
        if oldest[code] == NEVER:
            continue
        is_far = lag >= max(group_waits, length_of(row)) and not reports_on_change(row)
        if not _is_late(row, oldest[code], before):
            row.strikes = max(min(row.strikes, 0) - (not is_far), -_STRIKES)
            if row.strikes == -_STRIKES:
                row.delay = row.apart = 0
            continue
        row.strikes = max(row.strikes, 0)
        if row.calendar != NO_CLOCK:
            lag = max(lag, before - oldest[code])
            if before - row.struck_at >= strikes_apart:
                row.strikes, row.struck_at = min(row.strikes + 1, _STRIKES), before
        row.apart |= is_far or row.strikes == _STRIKES
        if row.apart or _is_late(row, newest[code], before):
            row.delay = max(row.delay, min(_MARGIN * lag, most_delay))
            row.apart |= row.delay > group_waits


@kernel
def _is_late(row: np.void, time: int, progress: int) -> bool:
    if row["calendar"] == NO_CLOCK:
        return time <= progress
    clock = row["calendar"], row["step"], row["phase"]
    return nearest_tick(*clock, time) < nearest_tick(*clock, progress + 1)
