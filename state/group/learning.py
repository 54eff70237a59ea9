"""What a group learns at each epoch's end: the two regressions, the blends and the thresholds."""

import numpy as np

from state.detectors import PEER_PANEL
from state.detectors.protocol import OBSERVATION
from state.detectors.thresholds import CONDITIONS, EPOCH
from state.group.estimates import has_left
from state.group.layout import (
    BLEND_TERMS,
    CROWD_SHOWN,
    CROWD_SURPRISE,
    FIT,
    GAPS,
    LEAD,
    LEVEL_TERMS,
    NUDGE_KEEP,
    NUDGES,
    OFFSET,
    OWN,
    PEERS,
    READING,
    RESTING,
    SEASON,
    SHOWN,
    SURPRISE,
    SURPRISE_TERMS,
)
from state.group.reference import renew
from state.jit import kernel, part
from state.rls import accumulate, solve

# Memories in ticks.
_REGRESSIONS, _BLENDS = 1000.0, 4000.0
# The group's pooled experience counts for as much as this many of a sensor's own samples.
_POOLED = 200.0
# A sample gets no further pull from a term of more than this many usual sizes.
_CLIP = 10.0
# A set-point repeats its last reading at more than this share of the ticks.
_STILL = 0.95
# A member has a slow reference from this many readings on.
_FIRST_REFERENCE = 180
# A season that has so far been tiny must not earn a large weight by chance, since it may grow at once. This
# many squared spans are added to its sum of squares.
_SEASON_RIDGE = 0.25
# A group is young for this many epochs.
_YOUTH = 48
# Before anything is learned, a blend follows the season and the sensor's own expectation.
FIRST_BLEND = (1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_learn_thresholds = PEER_PANEL.learn


@kernel
def scratch() -> tuple[np.ndarray, np.ndarray]:
    """Room for an epoch's samples, with a last row for their weights, and for solving."""
    return np.empty((BLEND_TERMS + 2, EPOCH), np.float32), np.empty((BLEND_TERMS + 1, BLEND_TERMS + 1))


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
    young = epoch < _YOUTH
    thorough = young or epoch % 4 == 0
    rows, work = scratch()
    all_conditions, readings = np.zeros(1, CONDITIONS), np.zeros(1, OBSERVATION)
    conditions = all_conditions[0]
    conditions["ticks"], conditions["settled"] = epoch * EPOCH, 1
    pooled = np.zeros((len(GAPS), BLEND_TERMS + 1, BLEND_TERMS + 1))
    for index in range(len(limits)):
        sensor = sensors[index]
        if not sensor["selected"]:
            continue
        track_regressions(sensor, sums[index], trails, index, LEAD, rows, 1 - EPOCH / _REGRESSIONS)
        left = solve_regressions(sensor, sums[index], work)
        if sensor["seen"] >= _FIRST_REFERENCE:
            renew(sensors, trails, index, sums[index]["level"][:], left, readings[0], evidence[index])
        for which in range(len(GAPS)):
            if young or which in (0, 1 + epoch % (len(GAPS) - 1)):
                _learn_blend(sums[index], trails[index], which, rows)
            if thorough or which == 0:
                own = sums[index]["blends"][which]
                _add(pooled[which], 1.0, own, sums[index]["samples"][which] / _trace(own))
        conditions["rate"], conditions["day"] = limits[index]["rate"], limits[index]["day"]
        _learn_thresholds(sensor["detectors"], sums[index]["tails"], conditions, 0)
    _find_set_points(sensors, len(limits))
    mixed, weights = np.zeros((BLEND_TERMS + 1, BLEND_TERMS + 1)), np.empty(BLEND_TERMS)
    for index in range(len(limits)):
        for which in range(len(GAPS) if thorough else 1):
            if sums[index]["samples"][which] > 0 and _trace(sums[index]["blends"][which]) > 1e-20:
                _mix(mixed, sums[index], pooled[which], which, len(limits))
                solve(mixed, 0.0, weights, work)
                for term in range(BLEND_TERMS):
                    sensors[index]["blends"][which, term] = weights[term]
    for index in range(len(sensors)):
        for row in range(trails.shape[1]):
            for step in range(LEAD):
                trails[index, row, step] = trails[index, row, EPOCH + step]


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
def _mix(mixed: np.ndarray, sums: np.void, pooled: np.ndarray, which: int, members: int) -> None:
    """A sensor's own sums for a blend, with its group's, and with a little weight on the first blend."""
    own, samples = sums["blends"][which], sums["samples"][which]
    _add(mixed, 0.0, own, 1 / _trace(own))
    _add(mixed, 1.0, pooled, _POOLED * (1 + which) / samples / _trace(pooled))
    for term in range(BLEND_TERMS):
        pull = 2 * (1 + which) / (samples * np.sqrt(members)) * (mixed[term, term] + 1e-6)
        mixed[term, term] += pull
        mixed[BLEND_TERMS, term] += pull * FIRST_BLEND[term]


@part
def _trace(sums: np.ndarray) -> float:
    total = 1e-300
    for term in range(len(sums)):
        total += sums[term, term]
    return total


@part
def _add(total: np.ndarray, keep: float, sums: np.ndarray, weight: float) -> None:
    for row in range(len(sums)):
        for column in range(row + 1):
            total[row, column] = keep * total[row, column] + weight * sums[row, column]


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


@part
def solve_regressions(sensor: np.void, sums: np.void, work: np.ndarray) -> float:
    """Returns the sum of squares that the level's regression leaves."""
    solve(sums["surprise"][:], 1e-3, sensor["surprise_weights"][:], work)
    level = sums["level"][:]
    season = level[1, 1]
    level[1, 1] += _SEASON_RIDGE
    left = solve(level, 1e-5, sensor["level_weights"][:], work)
    level[1, 1] = season
    return left


@part
def _real(weights: np.ndarray, readings: np.ndarray, shown: np.ndarray, size: float) -> None:
    """Weigh real readings by one over the sensor's size. One that has never moved has nothing to teach."""
    weight = np.float32(1 / size if size > 1e-18 else 0.0)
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
        scratch[step] = np.float32(_CLIP) / max(abs(rows[target, step]), np.float32(_CLIP))
    for row in range(target + 1):
        for step in range(EPOCH):
            rows[row, step] *= scratch[step]


@part
def blend_rows(trail: np.ndarray, gap: int, rows: np.ndarray) -> None:
    """The blend's terms and target at each tick of the epoch, as if the last reading lay `gap` ticks back.

    The terms are: the season's change; the sensor's own next expectation and its resting level, each less
    that reading; the peers' nudge now, and their earlier ones in the gap; the change in the fit to their
    levels; and that reading's offset from the fit, split into its new and its lasting part.
    """
    keep, fade = np.float32(NUDGE_KEEP), np.float32(NUDGE_KEEP**gap)
    then = np.uint64(LEAD - gap)
    for step in range(np.uint64(EPOCH)):
        rows[0, step] = trail[SEASON, LEAD + step] - trail[SEASON, then + step]
    for step in range(np.uint64(EPOCH)):
        after = then + step + np.uint64(1)
        rows[1, step] = (
            trail[OWN, after]
            - trail[SEASON, after]
            - (trail[READING, then + step] - trail[SEASON, then + step])
        )
    for step in range(np.uint64(EPOCH)):
        rows[2, step] = trail[RESTING, then + step] - (
            trail[READING, then + step] - trail[SEASON, then + step]
        )
    for step in range(np.uint64(EPOCH)):
        rows[3, step] = trail[NUDGES, LEAD + step] - keep * trail[NUDGES, LEAD - 1 + step]
    for step in range(np.uint64(EPOCH)):
        rows[4, step] = (trail[NUDGES, LEAD + step] - fade * trail[NUDGES, then + step] - rows[3, step]) * (
            gap > 1
        )
    for step in range(np.uint64(EPOCH)):
        rows[5, step] = trail[FIT, LEAD + step] - trail[FIT, then + step]
    for step in range(np.uint64(EPOCH)):
        rows[6, step] = trail[READING, then + step] - trail[FIT, then + step] - trail[OFFSET, then + step]
    for step in range(np.uint64(EPOCH)):
        rows[7, step] = trail[OFFSET, then + step]
    for step in range(np.uint64(EPOCH)):
        rows[BLEND_TERMS, step] = trail[READING, LEAD + step] - trail[READING, then + step]


@part
def _learn_blend(sums: np.void, trail: np.ndarray, which: int, rows: np.ndarray) -> None:
    blend_rows(trail, GAPS[which], rows)
    sizes = rows[-1]
    for step in range(EPOCH):
        sizes[step] = 0
    for row in range(BLEND_TERMS + 1):
        for step in range(EPOCH):
            sizes[step] += abs(rows[row, step])
    usual, total, count = sums["sizes"][which], 0.0, 0
    most = _CLIP * usual if usual > 0 else np.inf
    for step in range(EPOCH):
        if sizes[step] < np.inf:
            total, count = total + min(sizes[step], most), count + 1
    if total == 0:
        return
    keep = 1 - EPOCH / _BLENDS
    sums["samples"][which] = keep * sums["samples"][which] + count
    usual += (total / count - usual) * max(count / sums["samples"][which], 1 / 16)
    sums["sizes"][which] = usual
    for step in range(EPOCH):
        sizes[step] = (
            np.float32(1) / max(np.float32(usual), sizes[step] * np.float32(1 / _CLIP))
            if sizes[step] < np.inf
            else 0
        )
    for row in range(BLEND_TERMS + 1):
        for step in range(EPOCH):
            rows[row, step] = rows[row, step] * sizes[step] if sizes[step] > 0 else 0
    accumulate(sums["blends"][which], rows, keep)
