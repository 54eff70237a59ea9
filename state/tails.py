"""Thresholds learned from the tail of a stream's own statistics.

Each detector keeps the largest values its statistic has taken lately. Above the smallest of them the tail is
taken to be a power law (Hill's estimate), which is right for heavy tails and errs on the quiet side for light
ones. The threshold allows for the doubt in that estimate, so it starts high and settles as evidence comes in.
"""

import numpy as np

from state.jit import kernel

# More values steady the threshold; fewer keep it true to the far tail.
KEPT = 24
# Statistics are offered as their peak over this many ticks, so that one event counts about once.
STRETCH = 16
TAIL = np.dtype([("logs", "f4", KEPT), ("ages", "f4", KEPT), ("ticks", "f8")], align=True)
_NOTHING = -30.0


def new_tails(*shape: int) -> np.ndarray:
    tails = np.zeros(shape, TAIL)
    tails["logs"] = _NOTHING
    return tails


@kernel
def offer(tail: np.void, peak: float, ticks: float) -> None:
    """Count `ticks` more ticks, over which the statistic peaked at `peak`."""
    tail["ticks"] += ticks
    logs, ages = tail["logs"], tail["ages"]
    size = np.log(peak) if peak > 0 else _NOTHING
    place = KEPT - 1
    if size <= logs[place]:
        return
    while place > 0 and logs[place - 1] < size:
        logs[place], ages[place] = logs[place - 1], ages[place - 1]
        place -= 1
    logs[place], ages[place] = size, tail["ticks"]


@kernel
def forget(tail: np.void, memory: float) -> None:
    """Drop the values that are more than `memory` ticks old."""
    logs, ages, kept = tail["logs"], tail["ages"], 0
    for place in range(KEPT):
        if tail["ticks"] - ages[place] <= memory:
            logs[kept], ages[kept] = logs[place], ages[place]
            kept += 1
    for place in range(kept, KEPT):
        logs[place] = _NOTHING


@kernel
def threshold(tail: np.void, chance: float, memory: float, usual: float) -> float:
    """The level that the statistic passes with probability `chance` a tick.

    Values below `usual` are read as `usual`: they are too small to say anything about the tail.
    """
    ticks, logs = min(tail["ticks"], memory), tail["logs"]
    # A few places stay spare, for the values that `forget` takes.
    count = min(KEPT - 8, int(ticks / (3 * STRETCH)))
    if count < 2:
        return np.inf
    base = max(logs[count], np.log(usual))
    excess = 0.0
    for place in range(count):
        excess += max(logs[place] - base, 0.0)
    return np.exp(base + excess * max((count / (ticks * chance)) ** (1 / count) - 1, 0.0))
