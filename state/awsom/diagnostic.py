"""The variance diagnostic: the scales at which a stream has a pattern, and those at which it is noise."""

from dataclasses import dataclass

import numpy as np

from state.awsom.crest import synthesise

LEAST_LEVELS = 4
# A variance from fewer coefficients than this says too little to extend or end a line.
LEAST_COUNT = 16
# How far, in doublings, a variance may lie off the line beyond chance. More finds longer, more bent ranges.
TOLERANCE = 0.1
DEVIATIONS = 3.0
# A level whose equations explain more than this share of it holds a pattern, not noise.
MOST_EXPLAINED = 0.5
# A pattern with less than this share of the variance is taken for a harmonic of another.
LEAST_SHARE = 0.05


@dataclass(frozen=True, slots=True)
class SelfSimilarity:
    """A range of levels over which log variance is a line, so that power goes as frequency ** `exponent`."""

    first_level: int
    last_level: int
    exponent: (
        float  # the paper's alpha: 0 for white noise, -1 to 0 for fractional noise, -2 for a random walk
    )
    correlation: float  # of log variance with level
    variance: float  # the line's value at the first level


def self_similarity(
    variances: np.ndarray, counts: np.ndarray, explained: np.ndarray
) -> SelfSimilarity | None:
    """The longest such range, and of equals the finest; None if there is none."""
    from scipy.special import digamma

    total = min(int(np.count_nonzero(counts >= LEAST_COUNT)), len(explained))
    variances, halves = variances[:total], counts[:total] / 2
    noisy = (explained[:total] <= MOST_EXPLAINED) & (variances > 0) & np.isfinite(variances)
    # The log of a mean of few squares is biased low.
    logs = np.log2(np.where(noisy, variances, 1)) - (digamma(halves) - np.log(halves)) / np.log(2)
    doubts = 1 / (np.log(2) * np.sqrt(halves))
    for length in range(total, LEAST_LEVELS - 1, -1):
        for first in range(total - length + 1):
            part, steps = slice(first, first + length), np.arange(length)
            slope, start = np.polyfit(steps, logs[part], 1, w=1 / np.hypot(doubts[part], TOLERANCE))
            off = np.abs(logs[part] - start - slope * steps)
            if noisy[part].all() and (off <= TOLERANCE + DEVIATIONS * doubts[part]).all():
                correlation = float(np.corrcoef(steps, logs[part])[0, 1])
                return SelfSimilarity(first + 1, first + length, -float(slope), correlation, float(2**start))
    return None


def fractional_noise(fit: SelfSimilarity, length: int, random: np.random.Generator) -> np.ndarray:
    """Noise with the line's variance at each level of the range, and none at the others."""
    smooth = np.zeros((length >> fit.last_level) + 5)
    for level in range(fit.last_level, 0, -1):
        variance = (
            fit.variance * 2 ** (-fit.exponent * (level - fit.first_level)) * (level >= fit.first_level)
        )
        smooth = synthesise(smooth, random.normal(0, np.sqrt(variance), len(smooth)))
    return smooth[:length]


def patterned_levels(shares: np.ndarray, explained: np.ndarray) -> list[int]:
    """The levels at which the explained part of the stream's variance peaks, strongest first."""
    patterns = np.pad(shares * explained * (explained > MOST_EXPLAINED), 1)
    peaks = (patterns[1:-1] > patterns[:-2]) & (patterns[1:-1] >= patterns[2:])
    levels = 1 + np.flatnonzero(peaks & (patterns[1:-1] > LEAST_SHARE * shares.sum()))
    return sorted(levels.tolist(), key=lambda level: -patterns[level])


def rhythm(products: np.ndarray) -> float:
    """A period from 1 to 2 coefficients, from the sums of products of a level's lags 0, 1, 2, ..."""
    periods = np.linspace(1, 2, 201)
    waves = np.exp(2j * np.pi * np.outer(1 / periods, np.arange(len(products))))
    return float(periods[np.argmax(np.einsum("pi,ij,pj->p", waves.conj(), products, waves).real)])
