"""The papers' synthetic streams, for the tests and the experiments."""

import numpy as np


def sine(ticks, period):
    return np.sin(2 * np.pi * np.arange(ticks) / period)


def triangle(ticks, period=256):
    return np.abs(4 * (np.arange(ticks) / period % 1) - 2) - 1


def square(ticks, period=256):
    return np.where(np.arange(ticks) % period < period / 2, 1.0, -1.0)


def sawtooth(ticks, period=256):
    return 2 * (np.arange(ticks) % period) / period - 1


def mix(ticks, period=256):
    return square(ticks, period) + sine(ticks, period / 4)


def impulses(ticks, period=256):
    return (np.arange(ticks) % period == 0).astype(float)


def two_tones(ticks):
    return sine(ticks, 300) + sine(ticks, 40) / 2


def fractional_noise(ticks, exponent, seed=0):
    """Fractionally differenced white noise, whose power goes as frequency ** exponent."""
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=2 * ticks))
    gain = (2 * np.sin(np.pi * np.fft.rfftfreq(2 * ticks)[1:])) ** (exponent / 2)
    return np.fft.irfft(white * np.append(0, gain))[:ticks]


def switch(seed=0):
    """SWITCH: the first stream follows the second for 500 ticks, and then the third."""
    ticks = np.arange(1, 1001)
    second, third = np.sin(2 * np.pi * ticks / 1000), np.sin(2 * np.pi * 3 * ticks / 1000)
    first = np.where(ticks <= 500, second, third) + np.random.default_rng(seed).normal(0, 0.1, 1000)
    return np.column_stack([first, second, third])


def correlation(first, second):
    return float(np.corrcoef(first, second)[0, 1])


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
