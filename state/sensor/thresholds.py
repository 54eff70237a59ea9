"""How the false-alarm rate is shared among the detectors, and how each one's threshold follows from its tail."""

import numpy as np

from state.jit import part
from state.sensor.layout import BURST, DETECTORS, EPOCH, GAP, HIGH, LOUD, LOW, REPEATS, SURPRISE, SWINGS
from state.tails import STRETCH, forget, memory_for, offer, threshold

# For each detector: its share of the rate, its lowest threshold, and the last four terms of `tails.threshold`.
# The shares add up to more than 1, because detectors often fire together.
_SHARE, _LOWEST, _USUAL, _RANK, _LIGHT, _HEAVY = range(6)
_TERMS = np.zeros((DETECTORS, 6))
_TERMS[SURPRISE] = 0.5, 2.5, 1.5, 1.0, 1.0, 2.5
_TERMS[HIGH] = _TERMS[LOW] = 0.3, 0.5, 0.5, 0.0, 1.0, 2.5
_TERMS[LOUD:BURST] = 0.04, 2.0, 1.0, 0.5, 1.5, 0.0
_TERMS[SWINGS, _LOWEST] = 2.5
_TERMS[BURST:REPEATS] = 0.08, 3.0, 1.5, 1.5, 0.8, 1.5
_TERMS[REPEATS] = 0.05, 12.0, 2.0, 1.0, 2.0, 0.0
_TERMS[GAP] = 0.05, 6.0, 1.0, 1.0, 2.0, 0.0
# After this many ticks a threshold is worked out only every fourth epoch, unless a peak has come near it.
_YOUTH, _NEAR = 16 * EPOCH, 0.7


@part
def learn_thresholds(hot: np.void, cold: np.void, rate: float) -> None:
    """Add the epoch's peaks to the tails, and set the thresholds for the next."""
    watch, predictor = hot["watch"], hot["predictor"]
    ticks, memory = predictor["ticks"], memory_for(rate)
    # Where readings have no memory, a high peak is only the tail of the noise, and a power law can be trusted.
    # Elsewhere it is more often a real event, after which a power law would leave the sensor deaf.
    memoryless = min(max(2 - 4 * (1 + predictor["weights"][3]), 0.0), 1.0)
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
        usual, heavy = terms[_USUAL] * unit, terms[_HEAVY] * memoryless
        level = threshold(tail, terms[_SHARE] * rate, memory, usual, terms[_RANK], terms[_LIGHT], heavy)
        watch["thresholds"][detector] = max(level, terms[_LOWEST] * unit)
