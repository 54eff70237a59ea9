"""What users may say about a sensor."""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np

from state.clock import DAY, Calendar, Clock
from state.errors import WavecrestError
from state.storage.records import record

# The rules as kernels take them: the direction as a sign, and `accept_after` and a day in ticks.
LIMITS = record("direction accept_after", "day rate smallest_change")
# By default a change stands for this many ticks, and at least a day, before it is the new normal.
ACCEPT_AFTER = 1000
# Where times are plain ticks, a day is taken to be one of minutes. Slow sensors get at least this many ticks.
_DAY_OF_TICKS, _SHORTEST_DAY = 1440.0, 24.0


@dataclass(frozen=True, slots=True)
class Rules:
    """The settings that hold for one sensor, after its name has been matched against the patterns."""

    false_alarm_rate: float = 1e-4
    direction: Literal["both", "up", "down"] = "both"
    smallest_change: float = 0.0
    minimum: float = -math.inf
    maximum: float = math.inf
    time_zone: str | None = None
    muted: tuple[tuple[int, int], ...] = ()  # first and last time of each period, as the clock counts time
    accept_after: int | timedelta | None = None  # a number counts ticks

    def mutes(self, times: np.ndarray) -> np.ndarray:
        return np.any([(first <= times) & (times <= last) for first, last in self.muted], axis=0)

    def limits(self, clock: Clock) -> tuple[int, int, float, float, float]:
        """The fields of `LIMITS`."""
        in_ticks = clock.calendar == Calendar.TICKS
        day = _DAY_OF_TICKS if in_ticks else max(DAY / clock.length, _SHORTEST_DAY)
        if not isinstance(self.accept_after, timedelta):
            accept_after = self.accept_after or (ACCEPT_AFTER if in_ticks else max(ACCEPT_AFTER, round(day)))
        elif in_ticks:
            raise WavecrestError("`accept_after` is a duration, and the input counts in ticks: give a number")
        else:
            accept_after = math.ceil(self.accept_after / timedelta(microseconds=clock.length))
        sign = {"both": 0, "up": 1, "down": -1}[self.direction]
        return sign, accept_after, day, self.false_alarm_rate, self.smallest_change
