"""A sensor that sends nothing for far longer than its usual gaps."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import Detector, note_peak
from state.detectors.thresholds import Threshold
from state.jit import inlined_part


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    evidence["judged"] = 1
    if reading["ended_gap"]:
        note_peak(state, 0, reading["ended_gap"], reading["tick"])
    if reading["gap"] and reading["readings"]:
        evidence["holds"], evidence["length"] = 1, reading["gap"]
        evidence["ratio"] = reading["gap"] / state["thresholds"][0]
        evidence["value"], evidence["expected"], evidence["change"] = np.nan, reading["expected"], np.nan


def describe(said: Phrases) -> tuple[str, str]:
    return "silence", f"sent nothing for {said.lasted}, far longer than its usual gaps"


DETECTOR = Detector(
    name="gaps",
    nature=Nature.FAILURE,
    precedence=9,
    signed=False,
    observe=observe,
    describe=describe,
    thresholds=(
        Threshold(share=0.05, lowest=6.0, usual=1.0, shape=2.0, rare_is_fault=True, needs_profile=False),
    ),
)
