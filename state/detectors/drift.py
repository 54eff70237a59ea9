"""A level that has left its slow reference, by a step or by degrees."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.alerts.words import multiple, number
from state.detectors import scales
from state.detectors.protocol import Detector
from state.jit import inlined_part

# The forms: whether the size is told as a multiple of the usual level, and whether there are peers.
_AS_MULTIPLE, _WITH_PEERS = 1, 2
# A level within this share of the usual is better told by the difference.
_NEAR = 0.2
# A multiple says it all. Otherwise a wrong gain or a lost correlation, which move the mean too, say more.
_PRECEDENCE, _TELLING = 2, 5


@inlined_part
def _mean(node: np.ndarray) -> float:
    return node[1] / node[0]


_judge = scales.judge_of("drift", _mean, least=0.5, two_sided=True)


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if reading["has_reference"]:
        scales.add(state, (scales.residual(reading), reading["value"], reading["reference"]))
    _judge(state, reading, evidence)
    if evidence["ratio"] >= 1:
        sums = state["levels"][state["coarse"]]["half"]
        apart = (sums[2] - sums[3]) / sums[0]
        evidence["change"] = np.copysign(max(abs(apart), reading["reference_spread"]), state["size"])
        as_multiple = sums[2] >= 0 and sums[3] > 0 and abs(sums[2] / sums[3] - 1) > _NEAR
        evidence["form"] = _AS_MULTIPLE * as_multiple + _WITH_PEERS * reading["has_peers"]
        evidence["precedence"] = _TELLING if as_multiple else _PRECEDENCE
        evidence["detail"] = sums[2] / sums[3] if as_multiple else evidence["change"]


def describe(said: Phrases) -> tuple[str, str]:
    form, size = said.episode["form"], float(said.episode["detail"])
    way = f"{number(abs(size))} {'above' if size > 0 else 'below'}"
    level = f"was {f'at {multiple(size)}' if form & _AS_MULTIPLE else way} its usual level for {said.lasted}"
    if form & _WITH_PEERS:
        return "relation", f"{level}, while its peers were as usual; at the worst it {said.against}"
    return "shift", level


DETECTOR = Detector(
    name="drift",
    family="relation",
    nature=Nature.GRADUAL,
    precedence=_PRECEDENCE,
    observe=observe,
    clear=scales.clear,
    describe=describe,
    thresholds=(scales.THRESHOLD,),
    memory=scales.memory(),
)
