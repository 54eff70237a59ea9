"""A sensor's forecast, from the forecaster that the user chose."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from state.forecast import bands_around, forecast
from state.sensor.calendar import Holiday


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and the 90% band. `hints` gives the mean of each forecaster but `auto`, when asked."""
    if forecaster == "auto":
        return _with_holidays(history, periods, horizon, days_off)
    return bands_around(hints[forecaster](), history, periods)


def _with_holidays(
    history: np.ndarray, periods: list[float], horizon: int, days_off: DaysOff
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Past holidays are left out. One to come is the next Sunday, plus the usual difference."""
    ordinary, sources, differences = history.copy(), np.arange(horizon), np.zeros(horizon)
    for start, stop, to_sunday in days_off.holidays:
        ordinary[max(len(history) + start, 0) : max(len(history) + stop, 0)] = np.nan
        ticks, bins = np.arange(max(start, 0), min(stop, horizon)), len(days_off.difference)
        sources[ticks] += round(to_sunday)
        places = ((ticks - start) * bins / days_off.day + 1e-6).astype(int)
        differences[ticks] = days_off.difference[np.minimum(places, bins - 1)]
    past = history if np.isnan(ordinary).all() else ordinary
    mean, lower, upper = (
        row[sources] + differences for row in forecast(past, periods, sources.max(initial=-1) + 1)
    )
    # Holidays differ among themselves by about as much as they do from Sundays.
    return mean, lower - np.abs(differences) / 2, upper + np.abs(differences) / 2
