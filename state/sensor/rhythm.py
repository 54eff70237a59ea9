"""The rough length of a cycle that repeats its shape, whether or not it keeps time."""

import numpy as np
from scipy.fft import irfft, rfft

from state.sensor.periods import tame

# The autocorrelation must climb by this much from its lowest before. Lower admits more streams that wander.
_CLIMB = 0.4
# The first peak that climbs this share as far as the best is the cycle; the later ones are its multiples.
_NEARLY = 0.7
_SHORTEST, _LEAST_CYCLES = 8, 6


def find_rhythm(signal: np.ndarray) -> int:
    """In ticks; 0 if there is none."""
    known = ~np.isnan(signal)
    if known.mean() < 0.5:
        return 0
    centred = np.zeros(len(signal))
    centred[known] = tame(signal[known].astype(np.float64))
    centred[known] -= centred[known].mean()
    spectrum = rfft(centred, 2 * len(signal))
    products = irfft(spectrum.real**2 + spectrum.imag**2)[: len(signal) // _LEAST_CYCLES]
    climbs = products - np.minimum.accumulate(products)
    if not climbs.max() > _CLIMB * products[0]:
        return 0
    is_peak = (climbs[1:-1] >= np.maximum(climbs[:-2], climbs[2:])) & (climbs[1:-1] > _NEARLY * climbs.max())
    length = int(is_peak.argmax()) + 1
    return length if length >= _SHORTEST else 0
