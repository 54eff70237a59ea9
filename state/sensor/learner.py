"""A sensor's arrays, and the steps too rare to compile: starting afresh, reviewing periods, relearning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from state.alerts.episodes import EPISODE
from state.bands import NORMAL_REACH
from state.detectors import SENSOR_PANEL
from state.detectors.tails import agree
from state.detectors.thresholds import EPOCH
from state.sensor.habits import looks_like_meter, resolution_of
from state.sensor.layout import COLD, HOT
from state.sensor.periods import find_periods, tame
from state.sensor.rhythm import find_rhythm
from state.sensor.seasons import TELLING, bins_for
from state.sensor.ticks import run_ticks

# Ticks of signal that are kept. A period must fit twice to be found.
HISTORY = 4096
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

Outputs = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(slots=True)
class Cold:
    """The state that only an epoch's end touches."""

    record: np.ndarray
    profile: np.ndarray
    history: np.ndarray  # float32 signal, up to the last epoch's end


def new_hot() -> np.ndarray:
    return np.frombuffer(bytearray(_blank_hot()), HOT)


@cache
def _blank_hot() -> bytes:
    hot = np.zeros(1, HOT)
    hot["predictor"]["shape"], hot["predictor"]["reach"] = 1, NORMAL_REACH
    hot["predictor"]["gain"], hot["predictor"]["widened"] = 1, 1
    SENSOR_PANEL.start(states=hot["detectors"])
    return hot.tobytes()


def new_cold() -> Cold:
    record = np.frombuffer(bytearray(_blank_cold()), COLD)
    return Cold(record, np.zeros((0, 4), np.float32), np.zeros(0, np.float32))


@cache
def _blank_cold() -> bytes:
    record = np.zeros(1, COLD)
    SENSOR_PANEL.start(tails=record["tails"])
    return record.tobytes()


def new_outputs(count: int) -> Outputs:
    return np.empty(count), np.empty(count), np.empty((3, count), np.float32), np.zeros(count, np.uint8)


def next_search(age: int) -> int:
    return next((due for due in _EARLY_SEARCHES if due > age), (age // _SEARCH_EVERY + 1) * _SEARCH_EVERY)


def run(
    hot: np.ndarray,
    cold: Cold,
    offsets: np.ndarray,
    limits: np.ndarray,
    values: np.ndarray,
    asides: np.ndarray,
    outputs: Outputs,
    span: tuple[int, int],
) -> list[np.void]:
    """Run the ticks in `span`, and return each alert's episode as it was at each revision."""
    start, stop = span
    found: list[np.void] = []
    while start < stop:
        evidence, revisions = SENSOR_PANEL.new_evidence(1)[0], np.empty(32, EPISODE)
        start, count = run_ticks(
            hot,
            cold.record,
            cold.profile,
            offsets,
            limits,
            values,
            asides,
            outputs,
            evidence,
            revisions,
            start,
            stop,
        )
        found.extend(revisions[:count])
    return found


def end_trial(hot: np.ndarray, signal: np.ndarray) -> None:
    """The first readings set the origin and the sizes unchecked, so a wild one among them is undone here."""
    known = signal[~np.isnan(signal)]
    if len(known) < TRIAL // 2:
        return
    middle = np.sort(known)[len(known) // 2]
    distances = np.abs(known - middle)
    if distances[:5].max() > _WILD * np.sort(distances)[-3]:
        habits, fresh = hot[0]["habits"], new_hot()
        origin = habits["last"] if distances[-1] < distances.max() / _WILD else habits["origin"] + middle
        habits["origin"], habits["last"] = origin, origin
        fresh["predictor"]["ticks"], fresh["predictor"]["signal"], signal[:] = TRIAL, np.nan, np.nan
        hot["predictor"], hot["detectors"] = fresh["predictor"], fresh["detectors"]


def review(hot: np.ndarray, cold: Cold, calendar: Sequence[float], replay: Callable[..., object]) -> None:
    """See whether the sensor is a meter and what its periods are; if either is news, relearn."""
    habits = hot[0]["habits"]
    if not habits["changes"]:
        return
    meter = looks_like_meter(habits)
    switched = meter != bool(habits["meter"])
    if switched:
        rates = np.diff(cold.history, prepend=np.float32(np.nan))
        cold.history = np.where(rates >= 0, rates, np.nan) if meter else np.full_like(rates, np.nan)
        habits["meter"] = meter
    old, age = hot["periods"][0], int(hot["age"][0])
    if age in _RHYTHM_SEARCHES or age % _SEARCH_EVERY == 0:
        rhythm = find_rhythm(cold.history)
        rhythm *= rhythm <= _LONGEST_RHYTHM or hot["strengths"][0, 0] < TELLING
        if not rhythm / _SAME_RHYTHM < hot["rhythm"][0] < rhythm * _SAME_RHYTHM:
            hot["rhythm"] = rhythm
    if not switched and hot["strengths"][0, 0] > _SETTLED and age not in _SURE_SEARCHES and age % _RARELY:
        return
    periods = np.array(find_periods(cold.history, calendar))
    # A period that still earns its weight is kept through a search that misses it.
    useful = old[(hot["strengths"][0] > 0.5) & (old > 0)]
    if not switched and (not periods[0] or any(_misses(periods, period) for period in useful)):
        return
    if switched or (np.abs(periods - old) > _SAME_PERIOD * old).any():
        _relearn(hot, cold, periods, replay, keep_tails=not switched)


def _misses(periods: np.ndarray, period: float) -> bool:
    """Whether none of the periods is near a multiple or a part of this one."""
    ratios = [max(found, period) / min(found, period) for found in periods if found]
    return all(abs(ratio - round(ratio)) > 0.1 * round(ratio) ** 0.5 for ratio in ratios)


def _relearn(
    hot: np.ndarray, cold: Cold, periods: np.ndarray, replay: Callable[..., object], keep_tails: bool
) -> None:
    """Run a fresh model over the history, and take over what it learns."""
    pupil, notes, signal = new_hot(), new_cold(), cold.history.astype(np.float64)
    pupil["age"], pupil["periods"] = hot["age"] - len(signal), periods
    pupil["strengths"][0, 0] = 0 < 2 * periods[0] <= len(signal)
    notes.record["bins"] = bins_for(periods)
    notes.profile = np.zeros((notes.record["bins"].sum(), 4), np.float32)
    # The pupil's first reading must not become its origin, so it starts with one at zero.
    pupil["habits"]["readings"], pupil["habits"]["fractional"] = 1, 1
    pupil["habits"]["changes"], pupil["habits"]["resolution"] = 1, resolution_of(hot[0]["habits"])
    start = signal[: max(int(periods[0]), EPOCH)]
    if len(known := start[~np.isnan(start)]):
        tamed = tame(known)
        notes.record["level"] = notes.record["smooth"][0, 2] = np.median(known) + tamed.mean()
        notes.record["size"] = tamed.std()
    # Errors say nothing of the tails until the profile is learned: a sharp peak takes three cycles.
    learning = np.clip(len(signal) - 5 * EPOCH, periods[0] + min(periods[0], EPOCH), 3 * periods[0]) + EPOCH
    notes.record["settled_at"] = learning * pupil["strengths"][0, 0]
    replay(pupil, notes, signal)
    is_alike = keep_tails and pupil["predictor"]["spread"] > _EXPLAINS * hot["predictor"]["spread"]
    is_idle = max(pupil["strengths"].max(), hot["strengths"].max()) < _IDLE
    for detector in SENSOR_PANEL.detectors.values():
        if not detector.thresholds:
            continue
        old, new = cold.record["tails"][detector.name][0], notes.record["tails"][detector.name][0]
        kept = np.array([not t.needs_profile and (keep_tails or not t.has_unit) for t in detector.thresholds])
        if is_alike:
            kept |= agree(old, new) | is_idle
        ours, theirs = hot["detectors"][detector.name], pupil["detectors"][detector.name]
        new[kept], theirs["thresholds"][0, kept] = old[kept], ours["thresholds"][0, kept]
    pupil["detectors"]["bursts"]["counts"] = hot["detectors"]["bursts"]["counts"]
    if keep_tails:
        pupil["detectors"]["cycles"] = hot["detectors"]["cycles"]
    if keep_tails and hot["age"] > HISTORY and hot["periods"][0, 0]:
        # The score's yardsticks reach further back than the history does.
        for name in ("scored", "error_power", "residual_power"):
            pupil["predictor"][name] = hot["predictor"][name]
    for name in ("predictor", "change", "former", "detectors", "periods", "strengths"):
        hot[name].view(np.uint8)[:] = pupil[name].view(np.uint8)  # NumPy copies records field by field
    cold.record, cold.profile, hot["relearned"] = notes.record, notes.profile, 1
