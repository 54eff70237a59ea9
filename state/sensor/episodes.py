"""Gather the ticks at which detectors fire into episodes, so that one alert covers one event."""

import numpy as np

from state.jit import part
from state.sensor.detectors import COARSE_HALF, FINE_HALF, clear_windows, ratio_of, search_burst
from state.sensor.layout import (
    BURST,
    BURST_KIND,
    EPOCH,
    GAP,
    HIGH,
    LOUD,
    LOW,
    MISSED_KIND,
    OUTLIER_KIND,
    REPEATS,
    SHIFT_KIND,
    SILENCE_KIND,
    STUCK_KIND,
    SWINGS,
    VARIANCE_KIND,
)
from state.sensor.predictor import move_level
from state.sensor.seasons import TELLING

# A departure that lasts this many ticks is the new level.
SHIFT_TICKS = 48
# An episode ends after as many calm ticks as it has lasted, up to this many.
_MOST_CALM = 12
# An open episode goes on while the rest is this many deviations from its old level.
_AWAY = 2.5
# After a long episode, or a second one within about this many ticks, the next must be stronger than it was.
_FATIGUE = 300.0
# That demand fades over this many ticks, by when the thresholds have learned from the episode.
_GUARD = 30.0
# The profiles take up to this many days to follow a clock change.
_SLIP_CYCLES = 15


@part
def follow(
    hot: np.void, detector: int, ratio: float, value: float, error: float, rest: float, least: float
) -> bool:
    """Open, prolong or end the episode, given this tick's strongest detector. Returns whether it ended."""
    episode, watch, predictor = hot["episode"], hot["watch"], hot["predictor"]
    if watch["fatigue"] > 0.01:
        watch["guard"] *= 1 - 1 / _GUARD
        watch["fatigue"] *= 1 - 1 / _FATIGUE
    if not episode["open"]:
        if ratio >= 1 + watch["guard"] or detector == REPEATS:
            begin(hot, episode, detector, ratio, value, value - error)
            if detector != REPEATS:
                _note_slip(hot, rest - predictor["slow"])
        return False
    if detector == REPEATS:
        episode["kind"], episode["value"], episode["last"] = STUCK_KIND, value, hot["age"]
        return False
    away, worst = rest - episode["level"], episode["value"] - episode["expected"]
    # An expectation that was drawn towards a spike errs the other way at the next tick.
    if ratio >= 1 and not (hot["age"] - episode["peak_tick"] <= 2 and error * worst < 0):
        episode["last"], episode["score"] = hot["age"], max(ratio, episode["score"])
        if abs(away) > abs(worst) and episode["kind"] != MISSED_KIND:
            episode["mixed"] |= away * worst < 0
            _note_worst(hot, episode, hot["age"], value, value - away)
    spread = max(predictor["spread"] * predictor["shape"][predictor["ticks"] % EPOCH], least)
    if episode["slip"] and abs(away) > _AWAY * spread and not _fits_slip(hot, episode["slip"], away, 0.75):
        # It is no clock change after all. If it was kept quiet as one, it may now be raised afresh.
        episode["slip"], watch["slip_until"] = 0, watch["slip_until"] * episode["muted"]
        if episode["muted"]:
            episode["open"], watch["streak"] = 0, 0
            return True
    if not _has_ended(hot, abs(away) > _AWAY * spread, rest):
        return False
    watch["fatigue"] += 1 + (episode["last"] > episode["start"])
    if watch["fatigue"] > 1.3:
        watch["guard"] = min(max(watch["guard"], 1.2 * episode["score"] - 1), _GUARD)
    end(hot)
    return True


@part
def begin(hot: np.void, episode: np.void, detector: int, ratio: float, value: float, expected: float) -> None:
    """Open an episode at the present tick, dated back to where its detector's evidence starts."""
    predictor, tick = hot["predictor"], hot["predictor"]["ticks"]
    season = predictor["season"][tick % EPOCH] - predictor["season_slow"]
    kind, length, ago = OUTLIER_KIND, 1, 0
    if detector == GAP:
        kind, length = SILENCE_KIND, hot["habits"]["gap"]
    elif detector == REPEATS:
        kind, length = STUCK_KIND, hot["habits"]["repeats"] + 1
    elif detector >= BURST:
        kind, (length, ago) = BURST_KIND, search_burst(hot["watch"], detector, tick)
        ago *= not hot["habits"]["meter"]
        if ago:
            value = hot["habits"]["origin"] + predictor["shifted"] + predictor["signal"][(tick - ago) % EPOCH]
        # The expectation has been following the burst; the season and the running mean have not.
        expected = value - hot["watch"]["recent"][(tick - ago) % EPOCH]
        hot["habits"]["bursts"][detector - BURST] += 1
    elif detector >= LOUD:
        kind, length = VARIANCE_KIND, 2 * (COARSE_HALF if detector == SWINGS else FINE_HALF)
    elif abs(value - expected + season) < 0.3 * abs(season) and abs(season) > 2 * predictor["span"]:
        kind = MISSED_KIND
    start = hot["age"] + 1 - length
    if detector != GAP and episode["detected"]:
        start = max(start, episode["last"] + 1)
    episode["open"], episode["kind"], episode["detector"] = 1, kind, detector
    episode["start"], episode["detected"], episode["last"] = max(start, 0), hot["age"], hot["age"]
    episode["slip"], episode["muted"], episode["mixed"] = 0, 0, 0
    episode["score"], episode["level"], episode["change"] = ratio, predictor["slow"], 0.0
    _note_worst(hot, episode, hot["age"] - ago, value, expected)


@part
def _note_slip(hot: np.void, departure: float) -> None:
    """See whether a clock change would explain a new episode. Only the first of those is reported."""
    watch, episode = hot["watch"], hot["episode"]
    for slip in (-1, 1):
        again = watch["slip"] == slip and hot["age"] < watch["slip_until"]
        if _fits_slip(hot, slip, departure, 0.75 if again else 0.25) and not episode["muted"]:
            episode["slip"], episode["muted"] = slip, again
    if episode["slip"] and not episode["muted"]:
        watch["slip"], watch["slip_until"] = episode["slip"], hot["age"] + _SLIP_CYCLES * hot["periods"][0]


@part
def _fits_slip(hot: np.void, slip: int, departure: float, tolerance: float) -> bool:
    gain = hot["predictor"]["slips"][int(slip > 0), hot["predictor"]["ticks"] % EPOCH]
    return abs(departure - gain) < tolerance * abs(departure)


@part
def _note_worst(hot: np.void, episode: np.void, age: int, value: float, expected: float) -> None:
    episode["peak_tick"], episode["value"], episode["expected"], episode["period"] = age, value, expected, 0.0
    for slot in range(2):
        if hot["strengths"][slot] > TELLING:
            episode["period"] = hot["periods"][slot]


@part
def _has_ended(hot: np.void, away: bool, rest: float) -> bool:
    """Follow an open episode through a reading. `away` says that the rest is still far from its old level."""
    episode, watch, predictor = hot["episode"], hot["watch"], hot["predictor"]
    if away and (watch["streak"] == 0 or (rest - episode["level"]) * episode["change"] > 0):
        episode["last"] = hot["age"]
        watch["streak"] += 1
        episode["change"] += (rest - episode["level"] - episode["change"]) / min(watch["streak"], 16)
    elif away or hot["age"] - episode["last"] > 1:
        watch["streak"] = 0
    if watch["streak"] >= SHIFT_TICKS:
        moved = episode["level"] + episode["change"] - predictor["slow"]
        predictor["shifted"] += episode["change"]
        for step in range(max(predictor["ticks"] % EPOCH - SHIFT_TICKS, 0), predictor["ticks"] % EPOCH):
            predictor["signal"][step] = np.nan
        predictor["centre"] += moved
        # A sensor that switches on and off shows its habit on the way up and on the way down alike.
        for side in (HIGH, LOW):
            ratio_of(watch, side, abs(episode["change"]), predictor["ticks"])
        move_level(predictor, episode["level"] + episode["change"])
        episode["kind"] = SHIFT_KIND
        return True
    calm = min(episode["last"] - episode["start"] + 1, _MOST_CALM)
    if episode["kind"] == VARIANCE_KIND:
        calm = 2 * (COARSE_HALF if episode["detector"] == SWINGS else FINE_HALF)
    return hot["age"] - episode["last"] >= calm


@part
def end(hot: np.void) -> None:
    """Close the episode, and clear it out of the windows that would otherwise raise it again."""
    episode, watch = hot["episode"], hot["watch"]
    if episode["kind"] == OUTLIER_KIND and episode["last"] - episode["start"] >= 3:
        episode["kind"] = BURST_KIND
    episode["open"], watch["streak"] = 0, 0
    clear_windows(watch, hot["predictor"]["ticks"])
