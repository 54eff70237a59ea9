"""A suspected change: what the sensor reads while a fault stands, kept apart from what it would read without.

From an episode's onset, the departure from the old level and cycle is fitted as an offset and a gain. The old
model learns nothing from it. If the readings return, the fit is dropped. If the change is accepted, the model
takes it over, and keeps its former self for a while in case the change is undone.
"""

import numpy as np

from state.alerts.holds import LASTING
from state.bands import TO_DEVIATION
from state.jit import clip, part
from state.sensor.predictor import SLOW, SPREAD, move_level

# A reading is away from its usual level beyond this many spreads, and a change is over when less than this
# many are left of it.
AWAY, _FADED = 2.5, 1.5
# Memories in ticks: of the fit, of what it has lately missed, and of the size of its errors.
_FIT, _LATELY, _NOISE = 256.0, 6.0, 32.0
# This many readings in a row that the fit misses are a further step.
_STEP_TICKS = 4
# The log-likelihood that one reading can give to a return, and that a return needs at most.
_MOST_SUPPORT, _NEEDED_SUPPORT = 3.0, 8.0
# A new level is no lasting fault if it is within this many times the sensor's roaming. That is decided after
# this many ticks, just before the change would count as lasting.
_ROAMS, _SETTLED = 2.0, LASTING - _STEP_TICKS
# A gain within this share of 1 is not worth changing the profiles for.
_SAME_GAIN = 0.2


@part
def begin(change: np.void, predictor: np.void, departure: float, season: float, baseline: float) -> None:
    """`baseline` is the reading that the old model expects."""
    change["length"], change["support"], change["earlier_offset"] = 1, 0.0, 0.0
    change["noise"], change["quick_noise"] = predictor["noise"], predictor["noise"]
    change["usual"], change["roam"] = predictor["usual"] - predictor["slow"], predictor["roam"]
    _start_fit(change, departure, season, baseline)


@part
def _start_fit(change: np.void, departure: float, season: float, baseline: float) -> None:
    change["offset"], change["season"], change["baseline"] = departure, season, baseline
    change["step_length"], change["misses"], change["lately"] = 1, 0, 0.0
    change["covariance"], change["variance"] = 0.0, 0.0


@part
def _slope(change: np.void) -> float:
    """The gain less 1. It stays near 0 until the cycle has moved by more than the noise."""
    return max(change["covariance"] / (change["variance"] + change["noise"] ** 2 + 1e-300), -1.0)


@part
def fitted(change: np.void, season: float) -> float:
    """The departure that the change leads one to expect."""
    return change["offset"] + _slope(change) * (season - change["season"])


@part
def _in_proportion(change: np.void, baseline: float) -> float:
    """The same if the change is a plain factor, which the fit cannot know before it has seen a cycle."""
    return change["offset"] * baseline / change["baseline"] if change["baseline"] > 0 else change["offset"]


@part
def share(change: np.void) -> float:
    """The readings as a multiple of the usual, if the change acts as a factor; otherwise NaN."""
    slope, factor = _slope(change), change["offset"] / change["baseline"]
    is_factor = change["baseline"] > 0 and abs(slope) > _SAME_GAIN and abs(slope - factor) < 0.5 * abs(factor)
    return max(1 + factor, 0.0) if is_factor else np.nan


@part
def nearer(one: float, other: float) -> float:
    return one if abs(one) <= abs(other) else other


@part
def unexplained(change: np.void, departure: float, season: float, baseline: float) -> float:
    """What is left of a departure by the account of the change that suits it best."""
    left = nearer(
        departure - fitted(change, season) - change["lately"], departure - _in_proportion(change, baseline)
    )
    return nearer(left, departure - change["earlier_offset"]) if change["earlier_offset"] else left


@part
def follow(change: np.void, reading: np.void, departure: float, season: float, spread: float) -> bool:
    """Weigh a reading for and against the change, and learn from it. Returns whether the change is over."""
    baseline, expected = reading["baseline"], fitted(change, season)
    misfit = abs(nearer(departure - expected, departure - _in_proportion(change, baseline)))
    support = clip((misfit - abs(departure)) / spread, _MOST_SUPPORT)
    is_back = abs(departure) < 2 * AWAY * spread
    change["support"] = max(change["support"] + (support if is_back else -_MOST_SUPPORT), 0.0)
    change["length"] += 1
    change["step_length"] += 1
    reading["fits_change"] = 0
    if change["support"] >= min(_MOST_SUPPORT + change["length"] // 16, _NEEDED_SUPPORT):
        return True
    error, noise = departure - expected - change["lately"], max(change["noise"], reading["least"])
    change["noise"] += (TO_DEVIATION * min(abs(error), 4 * noise) - change["noise"]) * (1 / _NOISE)
    change["quick_noise"] += (TO_DEVIATION * abs(reading["error"]) - change["quick_noise"]) * (1 / _NOISE)
    if support > 1 and (abs(departure) < AWAY * spread or (is_back and change["length"] > LASTING)):
        return False
    if abs(unexplained(change, departure, season, baseline)) > 2 * AWAY * max(noise, spread):
        change["misses"] += 1
        if change["misses"] >= _STEP_TICKS or change["step_length"] <= _STEP_TICKS:
            misses, earlier = change["misses"], change["offset"] * (change["length"] > 2 * _STEP_TICKS)
            _start_fit(change, departure, season, baseline)
            change["step_length"], change["earlier_offset"] = misses, earlier
        return False
    pace = max(1 / change["step_length"], 1 / _FIT)
    moved, swung = departure - change["offset"], season - change["season"]
    change["offset"] += moved * pace
    change["season"] += swung * pace
    change["baseline"] += (baseline - change["baseline"]) * pace
    change["covariance"] = (1 - pace) * (change["covariance"] + pace * moved * swung)
    change["variance"] = (1 - pace) * (change["variance"] + pace * swung * swung)
    change["lately"] += (departure - fitted(change, season) - change["lately"]) * (1 / _LATELY)
    change["misses"], reading["fits_change"] = 0, support < 0 and abs(departure) > spread
    left = change["offset"] ** 2 + _slope(change) ** 2 * change["variance"]
    return left < (_FADED * reading["mean_spread"]) ** 2


@part
def is_only_noise(change: np.void, predictor: np.void) -> bool:
    """Whether the fit has latched on to one side of readings that scatter about the old level."""
    is_young = 2 * _STEP_TICKS < change["length"] < LASTING
    return (
        is_young
        and abs(predictor["middle"] - predictor["slow"]) < 0.25 * abs(change["offset"])
        and abs(_slope(change)) < _SAME_GAIN
    )


@part
def is_within_roaming(change: np.void) -> bool:
    """Whether the readings have settled at a level of the kind that this sensor often moves to."""
    level = change["offset"] + change["lately"] - change["usual"]
    left = level**2 + _slope(change) ** 2 * change["variance"]
    return change["step_length"] >= _SETTLED and left < (_ROAMS * change["roam"]) ** 2


@part
def settle(change: np.void, predictor: np.void) -> None:
    """It was no lasting fault, so the spread learns what it would have while the level caught up."""
    step = change["offset"] + change["lately"]
    share = min(SLOW / min(predictor["seen"], SPREAD), 0.5)
    predictor["spread"] += max(TO_DEVIATION * abs(step) - predictor["spread"], 0.0) * share
    move_level(predictor, predictor["slow"] + step)
    change["length"] = 0


@part
def drop(change: np.void, predictor: np.void) -> None:
    """The readings are back, so the running means forget the change."""
    if change["length"] >= LASTING:
        move_level(predictor, predictor["slow"])
    change["length"] = 0


@part
def accept(change: np.void, former: np.void, predictor: np.void, until: int) -> None:
    """Make the change part of the model. The former model may come back up to the tick `until`."""
    if not change["length"]:  # the fault was one of variance
        predictor["noise"] = predictor["noise_now"]
        return
    if not former["until"]:
        _copy_sizes(former, predictor)
    former["until"], former["support"], change["length"] = until, 0.0, 0
    slope = _slope(change) if abs(_slope(change)) > _SAME_GAIN else 0.0
    moved, gain = change["offset"] + change["lately"] - slope * change["season"], max(1 + slope, 1e-6)
    level, noise = predictor["slow"] + moved, min(change["noise"], change["quick_noise"])
    wider = noise / predictor["noise"] if predictor["noise"] > 0 and noise > 0 else 1.0
    wider = 1.0 if 0.7 < wider < 1.4 else wider
    cycle = np.sqrt(max(predictor["span"] ** 2 - predictor["spread"] ** 2, 0.0))
    span = np.hypot(gain * cycle, wider * min(predictor["spread"], predictor["span"]))
    predictor["centre"] = level + gain * (predictor["centre"] - predictor["slow"])
    predictor["shifted"] = level - gain * (predictor["slow"] - predictor["shifted"])
    predictor["gain"] *= gain
    predictor["noise"], predictor["noise_now"] = wider * predictor["noise"], noise
    predictor["spread"] = max(wider * predictor["spread"], change["noise"])
    _resize(predictor, span)
    move_level(predictor, level)


@part
def has_returned(former: np.void, departure: float, former_departure: float, spread: float) -> bool:
    """Weigh a reading for and against the model from before the last accepted change."""
    ours, theirs = abs(departure) / spread, abs(former_departure) / max(former["spread"], 1e-300)
    support = clip(ours - theirs, _MOST_SUPPORT) if theirs < 2 * AWAY else -_MOST_SUPPORT
    former["support"] = max(former["support"] + support, 0.0)
    return former["support"] >= 2 * _NEEDED_SUPPORT


@part
def restore(former: np.void, predictor: np.void) -> None:
    _resize(predictor, former["span"])
    _copy_sizes(predictor, former)
    predictor["noise_now"], former["until"] = former["noise"], 0
    move_level(predictor, former["slow"])


@part
def _resize(predictor: np.void, span: float) -> None:
    if span > 0 and predictor["span"] > 0:
        factor = span / predictor["span"]
        predictor["widened"] *= factor
        predictor["highest"] *= factor
        predictor["lowest"] *= factor
    predictor["span"] = span


@part
def _copy_sizes(target: np.void, source: np.void) -> None:
    target["slow"], target["gain"], target["shifted"] = source["slow"], source["gain"], source["shifted"]
    target["noise"], target["spread"] = source["noise"], source["spread"]
    target["centre"], target["span"] = source["centre"], source["span"]
