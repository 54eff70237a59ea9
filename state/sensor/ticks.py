"""The loop over a block's ticks: expect, compare, learn."""

import numpy as np

from state.jit import clip, kernel, part
from state.records import COUNT, METER, STRANGE, STUCK
from state.sensor.detectors import climb_tree, learn_thresholds, rate, watch_variance
from state.sensor.episodes import begin, end, has_ended, note_peak
from state.sensor.habits import LARGEST, least_noise, note_reading, signal_of
from state.sensor.layout import EPOCH, FEATURES, GAP, HIGH, LOW, REPEATS, STUCK_KIND, SURPRISE
from state.sensor.predictor import YOUNG_GATE, coast, learn, predict, refit_weights, widening
from state.sensor.seasons import foresee, learn_profiles, weigh_profiles

# The rows of `marks`, the float32 outputs.
WIDTH, SCORE, SEASON = range(3)
# One tick may end a silence, end an episode and begin another.
MOST_EVENTS = 4


@kernel
def run_ticks(
    hots: np.ndarray,
    colds: np.ndarray,
    profile: np.ndarray,
    changes: np.ndarray,
    rules: np.ndarray,
    values: np.ndarray,
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    events: np.ndarray,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Run from `start` until `stop`, or until `events` is full. Returns the place reached and the events' count.

    `outputs` are the expectations, the signals, the marks and the flags. The cold state is touched only at an
    epoch's end.
    """
    expectations, signals, marks, flags = outputs
    hot, limits, count = hots[0], rules[0], 0
    habits, predictor, episode, silence = hot["habits"], hot["predictor"], hot["episode"], hot["silence"]
    work, places = np.empty((FEATURES + 1, FEATURES + 1)), np.empty((2, EPOCH))
    for place in range(start, stop):
        if count + MOST_EVENTS > len(events):
            return place, count
        value, step = values[place], predictor["ticks"] % EPOCH
        foreseen = predict(predictor)
        expected = foreseen + (habits["last"] if habits["meter"] else habits["origin"])
        stuck = episode["open"] and episode["kind"] == STUCK_KIND
        expectations[place] = np.nan if habits["readings"] == 0 else habits["last"] if stuck else expected
        stretch = predictor["shape"][step] * widening(predictor)
        marks[WIDTH, place] = predictor["reach"] * predictor["noise_now"] * stretch
        marks[SEASON, place], marks[SCORE, place] = predictor["season"][step], 0.0
        flags[place] = COUNT * (not (habits["fractional"] or habits["negative"])) + METER * habits["meter"]
        was_open, was_silent, signal = episode["open"], silence["open"], np.nan
        if np.isnan(value):
            _miss(hot, expected)
        else:
            value = clip(value, LARGEST)
            if habits["readings"] == 0:
                habits["origin"], habits["last"] = value, value
            if habits["gap"] and habits["readings"]:
                rate(hot["watch"], GAP, habits["gap"], predictor["ticks"])
            signal, silence["open"] = signal_of(habits, value), 0
            marks[SCORE, place] = _read(hot, limits, value, signal, foreseen, stretch)
            stuck = episode["open"] and episode["kind"] == STUCK_KIND
            flags[place] += STUCK * stuck + STRANGE * (episode["open"] and episode["last"] == hot["age"])
        if np.isnan(signal):
            coast(predictor, foreseen)
        signals[place] = signal
        if silence["open"] != was_silent:
            events[count], count = silence, count + 1
        if episode["open"] != was_open:
            events[count], count = episode, count + 1
        hot["age"] += 1
        if step == EPOCH - 1:
            _refit(hot, colds[0], profile, changes, limits, work, places)
    return stop, count


@part
def _miss(hot: np.void, expected: float) -> None:
    habits, silence = hot["habits"], hot["silence"]
    habits["gap"] += 1
    if habits["meter"]:
        habits["last"] = max(expected, habits["last"])
    ratio = habits["gap"] / hot["watch"]["thresholds"][GAP]
    if silence["open"]:
        silence["last"], silence["score"] = hot["age"], max(ratio, silence["score"])
    elif ratio >= 1 and habits["readings"]:
        begin(hot, silence, GAP, ratio, np.nan, expected)


@part
def _read(
    hot: np.void, limits: np.void, value: float, signal: float, foreseen: float, stretch: float
) -> float:
    """Judge a reading and learn from it, unless its signal is NaN. Returns its score."""
    habits, predictor, watch, episode = hot["habits"], hot["predictor"], hot["watch"], hot["episode"]
    tick, least, tune = predictor["ticks"], least_noise(habits, value), limits["tune"]
    if value != habits["last"] and habits["repeats"]:
        rate(watch, REPEATS, habits["repeats"] + 1.0, tick)
    note_reading(habits, value)
    if np.isnan(signal):
        return 0.0
    if episode["open"] and episode["kind"] == STUCK_KIND:
        if habits["repeats"]:
            episode["last"] = hot["age"]
            episode["score"] = (habits["repeats"] + 1) / watch["thresholds"][REPEATS]
        else:
            end(hot)
        coast(predictor, foreseen)
        return tune[12]
    error, rest = signal - foreseen, signal - predictor["season"][tick % EPOCH]
    noise = max(
        stretch
        * max(
            predictor["noise"], predictor["noise"] + tune[7] * (predictor["noise_now"] - predictor["noise"])
        ),
        least,
    )
    spread = max(predictor["spread"] * predictor["shape"][tick % EPOCH], least)
    departure, height = (
        (rest - predictor["slow"]) / spread,
        (signal - predictor["centre"]) / max(predictor["span"], least),
    )
    if predictor["seen"] < 8:
        learn(predictor, signal, foreseen, least, np.inf)
        return 0.0
    gate = noise * min(max(watch["thresholds"][SURPRISE], 4.0), YOUNG_GATE)

    surprise = rate(watch, SURPRISE, abs(error) / noise, tick)
    detector, ratio, change = SURPRISE, surprise * (abs(error) > 4 * least), error
    node, burst = climb_tree(
        watch,
        departure
        if abs(departure) <= tune[8]
        else np.sign(departure) * min(np.sqrt(abs(departure) * tune[8]), tune[28] * tune[8]),
        tick,
    )
    if abs(burst) > ratio and burst * departure > 0:
        detector, ratio, change = node, abs(burst), rest - predictor["slow"]
    side = HIGH if height > 0 else LOW
    extreme = rate(watch, side, abs(signal - predictor["centre"]), tick)
    creep = (
        abs(signal - predictor["centre"])
        + tune[29] * max(predictor["span"] - tune[30] * predictor["spread"], 0.0)
        + tune[31] * predictor["spread"] / predictor["seen"]
    )
    if creep > abs(signal - predictor["centre"]) and extreme < 1.5:
        watch["thresholds"][side] = max(watch["thresholds"][side], creep)
    if extreme > max(ratio, 1.0) and ratio > tune[9] and abs(signal - predictor["centre"]) > 4 * least:
        detector, ratio, change = side, extreme, error
    band, variance = watch_variance(
        watch, min(abs(rest - watch["previous"]), gate) / predictor["shape"][tick % EPOCH], least, tick
    )
    watch["previous"] = rest
    if variance > max(ratio, 1.0):
        detector, ratio, change = band, variance, 0.0
    repeats = (habits["repeats"] + 1) / watch["thresholds"][REPEATS]
    if repeats >= 1 and habits["changes"] >= 64:
        detector, ratio, change = REPEATS, repeats, 0.0
    elif change != 0 and (change * limits["direction"] < 0 or abs(change) < limits["smallest_change"]):
        ratio = 0.0

    watch["guard"] *= 1 - 1 / tune[11]
    watch["fatigue"] *= 1 - 1 / tune[14]
    if episode["open"]:
        if detector == REPEATS:
            episode["kind"], episode["value"], episode["last"] = STUCK_KIND, value, hot["age"]
        elif ratio >= 1:
            note_peak(hot, episode, ratio, value, value - error)
        if has_ended(hot, abs(rest - episode["level"]) > tune[13] * spread, rest):
            watch["fatigue"] += 1 + (episode["last"] > episode["start"])
            watch["guard"] = (
                max(watch["guard"], tune[10] * episode["score"] - 1) if watch["fatigue"] > tune[0] else 0.0
            )
            watch["guard"] = min(watch["guard"], tune[19])
            end(hot)
            foreseen = predict(predictor)
    elif ratio >= 1 + max(watch["guard"], 0.0) or detector == REPEATS:
        begin(hot, episode, detector, ratio, value, value - error)
    learn(predictor, signal, foreseen, least, gate)
    return np.sqrt((tune[15] * error / noise) ** 2 + (tune[16] * departure) ** 2 + (tune[17] * height) ** 2)


@part
def _refit(
    hot: np.void,
    cold: np.void,
    profile: np.ndarray,
    changes: np.ndarray,
    limits: np.void,
    work: np.ndarray,
    places: np.ndarray,
) -> None:
    refit_weights(hot["predictor"], cold["sums"], work)
    learn_thresholds(hot, cold, limits)
    if cold["bins"][0]:
        weigh_profiles(hot, cold, work)
        learn_profiles(hot, cold, profile, hot["age"] - EPOCH, changes, places)
        foresee(hot, cold, profile, hot["age"], changes, places)
