"""Find a sensor's periods in its recent history.

The spectrum is divided by its own smooth background, so that noise of any colour looks white. A period is
then judged by the power at all its harmonics, which finds a sharp nightly job as well as a smooth wave.
"""

from collections.abc import Sequence

import numpy as np

from state.fourier import Plan, lagged_products, plan_for, power_spectrum
from state.jit import kernel, part, unsigned

_SHORTEST = 3.0
# The log-likelihood ratio that a period needs. Noise reaches it about once in a thousand searches.
_EVIDENCE = 15.0
_PEAKS, _HARMONICS = 3, 4
# A period this few times another is its true length: a day with two rush hours is a day.
_SMALL_MULTIPLE = 4
# A period within this share of a day or a week is that. Noise can make the doubt too small.
_NEAR_CALENDAR = 0.0022
# If this many ticks show no period, the day is given a try.
_PATIENCE = 512


def find_periods(history: np.ndarray, calendar: Sequence[float]) -> tuple[float, float]:
    """The short and the long period in ticks, 0 for none. `calendar` has the lengths of a day and a week."""
    series, plan = tame(history)[0], plan_for(len(history))
    first = _snap(*_strongest(series, plan), calendar)
    second = 0.0
    while first:
        second = _snap(*_strongest(_without(series, first), plan), calendar)
        multiple = round(second / first)
        if multiple < 1 or abs(second / first - multiple) > 0.02 * multiple:
            break
        second = first * multiple if multiple > 1 else 0.0
        if not 1 < multiple <= _SMALL_MULTIPLE:
            break
        first, second = _snap(second, 1e-3, calendar), 0.0
    found = _fold_into_week(sorted(period for period in (first, second) if period), calendar)
    return _complete(found, len(history), calendar)


def _fold_into_week(found: list[float], calendar: Sequence[float]) -> list[float]:
    """Beside a day, a period that fits a whole number of times into a week is one of the week's harmonics."""
    for day in (period for period in found if (period == calendar[0] if calendar else period % 24 == 0)):
        cycles = [7 * day / period for period in found]
        if len(found) == 2 and all(abs(count - round(count)) < 0.1 + 0.003 * count for count in cycles):
            return [day, 7 * day]
    return found


def _complete(found: list[float], length: int, calendar: Sequence[float]) -> tuple[float, float]:
    """Give a free place to a period that is likely, though the history does not show it."""
    if len(found) == 1 and found[0] % 168 == 0 and found[0] not in calendar[:1] and found[0] < 1400:
        found.insert(0, found[0] / 7)
    found = found or list(calendar[:1]) * (length >= _PATIENCE)
    if len(found) == 1:
        # A whole number of ticks that divides by 12 is most often a day.
        likely = calendar or [7 * found[0]] * (found[0] % 12 == 0)
        found += [period for period in likely if period > 1.5 * found[0]][:1]
    short, long = [*found, 0.0, 0.0][:2]
    return float(short), float(long)


@kernel
def tame(history: np.ndarray) -> tuple[np.ndarray, float]:
    """The history with the two wildest readings on either side drawn in, less its mean; and that mean."""
    highs, lows, count, total = np.full(3, -np.inf), np.full(3, -np.inf), 0, 0.0
    for value in history:
        count += not np.isnan(value)
        if value > highs[2]:
            _rank(highs, value)
        if -value > lows[2]:
            _rank(lows, -value)
    series, (low, high) = np.empty(len(history)), (-lows[2], highs[2]) if count >= 8 else (-np.inf, np.inf)
    for tick in range(len(history)):
        series[tick] = np.nan if np.isnan(history[tick]) else min(max(history[tick], low), high)
        total += 0.0 if np.isnan(history[tick]) else series[tick]
    mean = total / max(count, 1)
    for tick in range(len(history)):
        series[tick] = series[tick] - mean if count >= 8 else 0.0
    return series, mean


@part
def _rank(highest: np.ndarray, value: float) -> None:
    for place in range(len(highest)):
        highest[place], value = max(highest[place], value), min(highest[place], value)


@kernel
def _strongest(series: np.ndarray, plan: Plan) -> tuple[float, float]:
    """The period with the most evidence and the doubt in its length, or zeros."""
    power = _whiten(power_spectrum(_differences(series), plan))
    return _best_period(power, lagged_products(power, plan), len(series))


def _snap(period: float, doubt: float, calendar: Sequence[float]) -> float:
    """Prefer, within the doubt, a day or a week, then the roundest whole number."""
    if not period:
        return 0.0
    for length in calendar:
        if abs(length - period) <= max(2 * doubt, _NEAR_CALENDAR * length):
            return float(length)
    for unit in (1440, 288, 96, 24, 12, 10, 1):
        if abs(round(period / unit) * unit - period) <= doubt:
            return float(round(period / unit) * unit)
    return period


@kernel
def _differences(series: np.ndarray) -> np.ndarray:
    """Take out what the previous value foretells, and scale to about 1. Gaps become 0."""
    products, squares = 0.0, 1e-300
    for tick in range(1, len(series)):
        if not np.isnan(series[tick] + series[tick - 1]):
            products += series[tick] * series[tick - 1]
            squares += series[tick - 1] ** 2
    carry, total, count = min(max(products / squares, 0.0), 1.0), 0.0, 1e-9
    changes, unit = np.zeros(len(series), np.float32), np.sqrt(len(series) / squares)
    for tick in range(1, len(series)):
        changes[tick] = (series[tick] - carry * series[tick - 1]) * unit
    for tick in range(1, len(series)):
        if not np.isnan(changes[tick]):
            total, count = total + changes[tick], count + 1
    for tick in range(1, len(series)):
        changes[tick] = 0 if np.isnan(changes[tick]) else changes[tick] - total / count
    return changes


@kernel
def _whiten(power: np.ndarray) -> np.ndarray:
    """Power over its background. Means of fourth roots follow the background, and hardly notice a line."""
    count, total = len(power), 0.0
    roots = np.zeros(count + 1)
    for place in range(count):
        roots[place + 1] = np.sqrt(np.sqrt(power[place]))
    for place in range(count + 1):
        total += roots[place]
        roots[place] = total
    sums, widths = np.empty(count), np.empty(count, np.int32)
    for place in range(count):
        reach = max(24, place >> 2)
        low, high = max(place - reach, 0), min(place + reach, count)
        sums[place], widths[place] = roots[unsigned(high)] - roots[unsigned(low)], high - low
    for place in range(count):
        # 0.9064 is the mean fourth root of an exponential variable of mean 1.
        background = (sums[place] / (0.9064 * widths[place])) ** 2
        power[place] = min(power[place] / (background * background + 1e-20), 1e6)
    power[:3] = 1.0
    return power


@kernel
def _best_period(power: np.ndarray, covariance: np.ndarray, length: int) -> tuple[float, float]:
    size = len(power) - 1
    candidates, best_comb = np.zeros(_PEAKS * _HARMONICS + 1), 0.0
    for period in range(int(_SHORTEST), length // 2 + 1):
        comb, teeth = 0.0, (length - 1) // period
        for tooth in range(1, teeth + 1):
            comb += covariance[unsigned(tooth * period)]
        pairs = teeth * length - period * teeth * (teeth + 1) // 2
        if comb * abs(comb) > best_comb * pairs:
            candidates[0], best_comb = period, comb * comb / pairs
    tops = _highest_peaks(power)
    for peak in range(_PEAKS):
        top = tops[peak]
        for harmonic in range(_HARMONICS if top else 0):
            candidates[1 + peak * _HARMONICS + harmonic] = 2 * size / _summit(power, top) * (harmonic + 1)
    best, best_doubt, most = 0.0, 0.0, _EVIDENCE
    for candidate in candidates:
        if _SHORTEST <= candidate <= 0.505 * length:
            refined, doubt, evidence = _judge(power, candidate)
            if evidence > most:
                best, best_doubt, most = refined, doubt, evidence
    return best, best_doubt


@kernel
def _highest_peaks(power: np.ndarray) -> np.ndarray:
    """Their places, the highest first; 0 for none. Of equal peaks, the first counts."""
    tops, lowest = np.zeros(_PEAKS, np.int64), power[0]
    for place in range(3, len(power) - 1):
        if power[place] > lowest and power[place - 1] <= power[place] >= power[place + 1]:
            rank = 0
            while power[tops[rank]] > power[place]:
                rank += 1
            if power[tops[rank]] < power[place]:
                for lower in range(_PEAKS - 1, rank, -1):
                    tops[lower] = tops[lower - 1]
                tops[rank] = place
                lowest = power[tops[-1]]
    return tops


@part
def _summit(power: np.ndarray, place: int) -> float:
    before, top, after = np.sqrt(power[place - 1]), np.sqrt(power[place]), np.sqrt(power[place + 1])
    bend = before - 2 * top + after
    return place + (0.5 * (before - after) / bend if bend < 0 else 0.0)


@part
def _judge(power: np.ndarray, period: float) -> tuple[float, float, float]:
    """Sharpen a period on its harmonics in turn. Returns it, the doubt in it, and its evidence."""
    length = len(power) - 1
    spacing, moment, weight, total, evidence = 2 * length / period, 0.0, 0.0, 0.0, 0.0
    for harmonic in range(1, int(period / 2) + 1):
        place = min(int(harmonic * spacing + 0.5), length)
        total += power[place]
        if total > harmonic and (harmonic < 8 or harmonic % 8 == 0 or harmonic == int(period / 2)):
            evidence = max(evidence, total - harmonic * (1 + np.log(total / harmonic)))
        if power[place] > 6 and place < length - 1:
            place += int(power[place + 1] > power[place]) - int(power[place - 1] > power[place])
            if power[place - 1] <= power[place] >= power[place + 1]:
                moment += min(power[place], 400.0) * harmonic * _summit(power, place)
                weight += min(power[place], 400.0) * harmonic**2
                spacing = moment / weight
    period = 2 * length / spacing
    return period, period / spacing * 3 / np.sqrt(max(weight, 6.0)), evidence


@kernel
def _without(series: np.ndarray, period: float) -> np.ndarray:
    """The series less its mean at each phase. A fractional period gets finer bins."""
    bins = int(period) if period == int(period) else int(min(4 * period, max(period, len(series) / 8)))
    totals, counts, places = np.zeros(bins), np.zeros(bins), np.empty(len(series), np.int64)
    place, left = 0.0, np.empty(len(series))
    for tick in range(len(series)):
        places[tick] = min(int(place), bins - 1)
        place += bins / period
        if place >= bins:
            place -= bins
        if not np.isnan(series[tick]):
            totals[places[tick]] += series[tick]
            counts[places[tick]] += 1
    for tick in range(len(series)):
        left[tick] = series[tick] - totals[places[tick]] / counts[places[tick]]
    return left
