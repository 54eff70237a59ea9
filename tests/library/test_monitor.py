import pickle
from dataclasses import asdict

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.ml.anomaly.transforms import AnomalyDetection
from apache_beam.testing.util import assert_that, equal_to

import wavecrest
from pipelines.runners import LOCAL_RUNNER
from transforms.beam_patches import without_state_cache


@pytest.fixture(scope="module")
def stream(values):
    return values[:, 0]


def test_a_monitor_gives_what_an_independent_run_gives(stream):
    run = wavecrest.mine({"tick": np.arange(len(stream)), "pump": stream}, independent=True, emit="ticks")
    monitor = wavecrest.Monitor("pump")
    verdict = monitor.update(stream)
    for name in ("expected", "lower", "upper", "score"):
        np.testing.assert_equal(getattr(verdict, name), run.ticks[name].to_numpy())
    assert [asdict(alert) | {"updates": 0} for alert in verdict.alerts] == [
        a | {"incident": None, "updates": 0} for a in run.alerts.to_pylist()
    ]
    assert verdict.alerts
    np.testing.assert_equal(monitor.forecast(24)[0], run.forecasts["mean"].to_numpy())


def test_one_by_one_and_through_bytes_equals_one_block(stream):
    whole = wavecrest.Monitor(minimum=-3).update(stream)
    monitor, verdicts = wavecrest.Monitor(minimum=-3), []
    for place, value in enumerate(stream.tolist()):
        verdicts.append(monitor.update(None if np.isnan(value) else value))
        if place % 100 == 0:
            monitor = wavecrest.Monitor.from_bytes(monitor.to_bytes())
    np.testing.assert_equal(np.concatenate([verdict.lower for verdict in verdicts]), whole.lower)
    assert list({a.id: a for verdict in verdicts for a in verdict.alerts}.values()) == whole.alerts
    assert np.nanmin(whole.lower) == -3


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda: wavecrest.Monitor(false_alarm_rate=2), "false_alarm_rate"),
        (lambda: wavecrest.Monitor().update([[1.0, 2.0]]), "1-dimensional"),
        (lambda: wavecrest.Monitor().update("high"), "must be numbers"),
        (lambda: wavecrest.Monitor().forecast(-1), "horizon"),
        (lambda: wavecrest.Monitor.from_bytes(wavecrest.Monitor().to_bytes()[:-9]), "damaged"),
        (lambda: wavecrest.WavecrestDetector().score_one(beam.Row(a=1, b=2)), "features="),
    ],
)
def test_misuse_is_refused_with_its_mend(misuse, words):
    with pytest.raises(wavecrest.WavecrestError, match=words):
        misuse()


def test_the_detector_labels_what_a_monitor_alerts_on_in_beams_own_transform(stream):
    readings = stream[:340].copy()
    readings[330] = 5000
    alerting = np.flatnonzero(wavecrest.Monitor().update(readings).alerting & ~np.isnan(readings)).tolist()
    assert 330 in alerting
    rows = [("pump", beam.Row(tick=tick, flow=flow)) for tick, flow in enumerate(readings.tolist())]
    with without_state_cache(), beam.Pipeline(LOCAL_RUNNER) as pipeline:
        outliers = (
            pipeline
            | beam.Create(rows, reshuffle=False)
            | AnomalyDetection(wavecrest.WavecrestDetector(features=["flow"]))
            | beam.FlatMapTuple(lambda _, result: [result.example.tick] * (result.predictions[0].label == 1))
        )
        assert_that(outliers, equal_to(alerting))


def test_scoring_teaches_the_detector_nothing_and_its_pickle_names_no_private_module(stream):
    curious, plain = wavecrest.WavecrestDetector(), wavecrest.WavecrestDetector()
    for value in stream[:40]:
        curious.score_one(beam.Row(x=1e6))
        for detector in (curious, plain):
            detector.learn_one(beam.Row(x=value))
    stored = pickle.dumps(curious)
    assert pickle.loads(stored).score_one(beam.Row(x=3.0)) == plain.score_one(beam.Row(x=3.0)) > 0
    assert not any(module in stored for module in (b"wavecrest.", b"state.", b"numpy"))
