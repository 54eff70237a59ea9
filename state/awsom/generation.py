"""Long-range generation: run the equations forward from the top level down, and invert the transform."""

from dataclasses import dataclass

import numpy as np

from state.awsom.crest import synthesise
from state.awsom.equations import Equations
from state.awsom.steadiness import recur

# Generated coefficients stay within this multiple of the level's largest, in case an equation is unstable.
HEADROOM = 1.25


@dataclass(frozen=True, slots=True)
class Level:
    """What generation needs of one level."""

    equations: Equations
    tail: np.ndarray  # its last wavelet coefficients
    crest: np.ndarray  # the last smooth values of the level below
    peak: float
    seasonal: np.ndarray | None  # a season of coefficients, if that stands in for the equations


def generate(
    levels: list[Level], top_crest: np.ndarray, terms: np.ndarray, ticks: int, horizon: int
) -> np.ndarray:
    """The `horizon` centred values after `ticks`. `top_crest` has the last smooth values of the top level."""
    stops = [ticks + horizon]
    for _ in levels:
        stops.append((stops[-1] - 1) // 2 + 3)
    series: list[np.ndarray] = []  # of the levels done, finest first; each starts with its tail
    smooth = np.full(stops[-1] - (ticks >> len(levels)), top_crest[-3:].mean())
    crest = top_crest
    for number in range(len(levels), 0, -1):
        level, known, known_below = levels[number - 1], ticks >> number, ticks >> (number - 1)
        series.insert(0, np.concatenate([level.tail, np.zeros(stops[number] - known)]))
        _run_level(series, level, terms, known)
        below = synthesise(np.concatenate([crest[-1:], smooth]), series[0][len(level.tail) - 1 :])
        # Starting one coefficient back also gives the newest known value, as the generated ones imply it.
        first, crest = 2 + known_below % 2, level.crest
        miss = crest[-1] - below[first - 1]
        smooth = below[first : first + stops[number - 1] - known_below] + _persistence(levels, number) * miss
    return smooth


def _run_level(series: list[np.ndarray], level: Level, terms: np.ndarray, known: int) -> None:
    """Fill in the future of `series[0]`: the coarser levels' part at once, the level's own lags in turn."""
    tail, weights = len(level.tail), level.equations.weights
    t = np.arange(known, known + len(series[0]) - tail)
    if level.seasonal is not None:
        series[0][tail:] = level.seasonal[t % len(level.seasonal)]
        return
    positions = t % len(weights)
    for column, (up, lag) in enumerate(terms[:-1]):
        if 0 < up < len(series) and weights[:, column].any():
            series[0][tail:] += (
                weights[positions, column] * series[up][(t >> up) - lag - (known >> up) + tail]
            )
    own = np.ascontiguousarray(weights[:, terms[:-1, 0] == 0])
    recur(series[0], tail, own, known, HEADROOM * level.peak)


def _persistence(levels: list[Level], number: int) -> float:
    """The share of a miss that lasts: none for white noise, most for a drifting stream."""
    if number == len(levels):
        return 0.0
    finer, coarser = (levels[i].equations.unexplained for i in (number - 1, number))
    return 1 - finer / coarser if coarser > finer else 0.0
