"""A reading above or below the range that the sensor keeps to, however gently it got there."""

import numpy as np

from state.alerts.evidence import Nature
from state.alerts.wording import Phrases
from state.detectors.protocol import LEAST_STEPS, Detector, ratio_of
from state.detectors.surprise import BURST_TICKS
from state.detectors.thresholds import Threshold
from state.jit import inlined_part, part
from state.storage.records import record

# How far ahead a stream pushes the threshold: this share of its wandering, and one spread while it has given
# this many readings. More keeps random walks quiet, and misses more of the slow climbs.
_LEAD, _UNPROVEN = 0.6, 300.0
# A push lasts this many ticks, by when the threshold has learned of the reading.
_PUSH_TICKS = 160


@inlined_part
def observe(state: np.void, reading: np.void, evidence: np.void) -> None:
    """A wandering stream sets records all the time, so it pushes the threshold ahead of itself, and only a
    leap gets past. A young stream has yet to show whether it wanders.
    """
    if not reading["judged"]:
        return
    side, height, tick = int(reading["height"] <= 0), abs(reading["height"]), reading["tick"]
    ratio = ratio_of(state, side, height, reading)
    pushed = state["pushed"][side] if tick < state["pushed_until"][side] else 0.0
    if pushed > state["thresholds"][side]:
        ratio = height / pushed
    if 0.3 < ratio < 1.5:
        wandering = max(reading["span"] - 1.3 * reading["mean_spread"], 0.0)
        ahead = height + _LEAD * wandering + _UNPROVEN * reading["mean_spread"] / reading["readings"]
        if ahead > pushed:
            state["pushed"][side], state["pushed_until"][side] = ahead, tick + _PUSH_TICKS
    evidence["holds"] = reading["is_away"]
    if ratio > 1:
        evidence["ratio"], evidence["length"] = min(ratio, height / (LEAST_STEPS * reading["least"])), 1
        evidence["value"], evidence["expected"] = reading["value"], reading["expected"]
        size = max(abs(reading["error"]), abs(reading["departure"]))
        evidence["change"] = np.copysign(size, reading["height"])


@part
def clear(state: np.void, reading: np.void, accepted: bool) -> None:
    if accepted:
        state["pushed"][0], state["pushed"][1] = 0.0, 0.0


def describe(said: Phrases) -> tuple[str, str]:
    if said.ticks >= BURST_TICKS:
        return "burst", said.ran_off
    return "outlier", f"{said.against}, outside its usual range" + f", for {said.lasted}" * (
        not said.episode["open"]
    )


_SIDE = Threshold(
    share=0.3,
    lowest=0.5,
    usual=0.5,
    lone_factor=4.0,
    rank=0,
    shape=0.75,
    power=0.3,
    needs_profile=False,
    has_unit=True,
)
DETECTOR = Detector(
    name="extremes",
    family="level",
    nature=Nature.GRADUAL,
    observe=observe,
    clear=clear,
    describe=describe,
    thresholds=(_SIDE, _SIDE),  # above, and below
    memory=record("", "", ("pushed", "<f8", 2), ("pushed_until", "<i8", 2)),
)
