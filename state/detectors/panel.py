"""Several detectors as one: a record with each one's state, and compiled parts that call each in turn."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import reduce
from typing import Any

import numpy as np

from state.alerts.evidence import EVIDENCE
from state.alerts.wording import Phrases
from state.detectors import thresholds
from state.detectors.protocol import Detector
from state.detectors.tails import TAIL, new_tails
from state.jit import inlined_part
from state.storage.records import name_code, record


class Panel:
    """The detectors of one stage.

    | Part                                          | Does, for each detector                          |
    |-----------------------------------------------|--------------------------------------------------|
    | `observe(states, reading, evidence, 0)`       | Fills in its record of `evidence`                |
    | `clear(states, reading, evidence, accepted)`  | Clears it, unless an episode of its own stands   |
    | `learn(states, tails, conditions, 0)`         | Sets its thresholds, at an epoch's end           |
    | `rescale(states, tails, factor, 0)`           | Scales those that are in the sensor's unit       |
    | `inherit(states, tails, old, kin)`            | Keeps those of `old`, such a pair, that hold     |
    """

    def __init__(self, detectors: Sequence[Detector]) -> None:
        self.detectors = {name_code(detector.name): detector for detector in detectors}
        self.state = record("", "", *((d.name, d.state) for d in detectors))
        self.tails = record("", "", *((d.name, TAIL, (max(len(d.thresholds), 1),)) for d in detectors))
        self._evidence = bytearray(len(detectors) * EVIDENCE.itemsize)
        blanks = np.frombuffer(self._evidence, EVIDENCE)
        for evidence, (code, detector) in zip(blanks, self.detectors.items(), strict=True):
            evidence["detector"], evidence["family"] = code, name_code(detector.family or detector.name)
            for name in ("nature", "precedence", "signed"):
                evidence[name] = getattr(detector, name)
        steps = zip(*(_steps(detector, place) for place, detector in enumerate(detectors)), strict=True)
        self.observe, self.clear, self.learn, self.rescale, self.inherit = (
            reduce(_both, each) for each in steps
        )

    def place_of(self, name: str) -> int:
        """Where a detector's record lies among the evidence."""
        return list(self.detectors).index(name_code(name))

    def new_evidence(self, sensors: int = 1) -> np.ndarray:
        """A record for each detector, for one sensor after the other."""
        return np.frombuffer(self._evidence * sensors, EVIDENCE)

    def start(self, states: np.ndarray | None = None, tails: np.ndarray | None = None) -> None:
        """Make zeroed records those of a sensor that has seen nothing."""
        for detector in self.detectors.values():
            if states is not None:
                states[detector.name]["thresholds"] = np.inf
            if tails is not None:
                tails[detector.name] = new_tails(1)

    def describe(self, phrases: Phrases) -> tuple[str, str]:
        return self.detectors[int(phrases.episode["detector"])].describe(phrases)


def _steps(detector: Detector, place: int) -> list[Callable[..., None]]:
    name, observe_one, clear_one = detector.name, detector.observe, detector.clear
    terms = np.array([astuple(threshold) for threshold in detector.thresholds], thresholds.TERMS)

    def observe(states: np.void, reading: np.void, evidence: np.ndarray, _: int) -> None:
        own = evidence[place]
        own["ratio"], own["holds"], own["judged"] = 0.0, 0, reading["judged"]
        observe_one(states[name], reading, own)

    def clear(states: np.void, reading: np.void, evidence: np.ndarray, accepted: bool) -> None:
        if not evidence[place]["standing"]:
            clear_one(states[name], reading, accepted)

    def learn(states: np.void, tails: np.void, conditions: np.void, _: int) -> None:
        state = states[name]
        thresholds.learn(state["thresholds"][:], state["peaks"][:], tails[name][:], terms, conditions)

    def rescale(states: np.void, tails: np.void, factor: float, _: int) -> None:
        thresholds.rescale(states[name]["thresholds"][:], tails[name][:], terms, factor)

    def inherit(states: np.void, tails: np.void, old: tuple[np.void, np.void], kin: int) -> None:
        before = old[0][name]["thresholds"][:], old[1][name][:]
        thresholds.inherit(before, (states[name]["thresholds"][:], tails[name][:]), terms, kin)

    return [_compiled(step, f"{step.__name__}_{name}") for step in (observe, clear, learn, rescale, inherit)]


def _both(first: Callable[..., None], second: Callable[..., None]) -> Callable[..., None]:
    def both(states: np.void, one: Any, two: Any, three: Any) -> None:
        first(states, one, two, three)
        second(states, one, two, three)

    return _compiled(both, f"up_to_{second.__name__}")


def _compiled(function: Any, name: str) -> Callable[..., None]:
    """Cached kernels find the parts that they hold by name, so no two may share one."""
    function.__name__ = function.__qualname__ = name
    return inlined_part(function)
