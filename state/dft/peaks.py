"""Dominant periods, from the peaks of each level's tapered spectrum. No suffix search is needed for these."""

import numpy as np

from state.dft.filters import BAND

# A peak must have this many times the median power around it. Lower finds weaker periods, and false ones.
PROMINENCE = 30.0
# Bins on each side that give that median.
SURROUNDINGS = 12
# Peaks weaker than this share of the strongest may be its aliases or side lobes.
LEAST_SHARE = 0.04
LEAST_CYCLES = 3
# Two peaks this close, as a share of their period, are one tone seen from two levels.
SAME = 0.02


def find_peaks(samples: np.ndarray, first_level: int, *, top: bool) -> list[tuple[float, float]]:
    """The amplitude and period of each peak. `samples` has a row a level, from `first_level` on."""
    length = samples.shape[1]
    taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)
    spectra = np.abs(np.fft.fft((samples - samples.mean(axis=1, keepdims=True)) * taper)) * (4 / length)
    lowest = LEAST_CYCLES if top else int(BAND[0] * length) - 1
    inner = spectra[:, lowest : length // 2 + 1]
    before, after = spectra[:, lowest - 1 : length // 2], spectra[:, lowest + 1 : length // 2 + 2]
    rows, bins = np.nonzero((inner > before) & (inner >= after))
    bins += lowest
    around = np.abs(bins[:, None] + np.arange(-SURROUNDINGS, SURROUNDINGS + 1)) % length
    floor = np.sort(spectra[rows[:, None], around], axis=1)[:, SURROUNDINGS]
    left, middle, right = (spectra[rows, bins + side] for side in (-1, 0, 1))
    # Exact for one tone under a Hann taper.
    cycles = bins + 2 * (right - left) / (left + 2 * middle + right)
    levels = rows + first_level
    keep = (middle**2 > PROMINENCE * floor**2) & ((levels == 1) | (cycles <= BAND[1] * length + 1))
    periods = 2.0 ** (levels - 1) * length / cycles
    return list(zip(middle[keep].tolist(), periods[keep].tolist(), strict=True))


def dominant(peaks: list[tuple[float, float]], most: int) -> list[float]:
    """The periods of the strongest distinct peaks, strongest first."""
    periods: list[float] = []
    peaks = sorted(peaks, reverse=True)
    for amplitude, period in peaks:
        if amplitude >= LEAST_SHARE * peaks[0][0] and all(abs(period / p - 1) > SAME for p in periods):
            periods.append(period)
    return periods[:most]
