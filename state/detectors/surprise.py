"""A reading far from what was expected of it."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import LEAST_STEPS, Detector, ratio_of
from state.detectors.thresholds import Threshold
from state.jit import inlined_part

OUTLIER, MISSED = 0, 1
# A peak of the cycle is missed if it is this many spans high, and the reading lacks all but this share of it.
_PEAK, _TRACE = 2.0, 0.3
# An episode of this many ticks is a burst.
BURST_TICKS = 4


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if not reading["judged"]:
        return
    error, season = reading["error"], reading["season"]
    ratio = ratio_of(state, 0, abs(error) / reading["noise"], reading)
    evidence["holds"] = reading["is_away"]
    if ratio >= 1 and abs(error) > LEAST_STEPS * reading["least"]:
        missed = abs(error + season) < _TRACE * abs(season) and abs(season) > _PEAK * reading["span"]
        evidence["ratio"], evidence["length"], evidence["form"] = ratio, 1, MISSED if missed else OUTLIER
        evidence["value"], evidence["change"] = reading["value"], error
        evidence["expected"] = reading["value"] - error


def describe(said: Phrases) -> tuple[str, str]:
    if said.episode["form"] == MISSED:
        return (
            "missed",
            f"missed a regular {'dip' if said.is_high else 'peak'}: for {said.lasted} it {said.against}",
        )
    if said.ticks >= BURST_TICKS:
        return "burst", said.ran_off
    return "outlier", said.against + f", for {said.lasted}" * (not said.episode["open"])


DETECTOR = Detector(
    name="surprise",
    family="level",
    nature=Nature.ABRUPT,
    observe=observe,
    describe=describe,
    thresholds=(
        Threshold(share=0.5, lowest=2.5, usual=1.5, lone_factor=2.5, power=0.26, rare_is_fault=True),
    ),
)
