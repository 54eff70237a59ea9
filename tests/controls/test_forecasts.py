import numpy as np
import pandas as pd
import pytest

import wavecrest
from state.forecast import forecast
from tests.controls.running import column, run, run_in_two


def test_a_trend_is_kept_through_a_step():
    ticks = np.arange(1464)
    truth = 200 + 0.2 * ticks - 150 * (ticks >= 1370)
    mean, _, _ = forecast(truth[:1440] + np.random.default_rng(0).normal(0, 0.3, 1440), [], 24)
    assert mean[-1] == pytest.approx(truth[-1], abs=1.5)


def test_a_step_that_comes_every_period_is_forecast():
    truth = 100.0 + np.arange(2400) % 300
    mean, _, _ = forecast(truth[:2350] + np.random.default_rng(0).normal(0, 0.3, 2350), [300], 100)
    assert mean[-1] == pytest.approx(149, abs=10)


def test_a_phase_that_never_varies_is_forecast_as_it_is():
    sun = np.maximum(np.sin((np.arange(1000) % 24 - 6) * np.pi / 12), 0).round(6)
    clouds = np.random.default_rng(0).uniform(0.2, 1, 42).repeat(24)[:1000]
    mean, lower, upper = forecast(50 + 4000 * sun * clouds, [24], 24)
    night = np.resize(sun[:24], 1024)[1000:] == 0
    np.testing.assert_allclose([mean[night], lower[night], upper[night]], 50)
    assert (upper > lower)[~night].all()


def test_a_gauge_may_be_forecast_below_zero_if_its_minimum_is(tmp_path):
    cooling = (201 - np.arange(400) / 2).round()
    rules = [{"match": "outside", "minimum": -40}]
    out = run(tmp_path / "out", {"outside": cooling, "count": cooling}, rules=rules)
    assert column([out], "forecasts", "outside", "mean")[423] < -5
    assert column([out], "forecasts", "count", "mean")[423] == 0


def test_days_in_local_time_are_forecast_for_local_midnights():
    days = pd.date_range("2024-07-01", "2025-03-20")
    table = pd.DataFrame({"date": days.strftime("%Y-%m-%d"), "use": 100.0 + days.day_of_week})
    times = wavecrest.mine(table, time_zone="Europe/Berlin").forecasts["time"].dt.tz_convert("Europe/Berlin")
    assert list(times) == list(pd.date_range("2025-03-21", periods=24, tz="Europe/Berlin"))


def test_a_group_forecasts_its_members_together_in_one_run_and_across_a_resume(tmp_path):
    rng = np.random.default_rng(0)
    truth = np.tile(rng.normal(size=24), 11)
    columns = {name: truth[:240] + rng.normal(0, 0.7, 240) for name in "abcdefgh"}
    outs = [
        run(tmp_path / "alone", columns, independent=True),
        run(tmp_path / "whole", columns),
        run_in_two(tmp_path, columns, 200)[1],
    ]
    alone, whole, resumed = (
        np.array([list(column([out], "forecasts", name, "mean").values()) for name in columns])
        for out in outs
    )
    np.testing.assert_array_equal(whole, resumed)
    assert np.std(whole - truth[240:]) < 0.9 * np.std(alone - truth[240:])
