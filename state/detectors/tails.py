"""Thresholds learned from the tail of a stream's own statistics.

Each detector keeps the highest peaks that its statistic has reached lately. The threshold is extrapolated
from one of the very highest, whose frequency is known from its rank, to the wanted false-alarm rate. The
longer the stream, the shorter that step, until the threshold is a plain quantile.
"""

import numpy as np

from state.jit import inlined_part, part

KEPT = 24
# Statistics are offered as their peak over this many ticks.
STRETCH = 16
# Peaks are also counted on a ladder, whose rungs lie at 4, 8, 16 and so on.
_RUNGS, _FIRST_RUNG = 12, 4.0
TAIL = np.dtype(
    [("logs", "f4", KEPT), ("ages", "f4", KEPT), ("ticks", "f8"), ("counts", "f4", _RUNGS)], align=True
)
# Those counts remember this many days. A peak is gross at this many times the rung that is reached less than
# this often a day.
_DAYS, _GROSS, _DAILY = 8.0, 4.0, 0.65
# Peaks this close in ticks are one event, and count once.
SAME_EVENT = 48
_NOTHING = -200.0
# A few places stay spare, for the peaks that `forget` takes.
_SPARE = 8
# A tail remembers about this many false alarms' worth of ticks, within these limits.
_ALARMS, _LEAST_MEMORY, _MOST_MEMORY = 4.0, 2048.0, 1e5
# More lone peaks than this are a habit of the stream, and so are more than one in this many ticks.
_FEW_EVENTS, _EVENT_TICKS = 3, 700.0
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


@part
def agree(old: np.void, new: np.void) -> bool:
    """Whether the old tail is longer than the new, and peaked about as high over the ticks that both saw."""
    peak, lowest = _NOTHING, np.inf
    for place in range(KEPT):
        if old["ages"][place] > old["ticks"] - new["ticks"]:
            peak = max(peak, old["logs"][place])
        if old["logs"][place] > _NOTHING:
            lowest = min(lowest, old["logs"][place])
    # A peak that was not kept may have been anything up to the lowest that was.
    return old["ticks"] > new["ticks"] and peak - _ALIKE <= new["logs"][0] <= max(peak, lowest) + _ALIKE


@part
def memory_for(rate: float) -> float:
    return min(max(_ALARMS / rate, _LEAST_MEMORY), _MOST_MEMORY)


@inlined_part
def would_keep(tail: np.void, peak: float) -> bool:
    return peak > 0 and np.log(peak) > tail["logs"][KEPT - 1]


@inlined_part
def offer(tail: np.void, peak: float, ticks: float) -> None:
    """Count `ticks` more ticks, over which the statistic peaked at `peak`."""
    tail["ticks"] += ticks
    if peak > 0:
        _rank(tail, np.log(peak))


@part
def _rank(tail: np.void, size: float) -> None:
    logs, ages, place = tail["logs"], tail["ages"], KEPT - 1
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
    if tail["ticks"] <= memory:
        return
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
    for place in range(min(_FEW_EVENTS, int(tail["ticks"] / _EVENT_TICKS))):
        if logs[place + 3] > _NOTHING and logs[place] - max(logs[place + 1], np.log(usual)) > np.log(apart):
            count = place + 1
    return count


@part
def threshold(
    tail: np.void, chance: float, memory: float, usual: float, terms: tuple[float, float, float, float]
) -> float:
    """The level that a tick's statistic exceeds with this chance; infinite while too little has been seen.

    Peaks count as at least `usual`. `terms` are the length, rank, shape and power that `Threshold` describes.
    The extrapolation follows a Weibull tail of that shape, and a power law of that slope.
    """
    length, rank, shape, power = terms
    ticks, logs, floor = min(tail["ticks"], memory), tail["logs"], np.log(usual)
    count = min(KEPT - _SPARE, int(ticks / (2 * SAME_EVENT)))
    if count < 2:
        return np.inf
    # Of a very short past, even the highest peak may be ordinary.
    rank = min(max(rank, ticks * chance), (count - 2.0) * 0.5)
    above = int(rank)
    start = max(logs[above], floor) * (1 + above - rank) + max(logs[above + 1], floor) * (rank - above)
    wanted, known = np.log(min(length * chance, 0.5)), np.log(min(length * (rank + 0.6) / ticks, 0.5))
    return np.exp(start + shape * np.log(wanted / known) + power * (known - wanted))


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


@part
def count_gross(tail: np.void, peak: float, day: float) -> None:
    """Count a stretch's peak on the ladder. `day` is in ticks."""
    keep, rung = 1 - STRETCH / (_DAYS * day), _FIRST_RUNG
    for place in range(_RUNGS):
        tail["counts"][place] = keep * tail["counts"][place] + (peak > rung)
        rung *= 2


@part
def gross_level(tail: np.void, day: float, rate: float) -> float:
    """The level from which a peak is far beyond anything that comes about once a day.

    A user who asks for fewer false alarms than the default gets a higher one, as a heavy tail needs.
    """
    days, rung = _DAYS * (1 - np.exp(-tail["ticks"] / (_DAYS * day))), _FIRST_RUNG
    for place in range(_RUNGS):
        if tail["counts"][place] < _DAILY * days:
            return _GROSS * rung * max(1e-4 / rate, 1.0) ** 0.125
        rung *= 2
    return np.inf


@part
def rescale(tail: np.void, factor: float) -> None:
    for place in range(KEPT):
        if tail["logs"][place] > _NOTHING:
            tail["logs"][place] += np.log(factor)
