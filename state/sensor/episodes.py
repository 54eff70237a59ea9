"""Gather the ticks at which detectors fire into episodes, so that one alert covers one event."""

import numpy as np

from state.jit import part
from state.sensor.detectors import VARIANCE_HALF, burst_length
from state.sensor.layout import (
    BURST,
    BURST_KIND,
    EPOCH,
    GAP,
    LOUD,
    MISSED_KIND,
    OUTLIER_KIND,
    REPEATS,
    SHIFT_KIND,
    SILENCE_KIND,
    STUCK_KIND,
    VARIANCE_KIND,
)
from state.sensor.predictor import move_level
from state.sensor.seasons import TELLING

# A departure that lasts this many ticks is the new level.
SHIFT_TICKS = 48
# An episode ends after as many calm ticks as it has lasted, up to this many.
_MOST_CALM = 12


@part
def begin(hot: np.void, episode: np.void, detector: int, ratio: float, value: float, expected: float) -> None:
    """Open an episode at the present tick, dated back to where its detector's evidence starts."""
    predictor, tick = hot["predictor"], hot["predictor"]["ticks"]
    season = predictor["season"][tick % EPOCH] - predictor["season_slow"]
    kind, length = OUTLIER_KIND, 1
    if detector == GAP:
        kind, length = SILENCE_KIND, hot["habits"]["gap"]
    elif detector == REPEATS:
        kind, length = STUCK_KIND, hot["habits"]["repeats"] + 1
    elif detector >= BURST:
        kind, length = BURST_KIND, burst_length(hot["watch"], detector, tick)
    elif detector >= LOUD:
        kind, length = VARIANCE_KIND, 2 * VARIANCE_HALF
    elif abs(value - expected + season) < 0.3 * abs(season) and abs(season) > 2 * predictor["span"]:
        kind = MISSED_KIND
    start = hot["age"] + 1 - length
    if detector != GAP and episode["detected"]:
        start = max(start, episode["last"] + 1)
    episode["open"], episode["kind"], episode["detector"] = 1, kind, detector
    episode["start"], episode["detected"], episode["last"] = max(start, 0), hot["age"], hot["age"]
    episode["score"], episode["level"], episode["change"] = 0.0, predictor["slow"], 0.0
    if kind == BURST_KIND:
        # The running mean has already moved some way towards the burst.
        expected = value - hot["watch"]["recent"][tick % len(hot["watch"]["recent"])] * predictor["spread"]
    note_peak(hot, episode, ratio, value, expected)


@part
def note_peak(hot: np.void, episode: np.void, ratio: float, value: float, expected: float) -> None:
    episode["last"] = hot["age"]
    if ratio > episode["score"]:
        episode["score"], episode["peak_tick"] = ratio, hot["age"]
        episode["value"], episode["expected"] = value, expected
        episode["period"] = 0.0
        for slot in range(2):
            if hot["strengths"][slot] > TELLING:
                episode["period"] = hot["periods"][slot]


@part
def has_ended(hot: np.void, away: bool, rest: float) -> bool:
    """Follow an open episode through a reading. `away` says that the rest is still far from its old level."""
    episode, watch, predictor = hot["episode"], hot["watch"], hot["predictor"]
    if episode["kind"] == STUCK_KIND:
        return hot["habits"]["repeats"] == 0
    if away and (watch["streak"] == 0 or (rest - episode["level"]) * episode["change"] > 0):
        episode["last"] = hot["age"]
        watch["streak"] += 1
        episode["change"] += (rest - episode["level"] - episode["change"]) / min(watch["streak"], 16)
    elif away or hot["age"] - episode["last"] > 1:
        watch["streak"] = 0
    if watch["streak"] >= SHIFT_TICKS:
        moved = episode["level"] + episode["change"] - predictor["slow"]
        predictor["shifted"] += episode["change"]
        predictor["centre"] += moved
        move_level(predictor, episode["level"] + episode["change"])
        episode["kind"] = SHIFT_KIND
        return True
    lasted = episode["last"] - episode["start"] + 1
    return hot["age"] - episode["last"] >= (
        2 * VARIANCE_HALF if episode["kind"] == VARIANCE_KIND else min(lasted, _MOST_CALM)
    )


@part
def end(hot: np.void) -> None:
    """Close the episode, and clear it out of the windows that would otherwise raise it again."""
    episode, watch = hot["episode"], hot["watch"]
    if episode["kind"] == OUTLIER_KIND and episode["last"] - episode["start"] >= 3:
        episode["kind"] = BURST_KIND
    episode["open"], watch["streak"] = 0, 0
    watch["energy"] = watch["usual_energy"] * (hot["predictor"]["ticks"] % VARIANCE_HALF + 1)
    watch["energy_before"] = watch["usual_energy"] * VARIANCE_HALF
    for level in range(len(watch["halves"])):
        watch["halves"][level, 0] = 0
