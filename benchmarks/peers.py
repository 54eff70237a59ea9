"""Readings a second of Beam's ZScore and of River's SNARIMAX. Imports and start-up are not counted."""

import time
from collections.abc import Iterator

import apache_beam as beam
import numpy as np
from apache_beam.ml.anomaly.detectors.zscore import ZScore
from apache_beam.ml.anomaly.transforms import AnomalyDetection
from apache_beam.options.pipeline_options import PipelineOptions
from river.time_series import SNARIMAX

from pipelines.runners import LOCAL_RUNNER


def zscore(values: np.ndarray) -> float:
    """On the runner that Wavecrest uses, keyed by sensor. The time of a tiny run is taken off."""

    def seconds(values: np.ndarray) -> float:
        def rows(_: bytes) -> Iterator[tuple[int, beam.Row]]:
            return ((s, beam.Row(x=x)) for tick in values.T.tolist() for s, x in enumerate(tick) if x == x)

        start = time.perf_counter()
        with beam.Pipeline(LOCAL_RUNNER, PipelineOptions([])) as pipeline:
            keyed = pipeline | beam.Impulse() | beam.FlatMap(rows)
            _ = keyed | AnomalyDetection(ZScore(features=["x"]))
        return time.perf_counter() - start

    few = values[:, :2]
    idle = min(seconds(few), seconds(few))
    return (np.isfinite(values).sum() - np.isfinite(few).sum()) / (seconds(values) - idle)


def snarimax(values: np.ndarray) -> float:
    """SNARIMAX(6,0,0) forecasts each reading and then learns it, as Wavecrest does."""
    streams = [row[np.isfinite(row)].tolist() for row in values]
    start = time.perf_counter()
    for stream in streams:
        model = SNARIMAX(p=6, d=0, q=0)
        for reading in stream:
            model.forecast(horizon=1)
            model.learn_one(reading)
    return sum(map(len, streams)) / (time.perf_counter() - start)
