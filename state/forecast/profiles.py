"""What earlier cycles say of each tick, in four ways. All series are float32.

Each kernel writes rows that begin at the tick `first` of the history, and run on to the horizon's end.
"""

import numpy as np

from state.jit import inlined_part, kernel, unsigned, vector_kernel

# Cycles behind each profile. Few follow change, many average out noise.
DEPTHS = (1, 3, 15)
# Ticks that are sorted at once: at most what fits the nearest cache, in whole rounds of vector instructions.
_STRETCH, _LANES = 256, 32
# Holt-Winters' gains for each short cycle: of the level, the short profile and the long one.
LEVEL_GAIN, SHORT_GAIN, LONG_GAIN = 0.1, 0.05, 0.1
# It learns from at most this many of a phase's usual errors. Lower is nearer to a median, and slower.
ERROR_CLIP = 1.5
# Days are alike if they differ by about this many times what the closest do. Higher averages over more.
LIKENESS = 2.0
# A wandering cycle is sought within this share of its period, at up to so many lags on either side.
WANDER, WANDER_LAGS = 0.16, 8


@kernel
def profile(filled: np.ndarray, period: float, first: int, profiles: np.ndarray) -> None:
    """Write the mean of the middle third of the last cycles at each tick's phase.

    `profiles` has a row a depth. Ticks with no cycle before them are left as they are.
    """
    last, end = len(filled) - 1, first + profiles.shape[1]
    ordered, fresh = np.zeros((DEPTHS[-1], _STRETCH), np.float32), np.zeros(_STRETCH, np.float32)
    start = max(first, int(np.ceil(period)))
    while start < end:
        # Within a stretch, all ticks look back on the same cycles.
        newest = max(1, int(np.ceil((start - last) / period)))
        count = min(int(start / period) - newest + 1, DEPTHS[-1])
        stop = min(end, start + _STRETCH, int(last + newest * period) + 1)
        if count < DEPTHS[-1]:
            stop = min(stop, int(np.ceil((newest + count) * period)))
        width, row = max(stop - start, 1), 0
        padded = unsigned(-(-width // _LANES) * _LANES)
        for cycle in range(count):
            _sample(filled, start - (newest + cycle) * period, fresh[:width])
            for rank in range(cycle):
                _order(ordered[rank], fresh, padded)
            for i in range(width):
                ordered[cycle, i] = fresh[i]
            while row < len(DEPTHS) and cycle + 1 == min(DEPTHS[row], count):
                _middle(ordered, cycle + 1, profiles[row, start - first : start - first + width])
                row += 1
        start += width


@inlined_part
def _sample(filled: np.ndarray, place: float, samples: np.ndarray) -> None:
    below = int(min(max(place, 0.0), len(filled) - len(samples)))
    share = np.float32(place - below if below + len(samples) < len(filled) else 0.0)
    before, after = filled[below:], filled[below + (share > 0) :]
    for i in range(len(samples)):
        samples[i] = before[i] + share * (after[i] - before[i])


@inlined_part
def _order(lower: np.ndarray, upper: np.ndarray, count: int) -> None:
    """A step of insertion sort without a branch, so that it runs in vector instructions."""
    for i in range(count):
        one, other = lower[i], upper[i]
        lower[i], upper[i] = one if one < other else other, one if one > other else other


@inlined_part
def _middle(ordered: np.ndarray, count: int, means: np.ndarray) -> None:
    cut = count // 3
    share = np.float32(1 / (count - 2 * cut))
    for i in range(len(means)):
        means[i] = share * ordered[cut, i]
    for rank in range(cut + 1, count - cut):
        row = ordered[rank]
        for i in range(len(means)):
            means[i] += share * row[i]


@kernel
def holt_winters(values: np.ndarray, short: float, long: float, first: int, profiles: np.ndarray) -> None:
    """Write the short and the long profile of Taylor's double seasonal smoothing, with errors clipped.

    Each entry is the profile as it stood before that tick's reading. With equal periods, the long one is 0.
    """
    shorts, longs = np.zeros(int(short) + 1), np.zeros(int(long) + 1)
    sizes, level, level_gain = np.full(len(shorts), 0.1), 0.0, LEVEL_GAIN / short
    short_phase, long_phase, short_cycles, long_cycles = 0.0, 0.0, 0, 0
    mean_gain, short_gain, long_gain, is_settled = 1.0, 1.0, 0.0, False
    for t in range(first + profiles.shape[1]):
        near, far = unsigned(int(short_phase)), unsigned(int(long_phase))
        if t >= first:
            profiles[0, unsigned(t - first)], profiles[1, unsigned(t - first)] = shorts[near], longs[far]
        if t < len(values) and not np.isnan(values[t]):
            error, size = values[t] - shorts[near] - longs[far] - level, sizes[near]
            sizes[near] += mean_gain * (min(abs(error), 4 * size) - size) + 1e-6
            if is_settled:
                error = min(max(error, -ERROR_CLIP * size), ERROR_CLIP * size)
            level += level_gain * error
            shorts[near] += short_gain * error
            longs[far] += long_gain * error
        short_phase, long_phase = short_phase + 1, long_phase + 1
        if long_phase >= long:
            long_phase, long_cycles = long_phase - long, long_cycles + 1
        if short_phase >= short:
            short_phase, short_cycles = short_phase - short, short_cycles + 1
            # The first cycles are averaged alike.
            mean_gain, short_gain = max(0.1, 1 / (short_cycles + 1)), max(SHORT_GAIN, 1 / (short_cycles + 1))
            long_gain = (long > short) * (1 - short_gain) * max(LONG_GAIN, 1 / (long_cycles + 1.3))
            is_settled = short_cycles >= 2 and long_cycles >= 1


@kernel
def like_days(weekly: np.ndarray, day: int, known: int, pooled: np.ndarray) -> None:
    """Average a weekly profile over those of the last seven days that resemble each tick's own.

    That is judged on the day about each phase, in the week before the column `known`.
    """
    week = 7 * day
    latest, weights = weekly[known - week : known], np.zeros((7, week), np.float32)
    squares, closest = np.empty(week + day), 1e-12
    for back in range(1, 7):
        here, there = week - day // 2, (2 * week - day // 2 - back * day) % week
        for i in range(week + day):
            here, there = here * (here < week), there * (there < week)
            squares[i] = (latest[unsigned(here)] - latest[unsigned(there)]) ** 2
            here, there = here + 1, there + 1
        total = 0.0
        for i in range(day):
            total += squares[i]
        for i in range(week):
            weights[back, i] = max(total, 0.0)
            total += squares[i + day] - squares[i]
    for i in range(week):
        least = weights[1, i]
        for back in range(2, 7):
            least = min(least, weights[back, i])
        closest += least / week
    one, steepness = np.float32(1), np.float32(1 / (4 * LIKENESS * closest))
    totals = np.zeros(len(pooled), np.float32)
    for back in range(7):
        row = weights[back]
        for i in range(week):
            root = one / (one + steepness * row[i])
            row[i] = (root * root) * (root * root)  # about exp(-x)
        for start in range(known % week - week, len(pooled), week):
            low, high = max(start, back * day), min(start + week, len(pooled))
            if low < high:
                _add(row[low - start :], weekly[low - back * day :], pooled[low:high], totals[low:high])
    for i in range(len(pooled)):
        pooled[i] /= totals[i]


@inlined_part
def _add(weights: np.ndarray, values: np.ndarray, sums: np.ndarray, totals: np.ndarray) -> None:
    for i in range(len(sums)):
        sums[i] += weights[i] * values[i]
        totals[i] += weights[i]


@vector_kernel
def wandering(filled: np.ndarray, period: float, first: int, lengths: np.ndarray) -> np.ndarray:
    """Write how long the cycle had lately been at each origin. Returns the history, lightly smoothed."""
    count, reach = len(filled), int(period / 24)
    sums, smoothed = np.zeros(count + 1), np.empty(count, np.float32)
    for t in range(count):
        sums[t + 1] = sums[t] + filled[t]
    for t in range(count):
        low, high = max(t - reach, 0), min(t + reach + 1, count)
        smoothed[t] = (sums[unsigned(high)] - sums[unsigned(low)]) / (high - low)
    side = min(WANDER_LAGS, int(WANDER * period))
    spacing, step = WANDER * period / max(side, 1), max(int(period / 4), 16)
    misfits, fade = np.zeros(2 * side + 1), np.exp(-step / period)
    for i in range(len(lengths)):
        lengths[i] = np.rint(period)
    earliest = max(int((1 + WANDER) * period) + 1, first - int(2 * period)) + step
    for stop in range(earliest + (count - earliest) % step, count + 1, step):
        least, recent = np.inf, smoothed[stop - step : stop]
        for k in range(len(misfits)):
            earlier, misfit = (
                smoothed[stop - step - int(period + (k - side) * spacing + 0.5) :],
                np.float32(0),
            )
            for i in range(step):
                misfit += abs(recent[i] - earlier[i])
            misfits[k] = fade * misfits[k] + misfit + 1e-9
            least = min(least, misfits[k])
        total, moment = 0.0, 0.0
        for k in range(len(misfits)):
            weight = (least / misfits[k]) ** 6
            total, moment = total + weight, moment + weight * (k - side)
        for i in range(max(stop - first, 0), min(stop + step - first, len(lengths))):
            lengths[unsigned(i)] = np.rint(period + spacing * moment / total)
    return smoothed
