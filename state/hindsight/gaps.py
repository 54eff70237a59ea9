"""New fills and bands for the gaps of sensors that share their ticks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from state.bands import COVERAGE
from state.hindsight.profiles import shared_periods
from state.hindsight.views import blended

# A sensor with fewer readings than this keeps its causal fills.
_LEAST_READINGS = 16
# Readings further out than this many times the range of the middle 98% are drawn in to there.
_WILD = 1.0
# The causal fill keeps this share of a revised one: it picks its peers, and follows a change sooner.
_CAUSAL = 0.12
# That share is larger in a short table, which gives the smoother little to fit on: half, at so many ticks.
_SHORT = 400


@dataclass(frozen=True, slots=True)
class Series:
    """One sensor's readings."""

    values: np.ndarray  # NaN where missing
    causal: np.ndarray  # what was expected of each tick from those before it
    periods: Sequence[float] = ()
    is_meter: bool = False
    unlearned: np.ndarray | None = None  # true for readings that must shape no fill


def revise(group: Sequence[Series]) -> list[np.ndarray]:
    """For each sensor, three rows: the fill and its 90% band. They are NaN outside its closed gaps."""
    revised = [np.full((3, len(series.values)), np.nan) for series in group]
    signals = {place: _signal(series) for place, series in enumerate(group)}
    signals = {place: s for place, s in signals.items() if np.count_nonzero(s == s) >= _LEAST_READINGS}
    if not any(len(_closed_gaps(group[place].values)[0]) for place in signals):
        return revised
    table, periods = np.column_stack([*signals.values()]), shared_periods([group[p].periods for p in signals])
    estimates, lone_errors, sizes, own = blended(table, periods)
    share = max(_CAUSAL, _SHORT / 2 / max(len(table), _SHORT))
    for column, (place, signal) in enumerate(signals.items()):
        series, known = group[place], signal == signal
        estimate = estimates[:, column]
        ticks, before, after = _closed_gaps(series.values)
        shares = np.abs(lone_errors[known, column]) / np.maximum(sizes[known, column], np.finfo(float).tiny)
        lone_width = np.quantile(shares, COVERAGE) * sizes[ticks, column]
        if series.is_meter:
            fill, width, low, high = _meter_fills(series.values, estimate, lone_width, ticks, before, after)
        else:
            growth = _growth(np.where(known, own[:, column], np.nan), ticks - before, after - ticks)
            fill = estimate[ticks] + share * np.nan_to_num(series.causal[ticks] - estimate[ticks])
            width, low, high = lone_width * growth, -np.inf, np.inf
        revised[place][:, ticks] = np.clip([fill, fill - width, fill + width], low, high)
    return revised


def _signal(series: Series) -> np.ndarray:
    """What is modelled: the readings, or a meter's rate, with wild ones drawn in."""
    signal = series.values if series.unlearned is None else np.where(series.unlearned, np.nan, series.values)
    if series.is_meter:
        signal = np.diff(signal, prepend=np.nan)
        signal[signal < 0] = np.nan
    if np.isnan(signal).all():
        return signal
    low, high = np.nanquantile(signal, [0.01, 0.99], method="nearest")
    return np.clip(signal, low - _WILD * (high - low), high + _WILD * (high - low)) if low < high else signal


def _closed_gaps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The missing ticks that have a reading on both sides, and the ticks of those readings."""
    read, ticks = np.flatnonzero(values == values), np.flatnonzero(values != values)
    following = np.searchsorted(read, ticks)
    closed = (following > 0) & (following < len(read))
    return ticks[closed], read[following[closed] - 1], read[following[closed]]


def _growth(values: np.ndarray, since: np.ndarray, until: np.ndarray) -> np.ndarray:
    """The error of a line across a gap, so far from its two sides, over that of a line across one tick."""
    lags = np.unique(np.append(2, np.geomspace(1, max(len(values) // 4, 2), 16).astype(int)))
    squares = [(values[lag:] - values[:-lag]) ** 2 for lag in lags]
    variogram = np.maximum.accumulate([np.nansum(s) / max(np.count_nonzero(s == s), 1) for s in squares])

    def variance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        left, right, across = (np.interp(lag, lags, variogram) for lag in (a, b, a + b))
        return (b * left + a * right) / (a + b) - a * b * across / (a + b) ** 2

    lone = max(variance(np.ones(1), np.ones(1))[0], 0.01 * variogram[0], 1e-300)
    return np.sqrt(np.maximum(variance(since, until) / lone, 1))


def _meter_fills(
    totals: np.ndarray,
    rates: np.ndarray,
    lone_width: np.ndarray,
    ticks: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray | float, np.ndarray | float]:
    """Share out what the meter gained over each gap by its likely rates. Also gives the width and the bounds.

    Where it was reset within the gap, it is taken to have run on until the gap's end.
    """
    rates = np.maximum(rates, 0)
    run = np.cumsum(rates + (1e-6 * rates.mean() or 1.0))
    start, end = totals[before], totals[after]
    is_reset, likely = end < start, run[after] - run[before]
    gain = np.where(is_reset, likely * rates.any(), end - start)
    fill = start + gain * (run[ticks] - run[before]) / likely
    since, until = ticks - before, after - ticks
    # The errors of neighbouring rates are alike, so they add up as they are, not as their squares.
    reach = np.where(is_reset, since, since * until / (since + until))
    return fill, lone_width * np.maximum(reach, 0.7), start, np.where(is_reset, np.inf, end)
