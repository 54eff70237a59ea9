"""What a sensor's model keeps when the sensor goes over to another step.

Its cycles, level and sizes hold at any step, and so does the tail of its single errors. What counts in ticks,
such as how long its gaps and runs are, is learned anew.
"""

from typing import NamedTuple

import numpy as np

from state.clock import Clock
from state.detectors.thresholds import EPOCH
from state.jit import kernel
from state.sensor import learner
from state.sensor.calendar import local_offsets
from state.sensor.learner import HISTORY, Cold
from state.sensor.review import next_search
from state.sensor.seasons import COUNT, MEAN, NOISE, TELLING, bins_for, foresee

_SHORTEST_PERIOD = 3.0  # ticks
# The predictor's fields that start afresh. Its other reals are in the signal's unit, but for `_UNITLESS`.
_AFRESH = ("gap", "jumped", "scored", "error_power", "residual_power")
_OF_THE_EPOCH = ("season", "shape", "clock_changes", "rows", "suspicion")
_UNITLESS = ("reach", "gain", "widened")
# The old sizes weigh as much as this many readings. Fewer finds the new ones sooner, and less steadily.
_WEIGHT = 32
_OLD_ROWS = 0.25  # the weight that the regression's old rows keep


class Timeline(NamedTuple):
    """Where a model stands on a clock."""

    clock: Clock
    next_tick: int
    age: int
    zone: str | None

    def offsets(self) -> np.ndarray:
        ages = (self.age - EPOCH, self.age + EPOCH)
        return local_offsets(self.clock, self.zone, self.next_tick - self.age, ages)

    def local_age(self) -> float:
        """Where the next tick lies in the profiles."""
        return self.age + next((offset for age, offset, _ in self.offsets()[::-1] if age <= self.age), 0.0)

    def times(self, count: int) -> np.ndarray:
        """Of the latest ticks."""
        return self.clock.times(np.arange(self.next_tick - count, self.next_tick))


def carry_over(
    hot: np.ndarray, cold: Cold, recent: np.ndarray, old: Timeline, new: Timeline
) -> tuple[np.ndarray, Cold, np.ndarray]:
    """The hot and the cold state on the new clock, and the signal since the last epoch's end."""
    ratio, fresh, notes = new.clock.length / old.clock.length, learner.new_hot(), learner.new_cold()
    # A history that is drawn between its readings has too little noise to relearn from. So the model's age is
    # moved on by whole epochs, to just after a search for periods: by the next, none of it is left.
    if is_drawn := ratio < 1 and hot["strengths"][0, 0] > TELLING:
        new = new._replace(age=next_search(max(new.age, HISTORY)) + new.age % EPOCH)
    scale = ratio if hot["habits"]["meter"][0] else 1.0  # a meter's signal is its rise in one tick
    fresh["first_tick"], fresh["age"], fresh["habits"] = new.next_tick - new.age, new.age, hot["habits"]
    fresh["habits"]["gap"] = hot["habits"]["meter"]  # its next rise is over neither step
    fresh["alerts"]["life"]["held_back"] = hot["alerts"]["life"]["held_back"]
    _carry_predictor(hot["predictor"], fresh["predictor"], ratio, scale)
    fresh["predictor"]["ticks"] = new.age % EPOCH  # by which the detectors know that they are young
    fresh["detectors"]["surprise"]["thresholds"][0, 0] = hot["detectors"]["surprise"]["thresholds"][0, 0]
    notes.record["tails"]["surprise"][0, 0] = cold.record["tails"]["surprise"][0, 0]
    # As a start only: with none, the few rows of the first epoch would be trusted as if they were many.
    notes.record["sums"] = cold.record["sums"] * _OLD_ROWS
    for name in ("level", "size"):
        notes.record[name] = scale * cold.record[name]
    _carry_profiles(hot, cold, fresh, notes, old, new)
    notes.profile[:, MEAN] *= scale
    notes.record["smooth"] *= scale
    notes.record["season_sums"] *= scale**2
    if notes.record["bins"][0, 0]:
        _foresee(fresh, notes.record, notes.profile, new.age - new.age % EPOCH, new.offsets())
    pending = new.age % EPOCH
    signal = scale * _resampled(recent, old, new, min(new.age, HISTORY + pending), is_drawn)
    notes.history = signal[: len(signal) - pending].astype(np.float32)
    return fresh, notes, signal[len(signal) - pending :]


def _carry_predictor(old: np.ndarray, new: np.ndarray, ratio: float, scale: float) -> None:
    for name in {*(old.dtype.names or ())} - {*_AFRESH, *_OF_THE_EPOCH}:
        has_unit = old.dtype[name].kind == "f" and name not in _UNITLESS
        new[name] = scale * old[name] if has_unit else old[name]
    for name in ("noise", "noise_now") if ratio > 1 else ():  # as after a gap of that length
        new[name] = np.clip(1.2 * new["spread"], new[name], np.sqrt(ratio) * new[name])
    if scale < 1:  # a sum's noise shrinks only with the root of its length
        for name in ("noise", "noise_now", "spread"):
            new[name] /= np.sqrt(scale)
    new["sized"], new["signal"], new["errors"] = np.minimum(old["sized"], _WEIGHT), np.nan, np.nan


def _carry_profiles(
    hot: np.ndarray, cold: Cold, fresh: np.ndarray, notes: Cold, old: Timeline, new: Timeline
) -> None:
    """Of the periods that still span a few ticks. The first of those becomes the short one."""
    ratio, bins = new.clock.length / old.clock.length, cold.record["bins"][0]
    kept = [slot for slot in range(2) if hot["periods"][0, slot] >= _SHORTEST_PERIOD * ratio and bins[slot]]
    fresh["periods"][0, : len(kept)] = np.round(hot["periods"][0, kept] / ratio, 6)
    fresh["strengths"][0, : len(kept)] = hot["strengths"][0, kept]
    notes.record["bins"] = bins_for(fresh["periods"][0])
    ahead = (new.clock.time(new.next_tick) - old.clock.time(old.next_tick)) / old.clock.length
    parts = [notes.profile]
    for slot, count, period in zip(kept, notes.record["bins"][0], fresh["periods"][0], strict=False):
        own, old_period = np.split(cold.profile, [bins[0]])[slot], hot["periods"][0, slot]
        ages = old.local_age() + ahead + (np.arange(count) * period / count - new.local_age()) * ratio
        places, part = ages * len(own) / old_period, np.zeros((count, own.shape[1]), np.float32)
        for column in (MEAN, COUNT, NOISE):
            part[:, column] = np.interp(places, np.arange(len(own)), own[:, column], period=len(own))
        parts.append(part)
    notes.profile = np.concatenate(parts)
    if kept[:1] == [0]:
        notes.record["shape_gain"] = cold.record["shape_gain"]
    if len(kept) == np.count_nonzero(bins):
        # Without its evidence so far, the first epoch alone would set a profile's weight.
        notes.record["season_sums"] = cold.record["season_sums"] * min(ratio, 1.0) ** 2
    notes.record["smooth"][0, :2] = cold.record["smooth"][0, :2] * (kept[:1] == [0])
    notes.record["smooth"][0, 2] = cold.record["smooth"][0, 2]


def _resampled(recent: np.ndarray, old: Timeline, new: Timeline, count: int, is_drawn: bool) -> np.ndarray:
    """The signal at the new clock's latest ticks: on a line between the readings, where one is near."""
    known, wanted, signal = ~np.isnan(recent), new.times(count), np.full(count, np.nan)
    times = old.times(len(recent))[known]
    if len(times):
        nearest = times[np.searchsorted(times[:-1] + np.diff(times) // 2, wanted)]
        is_near = 2 * np.abs(nearest - wanted) <= (old if is_drawn else new).clock.length
        signal[is_near] = np.interp(wanted[is_near], times, recent[known])
    return signal


@kernel
def _foresee(hots: np.ndarray, colds: np.ndarray, profile: np.ndarray, age: int, offsets: np.ndarray) -> None:
    foresee(hots[0], colds[0], profile, age, offsets, np.empty((2, EPOCH)))
