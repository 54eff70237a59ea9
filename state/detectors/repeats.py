"""A lively sensor that repeats one value."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.alerts.words import number
from state.detectors.protocol import Detector, note_peak
from state.detectors.thresholds import Threshold
from state.jit import inlined_part
from state.storage.records import record

# A stream may repeat itself as it likes until it has changed this often.
_LIVELY = 64
# A run is judged against the sensor's *idleness*: the length of the run in which a tick usually finds itself.
# That remembers this many ticks. The limits keep one long freeze from hiding the next.
_MEMORY, _LONGEST_RUN, _MOST_IDLE = 4096, 192, 48


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    evidence["judged"] = reading["gap"] == 0
    if reading["ended_repeats"]:
        run = reading["ended_repeats"] + 1
        note_peak(state, 0, run / (1 + state["idleness"]), reading["tick"])
        pace = min(min(run, _LONGEST_RUN) / min(reading["readings"], _MEMORY), 1.0)
        state["idleness"] += (min(run - 1, _MOST_IDLE) - state["idleness"]) * pace
    elif not reading["repeats"]:
        state["idleness"] *= 1 - 1 / min(reading["readings"] + 1, _MEMORY)
    if reading["repeats"] and reading["gap"] == 0 and reading["changes"] >= _LIVELY:
        evidence["holds"], evidence["length"] = 1, reading["repeats"] + 1
        evidence["ratio"] = max(
            evidence["length"] / (1 + state["idleness"]) / state["thresholds"][0], evidence["standing"]
        )
        evidence["value"], evidence["expected"], evidence["change"] = (
            reading["value"],
            reading["expected"],
            np.nan,
        )


def describe(said: Phrases) -> tuple[str, str]:
    value = number(said.episode["value"])
    return "stuck", f"repeated exactly {value} for {said.lasted}, though it normally changes sooner"


DETECTOR = Detector(
    name="repeats",
    nature=Nature.FAILURE,
    precedence=9,
    signed=False,
    observe=observe,
    describe=describe,
    thresholds=(
        Threshold(share=0.05, lowest=12.0, usual=2.0, shape=2.0, rare_is_fault=True, needs_profile=False),
    ),
    memory=record("", "idleness"),
)
