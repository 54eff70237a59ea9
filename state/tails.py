"""Thresholds learned from the tail of a stream's own statistics.

Each detector keeps the largest values its statistic has taken lately. Above the smallest of them the tail is
taken to be a power law (Hill's estimate), which is right for heavy tails and errs on the quiet side for light
ones. The threshold allows for the doubt in that estimate, so it starts high and settles as evidence comes in.
"""

import numpy as np

from state.jit import part

# More values steady the threshold; fewer keep it true to the far tail.
KEPT = 24
# Statistics are offered as their peak over this many ticks, so that one event counts about once.
STRETCH = 16
TAIL = np.dtype([("logs", "f4", KEPT), ("ages", "f4", KEPT), ("ticks", "f8")], align=True)
_NOTHING = -200.0
_SAME_EVENT = 48


def new_tails(*shape: int) -> np.ndarray:
    tails = np.zeros(shape, TAIL)
    tails["logs"] = _NOTHING
    return tails


@part
def offer(tail: np.void, peak: float, ticks: float) -> None:
    """Count `ticks` more ticks, over which the statistic peaked at `peak`."""
    tail["ticks"] += ticks
    logs, ages = tail["logs"], tail["ages"]
    size = np.log(peak) if peak > 0 else _NOTHING
    place = KEPT - 1
    if size <= logs[place]:
        return
    for known in range(KEPT):
        if logs[known] > _NOTHING and tail["ticks"] - ages[known] <= _SAME_EVENT:
            if size <= logs[known]:
                return
            place = known
    while place > 0 and logs[place - 1] < size:
        logs[place], ages[place] = logs[place - 1], ages[place - 1]
        place -= 1
    logs[place], ages[place] = size, tail["ticks"]


@part
def forget(tail: np.void, memory: float) -> None:
    """Drop the values that are more than `memory` ticks old."""
    logs, ages, kept = tail["logs"], tail["ages"], 0
    for place in range(KEPT):
        if tail["ticks"] - ages[place] <= memory:
            logs[kept], ages[kept] = logs[place], ages[place]
            kept += 1
    for place in range(kept, KEPT):
        logs[place] = _NOTHING


@part
def threshold(
    tail: np.void,
    chance: float,
    memory: float,
    usual: float,
    rank: float,
    stretch: float,
    doubt: float = 0.0,
    span: float = 1.0,
) -> float:
    ticks, logs = min(tail["ticks"], memory), tail["logs"]
    count = min(KEPT - 8, int(ticks / (2 * _SAME_EVENT)))
    if count < 2:
        return np.inf
    rank = min(max(rank, ticks * chance), count - 1.0)
    below, floor = int(rank), np.log(usual)
    anchor = max(logs[below], floor) * (1 - rank + below) + max(logs[below + 1], floor) * (rank - below)
    slope = 0.0
    for place in range(2, count):
        slope += (max(logs[place], floor) - max(logs[place + 1], floor)) * (place + 1) / (count + 2)
    further = np.log(np.log(chance) / np.log((rank + 0.6) / ticks))
    return np.exp(
        anchor + max(stretch * further, doubt * min(slope, 0.3) * np.log((rank + 0.6) / (ticks * chance)))
    ) * (1 + span / ticks)
