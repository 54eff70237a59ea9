"""A departure that stays. Other detectors find its onset; this one says for how long it stands.

The evidence is the sensor's own account of the change (`state.sensor.change`), so there is no threshold.
"""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.holds import LASTING
from state.alerts.wording import Phrases
from state.alerts.words import multiple, number
from state.detectors.protocol import Detector
from state.detectors.surprise import BURST_TICKS
from state.jit import inlined_part

BRIEF, OFFSET, GAIN = range(3)
# While it is brief, a change of variance may be the better name for it.
_BRIEF_PRECEDENCE, _PRECEDENCE = 2, 4


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if not reading["judged"] or reading["change_length"] < BURST_TICKS:
        evidence["holds"] = reading["is_away"]
    elif not reading["fits_change"]:
        evidence["judged"] = 0
    else:
        is_brief, is_gain = reading["change_length"] < LASTING, not np.isnan(reading["change_share"])
        evidence["ratio"], evidence["holds"], evidence["length"] = 1.0, 1, reading["step_length"]
        evidence["form"] = BRIEF if is_brief else GAIN if is_gain else OFFSET
        evidence["precedence"] = _BRIEF_PRECEDENCE if is_brief else _PRECEDENCE
        evidence["value"], evidence["expected"] = reading["value"], reading["baseline"]
        evidence["change"] = reading["change_size"]
        evidence["detail"] = reading["change_share"] if is_gain else reading["change_size"]


def describe(said: Phrases) -> tuple[str, str]:
    form, size = said.episode["form"], float(said.episode["detail"])
    if form == BRIEF:
        return "burst", said.ran_off
    if form == GAIN:
        return "shift", f"was at {multiple(size)} its usual level for {said.lasted}; it {said.against}"
    way = "up" if size > 0 else "down"
    return (
        "shift",
        f"shifted {way} by {number(abs(size))} and stayed there for {said.lasted}; it {said.against}",
    )


DETECTOR = Detector(name="shift", family="level", nature=Nature.GRADUAL, observe=observe, describe=describe)
