"""One sensor at one tick: what it shows its peers, what they make of it, and what it remembers."""

import numpy as np

from state.bands import SIZE_CLIP, TO_DEVIATION
from state.group.blends import blend_for, help_given, trust
from state.group.layout import (
    CROWD_SHOWN,
    CROWD_SURPRISE,
    FIT,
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
)
from state.jit import clip, inlined_part, part, unsigned
from state.records import COUNT, METER, NEW, STUCK

# A peer's doubted surprise reaches a fill only if another peer shows one of this many deviations.
_ECHO = 2.5
# The peers' correction is trusted as far as it has helped over this many ticks, or these if it has left them.
_TRUST, _TRUST_APART = 96.0, 12.0
# A sensor is back among its peers within this many deviations.
_AWAY = 2.5
# Readings after a jump in its season, by when the regressions have followed that.
_STALE = 96
# Trails are float32, and products of two values must fit.
_LARGEST = 1e18


@inlined_part
def has_left(sensor: np.void) -> bool:
    """Whether it has left its peers, be that told or not."""
    return sensor["alerts"]["life"]["open_count"] != 0


@inlined_part
def is_judged(sensor: np.void) -> bool:
    return not sensor["is_set_point"] and sensor["seen"] >= sensor["judged_from"]


@inlined_part
def show(
    sensor: np.void,
    trails: np.ndarray,
    index: int,
    now: int,
    value: float,
    own: float,
    season: float,
    flags: int,
) -> None:
    """Write what the sensor shows its peers: its reading if that can be trusted, else a stand-in."""
    if flags & NEW:
        own = np.nan
    if sensor["seen"] == 0 and not np.isnan(own):
        sensor["origin"] = own
        sensor["centre"], sensor["stand_in"], sensor["resting"] = 0.0, -season, -season
    base = own - season if flags & METER else sensor["origin"]
    reading = clip(value - base, _LARGEST) if not np.isnan(value - own) else np.nan
    own = clip(own - base, _LARGEST) if not np.isnan(own) else own
    trails[index, READING, now], trails[index, SEASON, now], trails[index, OWN, now] = reading, season, own
    trusted = not (np.isnan(reading) or has_left(sensor) or flags & STUCK != 0)
    trails[index, SHOWN, now] = reading if trusted else sensor["stand_in"] + season
    trails[index, SURPRISE, now] = reading - own if trusted else 0.0
    sensor["trusted"], sensor["absence"] = trusted, 0 if trusted else sensor["absence"] + 1
    if flags & STUCK:  # the first readings after a freeze are expected to repeat it
        sensor["judged_from"] = max(sensor["judged_from"], sensor["seen"] + 4)
    sensor["seen"] += not np.isnan(reading)


@inlined_part
def regress(sensor: np.void, trails: np.ndarray, index: int, now: int) -> None:
    """Work out the *nudge*, the surprise that the peers' surprises point to, and the fit to their levels."""
    surprise_weights, level_weights = sensor["surprise_weights"], sensor["level_weights"]
    nudge = surprise_weights[0] * trails[index, CROWD_SURPRISE, now]
    fit = level_weights[0] + level_weights[1] * trails[index, SEASON, now]
    fit += level_weights[2] * trails[index, CROWD_SHOWN, now]
    peers, lags = sensor["peers"], sensor["lags"]
    for slot in range(PEERS):
        peer, then = unsigned(peers[0, slot]), unsigned(now - lags[0, slot])
        nudge += surprise_weights[1 + slot] * trails[peer, SURPRISE, then]
        peer, then = unsigned(peers[1, slot]), unsigned(now - lags[1, slot])
        fit += level_weights[3 + slot] * trails[peer, SHOWN, then]
    sensor["nudge"], sensor["fit"], trails[index, FIT, now] = nudge, fit, fit


@part
def nearest_residual(
    residual: float, weights: np.ndarray, peers: np.ndarray, lags: np.ndarray, trails: np.ndarray, now: int
) -> float:
    """The residual, or that from the peers' own readings if it is smaller.

    Members that have left each other would otherwise be kept apart by one another's stand-ins.
    """
    as_read = residual
    for slot in range(PEERS):
        trail, then = trails[peers[slot]], now - lags[slot]
        if not np.isnan(trail[READING, then]):
            as_read -= weights[3 + slot] * (trail[READING, then] - trail[SHOWN, then])
    return as_read if abs(as_read) < abs(residual) else residual


@part
def follow_new_season(sensor: np.void, trails: np.ndarray, index: int, now: int) -> None:
    """The sensor's model was relearned. If its season has jumped, what was fitted to the old is stale."""
    anchor = sensor["anchor"]
    jump = anchor[READING] - anchor[SEASON] - (trails[index, OWN, now] - trails[index, SEASON, now])
    if abs(jump) > 2 * sensor["unit"]:
        anchor[SEASON], anchor[RESTING] = anchor[SEASON] + jump, anchor[RESTING] - jump
        sensor["resting"] -= jump
        sensor["judged_from"] = sensor["seen"] + _STALE


@part
def discount_lone_peers(
    sensors: np.ndarray, trails: np.ndarray, sizes: np.ndarray, doubted: np.ndarray, index: int, now: int
) -> None:
    """Take back the pull of a peer whose surprise no other peer shares.

    The sensor's own reading has no say in this, or its expectation would depend on it.
    """
    sensor = sensors[index]
    peers = sensor["peers"]
    for place in range(2 * PEERS):
        kind, slot = divmod(place, PEERS)
        peer = peers[kind, slot]
        if not doubted[peer] or sensor["lags"][kind, slot]:
            continue
        shared, echo = False, max(_ECHO, 0.05 * sizes[peer])
        for other_place in range(2 * PEERS):
            other = peers[other_place // PEERS, other_place % PEERS]
            shared |= other != peer and sizes[other] > echo
        surprise = trails[peer, SURPRISE, now]
        excess = 0.0 if shared else surprise - clip(surprise, _ECHO * sensors[peer]["unit"])
        if kind == 0:
            sensor["nudge"] -= sensor["surprise_weights"][1 + slot] * excess
        else:
            sensor["fit"] -= sensor["level_weights"][3 + slot] * excess
    trails[index, FIT, now] = sensor["fit"]


@inlined_part
def stand_in(sensor: np.void, trails: np.ndarray, index: int, now: int) -> None:
    """Let a sensor that is missing or broken show what its peers have just made of it."""
    trails[index, SURPRISE, now] = sensor["nudge"]
    if np.isnan(trails[index, READING, now]):
        trails[index, SHOWN, now] = sensor["stand_in"] + trails[index, SEASON, now] + sensor["nudge"]
    else:
        trails[index, SHOWN, now] = sensor["fit"] + sensor["sound_offset"]


@inlined_part
def blend(sensor: np.void, trails: np.ndarray, index: int, now: int) -> float:
    """The last reading, plus the weighted terms that `blends.blend_rows` describes."""
    anchor, gap, season = sensor["anchor"], sensor["gap"], trails[index, SEASON, now]
    if gap == 0:
        anchor[OWN], anchor[NUDGES] = trails[index, OWN, now] - season, 0.0
    anchor[NUDGES] = NUDGE_KEEP * anchor[NUDGES] + sensor["nudge"]
    weights, which = sensor["blends"], blend_for(gap)
    rest = anchor[READING] - anchor[SEASON]
    return anchor[READING] + (
        weights[which, 0] * (season - anchor[SEASON])
        + weights[which, 1] * (anchor[OWN] - rest)
        + weights[which, 2] * (anchor[RESTING] - rest)
        + weights[which, 3] * sensor["nudge"]
        + weights[which, 4] * (anchor[NUDGES] - sensor["nudge"])
        + weights[which, 5] * (trails[index, FIT, now] - anchor[FIT])
        + weights[which, 6] * (anchor[READING] - anchor[FIT] - anchor[OFFSET])
        + weights[which, 7] * anchor[OFFSET]
    )


@inlined_part
def weigh_correction(sensor: np.void, correction: float, own_error: float) -> float:
    """The part of the peers' correction to trust. Then learns how well it did, unless `own_error` is NaN."""
    trusted = correction * trust(sensor["helped"], sensor["moved"])
    if np.isnan(own_error):
        return trusted * trust(sensor["helped_apart"], sensor["moved_apart"]) if has_left(sensor) else trusted
    if sensor["gap"] == 0 and sensor["trusted"]:
        helped, moved = help_given(correction, own_error, SIZE_CLIP * sensor["unit"])
        sensor["helped"] += (helped - sensor["helped"]) * (1 / _TRUST)
        sensor["moved"] += (moved - sensor["moved"]) * (1 / _TRUST)
    elif sensor["gap"] == 0:
        helped, moved = help_given(trusted, own_error, SIZE_CLIP * sensor["unit"])
        sensor["helped_apart"] += (helped - sensor["helped_apart"]) * (1 / _TRUST_APART)
        sensor["moved_apart"] += (moved - sensor["moved_apart"]) * (1 / _TRUST_APART)
    return trusted


@inlined_part
def measure(sensor: np.void, reading: np.void, offset: float, error: float) -> None:
    """Observe the error, and the offset from the peers' level. Their usual sizes then learn."""
    least = 0.01 * sensor["unit"] + 1e-300
    usual, size = max(sensor["noise"], sensor["noise_now"], least), max(sensor["offset_size"], least)
    is_back = has_left(sensor) and abs(offset - sensor["offset_usual"]) < 2 * _AWAY * size
    sudden = error / usual if sensor["gap"] == 0 and not is_back else 0.0
    offset_now = sensor["offset_usual"] + clip(offset - sensor["offset_usual"], 2 * SIZE_CLIP * size)
    sensor["offset_now"] += (offset_now - sensor["offset_now"]) * 0.25
    sensor["offset"] += clip(offset - sensor["offset"], 4 * SIZE_CLIP * size) * (1 / 12)
    parted = (sensor["offset_now"] - sensor["offset_usual"]) / size
    reading["error"], reading["noise"] = sudden * usual, usual
    reading["departure"], reading["spread"], reading["span"] = parted * size, size, sensor["span"]
    reading["error_share"], reading["is_away"] = sensor["noise"] / sensor["unit"], abs(parted) > _AWAY
    reading["judged"] = sensor["level_weights"][3] != 0 and is_judged(sensor)
    sensor["strain"] = max(abs(sudden), abs(parted))
    if sensor["trusted"]:
        young = 1 / sensor["seen"]
        if sensor["gap"] == 0:
            seen = TO_DEVIATION * min(abs(sudden), SIZE_CLIP) * usual
            sensor["noise"] += (seen - sensor["noise"]) * max(young, 1 / 512)
            sensor["noise_now"] += (seen - sensor["noise_now"]) * (1 / 48)
        seen = TO_DEVIATION * min(abs(parted), SIZE_CLIP) * size
        sensor["offset_size"] += (seen - sensor["offset_size"]) * max(min(2 * young, 1.0), 1 / 1024)
        sensor["offset_usual"] += clip(parted, 2.0) * size * (1 / 512)


@inlined_part
def remember(sensor: np.void, trails: np.ndarray, index: int, now: int, flags: int, lone: bool) -> None:
    """Close the tick. `lone` says that the reading was strange, and that no peer had foretold it."""
    reading, season, anchor = trails[index, READING, now], trails[index, SEASON, now], sensor["anchor"]
    sensor["nudges"] = NUDGE_KEEP * sensor["nudges"] + sensor["nudge"]
    trails[index, NUDGES, now] = sensor["nudges"]
    if not sensor["trusted"]:
        trails[index, SURPRISE, now] = 0.0  # nothing is learned from a stand-in
    if sensor["seen"] == 0:
        return
    if np.isnan(reading):
        sensor["gap"] += 1
        sensor["stand_in"] = sensor["estimate"] - season
        return
    if sensor["unit"] == 0:
        sensor["seen"] = min(
            sensor["seen"], 8
        )  # its sizes are yet to be learned, however long it has been flat
    young = 1 / sensor["seen"]
    # A count that has always been 0 must still be free to learn from a 1.
    most = SIZE_CLIP * max(sensor["unit"], 0.5 * (flags & COUNT)) if sensor["unit"] > 0 else np.inf
    widest = max(most, SIZE_CLIP * sensor["span"])
    if sensor["trusted"]:
        surprise, away = (
            min(abs(trails[index, SURPRISE, now]), most),
            clip(reading - sensor["centre"], widest),
        )
        sensor["unit"] += (TO_DEVIATION * surprise - sensor["unit"]) * max(young, 1 / 512)
        sensor["centre"] += away * max(young, 1 / 1024)
        sensor["span"] += (TO_DEVIATION * abs(away) - sensor["span"]) * max(young, 1 / 1024)
        sensor["stand_in"] = reading - season
        sensor["stillness"] += ((reading == anchor[READING]) - sensor["stillness"]) * max(young, 1 / 1024)
    elif sensor["selected"]:
        sensor["stand_in"] = sensor["fit"] + sensor["sound_offset"] - season
    sensor["resting"] += clip(reading - season - sensor["resting"], widest) * max(young, 1 / 200)
    trails[index, RESTING, now], trails[index, OFFSET, now] = sensor["resting"], sensor["offset"]
    anchor[READING], anchor[SEASON], anchor[RESTING] = reading, season, sensor["resting"]
    anchor[FIT], anchor[OFFSET], sensor["gap"] = sensor["fit"], sensor["offset"], 0
    if (lone or has_left(sensor)) and sensor["trusted"]:
        # Neither lagged predictors nor the next refit are to see a reading that only this sensor had.
        trails[index, SHOWN, now], trails[index, SURPRISE, now] = sensor["estimate"], 0.0
        sensor["stand_in"] = sensor["estimate"] - season
    elif sensor["trusted"]:
        sensor["sound_offset"] = sensor["offset"]
