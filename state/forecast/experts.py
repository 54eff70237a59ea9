"""The simple forecasters that `auto` blends, laid out so that they can be run from any origin.

An expert's forecast is `curve[tick] + offset[origin] + slope[origin] * (ticks or cycles ahead)`. Every entry
of those series is made from earlier readings only, so a back-test is a table look-up.
"""

from dataclasses import dataclass

import numpy as np

from state.jit import kernel

# Cycles behind each seasonal profile. Few follow change, many average out noise.
DEPTHS = (1, 3, 7, 15)
# Ticks behind the levels that need no period, and behind the trend.
LEVEL_MEMORIES = (1.0, 4.0, 32.0)
TREND_MEMORY = 256.0
# Short periods behind the recent levels to which the deepest profile is moved; 0 is the last reading alone.
OFFSET_MEMORIES = (0.0, 0.25, 1.5)
# Before any back-test, an expert that knows no period gets this share of a seasonal one's weight.
FLAT_PRIOR = 0.5


@dataclass(frozen=True, slots=True)
class Experts:
    series: (
        np.ndarray
    )  # a row a series and a column a tick, from `first` to the horizon's end; row 0 is zeros
    parts: np.ndarray  # for each expert, the rows of its curve, offset and slope
    periods: np.ndarray  # for each expert; 1 if it has none
    prior: np.ndarray
    surprise: np.ndarray  # the readings from `first` on, less the deepest profile of the longest period


def build(values: np.ndarray, filled: np.ndarray, periods: np.ndarray, first: int, horizon: int) -> Experts:
    """The experts of a history centred on its median, with and without its gaps."""
    known = len(values) - first
    series = np.zeros((5 + 8 * len(periods), known + horizon))
    smooth(filled[first:], np.array(LEVEL_MEMORIES), series[1:4])
    changes = filled[first:] - filled[first - 1 : -1]
    smooth(changes, np.array([TREND_MEMORY]), series[4:5])
    parts = [(0, 0, 0), (0, 1, 0), (0, 2, 0), (0, 3, 0), (0, 1, 4)]
    flat, surprise = len(parts), values[first:]
    for index, period in enumerate(periods):
        row = 5 + 8 * index
        deepest, offsets, slope = row + 3, row + 4, row + 7
        if index:  # until the long period has had one cycle, its profiles are the short one's
            series[row:offsets] = series[5:9]
        profile(filled, period, first, series[row:offsets])
        surprise = values[first:] - series[deepest, :known]
        smooth(surprise, np.maximum(1, periods[0] * np.array(OFFSET_MEMORIES)), series[offsets:slope])
        smooth(values[first:] - series[row, :known], np.array([4 * period]), series[slope : slope + 1])
        parts += [(curve, 0, 0) for curve in range(row, offsets)]
        parts += [(deepest, offset, 0) for offset in range(offsets, slope)] + [(row, 0, slope)]
    each = np.repeat([1.0, *periods], [flat] + [8] * len(periods))
    return Experts(series, np.array(parts), each, np.where(each > 1, 1.0, FLAT_PRIOR), surprise)


@kernel
def run(
    series: np.ndarray,
    parts: np.ndarray,
    periods: np.ndarray,
    now: int,
    origins: np.ndarray,
    leads: np.ndarray,
    guesses: np.ndarray,
) -> None:
    """Each expert's forecast for `leads` ticks after `origins`. Those and `now` are columns of `series`."""
    ticks, cycles = np.empty(len(leads), np.uint64), np.empty(len(leads))
    for expert in range(len(parts)):
        period = periods[expert]
        if expert == 0 or period != periods[expert - 1]:
            for i in range(len(leads)):
                whole = np.floor(leads[i] / period)
                # Beyond one cycle, a curve of the past has seen readings after the origin: go round instead.
                ahead = leads[i] if origins[i] == now else int(leads[i] - whole * period + 0.5)
                ticks[i], cycles[i] = origins[i] + ahead, whole + 1
        curve, offset, slope = series[parts[expert, 0]], series[parts[expert, 1]], series[parts[expert, 2]]
        for i in range(len(leads)):
            origin = np.uint64(origins[i])
            guesses[expert, i] = curve[ticks[i]] + offset[origin] + slope[origin] * cycles[i]


@kernel
def profile(filled: np.ndarray, period: float, first: int, profiles: np.ndarray) -> None:
    """For each tick from `first` on, write the mean of the middle third of the last cycles at its phase.

    `profiles` has a row a depth. Ticks with no cycle before them are left as they are.
    """
    last, width = len(filled) - 1, profiles.shape[1]
    ordered, fresh, newest = np.empty((DEPTHS[-1], width)), np.empty(width), np.empty(width)
    for i in range(width):
        newest[i] = first + i - period * max(1.0, np.ceil((first + i - last) / period))
    row = 0
    for cycle in range(DEPTHS[-1]):
        for i in range(width):
            place = newest[i] - cycle * period
            below = int(min(max(place, 0.0), last - 1.0))
            before, after = filled[np.uint64(below)], filled[np.uint64(below + 1)]
            fresh[i] = before + (place - below) * (after - before) if place >= 0 else np.inf
        # Insertion into sorted columns without a branch, so that it runs in vector instructions.
        for rank in range(cycle):
            for i in range(width):
                held, value = ordered[rank, i], fresh[i]
                ordered[rank, i], fresh[i] = min(held, value), max(held, value)
        for i in range(width):
            ordered[cycle, i] = fresh[i]
        if cycle + 1 == DEPTHS[row]:
            for i in range(width):
                count = cycle + 1
                while count and ordered[count - 1, i] == np.inf:
                    count -= 1
                cut, total = count // 3, 0.0
                for rank in range(cut, count - cut):
                    total += ordered[np.uint64(rank), i]
                if count:
                    profiles[row, i] = total / (count - 2 * cut)
            row += 1


@kernel
def smooth(values: np.ndarray, memories: np.ndarray, levels: np.ndarray) -> None:
    """`levels[m, t]` becomes the exponentially weighted mean of `values[:t]`, with NaN passed over."""
    for m in range(len(memories)):
        level, rate, seen = 0.0, 1.0, 0.0
        for t in range(len(values)):
            if not np.isnan(values[t]):
                if seen < memories[m]:
                    seen = min(seen + 1, memories[m])
                    rate = 1 / seen
                level = level * (1 - rate) + values[t] * rate
            levels[m, t + 1] = level
