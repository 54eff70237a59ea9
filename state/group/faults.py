"""Members that have left their peers. While such an episode is open, the peers do not use their readings."""

import numpy as np

from state.alerts.episodes import Outcome
from state.alerts.holds import CLEAR
from state.alerts.life import follow, is_idle
from state.bands import SIZE_CLIP
from state.detectors import PEER_PANEL
from state.detectors.thresholds import EPOCH
from state.group.layout import FIT, OFFSET, OWN, PEERS, READING, RESTING, SEASON, has_left
from state.group.quads import DOUBT, flags_of, seated
from state.jit import part
from state.records import ALERTING, COUNT, EXPLAINED, METER, MUTED, STRANGE, STUCK

# Ticks after an episode in which the sensor still excuses those that lean on it.
_EXCUSE = 8
# Epochs after an accepted change, by when the member has chosen its predictors on the new normal.
_SETTLING = 8
# Slow evidence at its threshold weighs like this many deviations. It has passed over doubtful peers already.
_SLOW_STRAIN = 8.0
_clear = PEER_PANEL.clear


@part
def follow_faults(
    sensors: np.ndarray,
    limits: np.ndarray,
    ticks: np.ndarray,
    reading: np.void,
    evidence: np.ndarray,
    moment: np.void,
    revised: tuple[np.ndarray, np.ndarray],
    found: int,
) -> int:
    """Hand each member's evidence to the life of its alerts. Returns how many revisions there are by now.

    `ticks` is the board's column for now. `revised` takes the episodes, and the row of each one's sensor.
    """
    (revisions, rows), tick = revised, moment["tick"]
    blamed = _blame(sensors, len(limits), ticks, evidence, tick)
    for index in range(len(limits)):
        sensor, own = sensors[index], evidence[index]
        life, mark = sensor["alerts"]["life"], flags_of(ticks, index)
        if index != blamed and not life["open_count"]:
            for detector in range(len(own)):
                own[detector]["ratio"] = 0.0
        if is_idle(life, own):
            continue
        moment["muted"], moment["covered"] = mark & MUTED, mark & (STRANGE | ALERTING)
        moment["lowest"], moment["clock_misfit"] = 0.0 if mark & COUNT else -np.inf, np.inf
        limits[index]["usual"] = 0.0 if mark & METER else np.nan
        episodes, past = sensor["alerts"]["episodes"][:], sensor["alerts"]["past"][:]
        written, outcome = follow(life, episodes, past, own, moment, limits[index], revisions[found:])
        for _ in range(written):
            rows[found], found = index, found + 1
        if life["strange"]:
            sensor["excuses_until"] = tick + _EXCUSE
        if index == blamed:
            _excuse_followers(sensors, len(limits), reading, evidence, index)
        if outcome:
            _clear(sensor["detectors"], reading, own, False)
        if outcome == Outcome.ACCEPTED.value:
            number, seat = seated(index)
            ticks[number]["trail"][READING, seat] -= _accept(sensor, mark, life["accepted_change"] == 0)
    return found


@part
def _accept(sensor: np.void, flags: int, is_return: bool) -> float:
    """Move the member's origin by its offset, so that every regression on it holds as before. Returns that.

    Unless that explains the change, it chooses its predictors anew, and is not judged until it has.
    """
    latest = sensor["anchor"][READING] - sensor["anchor"][FIT]
    is_steady = abs(latest - sensor["offset"]) < SIZE_CLIP * sensor["offset_size"]
    moved = 0.0 if flags & METER else (sensor["offset"] if is_steady else latest) - sensor["sound_offset"]
    sensor["origin"] += moved
    sensor["judged_from"] = sensor["seen"] + _EXCUSE  # its trail is still in the old terms
    sensor["anchor"][READING] -= moved
    sensor["anchor"][OWN] -= moved
    sensor["estimate"] -= moved
    sensor["resting"] = sensor["anchor"][RESTING] = sensor["anchor"][READING] - sensor["anchor"][SEASON]
    sensor["offset"] = sensor["offset_now"] = sensor["anchor"][OFFSET] = sensor["sound_offset"]
    # With no peers, a steady offset may as well be a trend.
    is_step = is_steady and abs(moved) > SIZE_CLIP * sensor["offset_size"] and sensor["level_weights"][3] != 0
    if not (is_return or is_step):
        sensor["chosen_unit"], sensor["references"][0]["spread"] = 0.0, 0.0
        sensor["unsettled"], sensor["judged_from"] = _SETTLING, sensor["seen"] + _SETTLING * EPOCH
    return moved


@part
def excuse_faint(sensors: np.ndarray, evidence: np.ndarray) -> None:
    """While the whole group is off, a member needs clear evidence for an alert of its own."""
    for index in range(len(evidence)):
        for detector in range(0 if has_left(sensors[index]) else evidence.shape[1]):
            evidence[index][detector]["ratio"] *= evidence[index][detector]["ratio"] >= CLEAR


@part
def _excuse_followers(
    sensors: np.ndarray, members: int, reading: np.void, evidence: np.ndarray, broken: int
) -> None:
    """What their references have made of the broken member's readings is no evidence against them."""
    for index in range(members):
        for slot in range(PEERS):
            if sensors[index]["references"][0]["peers"][slot] == broken:
                _clear(sensors[index]["detectors"], reading, evidence[index], False)


@part
def _blame(
    sensors: np.ndarray,
    members: int,
    ticks: np.ndarray,
    evidence: np.ndarray,
    tick: int,
) -> int:
    """The one member that may open an episode at this tick, or -1: a broken peer makes all look wrong."""
    worst, worst_blame = -1, 0.0
    for index in range(members):
        life = sensors[index]["alerts"]["life"]
        if life["open_count"] or flags_of(ticks, index) & STUCK or is_idle(life, evidence[index]):
            continue
        slow = 0.0
        for detector in range(len(evidence[index])):
            own = evidence[index][detector]
            slow = max(slow, own["ratio"] * (own["length"] > 1))
        number, seat = seated(index)
        blame = max(sensors[index]["strain"], _SLOW_STRAIN * slow) * np.sqrt(1 + ticks[number]["score"][seat])
        # One that is odd by itself too needs no sound peers as witnesses.
        is_known = slow >= 1 or (
            flags_of(ticks, index) & (STRANGE | ALERTING) and not flags_of(ticks, index) & EXPLAINED
        )
        if blame > worst_blame and (is_known or not _leans_on_a_fault(sensors, index, ticks, tick)):
            worst, worst_blame = index, blame
    return worst


@part
def _leans_on_a_fault(sensors: np.ndarray, index: int, ticks: np.ndarray, tick: int) -> bool:
    """Whether a predictor is missing or in trouble, which would explain this sensor's error."""
    for slot in range(2 * PEERS):
        peer = sensors[index]["peers"][slot // PEERS, slot % PEERS]
        if peer < len(sensors):
            strange = flags_of(ticks, peer) & (STRANGE | ALERTING) and not flags_of(ticks, index) & STRANGE
            if (
                strange
                or ticks[seated(peer)[0]]["trail"][DOUBT, seated(peer)[1]] == 1
                or 0 < sensors[peer]["excuses_until"] - tick <= _EXCUSE
            ):
                return True
    return False
