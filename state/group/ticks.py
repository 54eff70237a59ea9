"""The loop over a group's ticks: estimate each sensor from its peers, then see who has left them."""

import numpy as np

from state.bands import adapt_reach
from state.group.breaks import watch_for_breaks
from state.group.layout import (
    CROWD_SHOWN,
    CROWD_SURPRISE,
    EPOCH,
    FIT,
    LEAD,
    NUDGES,
    OFFSET,
    OWN,
    PARTED,
    PEERS,
    READING,
    RESTING,
    SEASON,
    SHOWN,
    SUDDEN,
    SURPRISE,
)
from state.jit import clip, kernel, part
from state.records import EXPLAINED, METER, STRANGE, STUCK

# Each tick keeps this share of the peers' earlier nudges.
NUDGE_KEEP = 0.97
# A surprise of this many deviations reaches a sensor's fill only if another of its peers shows one of _ECHO.
_DOUBT, _ECHO = 6.0, 2.5
# Sizes learn from at most this many of themselves.
_SIZE_CLIP = 8.0
_TO_DEVIATION = 1.2533


@kernel
def run_ticks(
    sensors: np.ndarray,
    trails: np.ndarray,
    limits: np.ndarray,
    tracks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    events: np.ndarray,
    tick: int,
    start: int,
    stop: int,
) -> int:
    """Run places `start` to `stop` of the tracks, all in one epoch, from `tick`. Returns the events' count.

    `tracks` are the value, expectation, width, score, season and flags, a row for each sensor. They are changed
    in place. `limits` has a row for each member; the other sensors are guests. `trails` has one row more than
    there are sensors, all zeros, at which unused predictors point.
    """
    values, expectations, widths, scores, seasons, flags = tracks
    count, found = len(sensors), 0
    sizes, ratios = np.zeros((count + 1, 2)), np.zeros((len(limits), 3))
    for place in range(start, stop):
        now, doubts = LEAD + (tick + place - start) % EPOCH, False
        crowd_surprise, crowd_shown = 0.0, 0.0
        for index in range(count):
            sensor = sensors[index]
            value, own = values[index, place], expectations[index, place]
            _show(sensor, trails, index, now, value, own, seasons[index, place], flags[index, place])
            size = trails[index, SURPRISE, now] / sensor["unit"] if sensor["unit"] > 0 else 0.0
            doubted = abs(size) > _DOUBT or flags[index, place] & STRANGE != 0
            sizes[index, 0], sizes[index, 1], doubts = abs(size), doubted, doubts or doubted
            height = (
                (trails[index, SHOWN, now] - sensor["centre"]) / sensor["span"] if sensor["span"] > 0 else 0.0
            )
            trails[index, CROWD_SURPRISE, now], trails[index, CROWD_SHOWN, now] = (
                clip(size, 3.0),
                clip(height, 4.0),
            )
            crowd_surprise += trails[index, CROWD_SURPRISE, now]
            crowd_shown += trails[index, CROWD_SHOWN, now]
        alarmed = False
        for index in range(len(limits)):
            sensor = sensors[index]
            trails[index, CROWD_SURPRISE, now] = (crowd_surprise - trails[index, CROWD_SURPRISE, now]) / count
            trails[index, CROWD_SHOWN, now] = (crowd_shown - trails[index, CROWD_SHOWN, now]) / count
            if sensor["seen"] == 0:
                continue
            _regress(sensor, trails, index, now)
            if doubts:
                _discount_lone_peers(sensors, trails, sizes, index, now)
            estimate = _blend(sensor, trails, index, now)
            if (
                flags[index, place] & STUCK
                or not sensor["selected"]
                or (flags[index, place] & METER and sensor["gap"])
            ):
                estimate = trails[index, OWN, now]
            else:
                widths[index, place] *= sensor["reach"]
            error = trails[index, READING, now] - estimate
            if sensor["gap"] == 0 and not np.isnan(error):
                sensor["reach"] = adapt_reach(sensor["reach"], abs(error) <= widths[index, place])
            expectations[index, place] += estimate - trails[index, OWN, now]
            sensor["estimate"] = estimate
            sudden, parted = _measure(sensor, trails, index, now, error)
            ratios[index, SUDDEN], ratios[index, PARTED] = sudden, parted
            stretch = (now - LEAD) // 16
            sensor["peaks"][stretch, SUDDEN] = max(sensor["peaks"][stretch, SUDDEN], abs(sudden))
            sensor["peaks"][stretch, PARTED] = max(sensor["peaks"][stretch, PARTED], abs(parted))
            alarmed |= (
                abs(sudden) > sensor["thresholds"][SUDDEN]
                or abs(parted) > sensor["thresholds"][PARTED]
                or sensor["episode"]["open"] != 0
            )
            if sizes[index, 1] and abs(error) < 0.5 * abs(
                trails[index, READING, now] - trails[index, OWN, now]
            ):
                flags[index, place] |= EXPLAINED
            scores[index, place] = np.sqrt(
                scores[index, place] ** 2 + TUNE[0] * sudden**2 + TUNE[1] * parted**2
            )
        if alarmed:
            found = watch_for_breaks(
                sensors, limits, ratios, tracks, events, found, place, tick + place - start
            )
        for index in range(count):
            lone = index < len(limits) and sizes[index, 1] > 0 and not flags[index, place] & EXPLAINED
            _remember(
                sensors[index],
                trails,
                index,
                now,
                lone and flags[index, place] & STRANGE != 0,
                index >= len(limits),
            )
    return found


TUNE = np.array([0.0, 0.0])


@part
def _show(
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
    if sensor["seen"] == 0 and not np.isnan(own):
        sensor["origin"] = own
        sensor["centre"], sensor["stand_in"], sensor["resting"] = 0.0, -season, -season
    base = own - season if flags & METER else sensor["origin"]
    reading = clip(value - base, 1e30) if not np.isnan(value - own) else np.nan
    trails[index, READING, now], trails[index, SEASON, now] = reading, season
    trails[index, OWN, now] = own - base
    broken = sensor["episode"]["open"] != 0 or flags & STUCK != 0
    sensor["trusted"] = not (np.isnan(reading) or broken)
    trails[index, SHOWN, now] = reading if sensor["trusted"] else sensor["stand_in"] + season
    trails[index, SURPRISE, now] = reading - (own - base) if sensor["trusted"] else 0.0
    sensor["seen"] += not np.isnan(reading)


@part
def _regress(sensor: np.void, trails: np.ndarray, index: int, now: int) -> None:
    surprise_weights, level_weights = sensor["surprise_weights"], sensor["level_weights"]
    nudge = surprise_weights[0] * trails[index, CROWD_SURPRISE, now]
    fit = level_weights[0] + level_weights[1] * trails[index, SEASON, now]
    fit += level_weights[2] * trails[index, CROWD_SHOWN, now]
    peers, lags = sensor["peers"], sensor["lags"]
    for slot in range(PEERS):
        nudge += (
            surprise_weights[1 + slot]
            * trails[np.uint32(peers[0, slot]), SURPRISE, np.uint32(now - lags[0, slot])]
        )
        fit += (
            level_weights[3 + slot] * trails[np.uint32(peers[1, slot]), SHOWN, np.uint32(now - lags[1, slot])]
        )
    sensor["nudge"], trails[index, FIT, now] = nudge, fit


@part
def _discount_lone_peers(
    sensors: np.ndarray, trails: np.ndarray, sizes: np.ndarray, index: int, now: int
) -> None:
    """Take back the pull of a peer whose surprise no other peer shares.

    The sensor's own reading has no say in this, or its expectation would depend on it.
    """
    sensor = sensors[index]
    peers, lags = sensor["peers"], sensor["lags"]
    for kind in range(2):
        for slot in range(PEERS):
            peer = peers[kind, slot]
            if not sizes[peer, 1] or lags[kind, slot]:
                continue
            shared = False
            for other in peers.flat:
                shared |= other != peer and sizes[other, 0] > max(_ECHO, 0.05 * sizes[peer, 0])
            if shared:
                continue
            excess = trails[peer, SURPRISE, now] - clip(
                trails[peer, SURPRISE, now], _ECHO * sensors[peer]["unit"]
            )
            if kind == 0:
                sensor["nudge"] -= sensor["surprise_weights"][1 + slot] * excess
            else:
                trails[index, FIT, now] -= sensor["level_weights"][3 + slot] * excess


@part
def _blend(sensor: np.void, trails: np.ndarray, index: int, now: int) -> float:
    """The last reading, plus the weighted terms that `learning.blend_rows` describes."""
    anchor, gap, season = sensor["anchor"], sensor["gap"], trails[index, SEASON, now]
    if gap == 0:
        anchor[OWN], anchor[NUDGES] = trails[index, OWN, now] - season, 0.0
    anchor[NUDGES] = NUDGE_KEEP * anchor[NUDGES] + sensor["nudge"]
    weights, rest = sensor["blends"][(gap > 0) + (gap > 3) + (gap > 11)], anchor[READING] - anchor[SEASON]
    return anchor[READING] + (
        weights[0] * (season - anchor[SEASON])
        + weights[1] * (anchor[OWN] - rest)
        + weights[2] * (anchor[RESTING] - rest)
        + weights[3] * sensor["nudge"]
        + weights[4] * (anchor[NUDGES] - sensor["nudge"])
        + weights[5] * (trails[index, FIT, now] - anchor[FIT])
        + weights[6] * (anchor[READING] - anchor[FIT] - anchor[OFFSET])
        + weights[7] * anchor[OFFSET]
    )


@part
def _measure(sensor: np.void, trails: np.ndarray, index: int, now: int, error: float) -> tuple[float, float]:
    """The error and the offset from the peers' level, each in its own deviations, which then learn from them."""
    if np.isnan(error) or not sensor["selected"]:
        return 0.0, 0.0
    offset = trails[index, READING, now] - trails[index, FIT, now]
    usual = max(sensor["noise"], sensor["noise_now"], 0.01 * sensor["unit"], 1e-300)
    sudden = error / usual if sensor["gap"] == 0 else 0.0
    size = max(sensor["offset_size"], 0.01 * sensor["unit"], 1e-300)
    sensor["offset_now"] += (
        sensor["offset_usual"]
        + clip(offset - sensor["offset_usual"], 2 * _SIZE_CLIP * size)
        - sensor["offset_now"]
    ) * 0.25
    sensor["offset"] += clip(offset - sensor["offset"], 4 * _SIZE_CLIP * size) * (1 / 12)
    parted = (sensor["offset_now"] - sensor["offset_usual"]) / size
    if sensor["trusted"]:
        seen = _TO_DEVIATION * min(abs(sudden), _SIZE_CLIP) * usual
        if sensor["gap"] == 0:
            sensor["noise"] += (seen - sensor["noise"]) * max(1 / sensor["seen"], 1 / 512)
            sensor["noise_now"] += (seen - sensor["noise_now"]) * (1 / 48)
        sensor["offset_size"] += (
            _TO_DEVIATION * min(abs(parted), _SIZE_CLIP) * size - sensor["offset_size"]
        ) * max(2 / (sensor["seen"] + 1), 1 / 1024)
        sensor["offset_usual"] += clip(parted, 2.0) * size * (1 / 512)
    return sudden, parted


@part
def _remember(sensor: np.void, trails: np.ndarray, index: int, now: int, lone: bool, guest: bool) -> None:
    reading, season, anchor = trails[index, READING, now], trails[index, SEASON, now], sensor["anchor"]
    sensor["nudges"] = NUDGE_KEEP * sensor["nudges"] + sensor["nudge"]
    trails[index, NUDGES, now] = sensor["nudges"]
    if sensor["seen"] == 0:
        return
    estimate = trails[index, OWN, now] if guest else sensor["estimate"]
    if np.isnan(reading):
        sensor["gap"] += 1
        sensor["stand_in"] = estimate - season if not np.isnan(estimate) else sensor["stand_in"]
        return
    young, most = 1 / sensor["seen"], _SIZE_CLIP * sensor["unit"] if sensor["unit"] > 0 else np.inf
    if sensor["trusted"]:
        surprise = min(abs(trails[index, SURPRISE, now]), most)
        sensor["unit"] += (_TO_DEVIATION * surprise - sensor["unit"]) * max(young, 1 / 512)
        away = clip(reading - sensor["centre"], max(most, _SIZE_CLIP * sensor["span"]))
        sensor["centre"] += away * max(young, 1 / 1024)
        sensor["span"] += (_TO_DEVIATION * abs(away) - sensor["span"]) * max(young, 1 / 1024)
        sensor["stand_in"] = reading - season
    elif not guest and sensor["selected"]:
        sensor["stand_in"] = trails[index, FIT, now] + sensor["episode"]["offset"] - season
    sensor["resting"] += clip(
        reading - season - sensor["resting"], max(most, _SIZE_CLIP * sensor["span"])
    ) * max(young, 1 / 200)
    trails[index, RESTING, now], trails[index, OFFSET, now] = sensor["resting"], sensor["offset"]
    anchor[READING], anchor[SEASON], anchor[RESTING] = reading, season, sensor["resting"]
    anchor[FIT], anchor[OFFSET], sensor["gap"] = trails[index, FIT, now], sensor["offset"], 0
    if lone:
        # Neither lagged predictors nor the next refit are to see a reading that only this sensor had.
        trails[index, SHOWN, now], trails[index, SURPRISE, now] = estimate, 0.0
        sensor["stand_in"] = estimate - season
    elif not sensor["episode"]["open"] and sensor["trusted"]:
        sensor["episode"]["offset"] = sensor["offset"]
