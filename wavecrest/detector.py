"""Wavecrest's sensor model as a detector of `apache_beam.ml.anomaly`."""

import math
from typing import Any

import apache_beam as beam
from apache_beam.ml.anomaly.base import AnomalyDetector
from apache_beam.ml.anomaly.specifiable import specifiable
from apache_beam.ml.anomaly.thresholds import FixedThreshold

from state.errors import WavecrestError
from wavecrest.monitor import Monitor


@specifiable
class WavecrestDetector(AnomalyDetector):
    """Judges one feature, taking its rows as consecutive ticks in the order they come.

    A score lies between 0 and 1, or between 1 and 2 for a reading that is part of an alert, so the default
    threshold of 1 labels exactly those. A missing reading scores NaN. Other options are the base class's.
    """

    def __init__(self, false_alarm_rate: float = 1e-4, **kwargs: Any) -> None:
        super().__init__(**{"threshold_criterion": FixedThreshold(1.0), **kwargs})
        # Beam pickles a detector into its state, so this holds only bytes, which later releases can read.
        self._state = Monitor(false_alarm_rate=false_alarm_rate).to_bytes()
        self._scored: tuple[float, bytes] | None = None

    def score_one(self, x: beam.Row) -> float:
        value, monitor = _reading(x), Monitor.from_bytes(self._state)
        verdict = monitor.update(value)
        self._scored = value, monitor.to_bytes()  # `learn_one` mostly follows with the same row
        score = float(verdict.score[0])
        return float(verdict.alerting[0]) + score / (1 + score) if math.isfinite(value) else math.nan

    def learn_one(self, x: beam.Row) -> None:
        if self._scored is None or self._scored[0] != _reading(x):
            self.score_one(x)
        assert self._scored
        self._state, self._scored = self._scored[1], None


# Those pickles name the class by its module, and only the package's own name is promised to last.
WavecrestDetector.__module__ = "wavecrest"


def _reading(row: beam.Row) -> float:
    fields = row._asdict()
    if len(fields) != 1:
        raise WavecrestError(
            f"the detector got the fields {', '.join(fields)}, and judges one: name it in `features=[...]`"
        )
    (value,) = fields.values()
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
