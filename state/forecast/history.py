"""Make a history fit to forecast from: no wild readings, no steps and no gaps."""

import math

import numpy as np

from state.jit import kernel

# The share of readings on either side that may be wild. A reading is wild one span beyond the rest.
WILD_SHARE = 0.01
# Wild readings that have lasted this long at the history's end are a new level.
NEW_LEVEL = 4
# Gaps up to this long are bridged by a line; longer ones are copied from an earlier cycle.
SHORT_GAP = 2
# A step is this many times as large as all but the wild changes. Most of it is still there after these ticks.
STEP_SIZE, STEP_TICKS = 8.0, 48


def usual_range(known: np.ndarray) -> tuple[float, float, float]:
    """The median of some readings, and the fences beyond which one is wild."""
    rank = int(WILD_SHARE * len(known)) + (len(known) >= 8)
    ordered = np.sort(known)
    low, high = ordered[rank], ordered[-1 - rank]
    return ordered[len(known) // 2], 2 * low - high, 2 * high - low


def without_steps(values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Move what came before each rare, lasting step to the level after it, so that a trend shows through.

    A step that comes again a period away is part of the cycle, and stays.
    """
    ticks = np.flatnonzero(values == values)
    known, moved = values[ticks], values.copy()
    sizes = np.abs(changes := np.diff(known))
    if len(sizes) < 2 * STEP_TICKS or not (usual := np.quantile(sizes, 1 - WILD_SHARE)):
        return values
    places = np.flatnonzero(sizes > STEP_SIZE * usual) + 1
    for place in places[places <= len(known) - NEW_LEVEL]:
        before, after = known[max(place - STEP_TICKS, 0) : place], known[place : place + STEP_TICKS]
        step, apart = changes[place - 1], np.abs(ticks[places] - ticks[place])
        recurs = (np.abs(apart[:, None] - periods) <= 1 + 0.01 * periods).any()
        if not recurs and 0.5 < (np.median(after) - np.median(before)) / step < 1.5:
            moved[: ticks[place]] += step
    return moved


@kernel
def tame(values: np.ndarray, low: float, high: float, periods: np.ndarray, tamed: np.ndarray) -> None:
    """Copy `values` to `tamed` with NaN for the wild ones, unless they recur each period or have lasted."""
    count = settled = len(values)
    while settled > 0 and not low <= values[settled - 1] <= high:
        settled -= 1
    lasted = 0
    for t in range(settled, count):
        lasted += math.isfinite(values[t])
    for t in range(count):
        keep = low <= values[t] <= high or (t >= settled and lasted >= NEW_LEVEL)
        if not keep:
            for period in periods:
                for cycles in (-2, -1, 1, 2):
                    other = t + int(np.rint(cycles * period))
                    if 0 <= other < count and not low <= values[other] <= high:
                        keep |= 0.25 < values[other] / values[t] < 4
        tamed[t] = values[t] if keep and math.isfinite(values[t]) else np.nan


@kernel
def bridge(values: np.ndarray, periods: np.ndarray, filled: np.ndarray) -> None:
    """Copy `values`, which are centred on 0, to `filled` without gaps."""
    following = 0
    for t in range(len(values)):
        filled[t] = values[t]
        if not math.isnan(values[t]):
            continue
        following = max(following, t)
        while following < len(values) and math.isnan(values[following]):
            following += 1
        filled[t] = filled[t - 1] if t else 0.0
        if following < len(values) and following - t <= SHORT_GAP:
            filled[t] += (values[following] - filled[t]) / (following - t + 1)
        else:
            for period in periods:
                if t >= period:
                    filled[t] = filled[int(np.rint(t - period))]
