"""Periods worth a try, besides those that the sensor has proved.

An alert needs a period that is certain. A forecast does not, since the back-test gives a wrong period no
weight, so it also tries a cycle that wanders or has been seen only a few times.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from state import fourier
from state.forecast.history import Past
from state.jit import kernel, unsigned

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
# A group's members all try its commonest periods, up to so many, that this share of them have.
COMMON_PERIODS, COMMON_SHARE = 2, 0.25


def complete(past: Past, periods: Sequence[float], most: int) -> list[float]:
    """`periods`, then the lag at which the past repeats best and a week of each likely day, up to `most`."""
    periods = list(
        dict.fromkeys(_as_day(period, SURE_DAY) for period in periods if 2 <= period < len(past.values))
    )
    if len(periods) < most and (lag := _best_lag(past)) and not any(_covers(p, lag) for p in periods):
        periods.append(lag)
    for day in [period for period in periods if period % DAY_UNIT == 0 and period % 7]:
        if len(periods) < most and 7 * day < len(past.values) and 7 * day not in periods:
            periods.append(7 * day)
    return periods


def with_common(periods: list[list[float]]) -> list[list[float]]:
    """Each member's periods with its group's commonest, which stand in for any of its own that are near."""
    votes = Counter(period for own in periods for period in own).most_common(COMMON_PERIODS)
    common = [period for period, count in votes if count >= max(2, COMMON_SHARE * len(periods))]
    return [
        sorted([*common, *(p for p in own if all(abs(p - c) > NEAR_DAY * c for c in common))])
        for own in periods
    ]


def day_and_week(periods: list[float]) -> tuple[int, int]:
    """The places of the main pair among sorted periods: one and seven times it, or else the outermost."""
    for week in range(len(periods) - 1, 0, -1):
        for day in range(week):
            if abs(periods[week] / periods[day] - 7) < 7 * NEAR_DAY:
                return day, week
    return 0, len(periods) - 1


def _covers(period: float, lag: float) -> bool:
    cycles = round(lag / period)
    return abs(lag - cycles * period) <= (NEAR_MULTIPLE * lag if cycles > 1 else 0.0) or (
        cycles == 1 and abs(lag - period) < 1 and lag % DAY_UNIT > 0
    )


def _best_lag(past: Past) -> float:
    """The peak of the autocorrelation that stands out most, or 0."""
    if (longest := len(past.values) // LEAST_CYCLES) < 4:
        return 0.0
    # Lags up to `longest` need only that much padding.
    plan = fourier.plan_for((len(past.values) + longest) // 2 + 1)
    power = fourier.power_spectrum(_centred(past.values, past.low, past.high), plan)
    return _as_day(_highest_rise(fourier.lagged_products(power, plan)[: longest + 1]), NEAR_DAY)


@kernel
def _centred(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Within the fences, about their mean, and 0 where missing."""
    centred, total, count = np.empty(len(values), np.float32), 0.0, 0
    for value in values:
        if not np.isnan(value):
            total, count = total + min(max(value, low), high), count + 1
    for t in range(len(values)):
        centred[t] = 0.0 if np.isnan(values[t]) else min(max(values[t], low), high) - total / count
    return centred


@kernel
def _highest_rise(covariance: np.ndarray) -> int:
    totals, best, most = np.zeros(len(covariance) + 1), 0, LEAST_RISE * covariance[0]
    for lag in range(len(covariance)):
        totals[lag + 1] = totals[lag] + covariance[lag]
    for lag in range(2, len(covariance) - 1):
        if covariance[lag - 1] < covariance[lag] >= covariance[lag + 1]:
            low, high = (lag + 3) // 4, 3 * lag // 4 + 1
            rise = covariance[lag] - (totals[high] - totals[low]) / (high - low)
            if rise > most:
                best, most = lag, rise
    return best


def _as_day(period: float, share: float) -> float:
    day = DAY_UNIT * round(period / DAY_UNIT)
    return float(day if abs(day - period) <= share * period else period)


@kernel
def fix_phases(values: np.ndarray, periods: np.ndarray, band: np.ndarray) -> None:
    """Where a tick's phase has had one reading in every recent cycle, put that in all rows of its forecast.

    So a solar panel gives nothing at night, whatever the day was like. `periods` are sorted.
    """
    for exact in periods:
        period = int(exact)
        if period != exact or FIXED_CYCLES * period > len(values):
            continue
        # Back to two of the longest cycles, within which a phase of a short one may well change.
        count = min(max(FIXED_CYCLES, 2 * int(periods[-1]) // period), len(values) // period)
        fixed, varying = np.empty(period), 0
        for phase in range(period):
            reading, missing = np.nan, 0
            for t in range(len(values) - count * period + phase, len(values), period):
                value = values[unsigned(t)]
                if np.isnan(value):
                    missing += 1
                elif np.isnan(reading):
                    reading = value
                elif value != reading:
                    missing = count
                    break
            fixed[phase] = reading if 2 * missing < count else np.nan
            varying += np.isnan(fixed[phase])
        for t in range(band.shape[1] if 0 < varying < period else 0):
            if not np.isnan(fixed[t % period]):
                band[0, t] = band[1, t] = band[2, t] = fixed[t % period]
