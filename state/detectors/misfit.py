"""A sensor that no longer moves with its slow reference, though its level and its gain may be right."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors import scales
from state.detectors.protocol import Detector
from state.jit import clip, inlined_part

# A variance of less than this share of the residual's is as good as none.
_STILL = 0.03
# Its precedence. A drift or a wrong gain weakens the correlation too, and is then the better name.
_WEAKENED, _LOST = 1, 4


@inlined_part
def _lost_correlation(node: np.ndarray) -> float:
    """Fisher's transform of the correlation, whose deviation is the same at any strength; negated."""
    count = node[0]
    value, reference = node[1] / count, node[2] / count
    sizes = (node[3] / count - value**2 + _STILL) * (node[4] / count - reference**2 + _STILL)
    return -np.arctanh(clip((node[5] / count - value * reference) / np.sqrt(max(sizes, 1e-30)), 0.9999))


_judge = scales.judge_of("misfit", _lost_correlation, least=0.25, two_sided=False)


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if reading["has_reference"] and reading["has_peers"]:
        reference = reading["height"] / reading["reference_spread"]
        value = reference + scales.residual(reading)
        scales.add(state, (value, reference, value * value, reference * reference, value * reference))
    _judge(state, reading, evidence)
    if evidence["ratio"] >= 1:
        level = state["levels"][state["coarse"]]
        is_lost = np.tanh(-level["latest"]) < 0.5 * np.tanh(-level["mean"])
        evidence["precedence"] = _LOST if is_lost else _WEAKENED
        evidence["change"] = max(reading["span"], abs(reading["value"] - reading["reference"]))


def describe(said: Phrases) -> tuple[str, str]:
    return (
        "relation",
        f"did not rise and fall with {said.peers} as closely as usual, for {said.lasted}",
    )


DETECTOR = Detector(
    name="misfit",
    family="relation",
    nature=Nature.GRADUAL,
    precedence=_WEAKENED,
    signed=False,
    observe=observe,
    clear=scales.clear,
    describe=describe,
    thresholds=(scales.THRESHOLD,),
    memory=scales.memory(),
)
