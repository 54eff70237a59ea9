"""What users may say about a sensor."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

import numpy as np

from state.alerts.verdicts import MOST_PATTERNS, PATTERN, Dismissal, patterns_of
from state.clock import DAY, Calendar, Clock
from state.errors import WavecrestError
from state.storage.records import record

# The rules as kernels take them: the direction as a sign, and `accept_after` and a day in ticks. Only
# `true_day` may be short. `unlearned` holds for all the ticks of a call. `smallest_share` is of the expected
# value, or of `usual` if that is a number: kernels set it for a meter, whose total says nothing of its size.
LIMITS = record(
    "direction accept_after unlearned",
    "day true_day rate smallest_change smallest_share usual",
    ("dismissed", PATTERN, (MOST_PATTERNS,)),
)
# By default a change stands for this many ticks, and at least a day, before it is the new normal.
ACCEPT_AFTER = 1000
# Where times are plain ticks, a day is taken to be one of minutes. Slow sensors get at least this many ticks.
_DAY_OF_TICKS, _SHORTEST_DAY = 1440.0, 24.0

Periods = tuple[tuple[int, int], ...]  # the first and last time of each, as the clock counts time


@dataclass(frozen=True, slots=True)
class Rules:
    """The settings that hold for one sensor, after its name has been matched against the patterns."""

    false_alarm_rate: float = 1e-4
    direction: Literal["both", "up", "down"] = "both"
    smallest_change: float = 0.0
    minimum: float = -math.inf
    maximum: float = math.inf
    time_zone: str | None = None
    muted: Periods = ()
    accept_after: int | timedelta | None = None  # a number counts ticks
    smallest_share: float = 0.0
    unlearned: Periods = ()
    holidays: str | tuple[date, ...] = ()  # a country or region, or dates
    warn_above: float = math.inf
    warn_below: float = -math.inf
    warn_ahead: int | timedelta | None = None
    dismissed: tuple[Dismissal, ...] = ()
    angle: float | None = None  # a full turn, or 0 if it is no angle; None leaves that to the readings

    def mutes(self, times: np.ndarray) -> np.ndarray:
        return _within(self.muted, times)

    def unlearns(self, times: np.ndarray) -> np.ndarray:
        return _within(self.unlearned, times)

    def ticks_ahead(self, clock: Clock) -> int:
        """How far ahead a limit is warned of."""
        return _in_ticks("warn_ahead", self.warn_ahead, clock) or round(_day(clock))

    def limits(self, clock: Clock, first_tick: int = 0) -> bytes:
        """A record of `LIMITS`, for a kernel that counts ticks from this one."""
        return _limits(self, clock, first_tick if self.dismissed else 0)


@lru_cache(maxsize=4096)
def _limits(rules: Rules, clock: Clock, first_tick: int) -> bytes:
    limits, day = np.zeros(1, LIMITS), _day(clock)
    usually = ACCEPT_AFTER if clock.calendar == Calendar.TICKS else max(ACCEPT_AFTER, round(day))
    limits["accept_after"] = _in_ticks("accept_after", rules.accept_after, clock) or usually
    limits["direction"], limits["day"] = {"both": 0, "up": 1, "down": -1}[rules.direction], day
    limits["true_day"] = DAY / clock.length
    limits["rate"], limits["usual"] = rules.false_alarm_rate, np.nan
    limits["smallest_change"], limits["smallest_share"] = rules.smallest_change, rules.smallest_share
    limits["dismissed"] = patterns_of(rules.dismissed, clock, first_tick)
    return limits.tobytes()


def _day(clock: Clock) -> float:
    return _DAY_OF_TICKS if clock.calendar == Calendar.TICKS else max(DAY / clock.length, _SHORTEST_DAY)


def _in_ticks(key: str, length: int | timedelta | None, clock: Clock) -> int | None:
    if not isinstance(length, timedelta):
        return length
    if clock.calendar == Calendar.TICKS:
        raise WavecrestError(f"`{key}` is a duration, and the input counts in ticks: give a number")
    return math.ceil(length / timedelta(microseconds=clock.length))


def _within(periods: Periods, times: np.ndarray) -> np.ndarray:
    inside = np.zeros(np.shape(times), bool)
    for first, last in periods:
        inside |= (first <= times) & (times <= last)
    return inside
