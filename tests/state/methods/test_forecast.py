"""The forecasters as a sensor uses them: told no period."""

import numpy as np
import pytest

from state.alerts.rules import Rules
from state.clock import Clock
from state.forecast import Question, forecast, forecast_together, profiles
from state.forecast.cycles import complete
from state.forecast.history import Past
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


def test_a_new_level_of_any_size_is_forecast():
    values = np.append(office(7)[1], [1e30] * 8)
    band = np.array(forecast(values, [24, WEEK], 4, np.nan))
    assert np.isfinite(band).all()
    assert band[0, 0] > 1e29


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
    def past(values):
        return Past.of(Question(values, [], 1))

    rng = np.random.default_rng(0)
    wandering = np.sin(2 * np.pi * np.cumsum(1 / 130 + rng.normal(0, 0.005, 3000)))
    assert complete(past(wandering), [], 4)[0] == pytest.approx(130, rel=0.04)
    assert complete(past(office(6)[1]), [24.0], 4) == [24, WEEK]
    assert complete(past(rng.normal(size=3000)), [], 4) == []


@pytest.mark.parametrize("period", [2.0, 7.0, 12.4, 61.0, 199.5])
def test_profiles_equal_the_middle_of_the_last_cycles(period):
    history, found = np.random.default_rng(0).normal(size=500).astype("f4"), np.zeros((3, 400), "f4")
    profiles.profile(history, period, 200, found)
    expected = [
        [naive.seasonal_profile(history, period, t, d) for t in range(200, 600)] for d in profiles.DEPTHS
    ]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_holt_winters_learns_the_week_from_earlier_readings_only_and_shrugs_off_a_spike():
    clean, noisy = ((values / 90).astype("f4") for values in office(12))
    spiked, found = noisy.copy(), np.zeros((2, 2, 2 * WEEK), "f4")
    spiked[-WEEK - 50] += 1
    for values, rows in zip((noisy[:-WEEK], spiked[:-WEEK]), found, strict=True):
        profiles.holt_winters(values, 24.0, float(WEEK), 10 * WEEK, rows)
    assert np.std(found[0].sum(axis=0)[WEEK:] - clean[-WEEK:]) < 0.01
    np.testing.assert_array_equal(*found[:, :, : WEEK - 49])
    assert 0 < np.abs(found[0] - found[1]).max() < 0.01


def test_a_weekday_is_averaged_with_weekdays_and_not_with_the_weekend():
    clean, noisy = office(1)
    pooled = np.zeros(3 * WEEK, "f4")
    profiles.like_days(np.tile(noisy, 3).astype("f4"), 24, 2 * WEEK, pooled)
    assert rms(pooled[-WEEK:] - clean) < 0.7 * rms(noisy - clean)


def test_a_cycle_that_has_shortened_is_forecast_at_its_new_length():
    wave = np.sin(2 * np.pi * np.cumsum(np.where(np.arange(2100) < 1000, 1 / 100, 1 / 90)))
    lengths = np.zeros(2001, "f4")
    profiles.wandering(wave[:2000].astype("f4"), 100.0, 0, lengths)
    assert (lengths[900], lengths[-1]) == (100, 90)
    assert rms(forecast(wave[:2000], [100], 100)[0] - wave[2000:]) < 0.1


def test_sensors_of_one_shape_are_forecast_better_together_and_a_stranger_no_worse():
    rng = np.random.default_rng(0)
    shapes = np.tile(rng.normal(size=(2, WEEK)), 6)[[0] * 12 + [1]] * rng.uniform(0.5, 2, (13, 1))
    questions = [Question(row[:-WEEK] + rng.normal(size=5 * WEEK), [24, WEEK], WEEK) for row in shapes]
    alone, together = (
        np.array([band[0] for band in bands]) - shapes[:, -WEEK:]
        for bands in ([forecast(*question[:3]) for question in questions], forecast_together(questions))
    )
    assert rms(together[:-1]) < 0.8 * rms(alone[:-1])
    assert rms(together[-1]) < 1.05 * rms(alone[-1])


def test_a_new_sensor_borrows_its_peers_period():
    wave = signals.sine(1000, 50)
    noisy = wave[:950] + np.random.default_rng(0).normal(0, 0.2, (3, 950))
    noisy[0, :-130] = np.nan
    questions = [Question(row, periods, 50) for row, periods in zip(noisy, ([], [50], [50]), strict=True)]
    assert rms(next(forecast_together(questions))[0] - wave[950:]) < 0.3
    assert rms(forecast(noisy[0], [], 50)[0] - wave[950:]) > 0.5


def test_peers_that_are_new_silent_flat_or_empty_each_get_their_own_forecast():
    rows = np.array([office(7, seed)[1][:-WEEK] for seed in range(9)])
    rows[0], rows[1], rows[2, :-10], rows[3, :-300], rows[4, -200:], rows[5, -9:] = np.nan, 7, *[np.nan] * 4
    bands = np.array(list(forecast_together([Question(row, [24, WEEK], 24) for row in rows])))
    assert np.isnan(bands[0]).all()
    np.testing.assert_allclose(bands[1], 7)
    assert np.isfinite(bands[2]).all()
    assert max(rms(mean - office(1)[0][:24]) for mean in bands[3:, 0]) < 3


def test_weights_cancel_opposite_errors_and_shun_a_bad_expert():
    shared, own, bad = np.random.default_rng(0).normal(size=(3, 400))
    errors, weights = np.array([shared + 0.1 * own, -shared, 9 * bad], "f4"), np.empty(3)
    blended = weigh(errors, np.ones(400, "f4"), np.ones(3), weights)
    np.testing.assert_allclose(weights, [0.5, 0.5, 0], atol=0.02)
    np.testing.assert_allclose(blended, weights @ errors, atol=1e-6)
