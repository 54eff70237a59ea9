"""A run of readings that are high or low together, found in a shifted wavelet tree of their departures."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import Detector, ratio_of, tamed
from state.detectors.thresholds import Threshold
from state.jit import inlined_part, part
from state.storage.records import record

# The tree's nodes span 2, 4, ... ticks, one level each. Those of 2 ticks are not judged.
LEVELS = 6
LENGTHS = tuple(2 << level for level in range(1, LEVELS))
_LONGEST = LENGTHS[-1]
# A burst counts in full if it departs by this share of the signal's range, and for between these multiples.
_NOTABLE, _LEAST_WEIGHT, _MOST_WEIGHT = 0.2, 0.5, 1.1


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    place, departure = reading["tick"] & (_LONGEST - 1), reading["departure"]
    if not reading["judged"]:
        state["departures"][place] = 0
        return
    state["departures"][place], state["values"][place] = departure, reading["value"]
    level, ratio = climb(state, tamed(departure / reading["spread"]), reading)
    evidence["holds"] = reading["is_away"]
    if abs(ratio) * _MOST_WEIGHT >= 1 and ratio * departure > 0:
        evidence["ratio"] = abs(ratio) * _weight(departure, reading["extent"])
        length, ago = _search(state["departures"], 2 << level, reading["tick"])
        worst = (reading["tick"] - ago) & (_LONGEST - 1)
        evidence["length"], evidence["worst_ago"], evidence["change"] = (
            length,
            ago,
            state["departures"][worst],
        )
        # The quick expectation has been following the burst; the season and the usual level have not.
        evidence["value"] = state["values"][worst]
        evidence["expected"] = state["values"][worst] - state["departures"][worst]
        state["counts"][level - 1] += evidence["ratio"] >= 1 and reading["tick"] >= state["counted_until"]
        if evidence["ratio"] >= 1:
            state["counted_until"] = reading["tick"] + _LONGEST


@inlined_part
def climb(state: np.void, departure: float, reading: np.void) -> tuple[int, float]:
    """Add a tick to the tree. Returns the level of the strongest node that it completes, and its ratio.

    A level's nodes overlap by half, so each is the sum of two adjacent halves, and every second node is a
    half for the level above. The ratio has the sign of the node's sum.
    """
    halves, half, best, top = state["halves"], departure, 1, 0.0
    for level in range(LEVELS):
        node, halves[level] = halves[level] + half, half
        if level:
            ratio = ratio_of(state, level - 1, abs(node) / np.sqrt(2.0 * (1 << level)), reading)
            if ratio > abs(top):
                best, top = level, np.copysign(ratio, node)
        if (reading["tick"] + 1) & (1 << level):
            break
        half = node
    return best, top


@part
def _weight(departure: float, extent: float) -> float:
    """A burst that would hardly show on the sensor's chart needs more evidence."""
    if not extent > 0:
        return 1.0
    return min(max((abs(departure) / (_NOTABLE * extent)) ** 0.25, _LEAST_WEIGHT), _MOST_WEIGHT)


@part
def _search(departures: np.ndarray, longest: int, tick: int) -> tuple[int, int]:
    """The detailed search inside a node: the length of the strongest run that ends at `tick`.

    Also returns how many ticks ago that run's worst reading lies.
    """
    total, top, best, worst, worst_so_far, latest = 0.0, 0.0, 1, 0, 0, departures[tick % _LONGEST]
    for ago in range(min(longest, tick + 1)):
        away = departures[(tick - ago) % _LONGEST]
        total += away
        if away * latest > departures[(tick - worst_so_far) % _LONGEST] * latest:
            worst_so_far = ago
        if total * total > top * (ago + 1) and total * latest > 0:
            top, best, worst = total * total / (ago + 1), ago + 1, worst_so_far
    return best, worst


@part
def clear(state: np.void, reading: np.void, accepted: bool) -> None:
    for level in range(LEVELS):
        state["halves"][level] = 0
    for place in range(_LONGEST):
        state["departures"][place] = 0


def describe(said: Phrases) -> tuple[str, str]:
    return "burst", said.ran_off


DETECTOR = Detector(
    name="bursts",
    family="level",
    nature=Nature.GRADUAL,
    precedence=1,
    observe=observe,
    clear=clear,
    describe=describe,
    thresholds=tuple(
        Threshold(
            share=0.08,
            lowest=3.0,
            usual=1.5,
            lone_factor=1.6,
            length=length / 2,
            rank=1.5,
            shape=0.65,
            power=0.05,
            young_ticks=200.0,
        )
        for length in LENGTHS
    ),
    memory=record(
        "counted_until",
        "",
        ("halves", "<f8", LEVELS),
        ("values", "<f8", _LONGEST),
        ("departures", "<f4", _LONGEST),
        ("counts", "<i4", len(LENGTHS)),  # of the bursts found at each length, for the report
    ),
)
