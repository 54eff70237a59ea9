"""A Fourier transform of real series that kernels can call, which NumPy's and SciPy's are not.

It is Pease's form of the FFT: every stage reads and writes in the same pattern, so each is one loop of vector
instructions.
"""

from functools import lru_cache

import numpy as np

from state.jit import kernel, part

# Each stage's cosines and sines; those that part the even samples from the odd; the bit-reversed order.
Plan = tuple[np.ndarray, np.ndarray, np.ndarray]


def plan_for(length: int) -> Plan:
    """For series of up to this length, padded with zeros to a power of two that is at least twice that."""
    return _plan(max(length - 1, 1).bit_length())


@lru_cache(maxsize=16)
def _plan(bits: int) -> Plan:
    places, stages = np.arange(size := 1 << bits), np.arange(bits)[:, None]
    angles = -2 * np.pi / size * (places[: size // 2] >> stages << stages)
    last = -np.pi / size * np.arange(size + 1)
    order = ((places >> stages & 1) << (bits - 1 - stages)).sum(axis=0)
    return (
        np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32),
        np.stack([np.cos(last), np.sin(last)]).astype(np.float32),
        np.append(order, 0).astype(np.uint32),
    )


@kernel
def power_spectrum(series: np.ndarray, plan: Plan) -> np.ndarray:
    """The squared sizes of what `rfft` gives for the padded series. All numbers are float32."""
    real, imaginary = _spectrum(series, plan)
    for place in range(len(real)):
        real[place] = real[place] * real[place] + imaginary[place] * imaginary[place]
    return real


@kernel
def lagged_products(power: np.ndarray, plan: Plan) -> np.ndarray:
    """The sums of products, at each lag, of a series with this power: half of what `irfft` gives."""
    size = len(power) - 1
    mirrored, share = np.empty(2 * size, np.float32), np.float32(0.5 / size)
    for place in range(size):
        mirrored[place] = share * power[place]
    for place in range(np.uint64(size)):
        mirrored[np.uint64(size) + place] = share * power[np.uint64(size) - place]
    return _spectrum(mirrored, plan)[0]


@kernel
def _spectrum(series: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """The even samples are taken as real parts and the odd as imaginary ones, which halves the work."""
    turns, last, order = plan
    size = len(order) - 1
    source, target = np.zeros((2, size + 1), np.float32), np.empty((2, size + 1), np.float32)
    even, odd, pairs = source[0], source[1], len(series) // 2
    for place in range(pairs):
        even[place], odd[place] = series[2 * place], series[2 * place + 1]
    if len(series) % 2:
        even[pairs] = series[-1]
    for stage in range(len(turns)):
        _butterflies(source[0], source[1], turns[stage, 0], turns[stage, 1], target[0], target[1])
        source, target = target, source
    for place in range(size + 1):
        target[0, place], target[1, place] = source[0, order[place]], source[1, order[place]]
    _part_samples(target[0], target[1], last[0], last[1], source[0], source[1])
    return source[0], source[1]


@part
def _part_samples(
    real: np.ndarray,
    imaginary: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    new_real: np.ndarray,
    new_imaginary: np.ndarray,
) -> None:
    """From the transform of the paired samples to that of the series."""
    half, size = np.float32(0.5), np.uint64(len(real) - 1)
    for here in range(size + np.uint64(1)):
        there, cosine, sine = size - here, cosines[here], sines[here]
        one, other = (real[here], imaginary[here]), (real[there], imaginary[there])
        odd_real, odd_imaginary = one[1] + other[1], other[0] - one[0]
        new_real[here] = half * (one[0] + other[0] + cosine * odd_real - sine * odd_imaginary)
        new_imaginary[here] = half * (one[1] - other[1] + cosine * odd_imaginary + sine * odd_real)


@part
def _butterflies(
    real: np.ndarray,
    imaginary: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    new_real: np.ndarray,
    new_imaginary: np.ndarray,
) -> None:
    upper_real, upper_imaginary = real[len(sines) :], imaginary[len(sines) :]
    for place in range(len(sines)):
        one, other = (real[place], imaginary[place]), (upper_real[place], upper_imaginary[place])
        across, up, cosine, sine = one[0] - other[0], one[1] - other[1], cosines[place], sines[place]
        new_real[2 * place], new_real[2 * place + 1] = one[0] + other[0], across * cosine - up * sine
        new_imaginary[2 * place], new_imaginary[2 * place + 1] = (
            one[1] + other[1],
            across * sine + up * cosine,
        )
