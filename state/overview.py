"""A track in few rows, for drawing. Each row keeps the extremes of its ticks, so no spike is lost."""

import math

import numpy as np

from state.alerts.rules import Rules
from state.jit import kernel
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
    starts = _starts(track, stride)
    extremes, missing = np.empty((5, len(starts))), np.empty(len(starts), np.int32)
    _summarise(track.value, track.expected, track.width, track.score, starts, extremes, missing)
    least, most, lower, upper, score = extremes
    low = np.where(track.flags[starts] & COUNT, max(rules.minimum, 0.0), rules.minimum)
    expected, lower, upper = np.clip([track.expected[starts], lower, upper], low, rules.maximum)
    return track.first_tick + starts, {
        "ticks": np.diff(starts, append=len(track.value)).astype(np.int32),
        "missing": missing,
        "value": track.value[starts],
        "least": least,
        "most": most,
        "expected": expected,
        "lower": lower,
        "upper": upper,
        "score": score.astype(np.float32),
    }


def _starts(track: Track, stride: int) -> np.ndarray:
    begins = np.zeros(len(track.flags), bool)
    begins[:1] = begins[-track.first_tick % stride :: stride] = True
    strange = np.flatnonzero((track.flags & STRANGE) > 0)
    if len(strange):
        onsets = strange[np.diff(strange, prepend=-CLOSE_UP_REACH) >= CLOSE_UP_REACH]
        for onset in onsets[np.argsort(-track.score[onsets], kind="stable")[:CLOSE_UPS]]:
            begins[max(onset - CLOSE_UP_REACH, 0) : onset + CLOSE_UP_REACH] = True
    return np.flatnonzero(begins)


@kernel
def _summarise(
    value: np.ndarray,
    expected: np.ndarray,
    width: np.ndarray,
    score: np.ndarray,
    starts: np.ndarray,
    extremes: np.ndarray,
    missing: np.ndarray,
) -> None:
    for row in range(len(starts)):
        least = lower = math.inf
        most = upper = strangest = -math.inf
        absent = 0
        for i in range(starts[row], starts[row + 1] if row + 1 < len(starts) else len(value)):
            # Every comparison with NaN is false, so what is missing changes nothing.
            below, above = expected[i] - width[i], expected[i] + width[i]
            least = value[i] if value[i] < least else least
            most = value[i] if value[i] > most else most
            lower = below if below < lower else lower
            upper = above if above > upper else upper
            strangest = score[i] if score[i] > strangest else strangest
            absent += math.isnan(value[i])
        missing[row] = absent
        for column, extreme in enumerate((least, most, lower, upper, strangest)):
            extremes[column, row] = extreme if math.isfinite(extreme) else math.nan
