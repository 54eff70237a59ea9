"""Periods worth a try, besides those that the sensor has proved.

An alert needs a period that is certain. A forecast does not, since the back-test gives a wrong period no
weight, so it also tries a cycle that wanders or has been seen only a few times.
"""

import numpy as np

# How far the autocorrelation must rise above its level half a cycle earlier. Lower tries more chance cycles.
LEAST_RISE = 0.2
LEAST_CYCLES = 3
# Lags this close, as a share, to a multiple of a known period tell nothing new.
NEAR_MULTIPLE = 0.03
# A day has a number of ticks that divides by this at nearly every usual step; lags this near one are rounded.
DAY_UNIT, NEAR_DAY = 12, 0.01
# A period that the sensor has measured is rounded only if it is this near.
SURE_DAY = 0.001
# A phase is fixed if it has had one reading in so many cycles. More than a week's, lest a weekend be missed.
FIXED_CYCLES = 15


def complete(values: np.ndarray, periods: list[float], most: int) -> list[float]:
    """`periods`, then the lag at which `values` repeat best and a week of each likely day, up to `most`."""
    periods = list(dict.fromkeys(_as_day(period, SURE_DAY) for period in periods))
    if len(periods) < most and (lag := _best_lag(values)) and not any(_covers(p, lag) for p in periods):
        periods.append(lag)
    for day in [period for period in periods if period % DAY_UNIT == 0 and period % 7]:
        if len(periods) < most and 7 * day < len(values) and 7 * day not in periods:
            periods.append(7 * day)
    return periods


def _covers(period: float, lag: float) -> bool:
    cycles = round(lag / period)
    return abs(lag - cycles * period) <= (NEAR_MULTIPLE * lag if cycles > 1 else 0.0) or (
        cycles == 1 and abs(lag - period) < 1 and lag % DAY_UNIT > 0
    )


def _best_lag(values: np.ndarray) -> float:
    """The peak of the autocorrelation that stands out most, or 0."""
    longest, present = len(values) // LEAST_CYCLES, values == values
    if longest < 4 or not present.any():
        return 0.0
    size = 1 << (len(values) + longest).bit_length()
    spectrum = np.fft.rfft(np.where(present, values - values[present].mean(), 0), size)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[: longest + 1]
    inner = covariance[2:-1]
    lags = 2 + np.flatnonzero((inner > covariance[1:-2]) & (inner >= covariance[3:]))
    totals, low, high = np.concatenate([[0], np.cumsum(covariance)]), (lags + 3) // 4, 3 * lags // 4 + 1
    rises = covariance[lags] - (totals[high] - totals[low]) / (high - low)
    if not len(lags) or rises.max() <= LEAST_RISE * covariance[0]:
        return 0.0
    return _as_day(int(lags[np.argmax(rises)]), NEAR_DAY)


def _as_day(period: float, share: float) -> float:
    day = DAY_UNIT * round(period / DAY_UNIT)
    return float(day if abs(day - period) <= share * period else period)


def fixed_phases(values: np.ndarray, periods: np.ndarray, horizon: int) -> np.ndarray:
    """For each tick to come, the reading that its phase has had in every recent cycle, or else NaN.

    So a solar panel gives nothing at night, whatever the day was like.
    """
    fixed = np.full(horizon, np.nan)
    for period in periods[(periods == periods.round()) & (FIXED_CYCLES * periods <= len(values))].astype(int):
        # Back to two of the longest cycles, within which a phase of a short one may well change.
        count = min(max(FIXED_CYCLES, 2 * int(periods.max()) // period), len(values) // period)
        recent = values[-count * period :].reshape(count, period)
        lowest, highest = np.fmin.reduce(recent), np.fmax.reduce(recent)
        is_fixed = (lowest == highest) & (2 * np.isnan(recent).sum(axis=0) < count)
        if not is_fixed.all():
            fixed = np.fmin(fixed, np.resize(np.where(is_fixed, lowest, np.nan), horizon))
    return fixed
