"""Episodes in which a sensor has left its peers. While one is open, the peers do not use its readings."""

import numpy as np

from state.group.layout import PARTED, PEERS, SUDDEN
from state.jit import part
from state.records import STRANGE, STUCK

# An episode ends after this many ticks back among the peers, or when it has lasted so long that it is the
# new normal.
_CALM, _LONGEST = 4, 192
# Back among the peers means within this many deviations.
_NEAR = 2.5
# Ticks after an episode in which the sensor opens no other, and in which it excuses those that lean on it.
_REST, _EXCUSE = 32, 8


@part
def watch_for_breaks(
    sensors: np.ndarray,
    limits: np.ndarray,
    tracks: tuple[np.ndarray, ...],
    events: np.ndarray,
    found: int,
    place: int,
    tick: int,
) -> int:
    """Follow the open episodes, and open one more at most: a broken peer makes others look wrong too."""
    values, expectations, _, scores, _, flags = tracks
    worst, worst_blame = -1, 0.0
    for index in range(len(limits)):
        sensor = sensors[index]
        if sensor["episode"]["open"]:
            if _has_ended(sensor, values[index, place], expectations[index, place], tick):
                events[found], found = sensor["episode"], found + 1
        elif _ratio(sensor) > 1 and tick >= sensor["guard"] and not flags[index, place] & STUCK:
            size = max(abs(sensor["signs"][SUDDEN]), abs(sensor["signs"][PARTED]))
            blame = size * np.sqrt(1 + scores[index, place])
            if blame > worst_blame and not _leans_on_a_fault(sensors, index, flags, place, tick):
                worst, worst_blame = index, blame
    if worst < 0:
        return found
    episode = sensors[worst]["episode"]
    _note_peak(sensors[worst], values[worst, place], expectations[worst, place])
    change = episode["value"] - episode["expected"]
    unwanted = change * limits[worst]["direction"] < 0 or abs(change) < limits[worst]["smallest_change"]
    episode["sensor"], episode["open"] = worst, 1
    episode["quiet"] = unwanted or flags[worst, place] & STRANGE != 0
    episode["start"], episode["detected"], episode["last"] = tick, tick, tick
    events[found] = episode
    return found + 1


@part
def _ratio(sensor: np.void) -> float:
    signs, thresholds = sensor["signs"], sensor["thresholds"]
    return max(abs(signs[SUDDEN]) / thresholds[SUDDEN], abs(signs[PARTED]) / thresholds[PARTED])


@part
def _has_ended(sensor: np.void, value: float, expected: float, tick: int) -> bool:
    episode = sensor["episode"]
    if abs(sensor["signs"][PARTED]) > _NEAR or _ratio(sensor) >= 1:
        episode["last"] = tick
        if _ratio(sensor) > episode["score"]:
            _note_peak(sensor, value, expected)
    if tick - episode["last"] >= _CALM:
        episode["open"], sensor["guard"] = 0, tick + _REST
    elif tick - episode["detected"] >= _LONGEST:
        episode["open"], sensor["guard"] = 0, tick + 2 * _LONGEST
        sensor["offset_usual"], sensor["offset_now"] = sensor["offset"], sensor["offset"]
    return not episode["open"]


@part
def _note_peak(sensor: np.void, value: float, expected: float) -> None:
    episode, parted = sensor["episode"], sensor["signs"][PARTED]
    episode["score"], episode["value"], episode["expected"] = _ratio(sensor), value, expected
    if abs(parted) / sensor["thresholds"][PARTED] >= episode["score"]:
        episode["expected"] = value - parted * sensor["offset_size"]


@part
def _leans_on_a_fault(sensors: np.ndarray, index: int, flags: np.ndarray, place: int, tick: int) -> bool:
    """Whether a predictor is missing or in trouble, which would explain this sensor's error."""
    for slot in range(2 * PEERS):
        peer = sensors[index]["peers"][slot // PEERS, slot % PEERS]
        if peer < len(sensors):
            episode = sensors[peer]["episode"]
            strange = flags[peer, place] & STRANGE and not flags[index, place] & STRANGE
            if (
                strange
                or not sensors[peer]["trusted"]
                or (episode["score"] > 0 and tick < episode["last"] + _EXCUSE)
            ):
                return True
    return False
