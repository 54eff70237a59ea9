"""A sensor whose level has parted from what its peers' levels point to.

Once that has lasted, only the detectors on the slow reference can keep the episode open.
"""

import numpy as np

from state.alerts.evidence import Nature
from state.detectors.peer_error import describe
from state.detectors.protocol import Detector, ratio_of
from state.detectors.thresholds import Threshold
from state.jit import inlined_part

# Peers must explain all but this share of a sensor's span before leaving them is worth an alert.
_CLOSE = 0.375


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if not reading["judged"]:
        return
    ratio = ratio_of(state, 0, abs(reading["departure"]) / reading["spread"], reading)
    evidence["holds"] = reading["is_away"] and (reading["teaches"] or not reading["has_reference"])
    if ratio >= 1 and reading["teaches"] and reading["spread"] < _CLOSE * reading["span"]:
        evidence["ratio"], evidence["length"], evidence["change"] = ratio, 1, reading["departure"]
        evidence["value"], evidence["expected"] = reading["value"], reading["value"] - reading["departure"]


DETECTOR = Detector(
    name="peer_level",
    family="relation",
    nature=Nature.GRADUAL,
    precedence=1,
    observe=observe,
    describe=describe,
    thresholds=(Threshold(share=0.05, lowest=4.0, usual=1.5, lone_factor=2.5, length=8, largest_ratio=1.5),),
)
