"""What users may say about a sensor."""

import math
from dataclasses import dataclass
from typing import Literal

from state.storage.packing import record

# The rules that kernels need, as `Rules.limits` gives them.
LIMITS = record("direction", "rate smallest_change")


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

    def mutes(self, time: int) -> bool:
        return any(first <= time <= last for first, last in self.muted)

    def limits(self) -> tuple[int, float, float]:
        """The direction as a sign, the rate and the smallest change, as kernels take them."""
        return {"both": 0, "up": 1, "down": -1}[self.direction], self.false_alarm_rate, self.smallest_change
