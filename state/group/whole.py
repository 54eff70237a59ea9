"""The group as a whole: its members' residuals from their slow references, judged as one."""

import numpy as np

from state.alerts.episodes import Outcome
from state.alerts.life import follow, is_idle
from state.detectors import GROUP_PANEL
from state.detectors.thresholds import CONDITIONS, EPOCH
from state.group.quads import flags_of, seated
from state.jit import inlined_part, kernel, part
from state.records import MUTED
from state.vectors import abreast, is_nan, where

# A group is judged as a whole if this many members have a reference.
_SEVERAL = 4
# A squared residual counts as less than this.
_LARGEST_SQUARE = 25.0
# A member's stress is smoothed over this many ticks.
_STRESS_TICKS = 8.0
_observe, _clear, _learn = GROUP_PANEL.observe, GROUP_PANEL.clear, GROUP_PANEL.learn


@inlined_part
def joint_residual(quads: np.ndarray, members: int, is_off: bool) -> float:
    """The root of the members' mean stress, NaN if too few have a residual at this tick.

    The largest stress is taken off twice: once for its own sensor, and once for what that leaks into the
    references of the others. So no one sensor can move it.
    """
    for number in range(len(quads)):
        quad = abreast(quads[number])
        # A group that is off stays so, though some members are by then found out one by one.
        counts = ((quad["has_reference"] != 0) & (quad["has_left"] == 0)) | is_off
        quad["residual"] = residual = where(counts, quad["residual"], np.nan)
        square = residual * residual
        change = (square / (1 + square / _LARGEST_SQUARE) - quad["stress"]) / _STRESS_TICKS
        quad["stress"] += where(is_nan(square), 0.0, change)
    total, largest, count = 0.0, 0.0, 0
    for index in range(members):
        number, seat = seated(index)
        if not np.isnan(quads[number]["residual"][seat]):
            stress = _stress(quads, index)
            total, largest, count = total + stress, max(largest, stress), count + 1
    return np.sqrt(max(total - 2 * largest, 0.0) / (count - 2)) if count >= _SEVERAL else np.nan


@inlined_part
def _stress(quads: np.ndarray, index: int) -> float:
    number, seat = seated(index)
    return quads[number]["stress"][seat]


@part
def _rank(named: np.ndarray, quads: np.ndarray, members: int) -> None:
    """Write the rows of the most stressed members, the most first."""
    for place in range(len(named)):
        named[place] = -1
        for index in range(members):
            is_free = True
            for earlier in range(place):
                is_free &= named[earlier] != index
            if is_free and (named[place] < 0 or _stress(quads, index) > _stress(quads, named[place])):
                named[place] = index


@part
def judge_whole(
    whole: np.void,
    quads: np.ndarray,
    limits: np.ndarray,
    ticks: np.ndarray,
    reading: np.void,
    evidence: np.ndarray,
    moment: np.void,
    revisions: np.ndarray,
) -> int:
    """Returns how many revisions were written."""
    life, episodes, past = whole["alerts"]["life"], whole["alerts"]["episodes"][:], whole["alerts"]["past"][:]
    reading["judged"], reading["teaches"] = not np.isnan(reading["value"]), life["open_count"] == 0
    _observe(whole["detectors"], reading, evidence, 0)
    if is_idle(life, evidence):
        return 0
    if not (episodes[0]["open"] and episodes[0]["raised"]):
        _rank(whole["named"][:], quads, len(limits))
    lead = whole["named"][0]
    moment["muted"], moment["covered"] = flags_of(ticks, lead) & MUTED, 0
    moment["lowest"], moment["clock_misfit"] = -np.inf, np.inf
    written, outcome = follow(life, episodes, past, evidence, moment, limits[lead], revisions)
    if outcome:
        _clear(whole["detectors"], reading, evidence, outcome == Outcome.ACCEPTED.value)
    return written


@kernel
def learn_whole(wholes: np.ndarray, rate: float, epoch: int) -> None:
    conditions = np.zeros(1, CONDITIONS)
    conditions[0]["ticks"], conditions[0]["settled"], conditions[0]["rate"] = epoch * EPOCH, 1, rate
    _learn(wholes[0]["detectors"], wholes[0]["tails"], conditions[0], 0)
