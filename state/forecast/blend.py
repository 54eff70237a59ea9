"""Forecasts with 90% bands, from a sensor's recent history and its periods."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from state.bands import NORMAL_REACH
from state.forecast import backtest, cycles, experts
from state.forecast.history import bridge, tame, usual_range, without_steps
from state.series import as_block, whole_number

Forecast = tuple[np.ndarray, np.ndarray, np.ndarray]

# The back-test covers this many horizons, and no fewer ticks than this. More is steadier, staler and slower.
HORIZONS_TESTED, LEAST_TESTED = 12, 768
# Ticks before the first origin, for the levels to settle.
WARM_UP = 64
# The band's width follows the short period in at most this many steps, each from at least so many readings.
PHASES, READINGS_PER_PHASE = 24, 16
# The share of the width that is the same at every phase. Lower follows the cycle more closely, and its noise.
EVEN_SHARE = 0.3
# The weights were fitted to the errors that the band comes from, which therefore look too small: the band is
# widened by this many readings' share of the history.
OPTIMISM = 12
# Guessed periods are added up to so many in all, for a short horizon and for a long one. Each costs time.
MOST_PERIODS = (2, 4)
# A sensor with a cycle is forecast by its roots if its lowest reading is within this share of its highest.
NEAR_ZERO = 0.25
_ROUNDING = 1e-6  # of a history that is stored in single precision


def forecast(history: ArrayLike, periods: Sequence[float], horizon: int, zero: float = 0.0) -> Forecast:
    """The mean, lower and upper ends for the `horizon` ticks after `history`; NaN if it has no reading.

    `periods` are in ticks and may be fractional. `zero` is what the history has where the sensor reads 0,
    or NaN if that is no bound.

    >>> mean, lower, upper = forecast(np.tile([1.0, 5.0, 3.0], 50), [3], 4)
    >>> mean.round(3)
    array([1., 5., 3., 1.])
    """
    values, horizon = as_block(history), whole_number("the horizon", horizon, 0)
    present = np.flatnonzero(np.isfinite(values))
    if not len(present) or not horizon:
        return np.full(horizon, np.nan), np.full(horizon, np.nan), np.full(horizon, np.nan)
    # The readings of a count or a flow vary less the nearer they are to 0. Their roots vary alike.
    if len(periods) and _keeps_near_zero(values[present] - zero):
        roots = _forecast(np.sqrt(np.maximum(values - zero, 0)), present, periods, horizon)
        mean, lower, upper = (zero + np.maximum(root, 0) ** 2 for root in roots)
        return mean, lower, upper
    return _forecast(values, present, periods, horizon)


def _keeps_near_zero(known: np.ndarray) -> bool:
    """Whether it comes near 0 again and again, as no trend does, and never goes below."""
    thirds = [(part.min(), part.max()) for part in np.array_split(known, 3) if len(part)]
    return all(-_ROUNDING * most <= least < NEAR_ZERO * most for least, most in thirds)


def _forecast(values: np.ndarray, present: np.ndarray, periods: Sequence[float], horizon: int) -> Forecast:
    # A silent sensor is forecast from its last reading, so that its band has grown over the silence.
    silence, known = len(values) - 1 - int(present[-1]), values[present]
    values = values[present[0] : present[-1] + 1]
    middle, low, high = usual_range(known)
    scale = (high - low) or np.abs(known - middle).max() or 1.0
    values, low, high = (values - middle) / scale, (low - middle) / scale, (high - middle) / scale
    fitting = [period for period in periods if 2 <= period < len(values)]
    most = MOST_PERIODS[silence + horizon > backtest.SHORT_HORIZON]
    usable = np.array(sorted(cycles.complete(np.clip(values, low, high), fitting, most)), np.float64)
    tamed = np.empty(len(values))
    tame(values, low, high, usable, tamed)
    tamed = without_steps(tamed, usable)
    mean, below, above = _blend(tamed, usable, silence + horizon) or _guess(tamed, silence + horizon)
    fixed = cycles.fixed_phases(values, usable, silence + horizon)
    mean, below, above = (np.where(fixed == fixed, *pair) for pair in ((fixed, mean), (0, below), (0, above)))
    mean = middle + scale * mean[silence:]
    return mean, mean - scale * below[silence:], mean + scale * above[silence:]


def bands_around(
    mean: np.ndarray, history: ArrayLike, periods: Sequence[float], zero: float = 0.0
) -> Forecast:
    """Another forecaster's `mean` in the band of `auto`, stretched by as much as the two disagree."""
    ours, lower, upper = forecast(history, periods, len(mean), zero)
    mean = np.where(np.isfinite(mean), mean, ours)
    return mean, lower + np.minimum(mean - ours, 0), upper + np.maximum(mean - ours, 0)


def _blend(values: np.ndarray, periods: np.ndarray, horizon: int) -> Forecast | None:
    """The forecast and the band's reach below and above it; None if the history is too short to test on."""
    if len(values) < 2 * backtest.LEAST_TRIALS:
        return None
    filled = np.empty(len(values))
    bridge(values, periods, filled)
    tested = max(HORIZONS_TESTED * horizon, LEAST_TESTED, int(2 * periods.max(initial=0)))
    first_cycle = min(int(periods[0]) + 1, len(values) - 2 * backtest.LEAST_TRIALS) if len(periods) else 1
    first = max(1, first_cycle, len(values) - tested - WARM_UP)
    panel = experts.build(values, filled, periods, first, horizon)
    known = len(values) - first
    spread = _spread(panel.surprise, periods, known + horizon)
    ranges = backtest.plan(known, min(WARM_UP, 1 + known // 8), horizon)
    verdicts = [
        verdict for trials in ranges if (verdict := backtest.judge(panel, values[first:], spread, trials))
    ]
    if not verdicts:
        return None
    leads = np.arange(horizon)
    shares = _shares(tuple(verdict.middle for verdict in verdicts), horizon)
    weights = np.array([verdict.weights for verdict in verdicts]).T @ shares
    mean = (weights * backtest.guesses(panel, known, np.full(horizon, known), leads)).sum(axis=0)
    reach = np.array([(verdict.below, verdict.above) for verdict in verdicts]).T @ shares
    below, above = reach * ((1 + OPTIMISM / known) * spread[known:] * _growth(verdicts, leads))
    return mean, below, above


@lru_cache(maxsize=16)
def _shares(middles: tuple[float, ...], horizon: int) -> np.ndarray:
    """How much each range's verdict counts at each lead, so that the forecast has no jump between ranges."""
    leads = np.log(np.arange(1, horizon + 1))
    return np.array([np.interp(leads, np.log(middles), row) for row in np.eye(len(middles))])


def _growth(verdicts: list[backtest.Verdict], leads: np.ndarray) -> np.ndarray:
    """Past the last verdict the band goes on widening as it did before, at most as a random walk's does."""
    before, last = verdicts[max(0, len(verdicts) - 3)], verdicts[-1]
    narrower, wider, power = before.below + before.above, last.below + last.above, 0.0
    if 0 < narrower < wider:
        power = min(0.5, math.log(wider / narrower) / math.log(last.middle / before.middle))
    return np.maximum(1, (leads + 1) / last.middle) ** power


def _spread(surprise: np.ndarray, periods: np.ndarray, length: int) -> np.ndarray:
    """The usual size of an error at each tick's phase, relative to the mean: a rush hour varies more."""
    present = surprise == surprise
    sizes = np.abs(surprise[present])
    count = min(PHASES, int(periods[0]), len(sizes) // READINGS_PER_PHASE) if len(periods) else 0
    if count < 2 or not sizes.any():
        return np.ones(length)
    phases = ((np.arange(length) + 0.5) * (count / periods[0])).astype(np.int64) % count
    seen, mean = phases[: len(surprise)][present], sizes.mean()
    by_phase = (np.bincount(seen, sizes, count) / mean + 1) / (np.bincount(seen, minlength=count) + 1)
    return (EVEN_SHARE + (1 - EVEN_SHARE) * by_phase)[phases]


def _guess(values: np.ndarray, horizon: int) -> Forecast:
    """For a handful of readings: the median of the last three, in a band that is wider the fewer they are."""
    known = values[values == values]
    mean = np.full(horizon, np.median(known[-3:]))
    deviation = np.sqrt(np.mean((known - mean[0]) ** 2))
    reach = NORMAL_REACH * deviation * (1 + 3 / len(known)) * np.sqrt(1 + np.arange(horizon) / len(values))
    return mean, reach, reach
