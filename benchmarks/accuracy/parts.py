"""Switch parts of the sensor model off, for the length of a `with` block."""

from contextlib import AbstractContextManager
from unittest.mock import patch

import numpy as np

from state.detectors.thresholds import EPOCH
from state.sensor import learner
from state.sensor.ticks import run_ticks


def without_periods() -> AbstractContextManager:
    return patch.object(learner, "find_periods", lambda *_: (0.0, 0.0))


def without_detectors(*names: str) -> AbstractContextManager:
    def run_one_epoch(hot: np.ndarray, *arguments: object) -> tuple[int, int]:
        *others, start, stop = arguments
        for name in names:
            hot["detectors"][name]["thresholds"] = np.inf
        return run_ticks(hot, *others, start, min(stop, start + EPOCH - hot["predictor"]["ticks"][0] % EPOCH))

    return patch.object(learner, "run_ticks", run_one_epoch)
