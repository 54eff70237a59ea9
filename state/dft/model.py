"""The Online DFT of one stream."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from state.dft.filters import SETTLING, cascade
from state.dft.peaks import dominant, find_peaks
from state.dft.spectrum import Tones, level_tones
from state.series import as_readings, centre, grown, restored, shape_array, stored_shape, whole_number

# Samples kept per level (the paper's Nmax). More sharpens the spectrum, and costs state and search time.
SAMPLES = 112
LEAST_SAMPLES = 3 * SETTLING
# With fewer readings than this there is no spectrum to speak of.
LEAST_TICKS = 12
# The standard deviation of a normal error whose median size is 1.
MEDIAN_TO_DEVIATION = 1.4826


class OnlineDft:
    """Keeps a stream's spectrum, finely at low frequencies and coarsely at high ones, in O(log N) space.

    Use it to find periods, to forecast sums of tones, and to clean a noisy stream. Each octave keeps its last
    `samples` samples. With a `window` (the paper's T), nothing older than that many ticks is looked at.
    A missing reading is taken to equal the last one.

    >>> model = OnlineDft()
    >>> model.update(np.sin(2 * np.pi * np.arange(5000) / 37.3))
    >>> round(model.periods()[0], 1)
    37.3

    Hinneburg, Habich and Karnstedt, "Analyzing Data Streams by Online DFT".
    """

    def __init__(self, *, samples: int = SAMPLES, window: int | None = None) -> None:
        self.samples = whole_number("samples", samples, LEAST_SAMPLES)
        self.window = None if window is None else whole_number("the window", window, self.samples)
        self.ticks = 0
        self._anchor = np.array([np.nan, 0.0])
        self._memory = np.zeros((0, 6))
        self._rings = np.zeros((0, self.samples), np.float32)

    def update(self, values: ArrayLike) -> None:
        """Take in the next block of readings."""
        block = as_readings(values)
        levels = self._stored_levels(self.ticks + len(block))
        self._memory, self._rings = grown(self._memory, levels), grown(self._rings, levels)
        centred = np.empty(len(block))
        centre(block, self._anchor, centred)
        cascade(centred, self.ticks, self._memory, self._rings)
        self.ticks += len(block)

    @property
    def levels(self) -> int:
        """The paper's L: the last level whose samples all lie within the window."""
        return max(1, (min(self.ticks, self.window or self.ticks) // self.samples).bit_length())

    def level_samples(self, level: int) -> np.ndarray:
        """A level's low-passed samples, oldest first, less the stream's first reading."""
        count = self.ticks >> (level - 1)
        first = max(count - self.samples, SETTLING if level > 1 else 0)
        return self._rings[level - 1].take(np.arange(first, count), mode="wrap").astype(np.float64)

    def periods(self, most: int = 8) -> list[float]:
        """The periods that stand out from the noise, in ticks, strongest first."""
        if self.ticks < LEAST_TICKS:
            return []
        top = self.levels
        peaks = find_peaks(self.level_samples(top)[None], top, top=True)
        if top > 1:
            peaks += find_peaks(
                np.array([self.level_samples(level) for level in range(1, top)]), 1, top=False
            )
        return dominant(peaks, most)

    def tones(self) -> Tones:
        """The stream as a sum of sinusoids, without those that are lost in the noise."""
        tones = Tones(np.zeros(1), np.array([self._anchor[1]], complex))
        if self.ticks >= LEAST_TICKS:
            for level in range(self.levels, 0, -1):
                samples, spacing = self.level_samples(level), 1 << (level - 1)
                ticks = -1 - self.ticks % spacing - spacing * np.arange(len(samples))[::-1]
                left = samples - tones.at(ticks, level)
                tones += level_tones(left, level, int(ticks[-1]), top=level == self.levels)
            # The top level's mean is old; a stream that has drifted since goes on from where it is now.
            tones.amplitudes[0] += np.mean(samples - tones.at(ticks))
        return tones

    def forecast(self, horizon: int) -> np.ndarray:
        """The next `horizon` values; NaN before the first reading."""
        return self._anchor[0] + self.tones().at(np.arange(whole_number("the horizon", horizon, 0)))

    def denoised(self, length: int) -> np.ndarray:
        """The last `length` values, rebuilt from the strong tones alone."""
        return self._anchor[0] + self.tones().at(np.arange(-whole_number("the length", length, 0), 0))

    def outliers(self, values: ArrayLike, *, deviations: float = 4.0) -> np.ndarray:
        """Which of the next readings lie so many standard deviations off the forecast. Nothing is learned.

        The deviation is that of the latest readings from the tones, so ask a short way ahead at a time.
        """
        block = as_readings(values)
        if self.ticks < LEAST_TICKS:
            return np.zeros(len(block), bool)
        recent = self.level_samples(1)
        fitted = self.tones().at(np.arange(-len(recent), len(block)))
        noise = MEDIAN_TO_DEVIATION * np.median(np.abs(recent - fitted[: len(recent)]))
        rounding = 1e-6 * np.abs(recent).max()  # the samples are kept in single precision
        return np.abs(block - self._anchor[0] - fitted[len(recent) :]) > deviations * max(noise, rounding)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "shape": shape_array(self.ticks, self.samples, self.window or 0),
            "anchor": self._anchor.copy(),
            "memory": self._memory.copy(),
            "samples": self._rings[self._filled()],
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        ticks, samples, window = stored_shape(arrays, 3)
        model = cls(samples=samples, window=window or None)
        model.ticks = whole_number("the stored number of ticks", ticks, 0)
        levels = model._stored_levels(ticks)
        model._anchor = restored(arrays, "anchor", (2,))
        model._memory = restored(arrays, "memory", (levels, 6))
        model._rings = np.zeros((levels, samples), np.float32)
        filled = model._filled()
        model._rings[filled] = restored(arrays, "samples", (int(np.count_nonzero(filled)),))
        return model

    def _stored_levels(self, ticks: int) -> int:
        return min(ticks.bit_length(), (self.window // self.samples).bit_length() if self.window else 64)

    def _filled(self) -> np.ndarray:
        return np.arange(self.samples) < (self.ticks >> np.arange(len(self._rings)))[:, None]
