"""A sensor that is much noisier or steadier than usual, by the size of its Haar details at two scales."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.alerts.words import duration
from state.detectors.protocol import Detector, ratio_of, tamed
from state.detectors.thresholds import Threshold
from state.jit import inlined_part, part
from state.storage.records import record

NOISIER, STEADIER, SWINGS = range(3)
# Ticks in half the stretch over which the details are measured: the finest, and those that span 16 ticks.
_FINE_HALF, _COARSE_HALF, _SWING = 32, 128, 16
# Against a flat stretch any noise is endlessly larger, and its alert would outrank all others.
_MOST_GROWTH = 100.0
# So many equal readings in a row are for the detector of repeats to judge.
_FLAT = 8
# The usual size remembers this many halves.
_MEMORY = 24
# The sum of the details in this half and the last, their usual mean, and that before a change was accepted.
_SCALE = record("", "sum last_sum usual former latest")


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    if not reading["judged"]:
        return
    fine, coarse, tick, departure = state["fine"], state["coarse"], reading["tick"], reading["departure"]
    fine["sum"] += min(abs(departure - state["previous"]), reading["gate"]) / reading["shape"]
    state["previous"] = departure
    state["swing"] += tamed(departure / reading["spread"])
    if (tick + 1) & (_SWING // 2 - 1) == 0:
        coarse["sum"] += abs(state["swing"] - state["last_swing"])
        state["swing"], state["last_swing"] = 0.0, state["swing"]
    # Between the ends of halves, there is nothing to say of a fault that stood at the last.
    evidence["judged"] = not state["shows"]
    if (tick + 1) & (_FINE_HALF - 1) == 0:
        _compare(state, reading, evidence)


@part
def _compare(state: np.void, reading: np.void, evidence: np.void) -> None:
    fine, tick, learns = state["fine"], reading["tick"], reading["teaches"] and not evidence["standing"]
    growth = _growth(fine, _FINE_HALF, reading["least"], tick, learns)
    is_flat = reading["repeats"] >= _FLAT
    growth = max(growth, 1.0) if is_flat else growth
    form, change = int(growth <= 1), abs(fine["latest"] - fine["usual"])
    ratio = ratio_of(state, form, max(growth, 1 / growth), reading)
    if (tick + 1) % _COARSE_HALF == 0:
        state["swings"] = _growth(state["coarse"], _COARSE_HALF, 0.1, tick, learns)
        swings = ratio_of(state, SWINGS, state["swings"], reading)
        if swings > ratio:
            form, ratio, change = SWINGS, swings, (state["swings"] - 1) * reading["mean_spread"]
    if ratio > 1:
        state["form"] = form
    # A fault stands while it is half way to the threshold, in proportion.
    shown = state["swings"] if state["form"] == SWINGS else growth if state["form"] == NOISIER else 1 / growth
    state["shows"] = (ratio > 1 or evidence["standing"]) and shown**2 > state["thresholds"][state["form"]]
    if reading["repeats"] >= 2 * _FINE_HALF:
        state["shows"], ratio = 0, 0.0
    evidence["judged"], evidence["holds"] = 1, state["shows"]
    evidence["ratio"], evidence["form"], evidence["change"] = ratio, form, change
    evidence["length"] = 2 * (_COARSE_HALF if form == SWINGS else _FINE_HALF)
    evidence["value"], evidence["expected"] = reading["value"], reading["expected"]


@part
def _growth(scale: np.void, half: int, least: float, tick: int, learns: bool) -> float:
    """Close a half. Returns the details' size over the last two, as a multiple of the usual."""
    now = scale["latest"] = max((scale["sum"] + scale["last_sum"]) / (2 * half), least)
    scale["sum"], scale["last_sum"] = 0.0, scale["sum"]
    if scale["former"] and abs(np.log(now / scale["former"])) < abs(np.log(now / scale["usual"])):
        scale["usual"], scale["former"] = scale["former"], 0.0
    usual = max(scale["usual"], least)
    if learns:
        scale["usual"] += (min(now, 2 * usual if tick >= 4 * half else now) - scale["usual"]) * max(
            half / (tick + 1), 1 / _MEMORY
        )
    return min(max(now / usual, 1 / _MOST_GROWTH), _MOST_GROWTH) if tick >= 4 * half else 1.0


@part
def clear(state: np.void, reading: np.void, accepted: bool) -> None:
    """Carry on as if the halves had been ordinary."""
    state["shows"], state["swings"] = 0, 1.0
    for scale, half in ((state["fine"], _FINE_HALF), (state["coarse"], _COARSE_HALF)):
        if accepted and scale["latest"] and scale["usual"]:
            differs = not 0.5 < scale["latest"] / scale["usual"] < 2
            scale["former"], scale["usual"] = scale["usual"] * differs, scale["latest"]
        scale["sum"], scale["last_sum"] = (
            scale["usual"] * ((reading["tick"] + 1) % half),
            scale["usual"] * half,
        )


def describe(said: Phrases) -> tuple[str, str]:
    if said.episode["form"] == SWINGS:
        span = duration(said.subject.clock, _SWING)
        return "variance", f"swung far more than usual over spans of about {span}, for {said.lasted}"
    change = "steadier" if said.episode["form"] == STEADIER else "noisier"
    return "variance", f"was much {change} from one reading to the next than it usually is, for {said.lasted}"


_LOUD = Threshold(share=0.04, lowest=2.0, usual=1.0, lone_factor=2.5, length=16, rank=0.5, shape=1.2)
DETECTOR = Detector(
    name="variance",
    nature=Nature.GRADUAL,
    precedence=3,
    signed=False,
    observe=observe,
    clear=clear,
    describe=describe,
    # A calm that has come once, such as a weekend's, is a habit.
    thresholds=(_LOUD, Threshold(share=0.04, lowest=2.5, usual=1.0, length=16, rank=0, shape=1.2), _LOUD),
    memory=record("shows form", "previous swing last_swing swings", ("fine", _SCALE), ("coarse", _SCALE)),
)
