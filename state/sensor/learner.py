"""A sensor's arrays, and running them over readings."""

import threading
from dataclasses import dataclass
from functools import cache

import numpy as np

from state.alerts.episodes import EPISODE
from state.bands import NORMAL_REACH
from state.detectors import SENSOR_PANEL
from state.sensor.layout import COLD, HOT
from state.sensor.ticks import run_ticks

# Ticks of signal that are kept. A period must fit twice to be found.
HISTORY = 4096

Outputs = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(slots=True)
class Cold:
    """The state that only an epoch's end touches."""

    record: np.ndarray
    profile: np.ndarray
    history: np.ndarray  # float32 signal, up to the last epoch's end


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.revisions = np.empty(32, EPISODE)


_scratch = _Scratch()


def place_in_hot(*names: str) -> int:
    """Where an integer field lies among the hot record's words of eight bytes."""
    kind, offset = HOT, 0
    for name in names:
        field = dict(kind.fields or {})[name]
        kind, offset = field[0], offset + field[1]
    return offset // 8


def new_hot() -> np.ndarray:
    return np.frombuffer(bytearray(_blank_hot()), HOT)


@cache
def _blank_hot() -> bytes:
    hot = np.zeros(1, HOT)
    hot["predictor"]["shape"], hot["predictor"]["reach"] = 1, NORMAL_REACH
    hot["predictor"]["gain"], hot["predictor"]["widened"] = 1, 1
    SENSOR_PANEL.start(states=hot["detectors"])
    return hot.tobytes()


def new_cold() -> Cold:
    record = np.frombuffer(bytearray(_blank_cold()), COLD)
    return Cold(record, np.zeros((0, 4), np.float32), np.zeros(0, np.float32))


@cache
def _blank_cold() -> bytes:
    record = np.zeros(1, COLD)
    SENSOR_PANEL.start(tails=record["tails"])
    return record.tobytes()


def new_outputs(count: int) -> Outputs:
    return np.empty(count), np.empty(count), np.empty((3, count), np.float32), np.zeros(count, np.uint8)


def run(
    hot: np.ndarray,
    cold: Cold,
    offsets: np.ndarray,
    limits: np.ndarray,
    values: np.ndarray,
    asides: np.ndarray,
    outputs: Outputs,
    span: tuple[int, int],
) -> list[np.void]:
    """Run the ticks in `span`, and return each alert's episode as it was at each revision."""
    start, stop = span
    found: list[np.void] = []
    while start < stop:
        evidence, revisions = SENSOR_PANEL.new_evidence(), _scratch.revisions
        start, count = run_ticks(
            hot,
            cold.record,
            cold.profile,
            offsets,
            limits,
            values,
            asides,
            outputs,
            evidence,
            revisions,
            start,
            stop,
        )
        if count:
            found.extend(revisions[:count].copy())
    return found
