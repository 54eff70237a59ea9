"""The Chebyshev filter bank, as a cascade: each level is the one before, low-passed and halved in rate.

Frequencies are in cycles a sample. Level l has one sample each 2^(l-1) ticks and answers for the band from
`BAND[0]` to `BAND[1]` of its own rate. The band stops short of one half so that nothing aliases into it.
"""

import numpy as np

from state.jit import kernel

BAND = (0.2, 0.4)
# Second-order sections, written out because importing scipy.signal takes a second.
# cheby1(6, 0.5, 0.205, fs=1, output="sos")
LOW_PASS = np.array(
    [
        [
            0.0037621433149561097,
            0.007524286629912219,
            0.0037621433149561097,
            1.0,
            -1.1964461006224056,
            0.4287915729054492,
        ],
        [1.0, 2.0, 1.0, 1.0, -0.808385801050535, 0.6141355139831381],
        [1.0, 2.0, 1.0, 1.0, -0.49995309350040174, 0.8622787517180078],
    ]
)
# cheby1(4, 0.5, 0.17, "highpass", fs=1, output="sos")
HIGH_PASS = np.array(
    [
        [
            0.18295040100856186,
            -0.3659008020171237,
            0.18295040100856186,
            1.0,
            -0.011036393856072586,
            0.17022198654200205,
        ],
        [1.0, -2.0, 1.0, 1.0, -0.8808249020557053, 0.744049005387873],
    ]
)
# Samples that a filter needs to forget how it started. More is cleaner, and leaves fewer to analyse.
SETTLING = 16
# Added to the filters' input, so that on a stream of zeros they never sink to slow subnormal numbers.
FLOOR = 1e-200
LARGEST_SAMPLE = 1e38


@kernel
def cascade(values: np.ndarray, ticks: int, memory: np.ndarray, samples: np.ndarray) -> None:
    """Pass `values`, which follow `ticks` earlier ones and are overwritten, down the levels.

    `memory` is the filters' state, and `samples` a ring for each level.
    """
    fresh, size, c = len(values), samples.shape[1], LOW_PASS
    for level in range(len(samples)):
        seen, skipped = ticks >> level, max(0, fresh - size)
        slot = (seen + skipped) % size
        for i in range(skipped, fresh):
            samples[level, slot] = min(max(values[i], -LARGEST_SAMPLE), LARGEST_SAMPLE)
            slot = slot + 1 if slot + 1 < size else 0
        # The three sections are spelt out so that their state stays in registers.
        kept, made = memory[level], 0
        a1, a2, b1, b2, c1, c2 = kept[0], kept[1], kept[2], kept[3], kept[4], kept[5]
        for i in range(fresh):
            x = c[0, 0] * values[i] + FLOOR
            a = x + a1
            a1, a2 = (2 * x + a2) - c[0, 4] * a, x - c[0, 5] * a
            b = a + b1
            b1, b2 = (2 * a + b2) - c[1, 4] * b, a - c[1, 5] * b
            y = b + c1
            c1, c2 = (2 * b + c2) - c[2, 4] * y, b - c[2, 5] * y
            values[np.uint64(made)] = y
            made += (seen + i) & 1
        kept[0], kept[1], kept[2], kept[3], kept[4], kept[5] = a1, a2, b1, b2, c1, c2
        fresh = made


def response(sections: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The complex gain of a filter: its angle is the phase delay."""
    powers = np.exp(-2j * np.pi * frequencies[..., None] * np.arange(3))
    return np.prod((powers @ sections[:, :3].T) / (powers @ sections[:, 3:].T), axis=-1)


def cascade_response(level: int, frequencies: np.ndarray) -> np.ndarray:
    """The complex gain from the stream to a level's samples, at frequencies in cycles a tick."""
    return np.prod(response(LOW_PASS, frequencies[:, None] * 2.0 ** np.arange(level - 1)), axis=1)


def high_pass(samples: np.ndarray) -> np.ndarray:
    """What is left of a level's samples without the coarser levels' bands, once the filter has settled."""
    # Padded this far, multiplying spectra equals running the recursion.
    size = 2 * len(samples) + 16 * SETTLING
    spectrum = np.fft.rfft(samples - samples[0], size) * response(HIGH_PASS, np.fft.rfftfreq(size))
    return np.fft.irfft(spectrum, size)[SETTLING : len(samples)]
