import numpy as np
import pytest
import pywt

from state.awsom import Awsom, VarianceWatch
from state.awsom.crest import EDGE, synthesise
from state.awsom.equations import fit_sums
from state.awsom.variances import level_variances
from state.errors import WavecrestError
from state.storage.packing import pack
from tests.state.methods import signals
from tests.state.methods.signals import correlation


def trained(values, order=(6, 4, 2), memory=0):
    model = Awsom(order, memory=memory)
    model.update(values)
    return model


def reference_levels(values):
    """PyWavelets' coefficients of each level, but for those that reach past the last reading."""
    smooth, levels = values - values[0], []
    while len(smooth) > 1:
        smooth, details = (part[: len(smooth) // 2] for part in pywt.dwt(smooth, "db3", mode="zero"))
        levels.append(details)
    return levels


@pytest.mark.parametrize("seed", range(12))
def test_the_crest_equals_pywavelets(seed):
    rng, model = np.random.default_rng(seed), Awsom()
    values = rng.normal(size=rng.integers(20, 5000)).cumsum()
    for block in np.split(values, np.sort(rng.integers(0, len(values), 9))):
        model.update(block)
    levels = reference_levels(values)
    for level, details in enumerate(levels, 1):
        np.testing.assert_allclose(model.coefficients(level), details[-32:], atol=1e-9)
    np.testing.assert_allclose(model.variances(), [np.mean(d[EDGE:] ** 2) for d in levels if len(d) > EDGE])


def test_the_inverse_equals_pywavelets():
    smooth, details = np.random.default_rng(0).normal(size=(2, 40))
    np.testing.assert_allclose(synthesise(smooth, details), pywt.idwt(smooth, details, "db3", mode="zero"))


@pytest.mark.parametrize("order", [(3,), (2, 1), (6, 4, 2), (1, 0, 2, 1)])
def test_the_stored_sums_equal_those_of_the_regression_rows(order):
    values = np.random.default_rng(0).normal(size=3001)
    model, levels, positions = trained(values, order), reference_levels(values), 2 ** (len(order) - 1)
    for level in (1, 3):
        sums, count = model._level_sums(level)
        own = levels[level - 1]
        ticks = np.arange(len(own) // positions * positions)[-count:]
        terms = [(up, lag + (up == 0)) for up, lags in enumerate(order) for lag in range(lags)]
        rows = np.array([*(levels[level - 1 + up][(ticks >> up) - lag] for up, lag in terms), own[ticks]])
        for position in range(positions):
            part = rows[:, ticks % positions == position]
            np.testing.assert_allclose(sums[position], part @ part.T, atol=1e-8)


@pytest.mark.parametrize(("slopes", "kind"), [((2, 2), "by level"), ((2, -2), "by position")])
def test_the_f_test_keeps_only_true_weights_and_true_positions(slopes, kind):
    rows = np.random.default_rng(0).normal(size=(2, 5, 400))
    rows[:, -1] += np.array(slopes)[:, None] * rows[:, 1]
    fit = fit_sums(1, rows @ rows.transpose(0, 2, 1), 800)
    assert fit.kind == kind
    assert (fit.weights != 0).tolist() == [[False, True, False, False]] * 2
    np.testing.assert_allclose(fit.weights[:, 1], slopes, atol=0.15)


def test_the_sparse_top_levels_share_one_equation():
    pooled = [e for e in trained(signals.sine(2**14, 3000)).equations() if e.kind == "pooled"]
    assert [equations.level for equations in pooled] == [10, 11]


@pytest.mark.parametrize(
    ("wave", "ticks", "period"),
    [
        (signals.triangle, 2**16, 256),
        (signals.mix, 2**18, 256),
        (signals.impulses, 2**16, 256),
        (signals.impulses, 2**16, 128),
        (signals.triangle, 50_000, 300),
        (signals.sawtooth, 2**16, 512),
        (signals.square, 2**16, 96),
        (signals.sine, 20_000, 37.3),
    ],
)
def test_the_whole_second_half_is_generated(wave, ticks, period):
    past, future = np.split(wave(ticks, period), 2)
    assert correlation(trained(past).forecast(len(future)), future) >= 0.95


@pytest.mark.parametrize("wave", [signals.square, signals.sawtooth, signals.mix, signals.impulses])
@pytest.mark.parametrize("period", [100, 365, 1440])
def test_the_seasonal_lag_places_sharp_edges_at_any_period(wave, period):
    past, future = np.split(wave(2**16, period), 2)
    generated = trained(past, memory=4096).forecast(len(future))
    assert correlation(generated, future) >= 0.95
    np.testing.assert_allclose(trained(past).forecast(len(future), recent=past[-4096:]), generated, atol=1e-9)


def test_a_season_that_would_drift_out_of_phase_is_not_used():
    past = signals.triangle(2**14, 100.003)
    np.testing.assert_array_equal(trained(past, memory=4096).forecast(500), trained(past).forecast(500))


def test_the_equations_of_mix_point_to_periods_of_two_to_the_eighth_and_sixth():
    assert trained(signals.mix(2**17)).periods() == pytest.approx([2**8, 2**6], rel=0.02)
    assert trained(signals.sine(2**14, 90)).periods() == pytest.approx([90], rel=0.02)
    assert trained(np.random.default_rng(0).normal(size=2**14)).periods() == []


def test_offset_and_scale_only_move_the_forecast():
    wave = signals.triangle(4096, 64)
    for offset, scale in ((1e9, 1), (0, 1e-9)):
        forecast = trained(offset + scale * wave).forecast(200)
        np.testing.assert_allclose((forecast - offset) / scale, wave[:200], atol=0.02)


@pytest.mark.parametrize("count", [1, 2, 5, 40, 1000])
def test_a_constant_is_forecast_as_itself(count):
    assert trained(np.full(count, 7.0)).forecast(5).tolist() == [7.0] * 5


@pytest.mark.parametrize("exponent", [0, -0.2, -0.55, -0.9])
def test_the_exponent_of_fractional_noise_comes_back(exponent):
    fit = trained(signals.fractional_noise(2**15, exponent)).self_similarity()
    assert fit.exponent == pytest.approx(exponent, abs=0.1)
    assert fit.last_level - fit.first_level >= 7


def test_a_cycle_ends_the_self_similar_range_and_noise_is_generated_below_it():
    model = trained(signals.fractional_noise(2**15, -0.55) + 5 * signals.sine(2**15, 1000))
    fit, generated = model.self_similarity(), model.generate(2**15)
    assert fit.first_level == 1 and 6 <= fit.last_level < 9  # the cycle lies at level 9
    assert trained(generated).self_similarity().exponent == pytest.approx(-0.55, abs=0.1)
    np.testing.assert_allclose(trained(generated).variances()[:6], model.variances()[:6], rtol=0.25)
    assert correlation(generated[:3000], signals.sine(2**15 + 3000, 1000)[2**15 :]) > 0.85


def test_a_clean_wave_has_no_self_similar_range():
    assert trained(signals.triangle(2**14)).self_similarity() is None


def test_state_grows_by_the_same_amount_with_each_doubling():
    sizes = [len(pack(trained(np.ones(2**power)).to_arrays())) for power in (12, 14, 16, 18)]
    assert np.ptp(np.diff(sizes)) <= 4
    assert sizes[-1] < 50_000


@pytest.mark.parametrize("factor", [2.5, 0.4])
def test_a_change_in_one_band_is_reported_once_and_only_there(factor):
    rng, ticks = np.random.default_rng(0), np.arange(2**16)
    hum = signals.sine(len(ticks), 2.5) * np.where(ticks < 40_960, 1, factor)
    values = hum + 20 * signals.sine(len(ticks), 100) + rng.normal(0, 0.1, len(ticks))
    [change] = VarianceWatch(1, 2).update(values)
    assert change.start == 40_960
    assert change.ratio == pytest.approx(factor**2, rel=0.25)
    assert VarianceWatch(5, 6).update(values) == []


def test_steady_streams_raise_no_variance_alert():
    rng = np.random.default_rng(0)
    gappy = np.where(np.arange(50_000) % 9000 < 8000, rng.normal(size=50_000), np.nan)
    for values in (rng.normal(size=50_000), rng.normal(size=50_000).cumsum(), np.full(50_000, 7), gappy):
        assert VarianceWatch().update(values) == []


@pytest.mark.parametrize("order", [(), (0, 0), (1,) * 10, (2.5,), (-1, 2)])
def test_a_bad_order_is_refused(order):
    with pytest.raises(WavecrestError, match="order"):
        Awsom(order)


@pytest.mark.parametrize("length", [0, 9, 10, 333, 2500])
def test_variances_without_a_model_are_the_models(length):
    values = 100 + np.random.default_rng(length).normal(size=length).cumsum()
    values[:2] = values[50:60] = np.nan
    np.testing.assert_array_equal(level_variances(values), trained(values).variances())
