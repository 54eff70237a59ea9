import numpy as np
import pytest

from state.fourier import lagged_products, plan_for, power_spectrum


@pytest.mark.parametrize("length", [1, 2, 3, 31, 64, 65, 1000, 4096])
def test_the_spectrum_and_the_lagged_products_are_numpys(length):
    series, plan = np.random.default_rng(length).normal(size=length).astype(np.float32), plan_for(length)
    power = power_spectrum(series, plan)
    wanted = np.abs(np.fft.rfft(series.astype(float), 2 * (len(power) - 1))) ** 2
    np.testing.assert_allclose(power, wanted, atol=1e-5 * wanted.max())
    products = np.correlate(series.astype(float), series, "full")[length - 1 :]
    np.testing.assert_allclose(lagged_products(power, plan)[:length], products, atol=1e-5 * products[0])
