"""Thresholds learned from the tail of a stream's own statistics.

Each detector keeps the highest peaks that its statistic has reached lately. A threshold starts from one of
the very highest, whose chance is known from its rank, and goes on from there to the chance that is wanted.
The longer the stream, the shorter that step, until the threshold is a plain quantile.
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
# More lone peaks than this are a habit of the stream.
_FEW_EVENTS = 3
# A ceiling is judged from this many peaks. Their slope is a rough one, so it is taken this many times, and
# the ceiling lies at least this share above them.
_CROWD, _CAUTION, _HEADROOM = 3, 2.0, 0.05
# A tail with no more peaks than this is too young to have a ceiling.
_ENOUGH = 8
# Peaks whose logarithms differ by less than this are taken to come from the same tail.
_ALIKE = 0.3


def new_tails(*shape: int) -> np.ndarray:
    tails = np.zeros(shape, TAIL)
    tails["logs"] = _NOTHING
    return tails


def agree(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Which old tails are longer than the new, and peaked about as high over the ticks that both saw."""
    shared = old["ages"] > (old["ticks"] - new["ticks"])[:, None]
    peak = np.where(shared, old["logs"], _NOTHING).max(axis=1)
    # A peak that was not kept may have been anything up to the lowest that was.
    bound = np.maximum(peak, np.where(old["logs"] > _NOTHING, old["logs"], np.inf).min(axis=1))
    top = new["logs"][:, 0]
    return (old["ticks"] > new["ticks"]) & (peak - _ALIKE <= top) & (top <= bound + _ALIKE)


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
def events(tail: np.void, usual: float, apart: float) -> int:
    """How many of the highest peaks stand `apart` times above the rest, and so say nothing of the tail."""
    logs, count = tail["logs"], 0
    for place in range(_FEW_EVENTS):
        if logs[place + 3] > _NOTHING and logs[place] - max(logs[place + 1], np.log(usual)) > np.log(apart):
            count = place + 1
    return count


@part
def threshold(
    tail: np.void, chance: float, memory: float, usual: float, shape: tuple[float, float, float, float]
) -> float:
    """The level that a tick's statistic exceeds with this chance; infinite while too little has been seen.

    Peaks count as at least `usual`. `shape` is the window, the rank, `light` and `heavy`. The statistic takes
    a fresh value about once a window. The step starts at the peak of that rank, from 0 for the highest: a
    lower peak is less likely to have been a real event. It goes along a Weibull tail, with `light` 0.5 for
    a normal one and 1 for an exponential one, and further along a power law of slope `heavy`.
    """
    window, rank, light, heavy = shape
    ticks, logs, floor = min(tail["ticks"], memory), tail["logs"], np.log(usual)
    count = min(KEPT - _SPARE, int(ticks / (2 * SAME_EVENT)))
    if count < 2:
        return np.inf
    rank = min(max(rank, ticks * chance), count - 1.0)
    above = int(rank)
    start = max(logs[above], floor) * (1 + above - rank) + max(logs[above + 1], floor) * (rank - above)
    wanted, known = np.log(min(window * chance, 0.5)), np.log(min(window * (rank + 0.6) / ticks, 0.5))
    return np.exp(start + light * np.log(wanted / known) + heavy * (known - wanted))


@part
def ceiling(tail: np.void, chance: float, memory: float, rank: int) -> float:
    """The most that a threshold need be, by how closely the peaks from `rank` on crowd (Hill's estimator).

    A stream that always spikes to the same height has a limit there, however heavy its tail looks below it.
    """
    logs, steps = tail["logs"], np.log((rank + 0.6) / (min(tail["ticks"], memory) * chance))
    if logs[_ENOUGH] == _NOTHING or steps <= 0:
        return np.inf
    slope = 0.0
    for place in range(rank, rank + _CROWD):
        slope += (logs[place] - logs[rank + _CROWD]) / _CROWD
    return np.exp(logs[rank] + _HEADROOM + _CAUTION * slope * steps)
