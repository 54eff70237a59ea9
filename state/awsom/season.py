"""A seasonal lag for the fine levels of a stream that repeats exactly.

The transform is not shift-invariant. Unless the period is a power of two, a sharp edge falls on another spot
of the wavelets in each cycle, and no equation in a few lags can place it. Such a level's coefficients still
repeat after a whole season, which is the lag that these functions find and use.
"""

from dataclasses import dataclass

import numpy as np

from state.awsom.crest import HIGH_PASS, LOW_PASS

# Readings a season apart may differ by this share of what unrelated ones do.
MOST_MISMATCH = 0.2
# The mismatch one tick off must be this many times as large, and that many seasons back must not be.
# A season that is wrong by a fraction of a tick would drift out of phase over a long forecast.
CLEARLY = 2.0
ROUNDING = 1e-10


@dataclass(frozen=True, slots=True)
class Season:
    """Coefficient t of level l is `details[l - 1][t % period]`, give or take a variance of `error`."""

    details: list[np.ndarray]
    error: float


def find_season(recent: np.ndarray, ticks: int) -> Season | None:
    """The season of a stream from its last readings, which have no gap and end before tick `ticks`."""
    if len(recent) < 8 or not 0 < (variance := recent.var()) < np.inf:
        return None
    mismatch = _mismatch((recent - recent.mean()) / np.sqrt(variance)) + ROUNDING
    inner = mismatch[2:-1]
    clear = (inner <= MOST_MISMATCH) & (CLEARLY * inner < np.minimum(mismatch[1:-2], mismatch[3:]))
    if not clear.any():
        return None
    period = 2 + int(np.argmax(clear & (inner <= CLEARLY * inner[clear].min())))
    if mismatch[(len(mismatch) - 1) // period * period] > CLEARLY * mismatch[period]:
        return None
    phases, details = np.arange(ticks - len(recent), ticks) % period, []
    smooth = np.bincount(phases, recent) / np.bincount(phases)
    taps = (2 * np.arange(period)[:, None] + 1 - np.arange(len(LOW_PASS))) % period
    for _ in range(period.bit_length()):
        details.append(smooth[taps] @ HIGH_PASS)
        smooth = smooth[taps] @ LOW_PASS
    return Season(details, mismatch[period] * variance * (1 + period / len(recent)))


def _mismatch(scaled: np.ndarray) -> np.ndarray:
    """Half the mean squared difference at each lag, up to half the length."""
    count, lags = len(scaled), np.arange(len(scaled) // 2 + 2)
    products = np.fft.irfft(np.abs(np.fft.rfft(scaled, 2 * count)) ** 2)[lags]
    squares = np.concatenate([[0], np.cumsum(scaled**2)])
    return np.maximum(squares[count - lags] + squares[-1] - squares[lags] - 2 * products, 0) / (
        2 * (count - lags)
    )
