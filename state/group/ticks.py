"""The loop over a group's ticks: estimate each sensor from its peers, then see who has left them."""

from typing import NamedTuple

import numpy as np

from state.alerts.evidence import MOMENT
from state.alerts.holds import LASTING
from state.alerts.life import is_idle, mark_standing
from state.bands import adapt_reach
from state.detectors import PEER_PANEL
from state.detectors.protocol import OBSERVATION
from state.detectors.thresholds import EPOCH
from state.group.estimates import (
    blend,
    discount_lone_peers,
    follow_new_season,
    has_left,
    measure,
    nearest_residual,
    regress,
    remember,
    show,
    stand_in,
    weigh_correction,
)
from state.group.faults import excuse_faint, follow_faults
from state.group.layout import (
    CROWD_SHOWN,
    CROWD_SURPRISE,
    FIT,
    LEAD,
    OWN,
    PEERS,
    READING,
    SHOWN,
    SURPRISE,
)
from state.group.reference import compare
from state.group.whole import joint_residual, judge_whole
from state.jit import clip, inlined_part, kernel, part, unsigned
from state.records import ALERTING, EXPLAINED, METER, RELEARNED, STRANGE, STUCK

# A surprise of this many deviations is doubted until a peer shows one too.
_DOUBT = 6.0
# A sensor that has left its peers scores up to this, however ordinary its readings are by themselves.
_PARTED_SCORE = 3.0
# Health is a mean of squared scores that counts those beyond this for less, so that many odd sensors outweigh
# one wild one. It is smoothed over this many ticks.
_HEALTH_KNEE, _HEALTH_TICKS = 8.0, 5.0
_observe = PEER_PANEL.observe


class Columns(NamedTuple):
    """The fields of `Track`, with a row for each sensor."""

    value: np.ndarray
    expected: np.ndarray
    width: np.ndarray
    score: np.ndarray
    season: np.ndarray
    flags: np.ndarray


@kernel
def run_ticks(
    sensors: np.ndarray,
    trails: np.ndarray,
    wholes: np.ndarray,
    limits: np.ndarray,
    tracks: tuple[np.ndarray, ...],
    health: np.ndarray,
    all_evidence: tuple[np.ndarray, np.ndarray],
    revised: tuple[np.ndarray, np.ndarray],
    span: tuple[int, int, int],
) -> tuple[int, int]:
    """Run the places of `span`, all in one epoch: the first's tick, the first, and the one after the last.

    `tracks` are `Columns` as a plain tuple, and are changed in place. `limits` has a row for each member; the
    other sensors are guests. `trails` has one row more than there are sensors, all zeros, at which unused
    predictors point. `health` starts with the value before the first place. `evidence` has a row for
    each member. Stops early if `revised` is full, and returns the place reached and the count of revisions.
    """
    (tick, start, stop), flags, count, found = span, tracks[5], len(sensors), 0
    sizes, moves, doubted = np.zeros(count + 1), np.zeros(count + 1), np.zeros(count + 1, np.bool_)
    readings, moments = np.zeros(1, OBSERVATION), np.zeros(1, MOMENT)
    (evidence, joint_evidence), residuals = all_evidence, np.full(len(limits), np.nan)
    mark_standing(wholes[0]["alerts"]["episodes"][:], joint_evidence)
    for index in range(len(limits)):
        mark_standing(sensors[index]["alerts"]["episodes"][:], evidence[index])
    for place in range(start, stop):
        if found + 2 * count + 1 > len(revised[1]):
            return place, found
        reading = readings[0]
        reading["tick"], moments[0]["tick"] = tick, tick
        now, alarmed = unsigned(LEAD + tick % EPOCH), False
        is_off = wholes[0]["alerts"]["life"]["open_count"] != 0
        doubts = _show_all(sensors, trails, tracks, sizes, doubted, unsigned(place), now)
        # Those with a reading go first. The stand-ins then draw on those readings, and serve the fills alone.
        for turn in range(2):
            for index in range(len(limits)):
                sensor = sensors[index]
                if sensor["seen"] and np.isnan(trails[index, READING, now]) == turn:
                    regress(sensor, trails, index, now)
                    if doubts:
                        discount_lone_peers(sensors, trails, sizes, doubted, index, now)
                    _correct(sensor, trails, tracks, reading, doubted[index], index, unsigned(place), now)
                    reading["value"] = tracks[0][index, place]
                    residuals[index] = compare(sensors, trails, flags, reading, index, unsigned(place), now)
                    # A group that is off stays so, though some members are by then found out one by one.
                    if not (is_off or (reading["has_reference"] and not has_left(sensor))):
                        residuals[index] = np.nan
                    reading["teaches"] = sensor["alerts"]["life"]["suspect_for"] < LASTING
                    _observe(sensor["detectors"], reading, evidence[index], 0)
                    alarmed |= not is_idle(sensor["alerts"]["life"], evidence[index])
            if turn == 0 and not _refine_stand_ins(sensors, len(limits), trails, sizes, doubted, moves, now):
                break
        if alarmed:
            if is_off:
                excuse_faint(sensors, evidence)
            found = follow_faults(
                sensors, limits, tracks, reading, evidence, moments[0], revised, found, place
            )
        reading["value"] = joint_residual(sensors, residuals)
        if judge_whole(
            wholes[0],
            sensors,
            limits,
            flags[:, place],
            reading,
            joint_evidence,
            moments[0],
            revised[0][found:],
        ):
            revised[1][found], found = wholes[0]["named"][0], found + 1
        for index in range(count):
            mark = flags[index, place]
            lone = index < len(limits) and mark & (STRANGE | ALERTING) != 0 and not mark & EXPLAINED
            remember(sensors[index], trails, index, now, mark, lone)
        strain = _strain(tracks[0], tracks[3], len(limits), place)
        health[place + 1] = np.sqrt(health[place] ** 2 + (strain - health[place] ** 2) / _HEALTH_TICKS)
        tick += 1
    return stop, found


@inlined_part
def _show_all(
    sensors: np.ndarray,
    trails: np.ndarray,
    tracks: tuple[np.ndarray, ...],
    sizes: np.ndarray,
    doubted: np.ndarray,
    place: int,
    now: int,
) -> bool:
    """Write each sensor's trail, and the *crowd*: the mean of the others. Returns if any is doubted."""
    values, expectations, _, _, seasons, flags = tracks
    surprises, levels, doubts = 0.0, 0.0, False
    for index in range(len(sensors)):
        sensor, mark = sensors[index], flags[index, place]
        value, own = values[index, place], expectations[index, place]
        show(sensor, trails, index, now, value, own, seasons[index, place], mark)
        if mark & RELEARNED and not np.isnan(value):
            flags[index, place] = mark ^ RELEARNED
            follow_new_season(sensor, trails, index, now)
        sensor["estimate"] = trails[index, OWN, now]
        sensor["negative"] |= own < 0
        size = trails[index, SURPRISE, now] / sensor["unit"] if sensor["unit"] > 0 else 0.0
        height = (
            (trails[index, SHOWN, now] - sensor["centre"]) / sensor["span"] if sensor["span"] > 0 else 0.0
        )
        sizes[index], doubted[index] = abs(size), abs(size) > _DOUBT or mark & STRANGE != 0
        trails[index, CROWD_SURPRISE, now], trails[index, CROWD_SHOWN, now] = (
            clip(size, 3.0),
            clip(height, 4.0),
        )
        surprises += trails[index, CROWD_SURPRISE, now]
        levels += trails[index, CROWD_SHOWN, now]
        doubts |= doubted[index]
    share = 1 / len(sensors)
    for index in range(len(sensors)):
        trails[index, CROWD_SURPRISE, now] = (surprises - trails[index, CROWD_SURPRISE, now]) * share
        trails[index, CROWD_SHOWN, now] = (levels - trails[index, CROWD_SHOWN, now]) * share
    return doubts


@part
def _refine_stand_ins(
    sensors: np.ndarray,
    members: int,
    trails: np.ndarray,
    sizes: np.ndarray,
    doubted: np.ndarray,
    moves: np.ndarray,
    now: int,
) -> bool:
    """Bring the stand-ins up to this tick, and the fits that are kept. Returns whether there are any."""
    wanted = False
    for index in range(members):
        sensor, moves[index] = sensors[index], 0.0
        wanted |= not sensor["trusted"]
        if sensor["selected"] and not sensor["trusted"]:
            regress(sensor, trails, index, now)
            discount_lone_peers(sensors, trails, sizes, doubted, index, now)
            before = trails[index, SHOWN, now]
            stand_in(sensor, trails, index, now)
            moves[index] = trails[index, SHOWN, now] - before
    for index in range(members if wanted else 0):
        sensor = sensors[index]
        for slot in range(PEERS):
            move = moves[unsigned(sensor["peers"][1, slot])] if sensor["lags"][1, slot] == 0 else 0.0
            sensor["fit"] += sensor["level_weights"][3 + slot] * move
    return wanted


@inlined_part
def _correct(
    sensor: np.void,
    trails: np.ndarray,
    tracks: tuple[np.ndarray, ...],
    observed: np.void,
    doubted: bool,
    index: int,
    place: int,
    now: int,
) -> None:
    """Correct a member's track by its peers, and observe how far it is from them."""
    _, expectations, widths, scores, _, flags = tracks
    mark, reading, own = flags[index, place], trails[index, READING, now], trails[index, OWN, now]
    correction = blend(sensor, trails, index, now) - own
    observed["judged"] = 0
    if not sensor["selected"] or not abs(correction) < np.inf:
        return
    if mark & STUCK or (mark & METER and sensor["gap"]):
        correction = 0.0
    else:
        correction = weigh_correction(sensor, correction, reading - own)
        widths[index, place] *= sensor["reach"]
    if not sensor["negative"]:
        correction = max(correction, -expectations[index, place])
    expectations[index, place] += correction
    sensor["estimate"], error = own + correction, reading - own - correction
    if np.isnan(error):
        return
    if sensor["gap"] == 0:
        sensor["reach"] = adapt_reach(sensor["reach"], abs(error) <= widths[index, place])
    if doubted and abs(error) < 0.5 * abs(reading - own):
        flags[index, place] |= EXPLAINED
    offset = reading - trails[index, FIT, now]
    if has_left(sensor):
        offset = nearest_residual(
            offset, sensor["level_weights"][:], sensor["peers"][1], sensor["lags"][1], trails, now
        )
    measure(sensor, observed, offset, error)
    observed["expected"] = expectations[index, place]
    if has_left(sensor):
        parted = abs(observed["departure"]) / observed["spread"]
        scores[index, place] = max(scores[index, place], min(parted, _PARTED_SCORE))


@inlined_part
def _strain(values: np.ndarray, scores: np.ndarray, members: int, place: int) -> float:
    """The mean of the damped squared scores. Multiplying first spares all but a few logarithms."""
    product, logs, present = 1.0, 0.0, 0
    for index in range(members):
        if not np.isnan(values[index, place]):
            product, present = (
                product * (1 + (np.float64(scores[index, place]) / _HEALTH_KNEE) ** 2),
                present + 1,
            )
            if product > 1e200:
                product, logs = 1.0, logs + np.log(product)
    return _HEALTH_KNEE**2 * (logs + np.log(product)) / max(present, 1)
