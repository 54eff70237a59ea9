"""Readings that shared a tick with another, and ticks at which the last value holds."""

import numpy as np

from state.jit import part
from state.sensor.habits import least_noise

HOLDS = np.inf  # in place of the lowest reading
_NONE = np.zeros((0, 2))


def by_tick(asides: np.ndarray, first_tick: int, count: int) -> np.ndarray:
    """`ASIDE` records as a row for each tick, of the lowest and highest or of NaN. Without any, no rows."""
    if not len(asides):
        return _NONE
    rows, places = np.full((count, 2), np.nan), asides["tick"] - first_tick
    rows[places, 0], rows[places, 1] = np.nan_to_num(asides["low"], nan=HOLDS), asides["high"]
    return rows


@part
def strangest(hot: np.void, expected: float, stretch: float, value: float, low: float, high: float) -> float:
    """The reading to judge: the tick's own, unless one that came since the last is a worse outlier.

    Those may lie anywhere between the last reading and what is expected of this one.
    """
    habits = hot["habits"]
    if np.isnan(high) or not habits["readings"]:
        return value
    below, above = min(habits["last"], expected) - low, high - max(habits["last"], expected)
    noise = max(stretch * hot["predictor"]["noise"], least_noise(habits, value))
    allowed = max(noise * hot["detectors"]["surprise"]["thresholds"][0], abs(value - expected))
    if max(below, above) > allowed:
        return low if below > above else high
    return value
