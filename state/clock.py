"""A sensor's tick grid: which time each tick stands for."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

SECOND = 1_000_000
DAY = 86_400 * SECOND
MEAN_MONTH = 2_629_746 * SECOND


class Calendar(IntEnum):
    """How ticks are spaced. The numbers are stored in state."""

    TICKS = 0  # times are plain integers, from a `tick` column
    UNIFORM = 1  # from here on, times are microseconds since 1970, UTC
    BUSINESS_DAYS = 2
    MONTHS = 3


@dataclass(frozen=True, slots=True)
class Clock:
    """Tick n stands for the time `n * step + phase`.

    With business days or months, `step` counts those, and `phase` is the time after the day or month begins.
    """

    calendar: Calendar = Calendar.TICKS
    step: int = 1
    phase: int = 0

    def times(self, ticks: ArrayLike) -> np.ndarray:
        """The time of each tick, as int64."""
        steps = np.asarray(ticks, np.int64) * self.step
        if self.calendar == Calendar.BUSINESS_DAYS:
            steps = np.busday_offset(np.array(0, "M8[D]"), steps).astype("M8[us]").astype(np.int64)
        elif self.calendar == Calendar.MONTHS:
            steps = steps.astype("M8[M]").astype("M8[us]").astype(np.int64)
        return steps + self.phase

    def time(self, tick: int) -> int:
        if self.calendar <= Calendar.UNIFORM:
            return int(tick) * self.step + self.phase
        return int(self.times(tick))

    def tick_after(self, time: int) -> int:
        """The first tick that is later than this time."""
        if self.calendar == Calendar.BUSINESS_DAYS:
            following = np.busday_offset(np.array((time - self.phase) // DAY + 1, "M8[D]"), 0, "forward")
            return -(-int(np.busday_count(np.array(0, "M8[D]"), following)) // self.step)
        if self.calendar == Calendar.MONTHS:
            return (
                int(np.array(time - self.phase, "M8[us]").astype("M8[M]").astype(np.int64)) // self.step + 1
            )
        return (time - self.phase) // self.step + 1

    @property
    def length(self) -> int:
        """The usual time from one tick to the next."""
        return self.step * {Calendar.BUSINESS_DAYS: DAY, Calendar.MONTHS: MEAN_MONTH}.get(self.calendar, 1)
