"""What a sensor learns at each epoch's end: its regression, its thresholds and its profiles."""

import numpy as np

from state.bands import TO_DEVIATION
from state.detectors import SENSOR_PANEL
from state.detectors.thresholds import EPOCH
from state.jit import part
from state.sensor.holidays import foresee_holidays, learn_holidays
from state.sensor.predictor import hand_to_level, refit_weights
from state.sensor.seasons import centre_profiles, foresee, learn_profiles, take_gain, weigh_profiles

_CENTRE_EVERY = 4 * EPOCH
_learn_thresholds, _rescale_thresholds = SENSOR_PANEL.learn, SENSOR_PANEL.rescale


@part
def refit(
    hot: np.void,
    cold: np.void,
    profile: np.ndarray,
    offsets: np.ndarray,
    limits: np.void,
    conditions: np.void,
    work: np.ndarray,
    places: np.ndarray,
) -> None:
    """The last three arguments are scratch space."""
    predictor = hot["predictor"]
    refit_weights(predictor, cold["sums"], work)
    conditions["ticks"], conditions["settled"] = predictor["ticks"], predictor["ticks"] > cold["settled_at"]
    if not conditions["settled"]:
        # Sizes from before the profile was learned are too large, and would set the first thresholds low.
        predictor["sized"] = 2
    conditions["rate"], conditions["day"] = limits["rate"], limits["day"]
    conditions["span"], conditions["spread"] = predictor["span"], predictor["spread"]
    conditions["heaviness"] = _heaviness(predictor, cold)
    if predictor["widened"] != 1:
        _rescale_thresholds(hot["detectors"], cold["tails"], predictor["widened"], 0)
        predictor["widened"] = 1.0
    _learn_thresholds(hot["detectors"], cold["tails"], conditions, 0)
    if cold["bins"][0]:
        if len(offsets):
            learn_holidays(hot, cold, offsets, limits["true_day"])
        weigh_profiles(hot, cold, work)
        learn_profiles(hot, cold, profile, hot["age"] - EPOCH, offsets, places)
        if predictor["ticks"] % _CENTRE_EVERY == 0 and not hot["former"]["until"]:
            hand_to_level(predictor, predictor["gain"] * centre_profiles(hot, cold, profile))
    if 0 < hot["former"]["until"] <= hot["age"]:
        hot["former"]["until"] = 0
        take_gain(predictor, cold, profile)
    if cold["bins"][0]:
        foresee(hot, cold, profile, hot["age"], offsets, places)
        if len(offsets):
            foresee_holidays(hot, cold, offsets, limits["true_day"])


@part
def _heaviness(predictor: np.void, cold: np.void) -> float:
    """From 0 for a normal tail to 1 for Student's with 4 degrees, by the share of errors beyond 3 deviations.

    Only where readings have no memory is a high peak just the tail of the noise. Elsewhere it is more often a
    real event, after which a power law would leave the sensor deaf.
    """
    beyond = 0
    for step in range(EPOCH):
        beyond += predictor["errors"][step] > 3 * TO_DEVIATION * predictor["shape"][step]
    cold["beyond"] += (min(beyond, 4) / EPOCH - cold["beyond"]) * max(EPOCH / predictor["ticks"], 1 / 32)
    memoryless = min(max(2 - 4 * (1 + predictor["weights"][3]), 0.0), 1.0)
    return memoryless * min(max((cold["beyond"] - 0.006) / 0.014, 0.0), 1.3)
