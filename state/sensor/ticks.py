"""The loop over a block's ticks: expect, compare, learn."""

import numpy as np

from state.jit import clip, kernel, part
from state.records import COUNT, METER, STRANGE, STUCK
from state.sensor.detectors import ratio_of, strongest
from state.sensor.episodes import begin, end, follow
from state.sensor.habits import LARGEST, least_noise, note_reading, signal_of
from state.sensor.layout import EPOCH, FEATURES, GAP, LOW, REPEATS, STUCK_KIND, SURPRISE
from state.sensor.predictor import YOUNG_GATE, coast, learn, predict, refit_weights, strangeness, widening
from state.sensor.seasons import foresee, learn_profiles, weigh_profiles
from state.sensor.thresholds import learn_thresholds

# The rows of `marks`, the float32 outputs.
WIDTH, SCORE, SEASON = range(3)
# One tick may end a silence, end an episode and begin another.
MOST_EVENTS = 4
# No reading is judged before this many have been seen.
_FIRST_READINGS = 8
# After this many ticks in a row on one side, an episode may be a shift.
_STREAK = 3
# The score of each reading of a stuck sensor.
_STUCK_SCORE = 2.0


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
    """Run from `start` until `stop`, or `events` is full. Returns the place reached and the events' count.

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
        value, step = values[place], predictor["ticks"] & (EPOCH - 1)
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
                ratio_of(hot["watch"], GAP, habits["gap"], predictor["ticks"])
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
    hot["watch"]["recent"][hot["predictor"]["ticks"] % EPOCH] = 0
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
    tick, least = predictor["ticks"], least_noise(habits, value)
    if habits["repeats"] and value != habits["last"]:
        ratio_of(watch, REPEATS, habits["repeats"] + 1.0, tick)
    note_reading(habits, value)
    if np.isnan(signal):
        return 0.0
    if episode["open"] and episode["kind"] == STUCK_KIND:
        if habits["repeats"]:
            episode["last"], episode["score"] = (
                hot["age"],
                (habits["repeats"] + 1) / watch["thresholds"][REPEATS],
            )
        else:
            end(hot)
        coast(predictor, foreseen)
        return _STUCK_SCORE
    error, rest, gate = signal - foreseen, signal - predictor["season"][tick & (EPOCH - 1)], np.inf
    score = strangeness(predictor, error, rest, least)
    if predictor["seen"] >= _FIRST_READINGS:
        # A spell of noise widens what counts as usual, by half; a calm spell does not narrow it.
        noise = max(
            stretch * max(predictor["noise"], 0.5 * (predictor["noise"] + predictor["noise_now"])), least
        )
        gate = noise * min(max(watch["thresholds"][SURPRISE], 4.0), YOUNG_GATE)
        detector, ratio, change = strongest(hot, signal, error, noise, least, gate)
        if ratio >= 1 and detector <= LOW and abs(error) > 4 * noise:
            gate = min(gate, 0.9 * abs(error))
        if change != 0 and (change * limits["direction"] < 0 or abs(change) < limits["smallest_change"]):
            ratio = 0.0
        if follow(hot, detector, ratio, value, error, rest, least):
            foreseen = predict(predictor)
    learn(predictor, signal, foreseen, least, gate, watch["streak"] > _STREAK)
    return score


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
    if hot["predictor"]["ticks"] <= cold["settled_at"]:
        # Sizes from before the profile was learned are too large, and would set the first thresholds low.
        hot["predictor"]["sized"] = 2
    learn_thresholds(hot, cold, limits["rate"])
    if cold["bins"][0]:
        weigh_profiles(hot, cold, work)
        learn_profiles(hot, cold, profile, hot["age"] - EPOCH, changes, places)
        foresee(hot, cold, profile, hot["age"], changes, places)
