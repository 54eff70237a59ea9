"""What the detectors of slow faults share: a statistic of reading and reference, judged at every scale.

Sums climb a shifted wavelet tree, whose nodes span 32 to 1,024 ticks. Each level learns the mean and the
deviation of its own statistic, so no model of the residual's memory is needed.
"""

from collections.abc import Callable

import numpy as np

from state.detectors.protocol import ratio_of
from state.detectors.thresholds import Threshold
from state.jit import clip, inlined_part, part
from state.storage.records import record

# Shorter nodes find little more than the quick detectors do, and raise most of the false alarms.
LEVELS, LEAF = 6, 16
# A node holds its count of readings, then the sums of up to five terms that the detector chooses.
TERMS = 6
# A residual counts as at most this many of its usual size, so that no node is made of one reading.
LARGEST_RESIDUAL = 12.0
# A level is judged once it has learned from this many nodes, over this many ticks. It remembers this many.
_KNOWN_NODES, _KNOWN_TICKS, _MEMORY = 8, 256, 4000.0
# A node needs readings at this share of its ticks.
_FULL = 0.6
# A fault is followed at the finest level at which its size is this many deviations.
_PLAIN = 4.0
# It shows while this share of its size is there, and has left traces while this share is.
_SHOWS, _TRACE = 0.5, 0.3
# Whatever the shares, it is over when no level is this many deviations off.
_FAINT = 3.0

_LEVEL = record(
    "",
    "",
    ("half", "<f4", TERMS),
    # The latest node's statistic, NaN if it has none, and those before it, which have not been learned yet.
    ("latest", "<f4"),
    ("waiting", "<f4", 2),
    # How many nodes were learned, their mean and variance, and how many deviations the latest is off.
    *((name, "<f4") for name in ("nodes", "mean", "variance", "deviations")),
)
THRESHOLD = Threshold(share=0.1, lowest=4.5, usual=2.0, lone_factor=1.6, length=LEAF, rank=2, shape=0.5)


def memory(own_reals: str = "") -> np.dtype:
    """`coarse` is the level that found the standing fault, and `size` its statistic less the usual."""
    return record(
        "coarse shows is_over", f"size ratio {own_reals}", ("leaf", "<f8", TERMS), ("levels", _LEVEL, LEVELS)
    )


@inlined_part
def span(place: int) -> int:
    return 2 * LEAF << place


@inlined_part
def residual(reading: np.void) -> float:
    return clip((reading["value"] - reading["reference"]) / reading["reference_spread"], LARGEST_RESIDUAL)


@inlined_part
def add(state: np.void, terms: tuple[float, ...]) -> None:
    state["leaf"][0] += 1
    for place in range(len(terms)):
        state["leaf"][1 + place] += terms[place]


def judge_of(name: str, statistic: Callable[[np.ndarray], float], least: float, two_sided: bool) -> Callable:
    """A compiled `judge(state, reading, evidence)`, to call at each tick after `add`.

    `statistic` takes a node's sums. Its deviation counts as at least `least`, since a change that is sure but
    small is how real sensors age.
    """

    def climb(state: np.void, reading: np.void, learns: bool) -> None:
        node, leaves = state["leaf"], (reading["tick"] + 1) // LEAF
        for place in range(LEVELS):
            level = state["levels"][place]
            for term in range(TERMS):
                node[term], level["half"][term] = node[term] + level["half"][term], node[term]
            _take(level, statistic(node) if node[0] >= _FULL * span(place) else np.nan, place, least, learns)
            if not two_sided:
                level["deviations"] = max(level["deviations"], 0.0)
            # Nodes overlap by half, so every second one is a half for the level above.
            if leaves & (1 << place):
                break
        for term in range(TERMS):
            node[term] = 0.0

    climb.__name__ = climb.__qualname__ = f"climb_{name}"
    climb_tree = part(climb)

    def judge(state: np.void, reading: np.void, evidence: np.void) -> None:
        if (reading["tick"] + 1) % LEAF == 0:
            climb_tree(state, reading, reading["teaches"] and not evidence["standing"])
            _weigh(state, reading, evidence["standing"])
        evidence["judged"], evidence["holds"] = state["shows"] or state["is_over"], state["shows"]
        if state["shows"] and state["ratio"] >= 1 and reading["has_reference"]:
            evidence["ratio"], evidence["length"] = state["ratio"], span(state["coarse"])
            evidence["value"], evidence["expected"] = reading["value"], reading["reference"]

    judge.__name__ = judge.__qualname__ = f"judge_{name}"
    return inlined_part(judge)


@part
def _take(level: np.void, statistic: float, place: int, least: float, learns: bool) -> None:
    """Judge a node. The level learns from the one three nodes earlier, which does not overlap it."""
    earlier, waiting = level["waiting"][1], level["waiting"]
    waiting[0], waiting[1], level["latest"] = level["latest"], waiting[0], statistic
    if learns and not np.isnan(earlier):
        level["nodes"] += 1
        pace, away = max(1 / level["nodes"], span(place) / (2 * _MEMORY)), earlier - level["mean"]
        away = clip(away, _PLAIN * _deviation(level, least)) if level["nodes"] > _KNOWN_NODES else away
        level["mean"] += away * pace
        level["variance"] += (away * away * (1 - pace) - level["variance"]) * pace
    is_known = level["nodes"] >= max(_KNOWN_NODES, 2 * _KNOWN_TICKS / span(place))
    away = statistic - level["mean"]
    level["deviations"] = away / _deviation(level, least) if is_known and not np.isnan(away) else 0.0


@inlined_part
def _deviation(level: np.void, least: float) -> float:
    """Widened as Student's is, while few nodes have been seen."""
    return max(np.sqrt(level["variance"]) * (1 + _KNOWN_NODES / max(level["nodes"], 1.0)), least)


@part
def _weigh(state: np.void, reading: np.void, standing: bool) -> None:
    """Find the level with the strongest evidence, and see whether the fault still shows at a finer one."""
    levels, top = state["levels"], 0
    for place in range(LEVELS):
        if abs(levels[place]["deviations"]) > abs(levels[top]["deviations"]):
            top = place
    state["ratio"] = ratio_of(state, 0, abs(levels[top]["deviations"]), reading)
    if standing and np.isnan(levels[0]["latest"]):
        state["shows"], state["is_over"] = 0, 0
        return
    if not (state["ratio"] >= 1 or (standing and abs(levels[top]["deviations"]) > _FAINT)):
        state["shows"], state["is_over"] = 0, 1
        return
    if state["ratio"] >= 1 and (not standing or top >= state["coarse"]):
        state["coarse"], state["size"] = top, levels[top]["latest"] - levels[top]["mean"]
    fine = 0
    while fine < state["coarse"] and abs(state["size"]) < _PLAIN * np.sqrt(levels[fine]["variance"]):
        fine += 1
    state["shows"] = _share(state, fine) > _SHOWS or (top <= fine and state["ratio"] >= 1)
    # A gain shows little at night or on a weekend, so a fault is over only if longer stretches bear that out.
    has_traces = _share(state, fine) > _TRACE and _share(state, fine + 2) > _TRACE
    state["is_over"] = not (state["shows"] or _share(state, fine + 1) > _SHOWS or has_traces)


@inlined_part
def _share(state: np.void, place: int) -> float:
    level = state["levels"][min(place, LEVELS - 1)]
    return (level["latest"] - level["mean"]) / state["size"]


@part
def clear(state: np.void, reading: np.void, accepted: bool) -> None:
    """Empty the tree. After an accepted change, the levels learn anew."""
    state["shows"], state["is_over"], state["ratio"] = 0, 1, 0.0
    for term in range(TERMS):
        state["leaf"][term] = 0.0
    for place in range(LEVELS):
        level = state["levels"][place]
        for term in range(TERMS):
            level["half"][term] = 0.0
        level["latest"], level["waiting"][0], level["waiting"][1] = np.nan, np.nan, np.nan
        level["deviations"], level["nodes"] = 0.0, level["nodes"] * (not accepted)
