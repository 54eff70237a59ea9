"""How a sensor's holidays differ from its Sundays, by the time of day.

`calendar.local_offsets` has the profiles take a holiday for a Sunday. Its readings teach this profile alone.
"""

import numpy as np

from state.detectors.thresholds import EPOCH
from state.jit import part
from state.sensor.layout import HOLIDAY_BINS

DIFFERENCE, _COUNT = range(2)
# The holidays that are remembered: more is smoother, and slower to change.
_HOLIDAYS = 8.0


@part
def _bin(tick: int, offsets: np.ndarray, day: float) -> int:
    """Where in a holiday this tick lies, or -1 on any other day."""
    midnight = np.nan
    for change in range(len(offsets)):
        if offsets[change, 0] <= tick:
            midnight = offsets[change, 2]
    return (
        -1
        if np.isnan(midnight)
        else min(int((tick - midnight) * HOLIDAY_BINS / day + 1e-6), HOLIDAY_BINS - 1)
    )


@part
def learn_holidays(hot: np.void, cold: np.void, offsets: np.ndarray, day: float) -> None:
    """Learn from the holiday ticks of the epoch that has ended, and hide them from the other profiles."""
    predictor, profile, parts = hot["predictor"], cold["holidays"], cold["parts"]
    most = _HOLIDAYS * max(day / HOLIDAY_BINS, 1.0)
    for step in range(EPOCH):
        place = _bin(hot["age"] - EPOCH + step, offsets, day)
        if place >= 0 and not np.isnan(predictor["signal"][step]):
            sunday = (
                cold["level"] + hot["strengths"][0] * parts[0, step] + hot["strengths"][1] * parts[1, step]
            )
            error = predictor["signal"][step] - sunday - profile[place, DIFFERENCE]
            profile[place, _COUNT] = min(profile[place, _COUNT] + 1, most)
            profile[place, DIFFERENCE] += error / profile[place, _COUNT]
            predictor["signal"][step] = np.nan


@part
def foresee_holidays(hot: np.void, cold: np.void, offsets: np.ndarray, day: float) -> None:
    """Add to the season of the epoch that begins."""
    for step in range(EPOCH):
        place = _bin(hot["age"] + step, offsets, day)
        if place >= 0:
            hot["predictor"]["season"][step] += cold["holidays"][place, DIFFERENCE]
