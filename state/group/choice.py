"""Choose each sensor's predictors on a window of the group's history, from products that all share."""

import numpy as np

from state.detectors.thresholds import EPOCH
from state.group.layout import (
    CROWD_SHOWN,
    FIT,
    LEAD,
    LONG_ABSENCE,
    MOST_LAG,
    OFFSET,
    PEERS,
    READING,
    SEASON,
    SHOWN,
    SURPRISE,
)
from state.group.learning import new_rows, solve_regressions, track_regressions
from state.jit import clip, kernel, part
from state.selection import select, select_beside

# Greedy selection among lagged surprises looks at this many: the planned, and those most like the target.
_SHORTLIST = 24
# A predictor needs readings at this share of the window's ticks.
_PRESENT = 0.6
# Sensors whose surprises or levels correlate this much can share an incident.
_RELATED_SURPRISES, _RELATED_LEVELS = 0.25, 0.6


def choose(
    sensors: np.ndarray,
    sums: np.ndarray,
    trails: np.ndarray,
    window: np.ndarray,
    targets: np.ndarray,
    planned: np.ndarray,
) -> np.ndarray:
    """Give the targets new predictors and fit them on the window. Returns which pairs of sensors are related.

    `window` is laid out like `trails`, with a lead and then whole epochs. `planned` has, for each member,
    rows of a predictor and a lag that the selection must consider; unused ones point past the last sensor.
    """
    surprises, levels, usable = _standardise(sensors, window)
    count, length = surprises.shape
    lagged = np.stack([surprises[:, lag:] @ surprises[:, : length - lag].T for lag in range(MOST_LAG + 1)])
    products = levels @ levels[:count].T
    _choose(sensors, sums, trails, window, targets, planned, lagged, products, usable)
    related = (np.abs(lagged).max(axis=0) > max(_RELATED_SURPRISES, 4 / length**0.5)) | (
        np.abs(products[:count]) > _RELATED_LEVELS
    )
    return related | related.T


@kernel
def _standardise(sensors: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Surprises, and levels then seasons, each tamed and scaled to length 1; and who may be a predictor."""
    count, length = len(sensors), window.shape[2] - LEAD
    surprises, levels = np.zeros((count, length), np.float32), np.zeros((2 * count, length))
    usable = np.zeros(count, np.bool_)
    for index in range(count):
        sensor, own, present = sensors[index], window[index], 0
        for step in range(length):
            present += own[READING, LEAD + step] == own[SHOWN, LEAD + step]
            surprises[index, step] = clip(own[SURPRISE, LEAD + step] / max(sensor["unit"], 1e-30), 5.0)
            levels[index, step] = clip(own[SHOWN, LEAD + step] - sensor["centre"], 8 * sensor["span"])
            levels[count + index, step] = own[SEASON, LEAD + step]
        usable[index] = present >= _PRESENT * length and sensor["absence"] < LONG_ABSENCE
        _to_unit_length(surprises[index])
        _to_unit_length(levels[index])
        _to_unit_length(levels[count + index])
    return surprises, levels, usable


@part
def _to_unit_length(series: np.ndarray) -> None:
    total, squares = 0.0, 0.0
    for value in series:
        total += value
        squares += value * value
    mean = total / len(series)
    left = squares - total * mean
    scale = 1 / np.sqrt(left) if left > 1e-10 * squares else 0.0
    for step in range(len(series)):
        series[step] = (series[step] - mean) * scale


@kernel
def _choose(
    sensors: np.ndarray,
    sums: np.ndarray,
    trails: np.ndarray,
    window: np.ndarray,
    targets: np.ndarray,
    planned: np.ndarray,
    lagged: np.ndarray,
    products: np.ndarray,
    usable: np.ndarray,
) -> None:
    """Both regressions start afresh from the window."""
    count, length, rows = len(sensors), window.shape[2] - LEAD, new_rows()
    # The gain that the best of so many unrelated candidates would show.
    chance = (2 * np.log(count * (MOST_LAG + 1.0)) + 2) / length
    for index in targets:
        sensor = sensors[index]
        for kind in range(2):
            for slot in range(PEERS):
                sensor["peers"][kind, slot], sensor["lags"][kind, slot] = count, 0
        _choose_surprises(sensor, index, planned[index], lagged, usable, chance)
        _choose_levels(sensor, index, products, usable, 2 * chance)
        for first in range(LEAD, window.shape[2], EPOCH):
            track_regressions(sensor, sums[index], window, index, first, rows, 1.0 if first > LEAD else 0.0)
    solve_regressions(sensors, sums, targets)
    for index in targets:
        _restate(sensors[index], trails, window, index)


@kernel
def _choose_surprises(
    sensor: np.void, index: int, planned: np.ndarray, lagged: np.ndarray, usable: np.ndarray, chance: float
) -> None:
    """`lagged[k, i, j]` is the correlation of sensor i with sensor j, k ticks earlier."""
    listed, strengths = np.zeros((_SHORTLIST + 1, 2), np.int64), np.zeros(_SHORTLIST)
    for lag in range(MOST_LAG + 1):
        for peer in range(len(usable)):
            strength = abs(lagged[lag, index, peer])
            for wish in range(len(planned)):
                strength += planned[wish, 0] == peer and planned[wish, 1] == lag
            place = _SHORTLIST - 1
            if strength <= strengths[place] or peer == index or not usable[peer]:
                continue
            while place and strengths[place - 1] < strength:
                strengths[place] = strengths[place - 1]
                listed[place, 0], listed[place, 1] = listed[place - 1, 0], listed[place - 1, 1]
                place -= 1
            strengths[place], listed[place, 0], listed[place, 1] = strength, peer, lag
    listed[_SHORTLIST, 0] = index
    products, allowed = np.empty((_SHORTLIST + 1, _SHORTLIST + 1)), np.zeros(_SHORTLIST + 1, np.bool_)
    for one in range(_SHORTLIST + 1):
        allowed[one] = one < _SHORTLIST and strengths[one] > 0
        for other in range(one + 1):
            later, earlier = (one, other) if listed[one, 1] <= listed[other, 1] else (other, one)
            products[one, other] = products[other, one] = lagged[
                listed[earlier, 1] - listed[later, 1], listed[later, 0], listed[earlier, 0]
            ]
        # Products of shifted windows are inexact at the edges; this keeps near twins from fitting that error.
        products[one, one] *= 1 + 1e-4
    chosen = np.empty(PEERS, np.int64)
    for slot in range(select(products, len(strengths), allowed, chance, chosen)):
        sensor["peers"][0, slot], sensor["lags"][0, slot] = listed[chosen[slot], 0], listed[chosen[slot], 1]


@kernel
def _choose_levels(
    sensor: np.void, index: int, products: np.ndarray, usable: np.ndarray, chance: float
) -> None:
    """Choose among the peers' levels by what they add to the sensor's own season."""
    count, taken = len(usable), 0
    # Levels are so like their own past that a lag cannot be told from them; the surprises tell it.
    if sensor["lags"][0, 0]:
        sensor["peers"][1, 0], sensor["lags"][1, 0], taken = sensor["peers"][0, 0], sensor["lags"][0, 0], 1
    chosen = np.empty(PEERS - taken, np.int64)
    for slot in range(select_beside(products, products[count + index], index, usable, chance, chosen)):
        sensor["peers"][1, taken + slot] = chosen[slot]


@part
def _restate(sensor: np.void, trails: np.ndarray, window: np.ndarray, index: int) -> None:
    """Restate the last ticks' fit in the terms of the new regression."""
    recent, weights, own = 0.0, sensor["level_weights"], window[index]
    size, seen, end = 0.0, 0, window.shape[2]
    fit = 0.0
    for place in range(max(LEAD, end - 2 * EPOCH), end):
        fit = weights[0] + weights[1] * own[SEASON, place] + weights[2] * own[CROWD_SHOWN, place]
        for slot in range(PEERS):
            fit += (
                weights[3 + slot] * window[sensor["peers"][1, slot], SHOWN, place - sensor["lags"][1, slot]]
            )
        if own[READING, place] == own[SHOWN, place]:
            recent += (own[READING, place] - fit - recent) * (1 / 12)
            size, seen = size + abs(own[READING, place] - fit), seen + 1
        if place >= end - LEAD:
            trails[index, FIT, place - end + LEAD], trails[index, OFFSET, place - end + LEAD] = fit, recent
    anchor, gap = sensor["anchor"], min(sensor["gap"], LEAD - 1)
    # In a gap, the estimate carries on from where the old fit had brought it.
    anchor[FIT] = trails[index, FIT, LEAD - 1 - gap] if sensor["gap"] < LEAD else anchor[READING] - recent
    anchor[OFFSET], sensor["offset"], sensor["offset_now"], sensor["offset_usual"] = (
        recent,
        recent,
        recent,
        0.0,
    )
    if not sensor["selected"]:
        sensor["noise"], sensor["noise_now"] = sensor["unit"], sensor["unit"]
    # A window with a change in it can give a poor fit, which is no fault of the sensor.
    sensor["offset_size"] = max(sensor["offset_size"] * sensor["selected"], size / max(seen, 1))
    sensor["selected"], sensor["chosen_gain"] = seen > 0 or sensor["selected"], 0.0
    sensor["chosen_unit"] = sensor["unit"]
