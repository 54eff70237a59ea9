"""The forecasters as a sensor uses them: told no period."""

import numpy as np
import pytest

from state.alerts.rules import Rules
from state.clock import Clock
from state.forecast import experts, forecast
from state.forecast.cycles import complete
from state.forecast.weights import weigh
from state.sensor import SensorModel
from tests.state.methods import naive, signals
from tests.state.methods.signals import correlation, rms

WEEK = 168
each_forecaster = pytest.mark.parametrize("forecaster", ["auto", "awsom", "dft"])


def outlook(values, horizon, forecaster="auto", **rules):
    model = SensorModel("s", Clock(), Rules(**rules), 0)
    model.update(np.array(values, float))
    return model.forecast(horizon, forecaster)


def office(weeks, seed=0):
    """Hourly: a daily hump that is lower at weekends; without noise, and with."""
    hours = np.arange(weeks * WEEK)
    clean = 20 + 30 * np.maximum(0, np.sin(2 * np.pi * hours / 24)) * np.where(hours % WEEK < 120, 1, 0.3)
    return clean, clean + np.random.default_rng(seed).normal(size=len(hours))


def coverage(band, truth):
    return np.mean((band[1] <= truth) & (truth <= band[2]))


@each_forecaster
@pytest.mark.parametrize("count", [1, 2, 5, 63, 64, 1000])
def test_a_constant_7_is_forecast_as_7(count, forecaster):
    assert np.array(outlook([7] * count, 30, forecaster)).tolist() == [[7] * 30] * 3


@each_forecaster
@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_a_few_readings_give_a_finite_band(count, forecaster):
    mean, lower, upper = outlook([3.5, -1, 4, 1, 5][:count], 10, forecaster)
    assert np.isfinite([mean, lower, upper]).all()
    assert ((lower <= mean) & (mean <= upper) & (mean >= -1) & (mean <= 5)).all()


@each_forecaster
@pytest.mark.parametrize("values", [[], [np.nan] * 100])
def test_no_reading_gives_no_forecast_and_no_crash(values, forecaster):
    assert np.isnan(outlook(values, 3, forecaster)).all()


def test_period_37_3_stays_in_phase_after_200_cycles():
    clean = signals.sine(7460 + 1000, 37.3)
    noisy = clean + np.random.default_rng(0).normal(0, 0.1, len(clean))
    assert rms(outlook(noisy[:7460], 1000)[0][-100:] - clean[-100:]) < 0.1


@pytest.mark.parametrize(
    "missing",
    [
        lambda hours: np.random.default_rng(1).random(len(hours)) < 0.4,
        lambda hours: (hours >= 11 * WEEK) & (hours < 11 * WEEK + 72),
        lambda hours: hours >= 12 * WEEK - 72,
        lambda hours: hours % WEEK >= 120,
    ],
    ids=["40% at random", "three days of the last week", "the last three days", "every weekend"],
)
def test_missing_readings_leave_the_forecast_sane(missing):
    (clean, noisy), gaps = office(13), missing(np.arange(12 * WEEK))
    band = np.array(outlook(np.where(gaps, np.nan, noisy[:-WEEK]), WEEK))
    opens = ~gaps.reshape(-1, WEEK).all(axis=0)
    assert ((band > 0) & (band < 70)).all()
    assert rms((band[0] - clean[-WEEK:])[opens]) < 1.5
    assert coverage(band[:, opens], noisy[-WEEK:][opens]) > 0.8


def test_a_wild_reading_harms_neither_the_forecast_nor_its_band():
    clean, noisy = office(9)
    noisy[[5, -WEEK - 30]] = 1e6
    mean, lower, upper = outlook(noisy[:-WEEK], WEEK)
    assert rms(mean - clean[-WEEK:]) < 1
    assert np.max(upper - lower) < 8


@pytest.mark.parametrize("kind", ["white", "walk", "office"])
def test_the_band_covers_nine_in_ten(kind):
    covered = []
    for seed in range(60):
        noise = np.random.default_rng(seed).normal(size=10 * WEEK)
        values = {"white": noise, "walk": noise.cumsum(), "office": office(10, seed)[1]}[kind]
        covered.append(coverage(forecast(values[:-24], [], 24), values[-24:]))
    assert 0.85 <= np.mean(covered) <= 0.95


def test_a_trend_is_carried_on():
    line = np.arange(1100) * 0.5 + np.random.default_rng(0).normal(0, 0.1, 1100)
    assert rms(forecast(line[:1000], [], 100)[0] - line[1000:]) < 1


def test_forecasts_keep_to_the_bounds_and_counts_are_never_negative():
    rng = np.random.default_rng(0)
    assert np.min(outlook(rng.poisson(0.5, 500), 24, "awsom")) == 0
    band = outlook(rng.normal(size=500), 24, minimum=-0.5, maximum=0.5)
    assert (np.min(band), np.max(band)) == (-0.5, 0.5)


@pytest.mark.parametrize("forecaster", ["awsom", "dft"])
def test_the_papers_forecasters_follow_on_from_the_last_reading(forecaster):
    past, future = np.split(signals.two_tones(5300), [5000])
    mean = outlook(past, 300, forecaster)[0]
    assert correlation(mean, future) > 0.98
    assert not np.allclose(mean, outlook(past, 300)[0])


@pytest.mark.parametrize("wave", [signals.triangle, signals.sawtooth, signals.mix, signals.impulses])
def test_a_sensors_awsom_generates_the_second_half(wave):
    past, future = np.split(wave(40_000, 200), 2)
    assert correlation(outlook(past, len(future), "awsom")[0], future) >= 0.95


def test_a_wandering_cycle_and_a_likely_week_are_tried_but_noise_is_not():
    rng = np.random.default_rng(0)
    wandering = np.sin(2 * np.pi * np.cumsum(1 / 130 + rng.normal(0, 0.005, 3000)))
    assert complete(wandering, [], 4)[0] == pytest.approx(130, rel=0.04)
    assert complete(office(6)[1], [24.0], 4) == [24, WEEK]
    assert complete(rng.normal(size=3000), [], 4) == []


@pytest.mark.parametrize("period", [7.0, 12.4, 61.0])
def test_profiles_equal_the_middle_of_the_last_cycles(period):
    history, profiles = np.random.default_rng(0).normal(size=300), np.zeros((len(experts.DEPTHS), 150))
    experts.profile(history, period, 200, profiles)
    expected = [
        [naive.seasonal_profile(history, period, t, d) for t in range(200, 350)] for d in experts.DEPTHS
    ]
    np.testing.assert_allclose(profiles, expected, atol=1e-9)


def test_weights_cancel_opposite_errors_and_shun_a_bad_expert():
    shared, own, bad = np.random.default_rng(0).normal(size=(3, 400))
    errors, weights, blended = np.array([shared + 0.1 * own, -shared, 9 * bad]), np.empty(3), np.empty(400)
    weigh(errors, np.ones(400), np.ones(3), weights, blended)
    np.testing.assert_allclose(weights, [0.5, 0.5, 0], atol=0.02)
    np.testing.assert_allclose(blended, weights @ errors)
