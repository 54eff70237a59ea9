"""How a statistic's threshold follows from its tail and its share of the false-alarm rate."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from state.detectors import tails as tail_of
from state.detectors.tails import STRETCH
from state.jit import part
from state.storage.records import record

# Ticks between refits. Longer touches the cold state less often, and makes the hot state larger.
EPOCH = 64
# After this many ticks a threshold is worked out only every fourth epoch, unless a peak has come near it.
_YOUTH, _NEAR = 16 * EPOCH, 0.7
# Nothing is gross below this many times the lowest threshold.
_LEAST_GROSS = 2.5


@dataclass(frozen=True, slots=True, kw_only=True)
class Threshold:
    """How one statistic is judged."""

    # Of the false-alarm rate. The shares add up to more than 1, because detectors often fire together.
    share: float
    lowest: float  # the threshold is never below this
    usual: float  # a lower peak counts as this high
    # Up to three peaks this many times above the rest are events, and say nothing of the tail.
    lone_factor: float = np.inf
    length: float = 1.0  # the statistic takes a fresh value about once in this many ticks
    # The peak that is extrapolated from, 0 for the highest: a lower one is less likely to have been a fault.
    rank: float = 1.0
    # The tail's shape: 0.5 for a normal one, 1 for an exponential one. Where the sensor's errors have a heavy
    # tail, a power law of up to this slope is added.
    shape: float = 1.0
    power: float = 0.0
    # A short past has held few long stretches: the threshold is doubled while the tail has this many ticks.
    young_ticks: float = 0.0
    # A peak teaches as at most this many thresholds.
    largest_ratio: float = np.inf
    # Whether a gross peak that comes less than once a day passes the threshold, however often it was seen.
    rare_is_fault: bool = False
    # Whether the statistic means nothing until the sensor's profiles are learned.
    needs_profile: bool = True
    # Whether it is in the sensor's unit. `lowest` and `usual` then count spans, and crowded peaks set a
    # ceiling.
    has_unit: bool = False


class Kin(IntEnum):
    """How a relearned model's errors compare with the old one's."""

    OTHER_SIGNAL = 0  # the sensor has turned out to be a meter, or none
    UNLIKE = 1
    ALIKE = 2
    SAME = 3


TERMS = record("", " ".join(field.name for field in fields(Threshold)))

# What thresholds need to know of the sensor at an epoch's end. `settled` is 0 while profiles are being
# learned. `heaviness` is 0 if its errors have a normal tail, and 1 for Student's with 4 degrees.
CONDITIONS = record("ticks settled", "rate day heaviness span spread")


@part
def learn(
    thresholds: np.ndarray, peaks: np.ndarray, tails: np.ndarray, all_terms: np.ndarray, sensor: np.void
) -> None:
    """Add an epoch's peaks to a detector's tails, and set its thresholds for the next."""
    memory = tail_of.memory_for(sensor["rate"])
    for which in range(len(all_terms)):
        tail, terms, largest = tails[which], all_terms[which], 0.0
        highest = 0.0
        for stretch in range(EPOCH // STRETCH):
            highest = max(highest, peaks[which, stretch])
        is_news = tail_of.would_keep(tail, highest)  # which spares most logarithms
        for stretch in range(EPOCH // STRETCH):
            # A statistic of every tick lacks a peak only while readings are missing or teach nothing.
            is_blank = terms["length"] == 1 and peaks[which, stretch] == 0
            if (sensor["settled"] and not is_blank) or not terms["needs_profile"]:
                peak = min(peaks[which, stretch], terms["largest_ratio"] * thresholds[which])
                tail_of.offer(tail, peak if is_news else 0.0, STRETCH)
                if terms["rare_is_fault"]:
                    tail_of.count_gross(tail, peak, sensor["day"])
                largest = max(largest, peak)
            peaks[which, stretch] = 0
        is_spared = sensor["ticks"] > _YOUTH and sensor["ticks"] % (4 * EPOCH)
        if not is_spared or largest >= _NEAR * thresholds[which]:
            tail_of.forget(tail, memory)
            thresholds[which] = _threshold(tail, terms, sensor, memory)


@part
def _threshold(tail: np.void, terms: np.void, sensor: np.void, memory: float) -> float:
    unit = max(sensor["span"], 1e-30) if terms["has_unit"] else 1.0
    usual, power = terms["usual"] * unit, terms["power"] * sensor["heaviness"]
    if terms["has_unit"]:
        power *= min(sensor["spread"] / unit, 1.0) ** 2  # a large season hides the noise's tail
    rank = max(terms["rank"], tail_of.events(tail, usual, terms["lone_factor"]))
    chance = terms["share"] * sensor["rate"]
    level = tail_of.threshold(tail, chance, memory, usual, (terms["length"], rank, terms["shape"], power))
    level *= 1 + terms["young_ticks"] / max(tail["ticks"], 1.0)
    if terms["has_unit"]:
        level = min(level, tail_of.ceiling(tail, chance, memory, int(rank)))
    if terms["rare_is_fault"] and level < np.inf:
        gross = tail_of.gross_level(tail, sensor["day"], sensor["rate"])
        level = min(level, max(gross, _LEAST_GROSS * terms["lowest"]))
    return max(level, terms["lowest"] * unit)


@part
def inherit(
    old: tuple[np.ndarray, np.ndarray], new: tuple[np.ndarray, np.ndarray], all_terms: np.ndarray, kin: int
) -> None:
    """Give a relearned model those of the old one's thresholds and tails that still hold. See `Kin`."""
    for which in range(len(all_terms)):
        terms = all_terms[which]
        holds = not terms["needs_profile"] and (kin != Kin.OTHER_SIGNAL.value or not terms["has_unit"])
        if (
            holds
            or kin == Kin.SAME.value
            or (kin == Kin.ALIKE.value and tail_of.agree(old[1][which], new[1][which]))
        ):
            new[0][which], new[1][which] = old[0][which], old[1][which]


@part
def rescale(thresholds: np.ndarray, tails: np.ndarray, all_terms: np.ndarray, factor: float) -> None:
    """Follow a sensor whose readings have become this many times as wide."""
    for which in range(len(all_terms)):
        if all_terms[which]["has_unit"]:
            thresholds[which] *= factor
            tail_of.rescale(tails[which], factor)
