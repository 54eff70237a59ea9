import numpy as np
import pytest
from scipy import signal

from state.dft import OnlineDft
from state.dft.filters import HIGH_PASS, LOW_PASS, SETTLING, high_pass
from state.dft.spectrum import suffix_scores
from state.storage.packing import pack
from tests.state.methods import signals
from tests.state.methods.signals import correlation, rms


def trained(values, **options):
    model = OnlineDft(**options)
    model.update(values)
    return model


def test_the_filters_are_the_chebyshev_designs():
    np.testing.assert_allclose(LOW_PASS, signal.cheby1(6, 0.5, 0.205, fs=1, output="sos"))
    np.testing.assert_allclose(HIGH_PASS, signal.cheby1(4, 0.5, 0.17, "highpass", fs=1, output="sos"))


@pytest.mark.parametrize("seed", range(6))
def test_the_filter_bank_equals_scipys_filters(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(2000, 6000))
    model, below = trained(values), values - values[0]
    for level in range(1, 5):
        np.testing.assert_allclose(model.level_samples(level), below[-model.samples :], atol=1e-6)
        below = signal.sosfilt(LOW_PASS, below)[1::2]
    expected = signal.sosfilt(HIGH_PASS, values[:100] - values[0])[SETTLING:]
    np.testing.assert_allclose(high_pass(values[:100]), expected, atol=1e-9)


def test_the_score_peaks_at_the_papers_suffix_of_ten():
    samples = np.sin(2 * np.pi / 20 * np.arange(12, 61, 4))
    assert (len(samples), np.argmax(suffix_scores(samples, 3))) == (13, 10)


@pytest.mark.parametrize(("window", "levels"), [(64, 1), (127, 1), (128, 2), (1000, 4), (1024, 5)])
def test_the_levels_follow_the_window(window, levels):
    assert trained(np.zeros(5000), samples=64, window=window).levels == levels


@pytest.mark.parametrize("ticks", [3000, 4096, 7777, 20_000])
def test_two_tones_are_found_and_forecast(ticks):
    past, future = np.split(signals.two_tones(ticks + 1000), [ticks])
    model = trained(past)
    assert model.periods() == pytest.approx([300, 40], rel=0.01)
    assert correlation(model.forecast(1000), future) >= 0.95


def test_noise_has_no_period():
    assert [trained(np.random.default_rng(seed).normal(size=5000)).periods() for seed in range(5)] == [[]] * 5


@pytest.mark.parametrize("deviation", [0.25, 0.5, 1.0])
def test_denoising_halves_the_error(deviation):
    clean = signals.two_tones(5000)
    noisy = clean + np.random.default_rng(0).normal(0, deviation, len(clean))
    assert rms(trained(noisy).denoised(600) - clean[-600:]) <= deviation / 2


def test_an_outlier_is_a_reading_off_the_forecast_however_usual_its_value():
    values = signals.two_tones(5080) + np.random.default_rng(0).normal(0, 0.1, 5080)
    values[5050], values[5060] = -values[5050], np.nan
    assert np.flatnonzero(trained(values[:5000]).outliers(values[5000:])).tolist() == [50]


@pytest.mark.parametrize("count", [1, 5, 12, 1000])
def test_a_constant_is_forecast_as_itself(count):
    assert trained(np.full(count, 7.0)).forecast(3).tolist() == [7.0] * 3


def test_state_grows_with_the_logarithm_and_stops_at_the_window():
    def size(ticks, **options):
        return len(pack(trained(np.ones(ticks), **options).to_arrays()))

    assert size(2**18) - size(2**16) == pytest.approx(size(2**14) - size(2**12), abs=4)
    assert size(2**18, window=4096) == size(2**14, window=4096)
