"""A reading far from what the sensor's peers pointed to."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import Detector, ratio_of
from state.detectors.thresholds import Threshold
from state.jit import inlined_part

# Peers must cut a sensor's error to this share before leaving them is worth an alert.
_CLOSE = 0.75


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if not reading["judged"]:
        return
    ratio = ratio_of(state, 0, abs(reading["error"]) / reading["noise"], reading)
    evidence["holds"] = reading["is_away"] and (reading["teaches"] or not reading["has_reference"])
    if ratio >= 1 and reading["error_share"] < _CLOSE:
        evidence["ratio"], evidence["length"], evidence["change"] = ratio, 1, reading["error"]
        evidence["value"], evidence["expected"] = reading["value"], reading["expected"]


def describe(said: Phrases) -> tuple[str, str]:
    return "relation", f"left its peers for {said.lasted}: it {said.against}"


DETECTOR = Detector(
    name="peer_error",
    family="relation",
    nature=Nature.ABRUPT,
    observe=observe,
    describe=describe,
    thresholds=(Threshold(share=0.05, lowest=4.0, usual=1.5, lone_factor=2.5, largest_ratio=1.5),),
)
