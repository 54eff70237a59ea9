"""The next tick's signal: its season, plus a regression on the residual's last values and running means.

The regression is of the *change* from the last value, so with all weights zero the last value is repeated.
"""

import numpy as np

from state.bands import SIZE_CLIP, TO_DEVIATION, adapt_reach
from state.detectors.thresholds import EPOCH
from state.jit import clip, inlined_part, part
from state.rls import accumulate, solve
from state.sensor.layout import FEATURES

# Memories in ticks. Three running means stand in for a long autoregression.
_FAST, _MIDDLE, SLOW = 3.0, 12.0, 128.0
_NOISE_NOW, _NOISE, SPREAD, _CENTRE = 24.0, 512.0, 1024.0, 4096.0
_WEIGHTS, _EXTREMES = 3000.0, 40_000.0
_SEASON_CLIP = 5.0
# The score's yardsticks remember this many ticks, and learn from at most this many of themselves. Being mean
# squares, they discount a sensor that often spikes.
_POWER, _POWER_CLIP = 12_000.0, 20.0
# The regression gives errors beyond this many deviations no further pull.
_ROW_CLIP = 8.0
# The regression is drawn to zero as by this many rows of one deviation.
_PRIOR_ROWS = 4.0
# An expectation stays within this share of the sensor's range from that range, or from the last reading.
_ROOM = 0.25
# How far a sensor roams is learned from at most this many of itself.
_ROAM_CLIP = 4.0
# Rows are float32, and their squares must fit.
_LARGEST_ROW = 1e9
# A larger gate protects warm-up less from a wild reading; a smaller one slows it on spiky streams.
YOUNG_GATE = 50.0


@inlined_part
def season_now(predictor: np.void) -> float:
    return predictor["gain"] * predictor["season"][predictor["ticks"] & (EPOCH - 1)]


@part
def predict(predictor: np.void) -> float:
    season, features = season_now(predictor), predictor["features"]
    features[0] = predictor["lag1"] - predictor["lag2"]
    features[1] = predictor["lag1"] - predictor["fast"]
    features[2] = predictor["fast"] - predictor["middle"]
    features[3] = predictor["middle"] - predictor["slow"]
    # These two can take back a season's noise, but must leave its sharp peaks alone.
    features[4] = clip(season - predictor["season_lag"], _SEASON_CLIP * predictor["spread"])
    features[5] = clip(season - predictor["season_slow"], _SEASON_CLIP * predictor["spread"])
    change = 0.0
    for feature in range(FEATURES):
        change += predictor["weights"][feature] * features[feature]
    predictor["unbounded"] = season + predictor["lag1"] + change
    # A regression can be wrong without limit where its features are new to it.
    last, highest, lowest = (
        predictor["lag1"] + predictor["season_lag"],
        predictor["highest"],
        predictor["lowest"],
    )
    room, centre = _ROOM * (highest - lowest), predictor["centre"]
    return min(
        max(predictor["unbounded"], min(last, centre + lowest) - room),
        max(last, centre + highest) + room,
    )


@inlined_part
def widening(predictor: np.void) -> float:
    """How much larger the error is after the present gap than after a reading."""
    if predictor["gap"] == 0 or not predictor["noise"] > 0:
        return 1.0
    return min(np.sqrt(predictor["gap"] + 1.0), max(1.0, 1.2 * predictor["spread"] / predictor["noise"]))


@inlined_part
def strangeness(predictor: np.void, error: float, residual: float, least: float, learns: bool) -> float:
    """A reading's score: its error and its distance from the usual level, each in long-run deviations."""
    count, predictor["scored"] = predictor["scored"], predictor["scored"] + learns
    if count == 0:
        predictor["home"] = residual
        return 0.0
    away, pace = residual - predictor["home"], max(1 / count, 1 / _POWER) * learns
    error_unit = max(predictor["error_power"], least * least)
    residual_unit = max(predictor["residual_power"], least * least)
    surprise, distance = error * error / error_unit, away * away / residual_unit
    most = _POWER_CLIP**2 if count > 3 else np.inf
    predictor["error_power"] += (min(error * error, most * error_unit) - predictor["error_power"]) * pace
    predictor["residual_power"] += (
        min(away * away, most * residual_unit) - predictor["residual_power"]
    ) * pace
    predictor["home"] += (away if distance <= most else away * np.sqrt(most / distance)) * pace
    return min(np.sqrt(surprise + distance), 1e15) if count > 3 else 0.0


@part
def coast(predictor: np.void, expected: float) -> None:
    """Pass a tick with nothing to learn from."""
    place = predictor["ticks"] & (EPOCH - 1)
    predictor["signal"][place], predictor["errors"][place] = np.nan, np.nan
    for row in range(FEATURES + 1):
        predictor["rows"][row, place] = 0
    # Fed its own output, a regression may run away.
    room = max(4 * predictor["spread"], abs(predictor["lag1"] - predictor["slow"]))
    residual = predictor["slow"] + clip(expected - season_now(predictor) - predictor["slow"], room)
    predictor["gap"] += 1
    _step(predictor, residual)


@inlined_part
def learn(
    predictor: np.void, signal: float, expected: float, reading: np.void, away: bool, noisy: bool
) -> None:
    """Take in a reading. An error beyond its gate is a jump, believed only if the next reading agrees.

    While the sensor is `away` on a suspected change, or its variance is at fault, the usual sizes stay.
    """
    place, least, gate = predictor["ticks"] & (EPOCH - 1), reading["least"], reading["gate"]
    residual, error = signal - season_now(predictor), signal - expected
    # Profiles cannot learn through a gain that has made their noise another.
    scaled = (signal - predictor["shifted"]) / predictor["gain"]
    predictor["signal"][place] = scaled if 0.5 < predictor["gain"] < 2 else np.nan
    if predictor["seen"] == 0:
        move_level(predictor, residual)
        predictor["centre"], error = signal, 0.0
    predictor["seen"] += 1
    noise = max(predictor["noise"], least)
    fresh = (
        predictor["gap"] == 0 and predictor["jumped"] == 0 and predictor["seen"] > 3 and not (away or noisy)
    )
    missed = abs(signal - predictor["unbounded"])
    weight = 1 / max(noise, missed / _ROW_CLIP) if fresh and missed <= gate else 0.0
    for feature in range(FEATURES):
        predictor["rows"][feature, place] = clip(predictor["features"][feature] * weight, _LARGEST_ROW)
    predictor["rows"][FEATURES, place] = clip((residual - predictor["lag1"]) * weight, _LARGEST_ROW)
    predictor["errors"][place] = min(abs(error) * TO_DEVIATION / noise, SIZE_CLIP)
    residual = _believe(predictor, residual, error, gate)
    if away or noisy:
        predictor["errors"][place] = predictor["shape"][place]
    _learn_roaming(predictor, residual, least)
    if not away:
        _learn_sizes(predictor, signal, error, residual, least, noisy)
    predictor["gap"] = 0
    _step(predictor, residual)


@inlined_part
def _believe(predictor: np.void, residual: float, error: float, gate: float) -> float:
    """The residual to remember. When an excursion ends, so does its mark on the running means."""
    if predictor["jumped"] > 0:
        predictor["jumped"] += 1
        if abs(residual - predictor["before_lag"]) < min(gate, 0.5 * abs(residual - predictor["lag1"])):
            predictor["lag1"], predictor["jumped"] = predictor["before_lag"], 0
            predictor["fast"], predictor["middle"] = predictor["before_fast"], predictor["before_middle"]
        elif predictor["jumped"] > EPOCH or abs(error) <= 0.5 * gate:
            predictor["jumped"] = 0
    elif abs(error) > gate and abs(residual - predictor["slow"]) > 0.5 * abs(
        predictor["lag1"] - predictor["slow"]
    ):
        predictor["before_lag"], predictor["jumped"] = predictor["lag1"], 1
        predictor["before_fast"], predictor["before_middle"] = predictor["fast"], predictor["middle"]
        return residual - error + clip(error, min(gate, 3 * predictor["noise"]))
    return residual


@inlined_part
def _learn_roaming(predictor: np.void, residual: float, least: float) -> None:
    pace = max(1 / predictor["seen"], 1 / _CENTRE)
    away = clip(
        residual - predictor["usual"], _ROAM_CLIP * max(predictor["roam"], predictor["spread"], least)
    )
    predictor["usual"] = predictor["usual"] + away * pace if predictor["seen"] > 8 else predictor["slow"]
    predictor["roam"] += (TO_DEVIATION * abs(away) - predictor["roam"]) * pace


@inlined_part
def _learn_sizes(
    predictor: np.void, signal: float, error: float, residual: float, least: float, noisy: bool
) -> None:
    predictor["sized"] += 1
    young = 1 / predictor["sized"]
    # The first few readings set the sizes, and cannot be judged by them.
    most = SIZE_CLIP if predictor["seen"] > 3 else np.inf
    if predictor["gap"] == 0:
        size = abs(error) / predictor["shape"][predictor["ticks"] & (EPOCH - 1)]
        predictor["reach"] = adapt_reach(
            predictor["reach"], size <= predictor["reach"] * predictor["noise_now"]
        )
        size = min(TO_DEVIATION * size, most * max(predictor["noise"], predictor["noise_now"], least))
        predictor["noise_now"] += (size - predictor["noise_now"]) * max(young, 1 / _NOISE_NOW)
        predictor["noise"] += (size - predictor["noise"]) * max(young, 1 / _NOISE) * (not noisy)
    if noisy:
        return
    away = clip(residual - predictor["slow"], most * max(predictor["spread"], predictor["noise_now"], least))
    predictor["slow"] += away * max(young, 1 / SLOW)
    predictor["spread"] += (TO_DEVIATION * abs(away) - predictor["spread"]) * max(young, 1 / SPREAD)
    young = 1 / predictor["seen"]
    away = clip(signal - predictor["centre"], most * max(predictor["span"], least))
    predictor["centre"] += away * max(young, 1 / _CENTRE)
    predictor["span"] += (TO_DEVIATION * abs(away) - predictor["span"]) * max(young, 1 / _CENTRE)
    # A lone wild reading moves an extreme by a part of the range at most.
    height, room = signal - predictor["centre"], predictor["highest"] - predictor["lowest"] + least
    predictor["highest"] = max(
        predictor["highest"] * (1 - 1 / _EXTREMES), min(height, predictor["highest"] + room)
    )
    predictor["lowest"] = min(
        predictor["lowest"] * (1 - 1 / _EXTREMES), max(height, predictor["lowest"] - room)
    )


@inlined_part
def _step(predictor: np.void, residual: float) -> None:
    season = season_now(predictor)
    predictor["lag2"], predictor["lag1"] = predictor["lag1"], residual
    predictor["fast"] += (residual - predictor["fast"]) * (1 / _FAST)
    predictor["middle"] += (residual - predictor["middle"]) * (1 / _MIDDLE)
    predictor["season_lag"] = season
    predictor["season_slow"] += (season - predictor["season_slow"]) * (1 / SLOW)
    predictor["ticks"] += 1


@part
def move_level(predictor: np.void, residual: float) -> None:
    """Carry on as if the residual had long been at this level."""
    predictor["lag1"], predictor["lag2"], predictor["fast"] = residual, residual, residual
    predictor["middle"], predictor["slow"], predictor["jumped"] = residual, residual, 0


@part
def hand_to_level(predictor: np.void, amount: float) -> None:
    """The season has fallen by this amount at every phase, so every residual rises by it."""
    predictor["lag1"] += amount
    predictor["lag2"] += amount
    predictor["fast"] += amount
    predictor["middle"] += amount
    predictor["slow"] += amount
    predictor["before_lag"] += amount
    predictor["before_fast"] += amount
    predictor["before_middle"] += amount
    predictor["usual"] += amount
    predictor["home"] += amount
    predictor["season_lag"] -= amount
    predictor["season_slow"] -= amount


@part
def refit_weights(predictor: np.void, sums: np.ndarray, work: np.ndarray) -> None:
    memory = min(_WEIGHTS, max(2.0 * EPOCH, 0.7 * predictor["seen"]))
    accumulate(sums[:], predictor["rows"][:], 1 - EPOCH / (memory + EPOCH))
    # A feature that has so far been tiny beside the noise must not earn a huge weight by chance.
    for feature in range(FEATURES):
        sums[feature, feature] += _PRIOR_ROWS * EPOCH / (memory + EPOCH)
    left = solve(sums[:], 1e-4, predictor["weights"][:], work)
    # Shrink towards the last value by the gain that chance alone would give (James and Stein).
    gain = sums[FEATURES, FEATURES] - left
    trust = max(0.0, 1 - FEATURES * left / (memory * gain)) if gain > 0 else 0.0
    for feature in range(FEATURES):
        predictor["weights"][feature] *= trust
