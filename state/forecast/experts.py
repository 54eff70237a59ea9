"""The simple forecasters that `auto` blends, laid out so that they can be run from any origin.

An expert's forecast is a sum of entries from a table of series. Those are made from earlier readings, so a
back-test is a table look-up.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from state.forecast import profiles
from state.forecast.cycles import day_and_week
from state.forecast.history import bridge
from state.forecast.profiles import DEPTHS
from state.jit import kernel, part, unsigned

# Ticks behind the levels that need no period, and behind the trend.
LEVEL_MEMORIES = (1.0, 4.0, 32.0)
TREND_MEMORY = 256.0
# Days, or short periods, behind the recent level to which a profile is moved: a quick and a slow one.
QUICK, SLOW = 0.25, 5.0
# Before any back-test, an expert that knows no period gets this share of a seasonal one's weight.
FLAT_PRIOR = 0.5
# The band's width follows the short period in at most this many steps, each from at least so many readings.
PHASES, READINGS_PER_PHASE = 24, 16
# The share of the width that is the same at every phase. Lower follows the cycle more closely, and its noise.
EVEN_SHARE = 0.3

# The rows of the table. Row 0 is zeros, and each period has its own rows after these.
LEVELS, TREND, SPREAD = 1, 4, 5
DAILY, WEEKLY, WINTERS_LAST, WINTERS_SLOW, SCALED, LENGTHS, LIKE_DAYS, RESIDUAL = range(6, 14)
SHARED = RESIDUAL + len(DEPTHS)  # two curves, each followed by its offset
OF_PERIODS = SHARED + 4
# A period's rows begin with its profiles.
DEEPEST, LAST_OFFSET, QUICK_OFFSET, SLOPE, PER_PERIOD = range(len(DEPTHS) - 1, len(DEPTHS) + 4)


Table = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Expert(NamedTuple):
    """Rows of the table. Curves are read at the tick that is forecast, and the others at the origin."""

    period: int = 0  # of `curve` and `slope`, by its place in `Experts.periods`
    curve: int = 0
    daily: int = 0  # a second curve, of the short period
    offset: int = 0
    slope: int = 0  # for each period ahead
    scaled: int = 0  # an offset in units of the spread, since a busy hour moves more than a quiet one
    length: int = 0  # of the last cycle, which is repeated


class Cast(NamedTuple):
    """What decides which experts there are."""

    periods: int = 0
    day: int = 0  # the places of the short and the long one among them
    week: int = 0
    is_week: bool = False  # whether the long one is seven whole days, and has been seen
    shares: bool = False  # whether peers have corrected its profiles


@dataclass(slots=True)
class Experts:
    series: np.ndarray  # a row a series, and a column a tick from the first tested to the horizon's end
    values: np.ndarray  # the readings of its first columns
    smoothed: np.ndarray  # the whole history
    periods: np.ndarray  # 1, the short period, and then all of them
    cast: Cast
    pair: tuple[float, float]  # the short and the long period; 0 if there are none

    @property
    def table(self) -> Table:
        """What `run` needs."""
        return self.series, self.smoothed, self.periods, _parts(self.cast)[0]

    @property
    def prior(self) -> np.ndarray:
        return _parts(self.cast)[1]

    def add_shared(self, corrections: np.ndarray) -> None:
        """Two more experts: the Holt-Winters profiles, with each of these rows added to their ends."""
        _fill_shared(self.series, self.values, corrections, SLOW * self.pair[0])
        self.cast = self.cast._replace(shares=True)


def build(values: np.ndarray, periods: list[float], first: int, horizon: int) -> Experts:
    """The experts of a history that is centred on its median, for origins from the tick `first` on."""
    known, filled, every = len(values) - first, np.empty_like(values), np.array([1.0, 1.0, *periods])
    bridge(values, every[2:], filled)
    series = np.zeros((OF_PERIODS + PER_PERIOD * len(periods) if periods else DAILY, known + horizon), "f4")
    _fill_flat(series, filled, first)
    if not periods:
        return Experts(series, values[first:], filled, every, Cast(), (0.0, 0.0))
    day, week = day_and_week(periods)
    short, long = periods[day], periods[week]
    every[1] = short
    _fill_periods(series, values, filled, every[2:], first, day, week)
    smoothed = profiles.wandering(filled, short, first, series[LENGTHS, : known + 1])
    if is_week := long == 7 * round(short) and long <= known:
        weekly = series[OF_PERIODS + PER_PERIOD * week + DEEPEST]
        profiles.like_days(weekly, round(short), known, series[LIKE_DAYS])
    return Experts(
        series, values[first:], smoothed, every, Cast(len(periods), day, week, is_week), (short, long)
    )


@lru_cache
def _parts(cast: Cast) -> tuple[np.ndarray, np.ndarray]:
    """A row for each `Expert`, and their prior weights."""
    count, day, week, is_week, shares = cast
    parts = [Expert(offset=LEVELS + level) for level in range(3)] + [Expert(offset=LEVELS, slope=TREND)]
    parts += [Expert()] * (not count)
    flat, rows = len(parts), [OF_PERIODS + PER_PERIOD * index for index in range(count)]
    for period, row in enumerate(rows, 2):
        parts += [Expert(period, row + depth) for depth in range(len(DEPTHS))]
        parts += [
            Expert(period, row + DEEPEST, offset=row + LAST_OFFSET),
            Expert(period, row, slope=row + SLOPE),
        ]
        parts += [Expert(period, row + DEEPEST, offset=row + QUICK_OFFSET)] * (
            period - 2 != week or day == week
        )
    if count:
        parts += [Expert(1, rows[day] + DEEPEST, scaled=SCALED), Expert(1, length=LENGTHS)]
        parts += [Expert(2 + week, WEEKLY, DAILY, offset) for offset in (WINTERS_LAST, WINTERS_SLOW)]
        parts += [Expert(2 + week, rows[week] + DEEPEST, RESIDUAL + DEEPEST)] * (day != week)
        parts += [Expert(2 + week, LIKE_DAYS)] * is_week
        parts += [Expert(2 + week, row, DAILY, row + 1) for row in (SHARED, SHARED + 2)] * shares
    return np.array(parts), np.where(np.arange(len(parts)) < flat, FLAT_PRIOR, 1.0)


@kernel
def run(table: Table, now: int, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """A row an expert, of its forecasts for `leads` ticks after `origins`. Those and `now` are columns."""
    (series, smoothed, periods, parts), count = table, len(leads)
    ticks, cycles = np.empty((len(periods), count), np.uint32), np.empty((len(periods), count), np.float32)
    for p in range(len(periods)):
        period = periods[p]
        for i in range(count):
            whole = np.floor(leads[i] / period)
            # Beyond one cycle, a curve of the past has seen readings after the origin: go round instead.
            ahead = leads[i] if origins[i] == now else np.int32(leads[i] - whole * period + 0.5)
            ticks[p, i], cycles[p, i] = origins[i] + ahead, whole + 1
    guesses = np.empty((len(parts), count), np.float32)
    for e in range(len(parts)):
        period, curve, daily, offset, slope, scaled, length = parts[e]
        guess, own, short = guesses[e], ticks[period], ticks[1]
        curves, offsets = series[curve], series[offset]
        for i in range(count):
            guess[i] = curves[own[i]] + offsets[unsigned(origins[i])]
        for i in range(count if daily else 0):
            guess[i] += series[daily, short[i]]
        for i in range(count if slope else 0):
            guess[i] += series[slope, unsigned(origins[i])] * cycles[period, i]
        for i in range(count if scaled else 0):
            guess[i] += series[scaled, unsigned(origins[i])] * series[SPREAD, short[i]]
        for i in range(count if length else 0):
            cycle = unsigned(series[length, unsigned(origins[i])])
            place = len(smoothed) - now + origins[i] - cycle + unsigned(leads[i]) % cycle
            guess[i] = smoothed[unsigned(max(place, 0))]
    return guesses


@kernel
def _fill_flat(series: np.ndarray, filled: np.ndarray, first: int) -> None:
    for level in range(len(LEVEL_MEMORIES)):
        _smooth(filled[first:], series[0], LEVEL_MEMORIES[level], series[LEVELS + level])
    _smooth(filled[first:], filled[first - 1 :], TREND_MEMORY, series[TREND])
    for t in range(series.shape[1]):
        series[SPREAD, t] = 1


@kernel
def _fill_periods(
    series: np.ndarray,
    values: np.ndarray,
    filled: np.ndarray,
    periods: np.ndarray,
    first: int,
    day: int,
    week: int,
) -> None:
    recent, short, long = values[first:], periods[day], periods[week]
    for index in range(len(periods)):
        rows = series[OF_PERIODS + PER_PERIOD * index :]
        # Until a long period has had one cycle, its profiles are the shortest one's.
        for depth in range(len(DEPTHS) if index else 0):
            for t in range(min(int(periods[index]) + 1 - first, series.shape[1])):
                rows[depth, t] = series[OF_PERIODS + depth, t]
        profiles.profile(filled, periods[index], first, rows[: len(DEPTHS)])
        _smooth(recent, rows[DEEPEST], 1.0, rows[LAST_OFFSET])
        _smooth(recent, rows[0], 4 * periods[index], rows[SLOPE])
        if index != week or day == week:
            _smooth(recent, rows[DEEPEST], QUICK * short, rows[QUICK_OFFSET])
    daily, weekly = (
        series[OF_PERIODS + PER_PERIOD * day + DEEPEST],
        series[OF_PERIODS + PER_PERIOD * week + DEEPEST],
    )
    _spread(recent, weekly, short, series[SPREAD])
    left = np.empty(len(recent), np.float32)
    for t in range(len(left)):
        left[t] = (recent[t] - daily[t]) / series[SPREAD, t]
    _smooth(left, series[0], QUICK * short, series[SCALED])
    if day != week:
        for t in range(len(left)):
            left[t] = filled[unsigned(first + t)] - weekly[t]
        # A literal 0 would compile the kernel once more.
        profiles.profile(left, short, len(left) - len(recent), series[RESIDUAL:SHARED])
    profiles.holt_winters(values, short, long, first, series[DAILY : WEEKLY + 1])
    for t in range(len(left)):
        left[t] = recent[t] - series[DAILY, t]
    _smooth(left, series[WEEKLY], 1.0, series[WINTERS_LAST])
    _smooth(left, series[WEEKLY], SLOW * short, series[WINTERS_SLOW])


@kernel
def _fill_shared(series: np.ndarray, values: np.ndarray, corrections: np.ndarray, memory: float) -> None:
    left, skipped = np.empty(len(values), np.float32), series.shape[1] - corrections.shape[1]
    for t in range(len(left)):
        left[t] = values[t] - series[DAILY, t]
    for index in range(len(corrections)):
        curve = series[SHARED + 2 * index]
        for t in range(len(curve)):
            curve[t] = series[WEEKLY, t]
        for t in range(corrections.shape[1]):
            curve[unsigned(skipped + t)] += corrections[index, t]
        _smooth(left, curve, memory, series[SHARED + 2 * index + 1])


@part
def _smooth(values: np.ndarray, curve: np.ndarray, memory: float, levels: np.ndarray) -> None:
    """`levels[t]` becomes the fading mean of `values - curve` before t, with NaN passed over."""
    level, rate, keep, seen = 0.0, 1.0, 0.0, 0.0
    if memory <= 1:
        for t in range(len(values)):
            level = level if np.isnan(values[t]) else values[t] - curve[t]
            levels[t + 1] = level
        return
    for t in range(len(values)):
        if not np.isnan(values[t]):
            if seen < memory:
                seen = min(seen + 1, memory)
                rate, keep = 1 / seen, 1 - 1 / seen
            level = level * keep + (values[t] - curve[t]) * rate
        levels[t + 1] = level


@kernel
def _spread(values: np.ndarray, curve: np.ndarray, period: float, spread: np.ndarray) -> None:
    """Write the size of errors at each tick's phase, relative to the mean: a rush hour varies more."""
    present = 0
    for t in range(len(values)):
        present += not np.isnan(values[t])
    count = min(PHASES, int(period), present // READINGS_PER_PHASE)
    if count < 2:
        return
    phases, sizes, seen, mean = np.empty(len(spread), np.uint32), np.zeros(count), np.ones(count), 0.0
    for t in range(len(spread)):
        cycles = (t + 0.5) / period
        phases[t] = min(int((cycles - np.floor(cycles)) * count), count - 1)
    for t in range(len(values)):
        size = abs(values[t] - curve[t])
        if not np.isnan(size):
            sizes[phases[t]] += size
            seen[phases[t]] += 1
            mean += size
    for phase in range(count):
        usual = (sizes[phase] * present / mean + 1) / seen[phase] if mean else 1.0
        sizes[phase] = EVEN_SHARE + (1 - EVEN_SHARE) * usual
    for t in range(len(spread)):
        spread[t] = sizes[phases[t]]
