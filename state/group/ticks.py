"""The loop over a group's ticks: estimate each sensor from its peers, then see who has left them."""

from typing import NamedTuple

import numpy as np

from state.alerts.evidence import MOMENT
from state.alerts.holds import LASTING
from state.alerts.life import is_idle, mark_standing
from state.detectors import PEER_PANEL
from state.detectors.protocol import OBSERVATION
from state.detectors.thresholds import EPOCH
from state.group.estimates import correct, regress
from state.group.faults import excuse_faint, follow_faults
from state.group.layout import MOST_LAG, PEERS, READING
from state.group.quads import (
    MOVE,
    OF_LEVEL,
    from_now,
    load_sensor,
    new_board,
    new_quads,
    of_peers,
    seated,
    store_board,
    store_sensor,
)
from state.group.reference import compare
from state.group.showing import discount_lone_peers, remember, set_limits, show_all, stand_in
from state.group.whole import joint_residual, judge_whole
from state.jit import kernel, part
from state.vectors import QUAD, abreast, any_of, is_nan, where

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
    (tick, start, stop), members, found = span, len(limits), 0
    board = new_board(trails, tracks, tick % EPOCH, start, stop - start)
    quads, numbers = new_quads(sensors, members, board), board.reshape(-1).view(np.float32)
    readings, moments, stirred = np.zeros(1, OBSERVATION), np.zeros(1, MOMENT), np.empty(members, np.int64)
    (evidence, joint_evidence), reading, place = all_evidence, readings[0], start
    mark_standing(wholes[0]["alerts"]["episodes"][:], joint_evidence)
    for index in range(members):
        mark_standing(sensors[index]["alerts"]["episodes"][:], evidence[index])
    while place < stop and found + 2 * len(sensors) < len(revised[1]):
        now, is_off = MOST_LAG + place - start, wholes[0]["alerts"]["life"]["open_count"] != 0
        ticks, reading["tick"] = board[:, now], tick + place - start
        moments[0]["tick"] = reading["tick"]
        _estimate(sensors, members, quads, ticks, from_now(numbers, now))
        joint = joint_residual(quads, members, is_off)
        count = _gather_evidence(sensors, quads, ticks, reading, evidence, stirred)
        if count:
            for index in stirred[:count]:
                store_sensor(quads, sensors, index)
            if is_off:
                excuse_faint(sensors, evidence)
            found = follow_faults(sensors, limits, ticks, reading, evidence, moments[0], revised, found)
            for index in stirred[:count]:
                load_sensor(quads, sensors, index)
        reading["value"] = joint
        if judge_whole(
            wholes[0], quads, limits, ticks, reading, joint_evidence, moments[0], revised[0][found:]
        ):
            revised[1][found], found = wholes[0]["named"][0], found + 1
        for number in range(len(quads)):
            remember(abreast(quads[number]), abreast(ticks[number]))
        strain = _strain(ticks, members)
        health[place + 1] = np.sqrt(health[place] ** 2 + (strain - health[place] ** 2) / _HEALTH_TICKS)
        place += 1
    store_board(board, trails, tracks, tick % EPOCH, start, place - start)
    for index in range(len(sensors)):
        store_sensor(quads, sensors, index)
    return place, found


@part
def _estimate(
    sensors: np.ndarray, members: int, quads: np.ndarray, ticks: np.ndarray, numbers: np.ndarray
) -> None:
    """Those with a reading go first. The stand-ins then draw on those readings, and serve the fills alone."""
    doubts, troubles = show_all(quads, ticks, len(sensors))
    for lacking in (False, True):
        if lacking and not (troubles and _refine_stand_ins(sensors, members, quads, ticks, numbers)):
            break
        for number in range((members + QUAD - 1) // QUAD):
            quad, tick, sources = abreast(quads[number]), abreast(ticks[number]), quads[number]["sources"][:]
            is_missing = is_nan(tick["trail"][READING])
            turn = (quad["is_member"] != 0) & (quad["seen"] != 0) & (is_missing if lacking else ~is_missing)
            if not any_of(turn):
                continue
            regress(quad, tick, numbers, sources, turn)
            for index in range(number * QUAD, (number + 1) * QUAD if doubts else 0):
                if any_of(turn & (quad["row"] == index)):
                    discount_lone_peers(sensors, quads, ticks, index)
            correct(quad, tick, numbers, sources, turn)
            if not lacking:
                compare(quad, tick, numbers, sources, turn, troubles)


@part
def _refine_stand_ins(
    sensors: np.ndarray, members: int, quads: np.ndarray, ticks: np.ndarray, numbers: np.ndarray
) -> bool:
    """Bring the stand-ins up to this tick, and the fits that are kept. Returns whether there are any."""
    wanted = False
    for number in range(len(quads)):
        quad, tick, sources = abreast(quads[number]), abreast(ticks[number]), quads[number]["sources"][:]
        are_absent = (quad["is_member"] != 0) & (quad["trusted"] == 0)
        if not any_of(are_absent):
            continue
        wanted = True
        set_limits(quad, tick["trail"], numbers, sources)
        for index in range(number * QUAD, (number + 1) * QUAD):
            turn = are_absent & (quad["selected"] != 0) & (quad["row"] == index)
            if any_of(turn):
                regress(quad, tick, numbers, sources, turn)
                discount_lone_peers(sensors, quads, ticks, index)
                stand_in(quad, tick["trail"], turn)
    for number in range(len(quads) if wanted else 0):
        quad, sources = abreast(quads[number]), quads[number]["sources"]
        fit = quad["fit"]
        for slot in range(PEERS):  # the moves of earlier ticks are 0 by now
            fit += quad["level_weights"][3 + slot] * of_peers(numbers, MOVE, sources[OF_LEVEL, slot])
        quad["fit"] = where(quad["is_member"] != 0, fit, quad["fit"])
    return wanted


@part
def _gather_evidence(
    sensors: np.ndarray,
    quads: np.ndarray,
    ticks: np.ndarray,
    reading: np.void,
    evidence: np.ndarray,
    stirred: np.ndarray,
) -> int:
    """Run the detectors. `stirred` takes the rows of the members whose alerts have work to do: so many."""
    count = 0
    for index in range(len(stirred)):
        number, seat = seated(index)
        quad, tick, sensor = quads[number], ticks[number], sensors[index]
        life = sensor["alerts"]["life"]
        if quad["seen"][seat]:
            reading["value"], reading["expected"] = tick["value"][seat], tick["expected"][seat]
            reading["error"], reading["noise"] = quad["error"][seat], quad["usual_noise"][seat]
            reading["departure"], reading["spread"] = quad["departure"][seat], quad["spread"][seat]
            reading["error_share"], reading["span"] = quad["error_share"][seat], quad["span"][seat]
            reading["reference"], reading["height"] = quad["reference"][seat], quad["height"][seat]
            reading["reference_spread"], reading["teaches"] = (
                quad["residual_size"][seat],
                life["suspect_for"] < LASTING,
            )
            reading["judged"], reading["is_away"] = quad["judged"][seat] != 0, quad["is_away"][seat] != 0
            reading["has_reference"] = quad["has_reference"][seat] != 0
            reading["has_peers"] = quad["has_peers"][seat] != 0
            _observe(sensor["detectors"], reading, evidence[index], 0)
            if not is_idle(life, evidence[index]):
                stirred[count], count = index, count + 1
    return count


@part
def _strain(ticks: np.ndarray, members: int) -> float:
    """The mean of the damped squared scores. Multiplying first spares all but a few logarithms."""
    product, logs, present = 1.0, 0.0, 0
    for index in range(members):
        number, seat = seated(index)
        if not np.isnan(ticks[number]["value"][seat]):
            product *= 1 + (np.float64(ticks[number]["score"][seat]) / _HEALTH_KNEE) ** 2
            present += 1
            if product > 1e200:
                product, logs = 1.0, logs + np.log(product)
    return _HEALTH_KNEE**2 * (logs + np.log(product)) / max(present, 1)
