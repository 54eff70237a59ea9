"""A sensor's arrays, and the steps too rare to compile: starting afresh, reviewing periods, relearning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from state.bands import NORMAL_REACH
from state.sensor.habits import looks_like_meter
from state.sensor.layout import COLD, DETECTORS, EPISODE, EPOCH, HIGH, HOT, LOW, REPEATS
from state.sensor.periods import find_periods, tame
from state.sensor.seasons import bins_for
from state.sensor.ticks import run_ticks
from state.tails import agree, new_tails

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
# Periods that leave more than this share of the rest are no reason to forget the tails, unless those differ.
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
    hot["watch"]["thresholds"] = np.inf
    return hot.tobytes()


def new_cold() -> Cold:
    record = np.zeros(1, COLD)
    record["tails"] = new_tails(DETECTORS)
    return Cold(record, np.zeros((0, 4), np.float32), np.zeros(0, np.float32))


def new_outputs(count: int) -> Outputs:
    return np.empty(count), np.empty(count), np.empty((3, count), np.float32), np.empty(count, np.uint8)


def next_search(age: int) -> int:
    return next((due for due in _EARLY_SEARCHES if due > age), (age // _SEARCH_EVERY + 1) * _SEARCH_EVERY)


def run(
    hot: np.ndarray,
    cold: Cold,
    changes: np.ndarray,
    limits: np.ndarray,
    values: np.ndarray,
    outputs: Outputs,
    span: tuple[int, int],
) -> list[np.void]:
    """Run the ticks in `span`, and return each episode as it was when it opened or closed."""
    start, stop = span
    found: list[np.void] = []
    while start < stop:
        events = np.empty(16, EPISODE)
        start, count = run_ticks(
            hot, cold.record, cold.profile, changes, limits, values, outputs, events, start, stop
        )
        found.extend(events[:count])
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
        hot["predictor"], hot["watch"] = fresh["predictor"], fresh["watch"]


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
    pupil["habits"]["changes"], pupil["habits"]["resolution"] = 1, hot["habits"]["resolution"]
    start = signal[: max(int(periods[0]), EPOCH)]
    if len(known := start[~np.isnan(start)]):
        tamed = tame(known)
        notes.record["level"] = notes.record["smooth"][0, 2] = np.median(known) + tamed.mean()
        notes.record["size"] = tamed.std()
    # Errors say nothing of the tails until the profile is learned: a sharp peak takes three cycles.
    learning = np.clip(len(signal) - 5 * EPOCH, periods[0] + min(periods[0], EPOCH), 3 * periods[0]) + EPOCH
    notes.record["settled_at"] = learning * pupil["strengths"][0, 0]
    replay(pupil, notes, signal)
    lasting = np.arange(DETECTORS) >= REPEATS
    lasting[[HIGH, LOW]] = keep_tails
    if keep_tails and pupil["predictor"]["spread"] > _EXPLAINS * hot["predictor"]["spread"]:
        lasting |= agree(cold.record["tails"][0], notes.record["tails"][0])
    notes.record["tails"][0, lasting] = cold.record["tails"][0, lasting]
    pupil["watch"]["thresholds"][0, lasting] = hot["watch"]["thresholds"][0, lasting]
    if keep_tails and hot["age"] > HISTORY and hot["periods"][0, 0]:
        # The score's yardsticks reach further back than the history does.
        for name in ("scored", "error_power", "rest_power"):
            pupil["predictor"][name] = hot["predictor"][name]
    for name in ("slip", "slip_until"):
        pupil["watch"][name] = hot["watch"][name]
    hot["episode"]["level"] = pupil["predictor"]["slow"]
    for name in ("predictor", "watch", "periods", "strengths"):
        hot[name].view(np.uint8)[:] = pupil[name].view(np.uint8)  # NumPy copies records field by field
    cold.record, cold.profile = notes.record, notes.profile
