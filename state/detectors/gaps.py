"""A sensor that sends nothing for far longer than its usual gaps."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import Detector, note_peak
from state.detectors.thresholds import Threshold
from state.jit import inlined_part
from state.storage.records import record

# After two gaps in a row, a third is news only once it is this much longer: the sensor may have a new pace.
_LONGER = 1.5


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    evidence["judged"] = 1
    if reading["ended_gap"]:
        note_peak(state, 0, reading["ended_gap"], reading["tick"])
    if not reading["gap"]:
        state["paced_gap"], state["last_gap"] = (
            min(state["last_gap"], reading["ended_gap"]),
            reading["ended_gap"],
        )
    elif reading["readings"]:
        evidence["holds"], evidence["length"] = 1, reading["gap"]
        evidence["ratio"] = reading["gap"] / max(state["thresholds"][0], _LONGER * state["paced_gap"])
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
    memory=record("last_gap paced_gap", ""),
    thresholds=(
        Threshold(share=0.05, lowest=6.0, usual=1.0, shape=2.0, rare_is_fault=True, needs_profile=False),
    ),
)
