"""The group as a whole: its members' residuals from their slow references, judged as one."""

import numpy as np

from state.alerts.episodes import Outcome
from state.alerts.life import follow, is_idle
from state.detectors import GROUP_PANEL
from state.detectors.thresholds import CONDITIONS, EPOCH
from state.jit import inlined_part, kernel, part
from state.records import MUTED

# A group is judged as a whole if this many members have a reference.
_SEVERAL = 4
# A squared residual counts as less than this.
_LARGEST_SQUARE = 25.0
# A member's stress is smoothed over this many ticks.
_STRESS_TICKS = 8.0
_observe, _clear, _learn = GROUP_PANEL.observe, GROUP_PANEL.clear, GROUP_PANEL.learn


@inlined_part
def joint_residual(sensors: np.ndarray, residuals: np.ndarray) -> float:
    """The root of the members' mean stress, NaN if too few have a residual at this tick.

    The largest stress is taken off twice: once for its own sensor, and once for what that leaks into the
    references of the others. So no one sensor can move it.
    """
    total, largest, count = 0.0, 0.0, 0
    for index in range(len(residuals)):
        sensor, square = sensors[index], residuals[index] ** 2
        if not np.isnan(square):
            sensor["stress"] += (square / (1 + square / _LARGEST_SQUARE) - sensor["stress"]) / _STRESS_TICKS
            total, largest, count = total + sensor["stress"], max(largest, sensor["stress"]), count + 1
    return np.sqrt(max(total - 2 * largest, 0.0) / (count - 2)) if count >= _SEVERAL else np.nan


@part
def _rank(named: np.ndarray, sensors: np.ndarray, members: int) -> None:
    """Write the rows of the most stressed members, the most first."""
    for place in range(len(named)):
        named[place] = -1
        for index in range(members):
            is_free = True
            for earlier in range(place):
                is_free &= named[earlier] != index
            if is_free and (named[place] < 0 or sensors[index]["stress"] > sensors[named[place]]["stress"]):
                named[place] = index


@part
def judge_whole(
    whole: np.void,
    sensors: np.ndarray,
    limits: np.ndarray,
    flags: np.ndarray,
    reading: np.void,
    evidence: np.ndarray,
    moment: np.void,
    revisions: np.ndarray,
) -> int:
    """`flags` are the members' at this tick. Returns how many revisions were written."""
    life, episodes, past = whole["alerts"]["life"], whole["alerts"]["episodes"][:], whole["alerts"]["past"][:]
    reading["judged"], reading["teaches"] = not np.isnan(reading["value"]), life["open_count"] == 0
    _observe(whole["detectors"], reading, evidence, 0)
    if is_idle(life, evidence):
        return 0
    if not (episodes[0]["open"] and episodes[0]["raised"]):
        _rank(whole["named"][:], sensors, len(limits))
    lead = whole["named"][0]
    moment["muted"], moment["covered"] = flags[lead] & MUTED, 0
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
