"""Make a history fit to forecast from: no wild readings, no steps and no gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from state.jit import kernel, unsigned

# The share of readings on either side that may be wild. A reading is wild one span beyond the rest.
WILD_SHARE = 0.01
# Wild readings that have lasted this long at the history's end are a new level.
NEW_LEVEL = 4
# Gaps up to this long are bridged by a line; longer ones are copied from an earlier cycle.
SHORT_GAP = 2
# A step is this many times as large as all but the wild changes. Most of it is still there after these ticks.
STEP_SIZE, STEP_TICKS = 8.0, 48
# A sensor with a cycle is forecast by its roots if its lowest reading is within this share of its highest.
NEAR_ZERO = 0.25
_ROUNDING = 1e-6  # of a history that is stored in single precision
_LARGEST = 1e12  # of the scaled values, whose squares must add up in single precision


class Question(NamedTuple):
    """What one sensor's forecast is made from."""

    history: np.ndarray  # float64, with NaN for what is missing
    periods: Sequence[float]  # in ticks; they may be fractional
    horizon: int
    zero: float = 0.0  # what the history has where the sensor reads 0, or NaN if that is no bound
    now: int = 0  # the first tick that is forecast, by the clock of its peers


@dataclass(slots=True)
class Past:
    """A history from its first reading to its last, in float32, centred on its median and scaled."""

    values: np.ndarray
    silence: int  # ticks since then
    middle: float
    scale: float
    low: float  # the fences beyond which a value is wild
    high: float
    root_of: float | None  # if the values are square roots, the zero from which they were taken

    @classmethod
    def of(cls, question: Question) -> Self | None:
        """None if there is no reading."""
        values, zero = question.history, float(question.zero)
        known, start, stop, is_near_zero = _survey(values, zero)
        if not len(known):
            return None
        lasting = min(known[-NEW_LEVEL:].tolist(), key=abs)
        known.sort()
        rank = int(WILD_SHARE * len(known)) + (len(known) >= 8)
        marks = [known.item(place) for place in (0, rank, len(known) // 2, -1 - rank, -1)] + [lasting]
        # The readings of a count or a flow vary less the nearer they are to 0. Their roots vary alike.
        if by_roots := is_near_zero and len(question.periods) > 0:
            marks = [math.sqrt(max(mark - zero, 0)) for mark in marks]
        least, low, middle, high, most, lasting = marks
        scale = 3 * (high - low) or max(most - middle, middle - least) or 1.0
        scale = max(scale, 10 * abs(lasting - middle) / _LARGEST)
        scaled = _scaled(values[start:stop], zero if by_roots else np.nan, middle, scale)
        fences = (2 * low - high - middle) / scale, (2 * high - low - middle) / scale
        return cls(scaled, len(values) - stop, middle, scale, *fences, zero if by_roots else None)

    def in_units(self, rows: np.ndarray) -> np.ndarray:
        rows = self.middle + self.scale * rows
        return rows if self.root_of is None else self.root_of + np.maximum(rows, 0) ** 2

    def cleaned(self, periods: np.ndarray) -> np.ndarray:
        tamed = np.empty_like(self.values)
        tame(self.values, self.low, self.high, periods, tamed)
        return without_steps(tamed, periods) if _may_step(tamed) else tamed


@kernel
def _survey(values: np.ndarray, zero: float) -> tuple[np.ndarray, int, int, bool]:
    """The readings, the ticks that they span, and whether they often come near `zero` and never go below.

    Each third of them must come near it, which no trend does.
    """
    known, count, start, stop = np.empty(len(values)), 0, 0, 0
    for t in range(len(values)):
        if math.isfinite(values[t]):
            known[unsigned(count)] = values[t]
            count, start, stop = count + 1, start if count else t, t + 1
    is_near_zero = True
    for third in range(3):
        least, most = np.inf, -np.inf
        for value in known[third * count // 3 : (third + 1) * count // 3]:
            least, most = min(least, value), max(most, value)
        is_near_zero &= least > most or -_ROUNDING * (most - zero) <= least - zero < NEAR_ZERO * (most - zero)
    return known[:count], start, stop, is_near_zero


@kernel
def _scaled(values: np.ndarray, zero: float, middle: float, scale: float) -> np.ndarray:
    """By their roots, unless `zero` is NaN."""
    scaled = np.empty(len(values), np.float32)
    for t in range(len(values)):
        value = values[t] if math.isnan(zero) else np.sqrt(max(values[t] - zero, 0.0))
        value = min(max((value - middle) / scale, -_LARGEST), _LARGEST)
        scaled[t] = value if math.isfinite(values[t]) else np.nan
    return scaled


@kernel
def _may_step(values: np.ndarray) -> bool:
    """Whether the largest change stands out from all but a few, which is quicker to see than any step."""
    sizes, count, last, largest = np.empty(len(values), np.float32), 0, np.float32(np.nan), np.float32(0)
    for value in values:
        size = abs(value - last)
        if not math.isnan(size):
            sizes[unsigned(count)], count, largest = size, count + 1, max(largest, size)
        last = last if math.isnan(value) else value
    near = 0
    for i in range(count):
        near += STEP_SIZE * sizes[i] >= largest
    return near <= WILD_SHARE * count + 2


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
