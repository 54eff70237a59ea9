"""The incremental Daubechies-6 transform and its inverse.

Coefficient t of a level is made from the smooth values 2t - 4 to 2t + 1 of the level below, so level l has
`ticks >> l` coefficients. This is PyWavelets' `db3` in `zero` mode.
"""

import numpy as np

from state.jit import kernel

LOW_PASS = (
    0.03522629188570953,
    -0.08544127388202666,
    -0.13501102001025458,
    0.45987750211849154,
    0.8068915093110925,
    0.33267055295008263,
)
HIGH_PASS = tuple(tap * (-1) ** (k + 1) for k, tap in enumerate(reversed(LOW_PASS)))
CREST = len(LOW_PASS) - 1
# So many coefficients at the start of a level reach back to before the first reading.
EDGE = 4


@kernel
def analyse(
    smooth: np.ndarray, seen: int, fresh: int, crest: np.ndarray, details: np.ndarray, at: int
) -> int:
    """Take one level's step; return how many coefficients it completes, and write them from `details[at]` on.

    `smooth[CREST:]` holds `fresh` values that follow `seen` earlier ones, and is replaced by the smooth
    values of the next level. `crest` holds the last five values between calls.
    """
    for i in range(CREST):
        smooth[i] = crest[i]
    for i in range(CREST):
        crest[i] = smooth[fresh + i]
    made = (seen + fresh) // 2 - seen // 2
    for t in range(made):
        newest = CREST + 2 * t + 1 - seen % 2
        low = high = 0.0
        for k in range(CREST + 1):
            value = smooth[np.uint64(newest - k)]
            low += LOW_PASS[k] * value
            high += HIGH_PASS[k] * value
        smooth[t], details[at + t] = low, high
    for t in range(made - 1, -1, -1):
        smooth[np.uint64(CREST + t)] = smooth[np.uint64(t)]
    return made


def synthesise(smooth: np.ndarray, details: np.ndarray) -> np.ndarray:
    """From a level's coefficients t, t + 1, ..., the smooth values below from 2t on (two pairs fewer)."""
    below = np.empty(2 * (len(smooth) - 2))
    for parity in (0, 1):
        low, high = LOW_PASS[1 - parity :: 2], HIGH_PASS[1 - parity :: 2]
        below[parity::2] = np.correlate(smooth, low) + np.correlate(details, high)
    return below
