"""Many sensors of a group that are a little off together. Its reading is the group's joint residual."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import Detector, ratio_of
from state.detectors.thresholds import Threshold
from state.jit import clip, inlined_part
from state.storage.records import record

# The usual mean and deviation remember this many ticks, and are known after this many.
_MEMORY, _KNOWN = 4000.0, 96
# The group stays off while it is this many deviations above the usual. A deviation is at least this large.
_SHOWS, _LEAST_DEVIATION = 3.0, 0.02


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if not reading["judged"]:
        return
    state["ticks"] += 1
    excess, deviation = reading["value"] - state["usual"], max(np.sqrt(state["variance"]), _LEAST_DEVIATION)
    if state["ticks"] > _KNOWN:
        ratio = ratio_of(state, 0, max(excess / deviation, 0.0), reading)
        evidence["holds"] = excess > _SHOWS * deviation
        if ratio >= 1:
            evidence["ratio"], evidence["length"], evidence["change"] = ratio, 1, np.nan
            evidence["value"], evidence["expected"] = np.nan, np.nan
        excess = clip(excess, (_SHOWS + 1) * deviation)
    if not evidence["standing"]:
        pace = max(1 / state["ticks"], 1 / _MEMORY)
        state["usual"] += excess * pace
        state["variance"] += (excess * excess * (1 - pace) - state["variance"]) * pace


@inlined_part
def clear(state: np.void, reading: np.void, accepted: bool) -> None:
    state["ticks"] *= not accepted


def describe(said: Phrases) -> tuple[str, str]:
    return "group", f"and others of its group were off together for {said.lasted}, most of all {said.peers}"


DETECTOR = Detector(
    name="joint",
    nature=Nature.GRADUAL,
    signed=False,
    observe=observe,
    clear=clear,
    describe=describe,
    thresholds=(
        Threshold(
            share=1.0, lowest=5.0, largest_ratio=1.5, usual=2.0, lone_factor=1.6, length=6, rank=2, shape=0.6
        ),
    ),
    memory=record("ticks", "usual variance"),
)
