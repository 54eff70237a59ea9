"""What a sensor does now and then: starting afresh, reviewing its periods, and relearning."""

from collections.abc import Callable, Sequence

import numpy as np

from state.detectors import SENSOR_PANEL
from state.detectors.thresholds import EPOCH, Kin
from state.jit import kernel
from state.sensor.habits import looks_like_meter, resolution_of
from state.sensor.learner import HISTORY, Cold, new_cold, new_hot
from state.sensor.periods import find_periods, tame
from state.sensor.rhythm import find_rhythm
from state.sensor.seasons import TELLING, bins_for

# After this many ticks, a sensor starts afresh if one of its first readings was this far beyond the others.
TRIAL, _WILD = 16, 100.0
_EARLY_SEARCHES = (128, 256, 512, 768, 1024, 2048, 3072, 4096)
_SEARCH_EVERY = 8192
# While its profile has this weight, a period is only sharpened at these ages, and then at this interval.
_SETTLED, _SURE_SEARCHES, _RARELY = 0.8, (256, 512, 1024, 2048, 4096), 32_768
# A period that is sharpened by less than this share is not worth relearning for.
_SAME_PERIOD = 5e-4
# A rhythm is looked for at these ages too. One within this factor of the known one is no news.
_RHYTHM_SEARCHES, _SAME_RHYTHM = (1024, 2048, 4096), 1.6
# A longer cycle that keeps time is left to its profile, which sees an odd stretch far sooner.
_LONGEST_RHYTHM = 256
# Periods of less weight than this change no error, so the longer tails are kept.
_IDLE = 0.15
# Periods that leave more than this share of the residual are no reason to forget the tails, unless those
# differ.
_EXPLAINS = 0.8
# New periods that leave this many times the residual of settled ones are a mistake of the search.
_FAR_WORSE = 3.0
_inherit = SENSOR_PANEL.inherit


def next_search(age: int) -> int:
    for due in _EARLY_SEARCHES:
        if due > age:
            return due
    return (age // _SEARCH_EVERY + 1) * _SEARCH_EVERY


def end_trial(hot: np.ndarray, signal: np.ndarray) -> None:
    """The first readings set the origin and the sizes unchecked, so a wild one among them is undone here."""
    known = [value for value in signal.tolist() if value == value]
    if len(known) < TRIAL // 2:
        return
    middle = sorted(known)[len(known) // 2]
    distances = [abs(value - middle) for value in known]
    if max(distances[:5]) > _WILD * sorted(distances)[-3]:
        habits, fresh = hot[0]["habits"], new_hot()
        origin = habits["last"] if distances[-1] < max(distances) / _WILD else habits["origin"] + middle
        habits["origin"], habits["last"] = origin, origin
        fresh["predictor"]["ticks"], fresh["predictor"]["signal"], signal[:] = TRIAL, np.nan, np.nan
        hot["predictor"], hot["detectors"] = fresh["predictor"], fresh["detectors"]


def review(hot: np.ndarray, cold: Cold, calendar: Sequence[float], replay: Callable[..., object]) -> bool:
    """See what the sensor's periods are and whether it is a meter; if either is news, relearn.

    Returns whether the latter is.
    """
    has_changed, switched, age, known_rhythm, old, strengths = _take_stock(hot, cold.history)
    if not has_changed:
        return False
    if age in _RHYTHM_SEARCHES or age % _SEARCH_EVERY == 0:
        rhythm = find_rhythm(cold.history)
        rhythm *= rhythm <= _LONGEST_RHYTHM or strengths[0] < TELLING
        if not rhythm / _SAME_RHYTHM < known_rhythm < rhythm * _SAME_RHYTHM:
            hot["rhythm"] = rhythm
    if not switched and strengths[0] > _SETTLED and age not in _SURE_SEARCHES and age % _RARELY:
        return False
    periods = find_periods(cold.history, calendar)
    # A period that still earns its weight is kept through a search that misses it.
    useful = (period for period, strength in zip(old, strengths, strict=True) if period and strength > 0.5)
    if not switched and (not periods[0] or any(_misses(periods, period) for period in useful)):
        return False
    if switched or any(abs(new - was) > _SAME_PERIOD * was for new, was in zip(periods, old, strict=True)):
        pupil, notes, bins = new_hot(), new_cold(), bins_for(periods)
        notes.profile = np.zeros((sum(bins), 4), np.float32)
        _prepare(hot, cold.history, pupil, notes.record, periods, bins)
        replay(pupil, notes, cold.history.astype(np.float64))
        spreads = pupil["predictor"]["spread"].item(), hot["predictor"]["spread"].item()
        if not switched and strengths[0] > _SETTLED and spreads[0] > _FAR_WORSE * spreads[1]:
            return False
        _take_over(hot, cold.record, pupil, notes.record, switched)
        cold.record, cold.profile = notes.record, notes.profile
    return switched


def _misses(periods: Sequence[float], period: float) -> bool:
    """Whether none of the periods is near a multiple or a part of this one."""
    ratios = [max(found, period) / min(found, period) for found in periods if found]
    return all(abs(ratio - round(ratio)) > 0.1 * round(ratio) ** 0.5 for ratio in ratios)


@kernel
def _take_stock(
    hots: np.ndarray, history: np.ndarray
) -> tuple[bool, bool, int, int, tuple[float, float], tuple[float, float]]:
    """See whether the sensor has turned out to be a meter, or none. If so, restate `history` to fit.

    Returns whether its readings have ever changed, that verdict, its age, rhythm, periods and their weights.
    """
    hot = hots[0]
    habits, periods, strengths = hot["habits"], hot["periods"], hot["strengths"]
    switched = habits["changes"] > 0 and looks_like_meter(habits) != (habits["meter"] != 0)
    if switched:
        habits["meter"], before = not habits["meter"], np.float32(np.nan)
        for tick in range(len(history)):
            rate, before = history[tick] - before, history[tick]
            history[tick] = rate if rate >= 0 and habits["meter"] else np.nan
    cycles = (periods[0], periods[1]), (strengths[0], strengths[1])
    return habits["changes"] > 0, switched, hot["age"], hot["rhythm"], cycles[0], cycles[1]


@kernel
def _prepare(
    hots: np.ndarray,
    history: np.ndarray,
    pupils: np.ndarray,
    all_notes: np.ndarray,
    periods: tuple[float, float],
    bins: tuple[int, int],
) -> None:
    """Make a fresh model, the *pupil* with its cold *notes*, ready to run over the history."""
    pupil, notes, short = pupils[0], all_notes[0], periods[0]
    pupil["age"], pupil["strengths"][0] = hots[0]["age"] - len(history), 0 < 2 * short <= len(history)
    for slot in range(2):
        pupil["periods"][slot], notes["bins"][slot] = periods[slot], bins[slot]
    # The pupil's first reading must not become its origin, so it starts with one at zero.
    pupil["habits"]["readings"], pupil["habits"]["fractional"] = 1, 1
    pupil["habits"]["changes"], pupil["habits"]["resolution"] = 1, resolution_of(hots[0]["habits"])
    (start, level), squares, count = tame(history[: max(int(short), EPOCH)]), 0.0, 0
    for value in start:
        if not np.isnan(value):
            squares, count = squares + value * value, count + 1
    notes["level"], notes["smooth"][2], notes["size"] = level, level, np.sqrt(squares / max(count, 1))
    # Errors say nothing of the tails until the profile is learned: a sharp peak takes three cycles.
    learning = min(max(len(history) - 5 * EPOCH, short + min(short, EPOCH)), 3 * short) + EPOCH
    notes["settled_at"] = learning * pupil["strengths"][0]


@kernel
def _take_over(
    hots: np.ndarray, colds: np.ndarray, pupils: np.ndarray, notes: np.ndarray, switched: bool
) -> None:
    """Give the hot state what the pupil has learned. What reaches further back than the history is kept."""
    hot, pupil, kin = hots[0], pupils[0], Kin.UNLIKE.value
    old, new, weight = hot["predictor"], pupil["predictor"], 0.0
    for slot in range(2):
        weight = max(weight, pupil["strengths"][slot], hot["strengths"][slot])
    if switched:
        kin = Kin.OTHER_SIGNAL.value
    elif new["spread"] > _EXPLAINS * old["spread"]:
        kin = Kin.SAME.value if weight < _IDLE else Kin.ALIKE.value
    _inherit(pupil["detectors"], notes[0]["tails"], (hot["detectors"], colds[0]["tails"]), kin)
    counts = hot["detectors"]["bursts"]["counts"]
    for length in range(len(counts)):
        pupil["detectors"]["bursts"]["counts"][length] = counts[length]
    if not switched:
        pupil["detectors"]["cycles"] = hot["detectors"]["cycles"]
    if not switched and hot["age"] > HISTORY and hot["periods"][0]:
        new["scored"], new["error_power"] = old["scored"], old["error_power"]
        new["residual_power"] = old["residual_power"]
    hot["predictor"], hot["change"], hot["former"] = new, pupil["change"], pupil["former"]
    hot["detectors"], hot["relearned"] = pupil["detectors"], 1
    for slot in range(2):
        hot["periods"][slot], hot["strengths"][slot] = pupil["periods"][slot], pupil["strengths"][slot]
