"""A sensor's forecast, from the forecaster that the user chose."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from state.forecast import bands_around, forecast
from state.sensor.calendar import Holiday

# A past holiday is compared with the Sundays within so many weeks.
_WEEKS = 4
# What recent holidays show is shrunk as by so many that were like Sundays.
_DOUBT = 0.5


class DaysOff(NamedTuple):
    """The holidays of the history and the horizon. Tick 0 is the first that is forecast."""

    holidays: list[Holiday]
    difference: np.ndarray  # from a Sunday, in equal parts of the day
    day: float  # in ticks


def outlook(
    history: np.ndarray,
    periods: list[float],
    horizon: int,
    hints: Mapping[str, Callable[[], np.ndarray]],
    forecaster: str,
    days_off: DaysOff,
    zero: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and the 90% band. `hints` gives the mean of each forecaster but `auto`, when asked."""
    if forecaster == "auto":
        return _with_holidays(history, periods, horizon, days_off, zero)
    return bands_around(hints[forecaster](), history, periods, zero)


def _with_holidays(
    history: np.ndarray, periods: list[float], horizon: int, days_off: DaysOff, zero: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Past holidays are left out. One to come is the next Sunday, plus the usual difference.

    That is the mean of what the sensor has learned, and of what the holidays in its history show.
    """
    ordinary, sources, hours = history.copy(), np.arange(horizon), np.full(horizon, -1)
    for start, stop, to_sunday in days_off.holidays:
        ordinary[max(len(history) + start, 0) : max(len(history) + stop, 0)] = np.nan
        ticks = np.arange(max(start, 0), min(stop, horizon))
        sources[ticks], hours[ticks] = ticks + round(to_sunday), ticks - start
    past = history if np.isnan(ordinary).all() else ordinary
    mean, lower, upper = (row[sources] for row in forecast(past, periods, sources.max(initial=-1) + 1, zero))
    if not (is_off := hours >= 0).any():
        return mean, lower, upper
    bins, differences = len(days_off.difference), np.zeros(horizon)
    learned = days_off.difference[
        np.minimum(hours[is_off] * bins / days_off.day + 1e-6, bins - 1).astype(int)
    ]
    shown = _shown(history, ordinary, days_off, hours[is_off], mean[is_off], zero)
    differences[is_off] = np.where(np.isnan(shown), learned, (learned + shown) / 2)
    # Holidays differ among themselves by about as much as they do from Sundays.
    doubt = np.abs(differences) / 2
    return mean + differences, lower + differences - doubt, upper + differences + doubt


def _shown(
    history: np.ndarray,
    ordinary: np.ndarray,
    days_off: DaysOff,
    hours: np.ndarray,
    sunday: np.ndarray,
    zero: float,
) -> np.ndarray:
    """What to add to a Sunday, so many ticks into the day; NaN if the history does not tell.

    Readings that are never negative are compared by their roots, so that the difference follows their level.
    """
    is_signed = np.isnan(zero) or bool((history < zero - 1e-6 * abs(zero)).any())

    def scaled(values: np.ndarray) -> np.ndarray:
        return values if is_signed else np.sqrt(np.maximum(values - zero, 0))

    def at(values: np.ndarray, ticks: np.ndarray) -> np.ndarray:
        places = len(values) + ticks.round().astype(int)
        return np.append(values, np.nan)[np.where((places >= 0) & (places < len(values)), places, -1)]

    weeks = 7 * days_off.day * np.arange(-_WEEKS, _WEEKS)[:, None]
    seen = [np.full(len(hours), np.nan)] + [
        scaled(at(history, start + hours)) - scaled(_median(at(ordinary, start + to_sunday + weeks + hours)))
        for start, _, to_sunday in days_off.holidays
        if start < 0
    ]
    count = np.count_nonzero(~np.isnan(seen), axis=0)
    moved = scaled(sunday) + _median(np.array(seen)) * count / (count + _DOUBT)
    return (moved if is_signed else zero + np.maximum(moved, 0) ** 2) - sunday


def _median(rows: np.ndarray) -> np.ndarray:
    """Of each column's numbers, with no warning if it has none."""
    return np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan)
