"""Equations that stay true when they are fed their own output.

Least squares assumes exact regressors, but in generation they are all generated. Equations that fit the past
exactly can then blow up the smallest error. So each level is refitted as if its regressors were noisy: the
coarser levels by their own generation error, and its own lags by whichever amount promises the least error.
"""

from dataclasses import replace

import numpy as np

from state.awsom.equations import Equations, fit_sums
from state.jit import kernel

# Noise tried on the own lags, as shares of the level's variance. The last one shuts them out.
OWN_NOISE = (0.0, 1e-6, 1e-4, 1e-2, 1.0, 1e6)
# Errors are followed for at most this many coefficients: more sees slower growth, and takes longer.
MOST_STEPS = 2048
SHUT_OUT = 1e6


@kernel
def recur(series: np.ndarray, first: int, weights: np.ndarray, position: int, limit: float) -> None:
    """Add its own lags' part to each of `series[first:]` in turn; the first has the given position."""
    for i in range(first, len(series)):
        row, total = (position + i - first) % len(weights), series[i]
        for lag in range(weights.shape[1]):
            total += weights[row, lag] * series[i - 1 - lag]
        series[i] = min(max(total, -limit), limit)


def drift(equations: Equations, ups: np.ndarray, errors: np.ndarray, steps: int) -> float:
    """The mean squared error to expect over `steps` generated coefficients.

    `ups` says how many levels up each regressor is, and `errors` gives its squared generation error.
    """
    own, steps = np.ascontiguousarray(equations.weights[:, ups == 0]), min(steps, MOST_STEPS)
    fresh = equations.unexplained + float(np.mean(equations.weights**2 @ errors))
    gain, lags = 0.0, own.shape[1]
    for position in range(len(own)):
        echo = np.zeros(lags + steps)
        echo[lags] = 1
        recur(echo, lags, own, position, 1e50)
        gain += echo[lags:] ** 2 @ np.linspace(1, 0, steps, endpoint=False) / len(own)
    return fresh * gain


def steadiest(
    level: int, sums: np.ndarray, rows: int, ups: np.ndarray, errors: np.ndarray
) -> tuple[Equations, float]:
    """The level's equations that promise the least generation error, and that error."""
    variance = sums[:, -1, -1].sum() / rows

    def attempt(noise: np.ndarray, *, prune: bool) -> tuple[Equations, float]:
        noisy = sums + np.diag([*noise, 0]) * (rows / len(sums))
        fit = fit_sums(level, noisy, rows, prune=prune)
        fit = replace(fit, unexplained=max(fit.unexplained - float(np.mean(fit.weights**2 @ noise)), 0))
        return fit, drift(fit, ups, errors, rows)

    noises = [np.where(ups == 0, share * variance, errors) for share in OWN_NOISE]
    noises.append(np.where(ups == 0, 0, SHUT_OUT * np.diag(sums.sum(axis=0))[:-1] / rows))
    fits = [attempt(noise, prune=False) for noise in noises]
    best = min(range(len(fits)), key=lambda i: fits[i][1])
    pruned = attempt(noises[best], prune=True)
    # Pruning always costs a little on the rows it was fitted to; it is refused only if it unsettles things.
    return pruned if pruned[1] <= 2 * fits[best][1] else fits[best]
