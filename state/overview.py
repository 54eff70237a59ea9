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
    reals, counts = np.empty((7, len(starts))), np.empty((2, len(starts)), np.int32)
    columns = track.value, track.expected, track.width, track.score, track.flags
    _summarise(columns, starts, (float(rules.minimum), float(rules.maximum)), reals, counts)
    return track.first_tick + starts, {
        "ticks": counts[0],
        "missing": counts[1],
        **dict(zip(("value", "least", "most", "expected", "lower", "upper"), reals, strict=False)),
        "score": reals[-1].astype(np.float32),
    }


def _starts(track: Track, stride: int) -> np.ndarray:
    begins = np.zeros(len(track.flags), bool)
    begins[:1] = begins[-track.first_tick % stride :: stride] = True
    strange = (track.flags & STRANGE > 0).nonzero()[0]
    if len(strange):
        onsets = strange[np.diff(strange, prepend=-CLOSE_UP_REACH) >= CLOSE_UP_REACH]
        for onset in onsets[np.argsort(-track.score[onsets], kind="stable")[:CLOSE_UPS]]:
            begins[max(onset - CLOSE_UP_REACH, 0) : onset + CLOSE_UP_REACH] = True
    return begins.nonzero()[0]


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
