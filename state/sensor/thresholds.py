"""How the false-alarm rate is shared among the detectors, and how their tails give their thresholds."""

import numpy as np

from state.bands import TO_DEVIATION
from state.jit import part
from state.sensor.layout import (
    BURST,
    DETECTORS,
    EPOCH,
    GAP,
    HIGH,
    LOUD,
    LOW,
    QUIET,
    REPEATS,
    SURPRISE,
    SWINGS,
)
from state.tails import STRETCH, ceiling, events, forget, memory_for, offer, threshold

# For each detector: its share of the rate, its lowest threshold, and the terms of `tails.threshold`.
# The shares add up to more than 1, because detectors often fire together.
_SHARE, _LOWEST, _USUAL, _APART, _WINDOW, _RANK, _LIGHT, _HEAVY = range(8)
_TERMS = np.zeros((DETECTORS, 8))
_TERMS[SURPRISE] = 0.5, 2.5, 1.5, 2.5, 1, 1.0, 1.0, 0.26
_TERMS[HIGH] = _TERMS[LOW] = 0.3, 0.5, 0.5, 4.0, 1, 0.0, 0.75, 0.3
_TERMS[LOUD] = _TERMS[SWINGS] = 0.04, 2.0, 1.0, 2.5, 16, 0.5, 1.2, 0.0
_TERMS[BURST:REPEATS] = 0.08, 3.0, 1.5, 1.6, 1, 1.5, 0.65, 0.05
_TERMS[BURST:REPEATS, _WINDOW] = 2, 4, 8, 16, 32
# Calm, repeats and gaps that have come twice, such as a weekend's closure, are habits, however long they are.
_TERMS[QUIET] = 0.04, 2.5, 1.0, np.inf, 16, 0.0, 1.2, 0.0
_TERMS[REPEATS] = 0.05, 12.0, 2.0, np.inf, 1, 1.0, 2.0, 0.0
_TERMS[GAP] = 0.05, 6.0, 1.0, np.inf, 1, 1.0, 2.0, 0.0
# After this many ticks a threshold is worked out only every fourth epoch, unless a peak has come near it.
_YOUTH, _NEAR = 16 * EPOCH, 0.7
# A short past has held few long windows: a burst's threshold is doubled while its tail has this many ticks.
_FEW_TICKS = 200.0


@part
def learn_thresholds(hot: np.void, cold: np.void, rate: float) -> None:
    """Add the epoch's peaks to the tails, and set the thresholds for the next."""
    watch, predictor = hot["watch"], hot["predictor"]
    ticks, memory = predictor["ticks"], memory_for(rate)
    heaviness = _heaviness(predictor, cold)
    for detector in range(DETECTORS):
        tail, terms, largest = cold["tails"][detector], _TERMS[detector], 0.0
        lasting, raw = detector >= REPEATS, HIGH <= detector <= LOW
        for stretch in range(EPOCH // STRETCH):
            if lasting or raw or ticks > cold["settled_at"]:
                offer(tail, watch["peaks"][stretch, detector], STRETCH)
                largest = max(largest, watch["peaks"][stretch, detector])
            watch["peaks"][stretch, detector] = 0
        if ticks > _YOUTH and ticks % (4 * EPOCH) and largest < _NEAR * watch["thresholds"][detector]:
            continue
        forget(tail, memory)
        unit = max(predictor["span"], 1e-30) if raw else 1.0
        usual, heavy = terms[_USUAL] * unit, terms[_HEAVY] * heaviness
        if raw:
            heavy *= min(predictor["spread"] / unit, 1.0) ** 2  # a large season hides the noise's tail
        rank = max(terms[_RANK], events(tail, usual, terms[_APART]))
        shape = terms[_WINDOW], rank, terms[_LIGHT], heavy
        chance = terms[_SHARE] * rate
        level = threshold(tail, chance, memory, usual, shape)
        if BURST <= detector < REPEATS:
            level *= 1 + _FEW_TICKS / max(tail["ticks"], 1.0)
        elif raw:
            watch["extremes"][detector - HIGH] = np.exp(tail["logs"][int(rank)])
            level = min(level, ceiling(tail, chance, memory, int(rank)))
            level, watch["pushed"][detector - HIGH] = max(level, watch["pushed"][detector - HIGH]), 0.0
        watch["thresholds"][detector] = max(level, terms[_LOWEST] * unit)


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
