"""The sizes of errors, and the 90% band around an expectation."""

import numpy as np

from state.alerts.rules import Rules
from state.jit import inlined_part
from state.records import COUNT, Track
from state.vectors import Mask, Vector, larger, smaller, where

# From a mean absolute error to a standard deviation.
TO_DEVIATION = 1.2533
# Sizes learn from at most this many of themselves, so that one wild reading cannot deafen a sensor.
SIZE_CLIP = 8.0
COVERAGE = 0.9
# The band of a normal error, in standard deviations.
NORMAL_REACH = 1.645
# A larger step finds the right width sooner, and holds it less steadily.
_STEP = 0.02


@inlined_part
def adapt_reach(reach: Vector, covered: Mask) -> Vector:
    """Widen a band after a miss and narrow it after a hit, so that it settles at `COVERAGE`."""
    factor = where(covered, 1 - _STEP * (1 - COVERAGE), 1 + _STEP * COVERAGE)
    return smaller(larger(reach * factor, 0.05), 5.0)


def band(track: Track, rules: Rules) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The expectation and its lower and upper limits, cut to the bounds. Counts are never negative."""
    low = np.where(track.flags & COUNT, max(rules.minimum, 0.0), rules.minimum)
    expected, lower, upper = (
        np.clip(values, low, rules.maximum)
        for values in (track.expected, track.expected - track.width, track.expected + track.width)
    )
    return expected, lower, upper
