"""A track in few rows, for drawing. Each row keeps the extremes of its ticks, so no spike is lost."""

import math

import numpy as np

from state.alerts.rules import Rules
from state.jit import kernel, part
from state.records import COUNT, STRANGE, Track

# More rows draw finer pictures, and cost a run more time and disk.
ROWS_PER_SLICE = 400_000
# Around the starts of this many alerts of a track, every tick gets a row of its own.
CLOSE_UPS = 4
CLOSE_UP_REACH = 32


def stride_for(readings: int) -> int:
    """How many ticks a row should cover in a slice of this size: a power of two."""
    return 1 << (max(readings - 1, 0) // ROWS_PER_SLICE).bit_length()


def overview(track: Track, rules: Rules, stride: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The first tick of each row, and the rows' columns.

    `value` and `expected` are those of a row's first tick. The other columns cover all its `ticks`.
    """
    columns = track.value, track.expected, track.width, track.score, track.flags
    starts = _starts(track.flags, track.score, -track.first_tick % stride, stride)
    reals, counts = np.empty((7, len(starts))), np.empty((2, len(starts)), np.int32)
    _summarise(columns, starts, (float(rules.minimum), float(rules.maximum)), reals, counts)
    return track.first_tick + starts, {
        "ticks": counts[0],
        "missing": counts[1],
        **dict(zip(("value", "least", "most", "expected", "lower", "upper"), reals, strict=False)),
        "score": reals[-1].astype(np.float32),
    }


@kernel
def _starts(flags: np.ndarray, scores: np.ndarray, first: int, stride: int) -> np.ndarray:
    """Where rows begin: at 0, at every `stride` ticks from `first`, and around the strongest onsets."""
    begins, onsets = np.zeros(len(flags), np.uint8), np.empty(CLOSE_UPS + 1, np.int64)
    count, last = 0, -CLOSE_UP_REACH
    for i in range(first, len(flags), stride):
        begins[i] = 1
    for i in range(len(flags)):
        if flags[i] & STRANGE:
            if i - last >= CLOSE_UP_REACH:
                place = count
                while place and _is_stronger(scores[i], scores[onsets[place - 1]]):
                    onsets[place], place = onsets[place - 1], place - 1
                onsets[place], count = i, min(count + 1, CLOSE_UPS)
            last = i
    for onset in onsets[:count]:
        for i in range(max(onset - CLOSE_UP_REACH, 0), min(onset + CLOSE_UP_REACH, len(flags))):
            begins[i] = 1
    starts, count = np.empty(len(flags), np.int64), 0
    for i in range(len(flags)):
        if begins[i] or i == 0:
            starts[count], count = i, count + 1
    return starts[:count]


@part
def _is_stronger(score: float, other: float) -> bool:
    return score > other or (math.isnan(other) and not math.isnan(score))


@kernel
def _summarise(
    columns: tuple[np.ndarray, ...],
    starts: np.ndarray,
    bounds: tuple[float, float],
    reals: np.ndarray,
    counts: np.ndarray,
) -> None:
    value, expected, width, score, flags = columns
    for row, start in enumerate(starts):
        stop = starts[row + 1] if row + 1 < len(starts) else len(value)
        least = lower = math.inf
        most = upper = strangest = -math.inf
        absent = 0
        for i in range(start, stop):
            # Every comparison with NaN is false, so what is missing changes nothing.
            below, above = expected[i] - width[i], expected[i] + width[i]
            least = value[i] if value[i] < least else least
            most = value[i] if value[i] > most else most
            lower = below if below < lower else lower
            upper = above if above > upper else upper
            strangest = score[i] if score[i] > strangest else strangest
            absent += math.isnan(value[i])
        counts[0, row], counts[1, row] = stop - start, absent
        low = max(bounds[0], 0.0) if flags[start] & COUNT else bounds[0]
        found = (value[start], least, most, expected[start], lower, upper, float(strangest))
        for column, real in enumerate(found):
            bounded = min(max(real, low), bounds[1]) if 3 <= column <= 5 else real
            reals[column, row] = bounded if math.isfinite(real) else math.nan
