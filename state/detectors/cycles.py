"""A cycle whose shape is like none of the last twenty, though each of its readings is in range.

This is a streaming left matrix profile (Yeh et al. 2016) with a fading window. The signal is averaged into
*points*, a few dozen to the cycle. For each lag, the distance from the latest points to those that far back
is kept up to date, and the smallest is the statistic. The cycle need not keep time.
"""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.alerts.words import duration
from state.detectors.protocol import Detector, ratio_of
from state.detectors.thresholds import Threshold
from state.jit import clip, inlined_part, part
from state.storage.records import record

# Points in a cycle, points that are kept, and the shortest lag that is no trivial match.
_CYCLE, KEPT, NEAREST = 24, 512, 12
# A distance remembers 2 to this power points.
WINDOW_BITS = 3
# Points are whole numbers, so that the compiler can take many lags at once: this many to a span, up to so
# many.
_UNIT, _MOST = 512.0, 4095.0
# The usual distance remembers this many points, and is known after this many.
_MEMORY, _KNOWN = 2048.0, 4 * _CYCLE
# Its deviation counts as at least this share of itself, and of the span.
_LEAST_SHARE, _LEAST = 0.1, 0.01
# Points after another fault in which no cycle is odd.
_QUIET = 3 * _CYCLE
# A shape is foreseen if its departure from the profile is less than this share of its distance.
_FORESEEN = 0.5
# An odd cycle stands while its distance is this many deviations above the usual. No more than this many
# are learned from.
_SHOWS, _LEARNED = 3.0, 5.0


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    evidence["holds"] = state["oddness"] > _SHOWS
    if not reading["rhythm"]:
        state["oddness"] = 0.0
        return
    if reading["judged"]:
        state["sum"] += reading["height"]
        state["departures"] += reading["departure"]
        state["count"] += 1
    if reading["is_troubled"] and not evidence["standing"]:
        # Another detector's fault is an odd shape too, until it has faded from the distances.
        state["quiet_until"] = state["points"] + _QUIET
    stride = max((reading["rhythm"] + _CYCLE // 2) // _CYCLE, 1)
    if stride == 1 or reading["tick"] % stride == 0:
        _close_point(state, reading, evidence, stride)


@part
def _close_point(state: np.void, reading: np.void, evidence: np.void, stride: int) -> None:
    if stride != state["stride"]:
        state["stride"], state["points"], state["learned"], state["level"] = stride, 0, 0, 0.0
        state["quiet_until"] = 0
    count, point = state["count"], 0.0
    if count:
        state["level"] += (state["sum"] / count - state["level"]) / _CYCLE
        point = clip(_UNIT * (state["sum"] / count - state["level"]) / max(reading["span"], 1e-30), _MOST)
        unforeseen = clip(state["departures"] / count / max(reading["span"], 1e-30), _MOST / _UNIT) * _UNIT
        state["unforeseen"] += (unforeseen**2 - state["unforeseen"]) / (1 << WINDOW_BITS)
    state["sum"], state["departures"], state["count"], state["oddness"] = 0.0, 0.0, 0, 0.0
    state["points"] += 1
    state["whole"] = state["whole"] + 1 if count else 0
    distance = np.sqrt(nearest(state, int(point)))
    if state["points"] < _KNOWN or state["whole"] < _CYCLE or not reading["judged"]:
        return
    excess = distance - state["usual"]
    deviation = max(np.sqrt(state["variance"]), _LEAST_SHARE * state["usual"], _LEAST * _UNIT)
    if state["learned"] >= _KNOWN:
        # A shape that the profile foresaw, as on the day that the clocks change, is not odd.
        is_foreseen = state["unforeseen"] < (_FORESEEN * distance) ** 2
        state["oddness"] = 0.0 if is_foreseen else max(excess / deviation, 0.0)
        if is_foreseen:
            state["quiet_until"] = state["points"] + _CYCLE
        ratio = ratio_of(state, 0, state["oddness"], reading)
        if ratio >= 1 and state["points"] >= state["quiet_until"]:
            evidence["ratio"], evidence["length"], evidence["detail"] = ratio, stride * 4, reading["rhythm"]
            evidence["value"], evidence["expected"] = reading["value"], reading["expected"]
            evidence["change"] = distance * reading["span"] / _UNIT
        excess = clip(excess, _LEARNED * deviation)
    state["learned"] += 1
    pace = max(1 / state["learned"], 1 / _MEMORY)
    state["usual"] += excess * pace
    state["variance"] += (excess * excess * (1 - pace) - state["variance"]) * pace


@part
def nearest(state: np.void, point: int) -> int:
    """Add a point, and return the least of the mean squared distances. The ring runs back in time."""
    ring, distances, least = state["ring"], state["distances"], np.int32(2**30)
    head = np.uint64(-state["points"] % KEPT)
    ring[head], before_wrap, new = point, np.uint64(KEPT) - head, np.int32(point)
    for lag in range(before_wrap):
        distances[lag] = _faded(distances[lag], new, ring[head + lag])
    for place in range(head):
        distances[before_wrap + place] = _faded(distances[before_wrap + place], new, ring[place])
    # The longest lags have not yet had points to compare for a whole window.
    for lag in range(np.uint64(NEAREST), np.uint64(min(max(state["points"] - _CYCLE, 0), KEPT))):
        least = min(least, distances[lag])
    return int(least)


@inlined_part
def _faded(distance: np.int32, new: np.int32, old: np.int16) -> np.int32:
    apart = np.int32(new - old)
    return np.int32(distance + (np.int32(np.int32(apart * apart) - distance) >> np.int32(WINDOW_BITS)))


@part
def clear(state: np.void, reading: np.void, accepted: bool) -> None:
    state["quiet_until"] = state["points"] + _QUIET
    if accepted:
        state["stride"] = 0


def describe(said: Phrases) -> tuple[str, str]:
    cycle = duration(said.subject.clock, int(said.episode["detail"]))
    return "cycle", f"took a shape unlike any of its recent cycles of about {cycle}, for {said.lasted}"


DETECTOR = Detector(
    name="cycles",
    family="level",
    nature=Nature.GRADUAL,
    precedence=-1,
    signed=False,
    observe=observe,
    clear=clear,
    describe=describe,
    thresholds=(Threshold(share=0.1, lowest=6.0, usual=2.0, lone_factor=2.0, length=8, needs_profile=False),),
    memory=record(
        # `whole` counts the latest points that had readings.
        "stride count points whole learned quiet_until",
        "sum departures unforeseen level usual variance oddness",
        ("distances", "<i4", KEPT),
        ("ring", "<i2", KEPT),
    ),
)
