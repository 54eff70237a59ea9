"""From a level's samples to tones, by the suffix that repeats best; and from tones back to values."""

from dataclasses import dataclass

import numpy as np

from state.dft.filters import BAND, HIGH_PASS, cascade_response, high_pass, response

# A level also looks a little below its band, for what the coarser level left of a tone on the border.
LOWEST = 0.9 * BAND[0]
# A tone counts if its amplitude is this many times the band's median. Higher drops more noise, and signal.
ABOVE_NOISE = 3.5
# Values rebuilt at a time, which bounds the memory of a long forecast.
STRETCH = 4096


@dataclass(frozen=True, slots=True)
class Tones:
    """A sum of sinusoids. Tick 0 of the phases is the first tick after the readings."""

    frequencies: np.ndarray  # cycles a tick
    amplitudes: np.ndarray  # complex, with the filters' gain and phase delay taken out

    def __add__(self, other: "Tones") -> "Tones":
        return Tones(
            np.concatenate([self.frequencies, other.frequencies]),
            np.concatenate([self.amplitudes, other.amplitudes]),
        )

    def at(self, ticks: np.ndarray, level: int = 1) -> np.ndarray:
        """The inverse transform at any ticks, past or future, as the filters of `level` would pass it."""
        amplitudes = self.amplitudes * cascade_response(level, self.frequencies)
        values = np.empty(len(ticks))
        for start in range(0, len(ticks), STRETCH):
            turns = np.outer(ticks[start : start + STRETCH], self.frequencies)
            values[start : start + STRETCH] = (np.exp(2j * np.pi * turns) @ amplitudes).real
        return values


def suffix_scores(samples: np.ndarray, shortest: int) -> np.ndarray:
    """The paper's score n log n / sum |Y| of the last n samples, at index n; 0 below `shortest`."""
    scores = np.zeros(len(samples) + 1)
    for length in range(shortest, len(samples) + 1):
        energy = np.abs(np.fft.fft(samples[-length:], norm="ortho")).sum()
        scores[length] = length * np.log(length) / energy if energy else np.inf
    return scores


def level_tones(samples: np.ndarray, level: int, last_tick: int, *, top: bool) -> Tones:
    """The strong tones in a level's band. Its last sample stands at `last_tick`, which is negative."""
    mean, spacing = samples.mean(), 1 << (level - 1)
    band = samples - mean if top else high_pass(samples)
    shortest = (len(band) + 1) // 2
    length = shortest + int(np.argmax(suffix_scores(band, shortest)[shortest:]))
    own = np.fft.rfftfreq(length)
    amplitudes = np.fft.rfft((samples if top else band)[-length:]) / length
    amplitudes[1 : (length + 1) // 2] *= 2
    keep = (own >= (0 if top else LOWEST)) & (own <= (BAND[1] if level > 1 else 0.5))
    keep &= (np.abs(amplitudes) > ABOVE_NOISE * np.median(np.abs(amplitudes[keep]))) | (top & (own == 0))
    frequencies = own[keep] / spacing
    gain = cascade_response(level, frequencies) * (1 if top else response(HIGH_PASS, own[keep]))
    first_tick = last_tick - (length - 1) * spacing
    return Tones(frequencies, amplitudes[keep] / gain * np.exp(-2j * np.pi * frequencies * first_tick))
