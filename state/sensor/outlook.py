"""A sensor's forecast in its own units: with holidays, and as a meter's or an angle's."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from state.angles import wrap
from state.forecast import Forecast, Question, bands_around, forecast_together
from state.sensor.calendar import Holiday

# A past holiday is compared with the Sundays within so many weeks.
_WEEKS = 4
# What recent holidays show is shrunk as by so many that were like Sundays.
_DOUBT = 0.5
# The history is stored in single precision, so a band is no narrower than its rounding.
_ROUNDING = np.array([[0.0], [-1e-6], [1e-6]])


class DaysOff(NamedTuple):
    """The holidays of the history and the horizon. Tick 0 is the first that is forecast."""

    holidays: list[Holiday]
    difference: np.ndarray  # from a Sunday, in equal parts of the day
    day: float  # in ticks


@dataclass(slots=True)
class Outlook:
    """All that a sensor's forecast needs of its model, so that its group can make it."""

    history: np.ndarray  # the readings less `origin`, or a meter's rate
    periods: list[float]
    horizon: int
    now: int  # the first tick that is forecast
    zero: float  # as in `Question`
    origin: float  # of a meter, its last reading
    is_meter: bool
    bounds: tuple[float, float]
    circle: tuple[float, float] | None  # of an angle, the full turn and where its range begins
    days_off: DaysOff | None

    def to_bytes(self) -> bytes:
        off = self.days_off and [self.days_off.holidays, self.days_off.difference.tolist(), self.days_off.day]
        about = [self.periods, self.horizon, self.now, self.zero, self.origin, self.is_meter, self.bounds]
        return json.dumps([*about, self.circle, off]).encode() + b"\n" + self.history.astype("<f4").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        text, _, history = data.partition(b"\n")
        outlook = cls(np.frombuffer(history, "<f4").astype(np.float64), *json.loads(text))
        if outlook.days_off:
            holidays, difference, day = outlook.days_off
            outlook.days_off = DaysOff([Holiday(*own) for own in holidays], np.array(difference), day)
        return outlook

    def around(self, mean: np.ndarray) -> Forecast:
        """The forecast of another forecaster, which has given this mean of the signal."""
        return self.in_units(bands_around(mean, self.history, self.periods, self.zero))

    def in_units(self, signal: Forecast) -> Forecast:
        """From a forecast of the history's signal to one of the readings."""
        band = np.array(signal)
        band += _ROUNDING * np.abs(band[0])
        if self.is_meter:
            below, above = np.sqrt(np.cumsum((band[1:] - band[0]) ** 2, axis=1))
            band[:] = np.cumsum(np.maximum(band[0], 0))
            band[1], band[2] = band[0] - below, band[0] + above
        band += self.origin
        if self.circle:
            reaches = np.minimum([band[0] - band[1], band[2] - band[0]], self.circle[0] / 2)
            mean = wrap(band[0], *self.circle)
            return mean, mean - reaches[0], mean + reaches[1]
        band = np.minimum(np.maximum(band, self.bounds[0]), self.bounds[1])
        return band[0], band[1], band[2]


def forecast_outlooks(outlooks: Sequence[Outlook]) -> Iterator[Forecast]:
    """The `auto` forecasts of one sensor, or of a group's members together."""
    questions = [_question(outlook) for outlook in outlooks]
    for outlook, question, band in zip(outlooks, questions, forecast_together(questions), strict=True):
        off = outlook.days_off
        yield outlook.in_units(_with_holidays(outlook, off, question.history, band) if off else band)


def _question(outlook: Outlook) -> Question:
    """Past holidays are left out, and the horizon reaches to the Sunday after any that is to come."""
    history, horizon = outlook.history, outlook.horizon
    if outlook.days_off:
        ordinary = history.copy()
        for start, stop, _ in outlook.days_off.holidays:
            ordinary[max(len(history) + start, 0) : max(len(history) + stop, 0)] = np.nan
        history = history if np.isnan(ordinary).all() else ordinary
        horizon = int(_sources(outlook.days_off, horizon)[0].max(initial=-1)) + 1
    return Question(history, outlook.periods, horizon, outlook.zero, outlook.now)


def _sources(days_off: DaysOff, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """For each tick, the one that it is forecast from, and how far it is into a holiday or else -1."""
    sources, hours = np.arange(horizon), np.full(horizon, -1)
    for start, stop, to_sunday in days_off.holidays:
        ticks = np.arange(max(start, 0), min(stop, horizon))
        sources[ticks], hours[ticks] = ticks + round(to_sunday), ticks - start
    return sources, hours


def _with_holidays(outlook: Outlook, days_off: DaysOff, ordinary: np.ndarray, band: Forecast) -> Forecast:
    """A holiday to come is the next Sunday, plus the usual difference.

    That is the mean of what the sensor has learned, and of what the holidays in its history show.
    """
    history, horizon, zero = outlook.history, outlook.horizon, outlook.zero
    sources, hours = _sources(days_off, horizon)
    mean, lower, upper = (row[sources] for row in band)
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
