"""What a group learns at each epoch's end: the two regressions, the blends and the thresholds."""

import numpy as np

from state.detectors import PEER_PANEL
from state.detectors.protocol import OBSERVATION
from state.detectors.thresholds import CONDITIONS, EPOCH
from state.group.blends import CLIP, ENOUGH, FIRST_BLEND, blend_rows, learn_blend, solve_blends
from state.group.layout import (
    BLEND_TERMS,
    CROWD_SHOWN,
    CROWD_SURPRISE,
    FOLLOWS,
    GAPS,
    LEAD,
    LEVEL_TERMS,
    PEERS,
    READING,
    SEASON,
    SHOWN,
    SURPRISE,
    SURPRISE_TERMS,
    YOUTH,
    has_left,
)
from state.group.reference import renew
from state.jit import kernel, part
from state.rls import accumulate, put_equation, solve_many

# The memory in ticks.
_REGRESSIONS = 1000.0
# The group's pooled experience counts for as much as this many of a sensor's own samples.
_POOLED = 200.0
# A set-point repeats its last reading at more than this share of the ticks.
_STILL = 0.95
# A sensor of a smaller size has never moved.
_LEAST_SIZE = 1e-18
# A sensor's range reaches at least this many spans from its centre.
_LEAST_RANGE = 2.0
# A member has a slow reference from this many readings on.
_FIRST_REFERENCE = 180
# A season that has so far been tiny must not earn a large weight by chance, since it may grow at once. This
# many squared spans are added to its sum of squares.
_SEASON_RIDGE = 0.25
# Nor must a peer that has lately all but stood still. So many of its squared sizes are added likewise, in the
# surprise's regression and in the level's.
_STILL_RIDGES = (1.0, 0.01)
_learn_thresholds = PEER_PANEL.learn


@kernel
def new_rows() -> np.ndarray:
    """Room for an epoch's samples, with a last row for their weights."""
    return np.empty((BLEND_TERMS + 2, EPOCH), np.float32)


@kernel
def learn_epoch(
    sensors: np.ndarray,
    sums: np.ndarray,
    trails: np.ndarray,
    limits: np.ndarray,
    evidence: np.ndarray,
    epoch: int,
) -> None:
    """Learn from the epoch in `trails`, then move its last ticks to the lead.

    What changes slowly is spared once the group is no longer young: the blends for longer gaps take turns to
    learn, and they are worked out at every fourth epoch.
    """
    young = epoch < YOUTH
    thorough = young or epoch % 4 == 0
    turns = (len(GAPS) - 1) * (1 + len(limits) // ENOUGH)
    rows, learners, count = new_rows(), np.empty(len(limits), np.int64), 0
    for index in range(len(limits)):
        if sensors[index]["selected"]:
            learners[count], count = index, count + 1
            keep = 1 - EPOCH / _REGRESSIONS
            track_regressions(sensors[index], sums[index], trails, index, LEAD, rows, keep)
    left = solve_regressions(sensors, sums, learners[:count])
    all_conditions, readings = np.zeros(1, CONDITIONS), np.zeros(1, OBSERVATION)
    conditions = all_conditions[0]
    conditions["ticks"], conditions["settled"] = epoch * EPOCH, 1
    for place in range(count):
        index = learners[place]
        sensor = sensors[index]
        if sensor["seen"] >= _FIRST_REFERENCE:
            renew(sensors, trails, index, sums[index]["level"][:], left[place], readings[0], evidence[index])
        for which in range(len(GAPS)):
            if young or which in (0, 1 + (epoch + index * (turns >= len(GAPS))) % turns):
                blend_rows(trails[index], GAPS[which], rows)
                learn_blend(sums[index], which, rows)
        conditions["rate"], conditions["day"] = limits[index]["rate"], limits[index]["day"]
        _learn_thresholds(sensor["detectors"], sums[index]["tails"], conditions, 0)
    _find_set_points(sensors, len(limits))
    solve_blends(
        sums, sensors["blends"][: len(limits), : len(GAPS) if thorough else 1], FIRST_BLEND, _POOLED, 0.0
    )
    _widen_ranges(sensors, trails, np.zeros(len(trails)))
    for index in range(len(sensors)):
        for row in range(trails.shape[1]):
            for step in range(LEAD):
                trails[index, row, step] = trails[index, row, EPOCH + step]


@part
def _widen_ranges(sensors: np.ndarray, trails: np.ndarray, growths: np.ndarray) -> None:
    """A range takes in what was both read and shown. In a gap it follows the fills, as far as peers' grew."""
    for index in range(len(sensors)):
        sensor, trail = sensors[index], trails[index]
        lowest = min(sensor["lowest"], sensor["centre"] - _LEAST_RANGE * sensor["span"])
        highest = max(sensor["highest"], sensor["centre"] + _LEAST_RANGE * sensor["span"])
        for now in range(LEAD, LEAD + EPOCH):
            reading, shown = trail[READING, now], trail[SHOWN, now]
            if not np.isnan(reading):
                lowest, highest = min(lowest, max(reading, shown)), max(highest, min(reading, shown))
        if sensor["highest"] > sensor["lowest"]:
            growths[index] = (highest - lowest) / (sensor["highest"] - sensor["lowest"]) - 1
        sensor["lowest"], sensor["highest"] = lowest, highest
    for index in range(len(sensors)):
        sensor, trail, growth = sensors[index], trails[index], 0.0
        for peer in sensor["peers"][1]:
            growth = max(growth, growths[peer])
        room = FOLLOWS * growth * (sensor["highest"] - sensor["lowest"])
        floor, ceiling = sensor["lowest"] - room, sensor["highest"] + room
        for now in range(LEAD, LEAD + EPOCH if room > 0 else 0):
            if np.isnan(trail[READING, now]):
                sensor["lowest"] = min(sensor["lowest"], max(floor, trail[SHOWN, now]))
                sensor["highest"] = max(sensor["highest"], min(ceiling, trail[SHOWN, now]))


@part
def _find_set_points(sensors: np.ndarray, members: int) -> None:
    """A sensor that hardly ever moves, and that another follows, gives orders: its peers cannot judge it."""
    for index in range(members):
        sensors[index]["is_set_point"] &= sensors[index]["stillness"] > _STILL
    for index in range(members):
        leader, lag = sensors[index]["peers"][0, 0], sensors[index]["lags"][0, 0]
        if lag and leader < members and sensors[leader]["stillness"] > _STILL > sensors[index]["stillness"]:
            sensors[leader]["is_set_point"] |= not has_left(sensors[leader])


@part
def track_regressions(
    sensor: np.void, sums: np.void, trails: np.ndarray, index: int, first: int, rows: np.ndarray, keep: float
) -> None:
    """Add an epoch of `trails`, from place `first`, to both regressions. No stand-in is learned from."""
    peers, lags, own = sensor["peers"], sensor["lags"], trails[index]
    weights = rows[-1]
    _real(weights, own[READING, first:], own[SHOWN, first:], sensor["unit"])
    _times(rows[0], own[CROWD_SURPRISE, first:], weights)
    for slot in range(PEERS):
        _times(rows[1 + slot], trails[peers[0, slot], SURPRISE, first - lags[0, slot] :], weights)
    _times(rows[SURPRISE_TERMS], own[SURPRISE, first:], weights)
    _temper(rows, SURPRISE_TERMS, weights)
    accumulate(sums["surprise"][:], rows, keep)

    _real(weights, own[READING, first:], own[SHOWN, first:], sensor["span"])
    for slot in range(PEERS):
        if peers[1, slot] < len(trails) - 1:
            peer, start = trails[peers[1, slot]], first - lags[1, slot]
            for step in range(EPOCH):
                weights[step] *= peer[READING, start + step] == peer[SHOWN, start + step]
    for step in range(EPOCH):
        rows[0, step] = weights[step]
    _times(rows[1], own[SEASON, first:], weights)
    _times(rows[2], own[CROWD_SHOWN, first:], weights)
    for slot in range(PEERS):
        _times(rows[3 + slot], trails[peers[1, slot], SHOWN, first - lags[1, slot] :], weights)
    _times(rows[LEVEL_TERMS], own[SHOWN, first:], weights)
    accumulate(sums["level"][:], rows, keep)


@kernel
def solve_regressions(sensors: np.ndarray, sums: np.ndarray, members: np.ndarray) -> np.ndarray:
    """For the members in these rows. Returns the sums of squares that their levels' regressions leave."""
    surprises = np.empty((SURPRISE_TERMS + 1, SURPRISE_TERMS + 1, len(members)))
    levels = np.empty((LEVEL_TERMS + 1, LEVEL_TERMS + 1, len(members)))
    for place in range(len(members)):
        sensor, own = sensors[members[place]], sums[members[place]]
        put_equation(surprises, place, own["surprise"][:])
        put_equation(levels, place, own["level"][:])
        levels[1, 1, place] += _SEASON_RIDGE
        for slot in range(PEERS):
            first, second = sensor["peers"][0, slot], sensor["peers"][1, slot]
            if first < len(sensors):
                size = sensors[first]["unit"] / max(sensor["unit"], _LEAST_SIZE)
                surprises[1 + slot, 1 + slot, place] += _STILL_RIDGES[0] * size * size
            if second < len(sensors):
                size = sensors[second]["span"] / max(sensor["span"], _LEAST_SIZE)
                levels[3 + slot, 3 + slot, place] += _STILL_RIDGES[1] * size * size
    (surprise_weights, _), (level_weights, left) = solve_many(surprises, 1e-3), solve_many(levels, 1e-5)
    for place in range(len(members)):
        sensor = sensors[members[place]]
        for term in range(SURPRISE_TERMS):
            sensor["surprise_weights"][term] = surprise_weights[term, place]
        for term in range(LEVEL_TERMS):
            sensor["level_weights"][term] = level_weights[term, place]
    return left


@part
def _real(weights: np.ndarray, readings: np.ndarray, shown: np.ndarray, size: float) -> None:
    """Weigh real readings by one over the sensor's size. One that has never moved has nothing to teach."""
    weight = np.float32(1 / size if size > _LEAST_SIZE else 0.0)
    for step in range(EPOCH):
        weights[step] = weight if readings[step] == shown[step] else np.float32(0)


@part
def _times(row: np.ndarray, source: np.ndarray, weights: np.ndarray) -> None:
    for step in range(EPOCH):
        row[step] = source[step] * weights[step]


@part
def _temper(rows: np.ndarray, target: int, scratch: np.ndarray) -> None:
    """Scale down the samples whose target is wild."""
    for step in range(EPOCH):
        scratch[step] = np.float32(CLIP) / max(abs(rows[target, step]), np.float32(CLIP))
    for row in range(target + 1):
        for step in range(EPOCH):
            rows[row, step] *= scratch[step]
