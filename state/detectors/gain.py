"""A sensor that moves more or less from tick to tick than its slow reference leads one to expect."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.alerts.words import multiple
from state.detectors import scales
from state.detectors.protocol import Detector
from state.jit import inlined_part

# What the reference misses of a move is learned over this many ticks, and counts up to this many of itself.
_MEMORY, _LARGEST_MISS = 2048.0, 5.0
# Moves of less than this share of the residual's usual size are as good as none.
_STILL = 0.03


@inlined_part
def _log_gain(node: np.ndarray) -> float:
    return np.log((node[1] / node[0] + _STILL) / (node[2] / node[0] + _STILL))


_judge = scales.judge_of("gain", _log_gain, least=0.15, two_sided=True)


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    reference = reading["reference"] if reading["has_reference"] and reading["has_peers"] else np.nan
    moved, led = reading["value"] - state["last_value"], reference - state["last_reference"]
    state["last_value"], state["last_reference"] = reading["value"], reference
    if abs(moved) + abs(led) < np.inf:
        unit = reading["reference_spread"]
        most = _LARGEST_MISS * state["missed"] if state["moves"] > 8 else scales.LARGEST_RESIDUAL * unit
        missed = min(abs(moved - led), most)
        if moved and not evidence["standing"]:
            state["moves"] += 1
            state["missed"] += (missed - state["missed"]) * max(1 / state["moves"], 1 / _MEMORY)
        # A repeated reading is for the detector of repeats to judge.
        expected = np.sqrt(led * led + state["missed"] ** 2) * (moved != 0)
        scales.add(state, (min(abs(moved), abs(led) + missed) / unit, expected / unit))
    _judge(state, reading, evidence)
    if evidence["ratio"] >= 1:
        evidence["detail"], evidence["change"] = np.exp(state["size"]), _size(state, reading)


@inlined_part
def _size(state: np.void, reading: np.void) -> float:
    return abs(np.exp(state["size"]) - 1) * max(reading["span"], reading["reference_spread"])


def describe(said: Phrases) -> tuple[str, str]:
    gain = multiple(float(said.episode["detail"]))
    return (
        "relation",
        f"moved by {gain} its usual amount for {said.lasted}, while {said.peers} moved as usual",
    )


DETECTOR = Detector(
    name="gain",
    family="relation",
    nature=Nature.GRADUAL,
    precedence=3,
    signed=False,
    observe=observe,
    clear=scales.clear,
    describe=describe,
    thresholds=(scales.THRESHOLD,),
    memory=scales.memory("last_value last_reference missed moves"),
)
