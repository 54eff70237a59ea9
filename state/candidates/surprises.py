"""What is new in each reading: the part that its sensor's own past does not explain.

Levels that drift look alike whether or not they are related, and hide the lag. Their surprises do neither.
"""

import numpy as np

from state.jit import clip, kernel, vector_kernel
from state.rls import accumulate, solve

# Memories in ticks of the running means that stand in for a long autoregression, as in the sensor stage.
_FAST, _MIDDLE, _SLOW = 3.0, 12.0, 128.0
_FEATURES = 4
# Errors count for at most this many deviations, so that one shared spike does not make two sensors kin.
_CLIP = 5.0
# A change counts for at most this many usual ones, so a wild reading leaves no mark on the running means.
_CHANGE_CLIP = 10.0
_TO_DEVIATION = 1.2533


@kernel
def surprises(values: np.ndarray, split: int) -> np.ndarray:
    """Each row's one-tick errors in deviations; 0 where it has no reading. Learns only before `split`."""
    out = np.zeros(values.shape, np.float32)
    rows, learned = np.empty((_FEATURES + 1, values.shape[1])), np.empty((_FEATURES + 1, split))
    sums, work = np.zeros((_FEATURES + 1, _FEATURES + 1)), np.empty((_FEATURES + 1, _FEATURES + 1))
    weights, errors = np.empty(_FEATURES), rows[_FEATURES]
    for sensor in range(len(values)):
        _lay_out(values[sensor], split, rows)
        for row in range(_FEATURES + 1):
            for tick in range(split):
                learned[row, tick] = rows[row, tick]
        accumulate(sums, learned, 0.0)
        solve(sums, 1e-4, weights, work)
        for row in range(_FEATURES):
            for tick in range(len(errors)):
                errors[tick] -= weights[row] * rows[row, tick]
        # What is left of a series that its past explains exactly is only rounding.
        unit = max(_TO_DEVIATION * _usual_size(errors[:split]), 1e-9)
        for tick in range(len(errors)):
            out[sensor, tick] = clip(errors[tick] / unit, _CLIP)
    return out


@kernel
def _lay_out(values: np.ndarray, split: int, rows: np.ndarray) -> None:
    """The features and, last, the change at each reading, in usual changes. Gaps are skipped over."""
    rows.fill(0.0)
    changes, previous = rows[_FEATURES], np.nan
    for tick, value in enumerate(values):
        if not np.isnan(value):
            changes[tick], previous = 0.0 if np.isnan(previous) else clip(value - previous, 1e300), value
    scale = 1 / max(_usual_size(changes[:split]), 1e-300)
    last = before = fast = middle = slow = seen = 0.0
    for tick, value in enumerate(values):
        if np.isnan(value):
            continue
        rows[0, tick], rows[1, tick] = last - before, last - fast
        rows[2, tick], rows[3, tick] = fast - middle, middle - slow
        changes[tick] = clip(changes[tick] * scale, _CHANGE_CLIP)
        before, last, seen = last, last + changes[tick], seen + 1
        fast += (last - fast) * (1 / _FAST)
        middle += (last - middle) * (1 / _MIDDLE)
        slow += (last - slow) * max(1 / seen, 1 / _SLOW)


@vector_kernel
def _usual_size(values: np.ndarray) -> float:
    """The mean size of the values that are not 0, once wild ones are cut down to `_CHANGE_CLIP` times it."""
    usual = np.inf
    while True:
        total, count, most = 0.0, 0, _CHANGE_CLIP * usual
        for tick in range(len(values)):
            total += min(abs(values[tick]), most)
            count += values[tick] != 0
        before, usual = usual, total / max(count, 1)
        if not usual < 0.9 * before:
            return usual
