"""A sensor's clock, worked out from the times of its first readings."""

import math
from bisect import bisect_right
from functools import lru_cache
from itertools import pairwise

import numpy as np

from state.clock import DAY, MEAN_MONTH, SECOND, Calendar, Clock

# How far, in steps, a gap may be from a whole number of steps. More forgives worse jitter, and more often
# takes a wrong step for the right one.
SLACK = 0.3
# A step this many times below the usual gap would leave too many ticks empty to be believed.
SPARSEST = 8
_MINUTE, _HOUR = 60 * SECOND, 3600 * SECOND
_ROUND_TIMES = sorted(
    {digits * 10**power for digits in (1, 2, 5) for power in range(6)}
    | {250_000}
    | {count * unit for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30) for unit in (SECOND, _MINUTE)}
    | {count * _HOUR for count in (1, 2, 3, 4, 6, 8, 12, 24, 48, 168)}
)
_ROUND_TICKS = [digits * 10**power for power in range(18) for digits in (1, 2, 5)]


@lru_cache(maxsize=1024)  # the sensors of a wide table share their times
def infer_clock(times: tuple[int, ...], in_ticks: bool, step: int | None = None) -> Clock:
    """The clock of rising, distinct `times`. There must be two or more, unless `step` is given."""
    gaps = [later - earlier for earlier, later in pairwise(times)]
    if step is None and not in_ticks and (monthly := _months(times, gaps)):
        return monthly
    length = step or _step(gaps, _ROUND_TICKS if in_ticks else _ROUND_TIMES)
    phase = _phase(times, length)
    if in_ticks:
        return Clock(Calendar.TICKS, length, phase)
    business = _business_days(times, phase) if step is None and length == DAY else None
    return business or Clock(Calendar.UNIFORM, length, phase)


def _step(gaps: list[int], round_steps: list[int]) -> int:
    ordered = sorted(gaps)
    usual = ordered[(len(gaps) - 1) // 2]
    for candidate in sorted(
        {gap for gap in gaps if usual <= SPARSEST * gap <= SPARSEST * usual}, reverse=True
    ):
        near = [gap for gap in gaps if abs(gap - candidate) <= SLACK * candidate]
        if step := _fitted(gaps, sum(near) / len(near), round_steps):
            return step
    if SPARSEST * (common := math.gcd(*gaps)) >= usual:
        return common
    # Irregular times: a short step loses few readings as duplicates, at the price of empty ticks.
    return round_steps[bisect_right(round_steps, ordered[len(gaps) // 3]) - 1]


def _fitted(gaps: list[int], rough: float, round_steps: list[int]) -> int | None:
    """The step near `rough` that explains the gaps, but for one stray reading and for long silences."""
    counts = [round(gap / rough) for gap in gaps]
    strays = [
        place
        for place, (gap, count) in enumerate(zip(gaps, counts, strict=True))
        if count == 0 or (count <= SPARSEST and abs(gap - count * rough) > SLACK * rough)
    ]
    if strays and (strays[-1] - strays[0] > 1 or len(gaps) < 8):
        return None
    fitting = [
        (gap, count)
        for place, (gap, count) in enumerate(zip(gaps, counts, strict=True))
        if place not in strays and count <= SPARSEST
    ]
    steps = sum(count for _, count in fitting)
    mean = sum(gap for gap, _ in fitting) / steps
    jitter = max(abs(gap - count * mean) for gap, count in fitting)
    if jitter == 0:
        return round(mean)
    common = math.gcd(*gaps)
    if jitter >= common / 2 and common > SLACK * mean / 2 and sum(gap != round(mean) for gap in gaps) > 2:
        return None  # what looks like jitter is readings missing from a finer grid
    doubt = 0.02 * mean + 3 * jitter / steps
    nearest = min(round_steps, key=lambda step: abs(step - mean))
    if abs(nearest - mean) <= doubt:
        return nearest
    return max(1, int(round(mean, -max(0, math.floor(math.log10(doubt))))))


def _phase(times: tuple[int, ...], step: int) -> int:
    """Where in a step the readings fall: above minus half a step, and at most half a step."""
    offsets = [time % step for time in times]
    phase = max(offsets, key=offsets.count)
    if 2 * offsets.count(phase) <= len(offsets):
        pull = np.mean(np.exp(2j * np.pi * np.array(offsets) / step))
        phase = round(np.angle(pull) / (2 * np.pi) * step) % step
        if abs(pull) < 0.5 or min(phase, step - phase) <= 0.15 * step:
            return 0
    return phase - step if 2 * phase > step else phase


def _business_days(times: tuple[int, ...], phase: int) -> Clock | None:
    """Daily readings that skip two weekends or more. In a far time zone, Monday's may fall on Sunday, UTC."""
    for offset in sorted((phase, phase - DAY if phase > 0 else phase + DAY), key=abs):
        days = [(time - offset + DAY // 2) // DAY + 3 for time in times]  # from a Monday
        if abs(offset) < DAY and days[-1] // 7 - days[0] // 7 >= 2 and all(day % 7 < 5 for day in days):
            return Clock(Calendar.BUSINESS_DAYS, 1, offset)
    return None


def _months(times: tuple[int, ...], gaps: list[int]) -> Clock | None:
    counts = [round(gap / MEAN_MONTH) for gap in gaps]
    if min(counts) < 1 or any(abs(g - n * MEAN_MONTH) > 4 * DAY for g, n in zip(gaps, counts, strict=True)):
        return None
    if len(gaps) > 2 and len(set(gaps)) == 1:
        return None  # every 28 or 30 days exactly
    step, moments = math.gcd(*counts), np.array(times)
    months = Clock(Calendar.MONTHS, 1)
    first = int(np.datetime64(times[0], "us").astype("M8[M]").astype(np.int64))
    # The day may be counted from the month's start or, as with the last of each month, from its end.
    offsets = {start: moments - months.times(start + np.cumsum([0, *counts])) for start in (first, first + 1)}
    start = min(offsets, key=lambda start: (np.ptp(offsets[start]), abs(offsets[start][0])))
    within = int(np.sort(offsets[start])[len(times) // 2])
    # Quarters and years may be dated from a month other than their first.
    shift = start % step if 2 * (start % step) <= step else start % step - step
    return Clock(Calendar.MONTHS, step, within + months.time(start) - months.time(start - shift))
