"""The rough length of a cycle that repeats its shape, whether or not it keeps time."""

import numpy as np

from state.fourier import Plan, lagged_products, plan_for, power_spectrum
from state.jit import kernel
from state.sensor.periods import tame

# The autocorrelation must climb by this much from its lowest before. Lower admits more streams that wander.
_CLIMB = 0.4
# The first peak that climbs this share as far as the best is the cycle; the later ones are its multiples.
_NEARLY = 0.7
_SHORTEST, _LEAST_CYCLES = 8, 6


def find_rhythm(signal: np.ndarray) -> int:
    """In ticks; 0 if there is none."""
    return _first_peak(tame(signal)[0], plan_for(len(signal)))


@kernel
def _first_peak(series: np.ndarray, plan: Plan) -> int:
    known, largest = 0, 1e-300
    for value in series:
        if not np.isnan(value):
            known, largest = known + 1, max(largest, abs(value))
    if 2 * known < len(series):
        return 0
    scaled = np.empty(len(series), np.float32)
    for tick in range(len(series)):
        scaled[tick] = 0.0 if np.isnan(series[tick]) else series[tick] / largest
    climbs = lagged_products(power_spectrum(scaled, plan), plan)[: len(series) // _LEAST_CYCLES]
    whole, lowest, best = climbs[0], climbs[0], 0.0
    for lag in range(len(climbs)):
        lowest = min(lowest, climbs[lag])
        climbs[lag] -= lowest
        best = max(best, climbs[lag])
    for lag in range(1, len(climbs) - 1 if best > _CLIMB * whole else 0):
        if climbs[lag - 1] <= climbs[lag] >= climbs[lag + 1] and climbs[lag] > _NEARLY * best:
            return lag if lag >= _SHORTEST else 0
    return 0
