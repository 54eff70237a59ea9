"""Switch parts of the models off, for the length of a `with` block."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from unittest.mock import patch

import numpy as np

from state.detectors.thresholds import EPOCH
from state.group import model as group_model
from state.group import ticks as group_ticks
from state.sensor import learner, review
from state.sensor.ticks import run_ticks


def without_periods() -> AbstractContextManager:
    return patch.object(review, "find_periods", lambda *_: (0.0, 0.0))


@contextmanager
def without_detectors(*names: str) -> Iterator[None]:
    """Their thresholds are put out of reach before each epoch."""

    def silence(records: np.ndarray) -> None:
        for name in set(names).intersection(records["detectors"].dtype.names):
            records["detectors"][name]["thresholds"] = np.inf

    def run_sensor(hot: np.ndarray, *arguments: object) -> tuple[int, int]:
        *others, start, stop = arguments
        silence(hot)
        return run_ticks(hot, *others, start, min(stop, start + EPOCH - hot["predictor"]["ticks"][0] % EPOCH))

    def run_group(sensors: np.ndarray, *arguments: object) -> tuple[int, int]:
        silence(sensors)
        return group_ticks.run_ticks(sensors, *arguments)

    with patch.object(learner, "run_ticks", run_sensor), patch.object(group_model, "run_ticks", run_group):
        yield
