"""Alerts that were dismissed as no fault, and what counts as the like of one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from state.clock import Clock
from state.jit import part
from state.storage.records import name_code, record

# The episodes that a verdict holds back: of a family of detectors, from the tick `since` on, and up to a
# length, a score and a departure below and above what was expected.
PATTERN = record("family since length", "score below above")
MOST_PATTERNS = 16
# An episode is clearly worse if it is this many times as large, or this many times as long and a little more.
_LARGER, _LONGER, _SLACK = 1.5, 2, 2
# The families that raise each kind of alert, but for the kinds that tell of a departure.
_FAMILIES = {
    "silence": "gaps",
    "stuck": "repeats",
    "variance": "variance",
    "cycle": "level",
    "group": "joint",
}


class Dismissal(NamedTuple):
    """What is remembered of an alert. Times are as the sensor's clock counts them."""

    kind: str
    start: int
    end: int  # or how far it had come
    since: int  # the verdict holds after this time, which the job had reached
    score: float
    departure: float  # its worst reading less what was expected; 0 if it has none


def patterns_of(dismissed: Sequence[Dismissal], clock: Clock, first_tick: int) -> np.ndarray:
    """The newest verdicts come first, and older ones go once there is no room."""
    newest = sorted(dismissed, key=lambda one: (one.since, one.start), reverse=True)
    rows = [row for one in newest for row in _rows(one, clock, first_tick)][:MOST_PATTERNS]
    patterns = np.zeros(MOST_PATTERNS, PATTERN)
    patterns[: len(rows)] = rows
    return patterns


def _rows(one: Dismissal, clock: Clock, first_tick: int) -> Iterator[tuple[float, ...]]:
    lasted = clock.tick_after(one.end) - clock.tick_after(one.start) + 1
    when, size = (
        (clock.tick_after(one.since) - first_tick, _LONGER * lasted + _SLACK),
        _LARGER * one.departure,
    )
    if one.kind not in _FAMILIES:
        # The sensor's own alert and its peers' tell of the same thing.
        for family in ("level", "relation"):
            yield name_code(family), *when, np.inf, min(size, 0), max(size, 0)
        return
    # The score of a failure only says how long it is.
    score = np.inf if one.kind in ("silence", "stuck") else _LARGER * one.score
    yield name_code(_FAMILIES[one.kind]), *when, score, -np.inf, np.inf
    if one.kind == "variance":  # which mostly begins as an outlier
        yield name_code("level"), *when, np.inf, -abs(size), abs(size)


@part
def is_dismissed(episode: np.void, limits: np.void) -> bool:
    """Whether an episode, as it is so far, is the like of one that was no fault."""
    departure, length = episode["value"] - episode["expected"], episode["last"] - episode["start"] + 1
    for place in range(MOST_PATTERNS):
        like = limits["dismissed"][place]
        if like["family"] == episode["family"] and episode["last"] >= like["since"]:
            is_larger = departure < like["below"] or departure > like["above"]
            if not (is_larger or length > like["length"] or episode["score"] > like["score"]):
                return True
    return False
