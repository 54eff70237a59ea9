"""The statistics that are watched at each tick, and how the false-alarm rate is shared among them."""

import numpy as np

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
    TREE_LEVELS,
)
from state.tails import STRETCH, forget, offer, threshold

# For each detector: its share of the rate, the size of an unremarkable value, and the lowest threshold.
# The shares add up to more than 1, because detectors often fire together and thresholds err on the quiet side.
_SHARE, _USUAL, _LOWEST = range(3)
_TERMS = np.zeros((DETECTORS, 3))
_TERMS[SURPRISE] = 0.5, 1.5, 2.5
_TERMS[HIGH] = _TERMS[LOW] = 0.3, 0.5, 0.5
_TERMS[LOUD] = _TERMS[QUIET] = 0.05, 1.0, 2.0
_TERMS[BURST:REPEATS] = 0.08, 1.5, 3.0
_TERMS[REPEATS] = 0.05, 2.0, 12.0
_TERMS[GAP] = 0.05, 1.0, 6.0
# Ticks in half of the window over which variance is measured.
VARIANCE_HALF = 32


@part
def rate(watch: np.void, detector: int, statistic: float, tick: int) -> float:
    """Record a statistic for its tail, and return it as a multiple of its threshold."""
    stretch = tick % EPOCH // STRETCH
    watch["peaks"][stretch, detector] = max(watch["peaks"][stretch, detector], statistic)
    return statistic / watch["thresholds"][detector]


@part
def climb_tree(watch: np.void, departure: float, tick: int) -> tuple[int, float]:
    """Add a tick to the shifted wavelet tree. Returns the strongest node that it completes, and its ratio.

    A level's nodes overlap by half, so each is the sum of two adjacent halves, and every second node is a half
    for the level above. The ratio has the sign of the node's sum.
    """
    halves, half, strongest, top = watch["halves"], departure, BURST, 0.0
    watch["recent"][tick % 2**TREE_LEVELS] = departure
    for level in range(TREE_LEVELS):
        node = halves[level, 0] + half
        halves[level, 0] = half
        if level:
            ratio = rate(watch, BURST + level - 1, abs(node) / np.sqrt(2.0 * (1 << level)), tick)
            if ratio > abs(top):
                strongest, top = BURST + level - 1, ratio if node > 0 else -ratio
        if (tick + 1) & (1 << level):
            break
        half = node
    return strongest, top


@part
def burst_length(watch: np.void, detector: int, tick: int) -> int:
    """The detailed search: the length of the strongest window that ends at `tick` inside a node."""
    total, strongest, best = 0.0, 0.0, 1
    for length in range(1, min(4 << (detector - BURST), tick + 1) + 1):
        total += watch["recent"][(tick + 1 - length) % 2**TREE_LEVELS]
        if total * total > strongest * length:
            strongest, best = total * total / length, length
    return best


@part
def watch_variance(watch: np.void, detail: float, least: float, tick: int) -> tuple[int, float]:
    """Compare the size of the finest details over the last 64 ticks with their usual size."""
    watch["energy"] += detail
    if (tick + 1) % VARIANCE_HALF:
        return LOUD, 0.0
    now = max((watch["energy"] + watch["energy_before"]) / (2 * VARIANCE_HALF), least)
    usual = max(watch["usual_energy"], least)
    watch["energy_before"], watch["energy"] = watch["energy"], 0.0
    watch["usual_energy"] += (now - watch["usual_energy"]) * max(VARIANCE_HALF / (tick + 1), 1 / 24)
    if tick < 2 * EPOCH:
        return LOUD, 0.0
    return (
        (LOUD, rate(watch, LOUD, now / usual, tick))
        if now > usual
        else (QUIET, rate(watch, QUIET, usual / now, tick))
    )


@part
def learn_thresholds(hot: np.void, cold: np.void, limits: np.void) -> None:
    """Add the epoch's peaks to the tails, and set the thresholds for the next."""
    watch, tune, ticks = hot["watch"], limits["tune"], hot["predictor"]["ticks"]
    memory = min(max(tune[18] / limits["rate"], 2048), 1e5)
    for detector in range(DETECTORS):
        tail, lasting, raw = cold["tails"][detector], detector >= REPEATS, detector in (HIGH, LOW)
        largest = 0.0
        for stretch in range(EPOCH // STRETCH):
            peak = watch["peaks"][stretch, detector]
            watch["peaks"][stretch, detector] = 0
            if lasting or raw or ticks > cold["settled_at"]:
                offer(tail, peak, STRETCH)
                largest = max(largest, peak)
        if ticks > 16 * EPOCH and ticks % (4 * EPOCH) and largest < 0.7 * watch["thresholds"][detector]:
            continue
        forget(tail, memory)
        k = (
            1
            if detector == SURPRISE
            else 2
            if detector <= LOW
            else 3
            if detector <= QUIET
            else 4
            if detector < REPEATS
            else 5
        )
        share = _TERMS[detector, _SHARE]
        unit = max(hot["predictor"]["span"], 1e-30) if raw else 1.0
        level = threshold(
            tail,
            share * limits["rate"],
            memory,
            _TERMS[detector, _USUAL] * unit,
            tune[k],
            tune[21 + k],
            tune[32 + k] * min(max(tune[40] - tune[41] * (1 + hot["predictor"]["weights"][3]), 0.0), 1.0),
            tune[42 + k],
        )
        level = max(level, _TERMS[detector, _LOWEST] * unit)
        if lasting:
            # What has happened twice, such as a weekend's closure, is a habit.
            level = max(level, 1.25 * np.exp(tail["logs"][1]))
        watch["thresholds"][detector] = level
