"""Thresholds learned from the tail of a stream's own statistics.

Each detector keeps the highest peaks that its statistic has reached lately. A threshold starts from one of the
very highest, whose chance is known from its rank, and goes on from there to the chance that is wanted. The
longer the stream, the shorter that step, until the threshold is a plain quantile.
"""

import numpy as np

from state.jit import part

KEPT = 24
# Statistics are offered as their peak over this many ticks.
STRETCH = 16
TAIL = np.dtype([("logs", "f4", KEPT), ("ages", "f4", KEPT), ("ticks", "f8")], align=True)
# Peaks this close in ticks are one event, and count once.
SAME_EVENT = 48
_NOTHING = -200.0
# A few places stay spare, for the peaks that `forget` takes.
_SPARE = 8
# A tail remembers about this many false alarms' worth of ticks, within these limits.
_ALARMS, _LEAST_MEMORY, _MOST_MEMORY = 4.0, 2048.0, 1e5
# A power law is taken to be at most this heavy, as one over its index.
_HEAVIEST = 0.3


def new_tails(*shape: int) -> np.ndarray:
    tails = np.zeros(shape, TAIL)
    tails["logs"] = _NOTHING
    return tails


@part
def memory_for(rate: float) -> float:
    return min(max(_ALARMS / rate, _LEAST_MEMORY), _MOST_MEMORY)


@part
def offer(tail: np.void, peak: float, ticks: float) -> None:
    """Count `ticks` more ticks, over which the statistic peaked at `peak`."""
    tail["ticks"] += ticks
    logs, ages, place = tail["logs"], tail["ages"], KEPT - 1
    size = np.log(peak) if peak > 0 else _NOTHING
    if size <= logs[place]:
        return
    for known in range(KEPT):
        if logs[known] > _NOTHING and tail["ticks"] - ages[known] <= SAME_EVENT:
            if size <= logs[known]:
                return
            place = known
    while place > 0 and logs[place - 1] < size:
        logs[place], ages[place] = logs[place - 1], ages[place - 1]
        place -= 1
    logs[place], ages[place] = size, tail["ticks"]


@part
def forget(tail: np.void, memory: float) -> None:
    """Drop the peaks that are more than `memory` ticks old."""
    logs, ages, kept = tail["logs"], tail["ages"], 0
    for place in range(KEPT):
        if tail["ticks"] - ages[place] <= memory:
            logs[kept], ages[kept] = logs[place], ages[place]
            kept += 1
    for place in range(kept, KEPT):
        logs[place] = _NOTHING


@part
def threshold(
    tail: np.void, chance: float, memory: float, usual: float, rank: float, light: float, heavy: float
) -> float:
    """The level that a tick's statistic exceeds with this chance; infinite while too little has been seen.

    Peaks count as at least `usual`. The step starts at `rank`, from 0 for the highest: a lower peak is less
    likely to have been a real event. It is the larger of two. One is along a Weibull tail, with `light` 0.5
    for a normal one and 1 for an exponential one. The other is along a power law with `heavy` times the slope
    that the lower peaks show (Hill's estimate).
    """
    ticks, logs, floor = min(tail["ticks"], memory), tail["logs"], np.log(usual)
    count = min(KEPT - _SPARE, int(ticks / (2 * SAME_EVENT)))
    if count < 2:
        return np.inf
    rank = min(max(rank, ticks * chance), count - 1.0)
    above, slope = int(rank), 0.0
    start = max(logs[above], floor) * (1 + above - rank) + max(logs[above + 1], floor) * (rank - above)
    for place in range(2, count):
        slope += (max(logs[place], floor) - max(logs[place + 1], floor)) * (place + 1) / (count + 2)
    wanted, known = np.log(chance), np.log((rank + 0.6) / ticks)
    return np.exp(
        start + max(light * np.log(wanted / known), heavy * min(slope, _HEAVIEST) * (known - wanted))
    )
