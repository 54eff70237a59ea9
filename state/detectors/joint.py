"""Many sensors of a group that are a little off together. Its reading is the group's joint residual."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import Detector, ratio_of
from state.detectors.thresholds import Threshold
from state.jit import clip, inlined_part
from state.storage.records import record

# The residual is judged as it is, and averaged over this many ticks.
_SLOW = 48.0
# The usual means and deviations remember this many ticks, and are known after this many.
_MEMORY, _KNOWN = 4000.0, (96, 384)
# The group stays off while it is this many deviations above the usual. A deviation is at least this large.
_SHOWS, _LEAST_DEVIATION = 3.0, 0.02


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if not reading["judged"]:
        return
    state["ticks"] += 1
    state["slow"] += (reading["value"] - state["slow"]) * max(1 / _SLOW, 1 / state["ticks"])
    for scale in range(2):
        excess = (state["slow"] if scale else reading["value"]) - state["usual"]
        deviation = max(np.sqrt(state["variances"][scale]), _LEAST_DEVIATION)
        if state["ticks"] > _KNOWN[scale]:
            ratio = ratio_of(state, scale, max(excess / deviation, 0.0), reading)
            # The average lingers, so the latest ticks must bear it out.
            if excess > _SHOWS * deviation and reading["value"] - state["usual"] > 0.5 * excess:
                evidence["holds"], evidence["ratio"] = 1, max(evidence["ratio"], ratio)
            excess = clip(excess, (_SHOWS + 1) * deviation)
        if not evidence["standing"]:
            pace = max(1 / state["ticks"], 1 / _MEMORY)
            state["usual"] += excess * pace * (scale == 0)
            state["variances"][scale] += (excess * excess * (1 - pace) - state["variances"][scale]) * pace
    evidence["length"], evidence["change"], evidence["value"], evidence["expected"] = (
        1,
        np.nan,
        np.nan,
        np.nan,
    )


@inlined_part
def clear(state: np.void, reading: np.void, accepted: bool) -> None:
    state["slow"], state["ticks"] = state["usual"], state["ticks"] * (not accepted)


def describe(said: Phrases) -> tuple[str, str]:
    return "group", f"and others of its group were off together for {said.lasted}, most of all {said.peers}"


DETECTOR = Detector(
    name="joint",
    nature=Nature.GRADUAL,
    signed=False,
    observe=observe,
    clear=clear,
    describe=describe,
    thresholds=tuple(
        Threshold(
            share=0.5, lowest=5.0, usual=2.0, lone_factor=1.6, length=n, rank=2, shape=0.6, largest_ratio=1.5
        )
        for n in (6, _SLOW)
    ),
    memory=record("ticks", "slow usual", ("variances", "<f8", 2)),
)
