"""Episodes in which a sensor has left its peers. While one is open, the peers do not use its readings."""

import numpy as np

from state.group.layout import PARTED, SUDDEN
from state.jit import part
from state.records import STRANGE, STUCK

# An episode ends after this many ticks back among the peers, or when it has lasted so long that it is the
# new normal.
_CALM, _LONGEST = 4, 192
# Back among the peers means within this many deviations.
_NEAR = 2.5


@part
def watch_for_breaks(
    sensors: np.ndarray,
    limits: np.ndarray,
    ratios: np.ndarray,
    tracks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    events: np.ndarray,
    found: int,
    place: int,
    tick: int,
) -> int:
    """Follow the open episodes, and open one more at most: a broken peer makes its neighbours look wrong too."""
    values, _, _, scores, _, flags = tracks
    worst, worst_blame = -1, 0.0
    for index in range(len(limits)):
        sensor, value = sensors[index], values[index, place]
        episode = sensor["episode"]
        sudden, parted = (
            abs(ratios[index, SUDDEN]) / sensor["thresholds"][SUDDEN],
            abs(ratios[index, PARTED]) / sensor["thresholds"][PARTED],
        )
        ratios[index, 2] = max(sudden, parted)
        if episode["open"]:
            if abs(ratios[index, PARTED]) > _NEAR or sudden >= 1:
                episode["last"] = tick
                if ratios[index, 2] > episode["score"]:
                    _note_peak(sensor, ratios[index], value, tracks[1][index, place])
            if tick - episode["last"] >= _CALM or tick - episode["detected"] >= _LONGEST:
                episode["open"], sensor["guard"] = 0, tick + 32
                if tick - episode["last"] < _CALM:
                    sensor["offset_usual"], sensor["offset_now"] = sensor["offset"], sensor["offset"]
                    sensor["guard"] = tick + 2 * _LONGEST
                events[found], found = episode, found + 1
        elif ratios[index, 2] > 1 and tick >= sensor["guard"] and not flags[index, place] & STUCK:
            blame = max(abs(ratios[index, SUDDEN]), abs(ratios[index, PARTED])) * np.sqrt(
                1 + scores[index, place]
            )
            if blame > worst_blame and not _leans_on_a_fault(sensors, index, flags, place, tick):
                worst, worst_blame = index, blame
    if worst < 0:
        return found
    sensor = sensors[worst]
    episode = sensor["episode"]
    _note_peak(sensor, ratios[worst], values[worst, place], tracks[1][worst, place])
    change = episode["value"] - episode["expected"]
    unwanted = change * limits[worst]["direction"] < 0 or abs(change) < limits[worst]["smallest_change"]
    episode["sensor"], episode["open"], episode["quiet"] = (
        worst,
        1,
        unwanted or flags[worst, place] & STRANGE != 0,
    )
    episode["start"], episode["detected"], episode["last"] = tick, tick, tick
    events[found] = episode
    return found + 1


@part
def _note_peak(sensor: np.void, ratios: np.ndarray, value: float, expected: float) -> None:
    episode = sensor["episode"]
    episode["score"], episode["value"], episode["expected"] = ratios[2], value, expected
    if abs(ratios[PARTED]) / sensor["thresholds"][PARTED] >= ratios[2]:
        episode["expected"] = value - ratios[PARTED] * sensor["offset_size"]


@part
def _leans_on_a_fault(sensors: np.ndarray, index: int, flags: np.ndarray, place: int, tick: int) -> bool:
    """Whether a predictor is missing or in trouble, which would explain this sensor's error."""
    for peer in sensors[index]["peers"].flat:
        if peer < len(sensors):
            other = sensors[peer]
            strange = flags[peer, place] & STRANGE and not flags[index, place] & STRANGE
            if (
                strange
                or not other["trusted"]
                or tick < other["episode"]["last"] + 8 * (other["episode"]["score"] > 0)
            ):
                return True
    return False
