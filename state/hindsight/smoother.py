"""The likeliest values of a group's missing readings, under a linear model fitted to the others.

Each sensor is regressed on its own past, and what that leaves on its peers' last tick. The *innovations* that
remain are correlated across sensors. The missing values are those that make all innovations, before and after
them, least surprising. This is MUSCLES' back-casting, solved for all gaps at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from state.hindsight.profiles import local_mean

# A sensor's own past, as means over these ranges of lags.
_LAGS = ((1, 1), (2, 2), (3, 3), (4, 6), (7, 12), (13, 32), (33, 96))
# Penalties on the peers' weights, as shares of the ticks, and shrinkages of the innovations' correlations.
# Held-out ticks choose among them.
_RIDGES, _SHRINKAGES = (0.003, 0.03, 0.3, 3.0, 1e6), (0.002, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)
# Also tried: each of these shrinkages, after halving the correlations whose squared t-value is each of these.
_SPARSE = tuple(product((0.03, 0.2, 0.5), (8.0, 30.0)))
# Half of the peers' weights come from a sparse fit, on so many features a sensor. One whose squared t-value
# is this gets half its weight.
_CHOSEN, _DOUBTFUL = 16, 12.0
# Every so many stretches of so many ticks, one is held out.
_FOLDS, _STRETCH = 4, 48
# Fitting and filling take turns so often. Each turn may take so many steps of conjugate gradients.
_ROUNDS, _STEPS = 2, 80
# A tick whose innovation is beyond this many deviations has no further pull on the fit.
_WILD = 4.0
# Errors are measured against their size nearby. Each pair is a reach in ticks, and for how many readings the
# wider estimate counts against it. Narrower follows a calm spell sooner, and its noise.
_NEARBY = ((128, 0.02), (24, 100.0))
_CALMEST = 0.01  # the least size, as a share of the usual one
_TINY = 1e-8


@dataclass(frozen=True, slots=True)
class _Model:
    """Arrays of values have a row a tick and a column a sensor."""

    size: int  # of the Fourier transforms
    response: np.ndarray  # of the filter that takes out each sensor's own past
    sizes: np.ndarray  # of the errors that this leaves, about each tick
    on_levels: np.ndarray  # the weights of the peers' last values
    on_errors: np.ndarray  # and of their last errors
    precision: np.ndarray  # of the innovations

    def innovations(self, values: np.ndarray) -> np.ndarray:
        errors = _filter(values, self.response, self.size) / self.sizes
        errors[1:] -= values[:-1] @ self.on_levels + errors[:-1] @ self.on_errors
        return errors

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """Of half the innovations' weighted sum of squares."""
        pull = self.innovations(values) @ self.precision
        pull[0] = 0  # the first tick has no past
        on_errors = pull.copy()
        on_errors[:-1] -= pull[1:] @ self.on_errors.T
        gradient = _filter(on_errors / self.sizes, self.response.conj(), self.size)
        gradient[:-1] -= pull[1:] @ self.on_levels.T
        return gradient

    def curvature(self) -> np.ndarray:
        """About the gradient at a lone value of 1."""
        taps = fft.irfft(self.response, self.size, axis=0)
        first, later = np.diag(taps[1]) - self.on_errors, (taps[2:] ** 2).sum(axis=0)
        usual = np.diag(self.precision) * (1 + later) + ((first @ self.precision) * first).sum(axis=1)
        return usual / self.sizes**2


def smooth(values: np.ndarray, periods: Sequence[Sequence[float]]) -> tuple[np.ndarray, ...]:
    """Fill the NaN in columns of mean 0 and a size near 1, each with its `periods`.

    Also returns how far each reading is from its fill had it alone been missing, the size of errors about
    each tick, and each column less what its peers say of it at the same tick.
    """
    missing, filled = np.isnan(values), _bridged(values)
    for _ in range(_ROUNDS):
        model = _fit(filled, ~missing, periods)
        filled[missing] += _correction(model, filled, missing)
    lone_errors = model.gradient(filled) / model.curvature()
    own = filled / np.median(model.sizes, axis=0) @ model.precision
    return filled, lone_errors, model.sizes, own


def _bridged(values: np.ndarray) -> np.ndarray:
    ticks = np.arange(len(values))
    return np.column_stack([np.interp(ticks, ticks[c == c], c[c == c]) for c in values.T])


def _held_out(ticks: int) -> np.ndarray:
    return np.arange(ticks) // _STRETCH % _FOLDS == 1


def _correction(model: _Model, filled: np.ndarray, missing: np.ndarray) -> np.ndarray:
    scale = model.curvature()[missing] ** -0.5

    def times(change: np.ndarray) -> np.ndarray:
        moved = np.zeros(filled.shape)
        moved[missing] = change * scale
        return model.gradient(moved)[missing] * scale + _TINY * change

    operator = LinearOperator((len(scale), len(scale)), times, dtype=float)
    return scale * cg(operator, -scale * model.gradient(filled)[missing], rtol=1e-3, maxiter=_STEPS)[0]


def _filter(values: np.ndarray, response: np.ndarray, size: int) -> np.ndarray:
    spectrum = fft.rfft(values.astype(np.float32), size, axis=0) * response
    return fft.irfft(spectrum, size, axis=0)[: len(values)].astype(np.float64)


def _own_filters(
    filled: np.ndarray, known: np.ndarray, periods: Sequence[Sequence[float]]
) -> tuple[int, np.ndarray]:
    own = [_own_taps(*each) for each in zip(filled.T, known.T, periods, strict=True)]
    size = fft.next_fast_len(len(filled) + max(map(len, own)), real=True)
    return size, np.column_stack([fft.rfft(taps, size) for taps in own]).astype(np.complex64)


def _fit(filled: np.ndarray, known: np.ndarray, periods: Sequence[Sequence[float]]) -> _Model:
    size, response = _own_filters(filled, known, periods)
    errors = _filter(filled, response, size)
    errors[0] = 0
    squares = np.where(known, errors**2, np.nan)
    sizes = np.column_stack([_local_size(column) for column in squares.T])
    tamed = np.clip(errors / sizes, -_WILD, _WILD)
    held_out = _held_out(len(filled) - 1)
    features = np.hstack([filled, tamed])[:-1]
    targets = (tamed * known)[1:]
    weights = (_ridge(features, targets, held_out) + _screened(features, targets)) / 2
    innovations = ((errors / sizes)[1:] - features @ weights) * known[1:]
    spread = _sizes(innovations, known[1:])
    precision = _precision(np.clip(innovations / spread, -2 * _WILD, 2 * _WILD), held_out)
    on_levels, on_errors = np.split(weights, 2)
    return _Model(size, response, sizes, on_levels, on_errors, precision / np.outer(spread, spread))


def _local_size(squares: np.ndarray) -> np.ndarray:
    """The size of errors about each tick. Each narrower neighbourhood refines what the wider one says."""
    known, usual = ~np.isnan(squares), np.nanmean(squares) + _TINY
    power = np.full(len(squares), usual)
    for reach, doubt in _NEARBY:
        count = local_mean(known * 1.0, reach) * (2 * reach + 1)
        power = (local_mean(squares, reach) * count + doubt * power) / (count + doubt)
    return np.sqrt(power + _CALMEST**2 * usual)


def _sizes(errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.sqrt((errors**2 * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)) + 1e-4


def _own_taps(values: np.ndarray, known: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """The filter that leaves what a sensor's past does not foretell."""
    cycles = [(lag, lag) for period in periods for lag in (round(period), round(period) + 1) if lag > 3]
    lags = [_LAGS[0], *(span for span in (*_LAGS[1:], *cycles) if span[1] <= len(values) // 8)]
    longest = max(last for _, last in lags)
    sums, ticks = np.append(0, np.cumsum(values)), np.arange(longest, len(values))
    ticks = ticks[known[ticks] & known[ticks - 1]]
    design = np.column_stack([(sums[ticks - a + 1] - sums[ticks - b]) / (b - a + 1) for a, b in lags])
    # Of the change, so that with nothing to go on a gap is bridged by a line.
    design[:, 1:] -= design[:, :1]
    change = values[ticks] - values[ticks - 1]
    penalty = (len(lags) * (change**2).sum() / max(len(ticks), 1) + _TINY) * np.eye(len(lags))
    weights = np.linalg.solve(design.T @ design + penalty, design.T @ change)
    weights[0] = 1 + min(weights[0], 0) - weights[1:].sum()
    taps = np.append(1.0, np.zeros(longest))
    for (first, last), weight in zip(lags, weights, strict=True):
        taps[first : last + 1] -= weight / (last - first + 1)
    return taps


def _ridge(features: np.ndarray, targets: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """Each target's weights, under the penalty that does best on the held-out ticks."""
    products, moments = features.T @ features, features.T @ targets
    tested, answers = features[held_out], targets[held_out]
    if len(tested) < _STRETCH:
        return np.zeros(moments.shape)
    penalties = [ridge * len(features) * np.eye(len(products)) for ridge in _RIDGES]
    trained = products - tested.T @ tested, moments - tested.T @ answers
    losses = [
        ((tested @ np.linalg.solve(trained[0] + penalty, trained[1]) - answers) ** 2).sum(axis=0)
        for penalty in penalties
    ]
    weights = np.array([np.linalg.solve(products + penalty, moments) for penalty in penalties])
    return weights[np.argmin(losses, axis=0), :, np.arange(targets.shape[1])].T


def _screened(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each target's weights on the few features that are most correlated with it."""
    products, moments = features.T @ features, features.T @ targets
    powers, weights = np.diag(products) + _TINY, np.zeros(moments.shape)
    if len(features) < 2 * _STRETCH:
        return weights
    evidence = moments**2 / powers[:, None] / ((targets**2).mean(axis=0) + _TINY) + _TINY
    chosen, each = np.argsort(-evidence, axis=0)[:_CHOSEN].T, np.arange(targets.shape[1])[:, None]
    penalties = powers[chosen] * (0.02 + (_DOUBTFUL / evidence[chosen, each]) ** 2)
    systems = products[chosen[:, :, None], chosen[:, None]] + np.eye(chosen.shape[1]) * penalties[:, None]
    weights[chosen, each] = np.linalg.solve(systems, moments[chosen, each, None])[..., 0]
    return weights


def _precision(innovations: np.ndarray, held_out: np.ndarray) -> np.ndarray:
    """The inverse of their correlations, shrunk so that held-out innovations best foretell each other."""
    identity = np.eye(innovations.shape[1])
    if held_out.sum() < _STRETCH:
        return identity

    def inverse(correlations: np.ndarray, shrinkage: float) -> np.ndarray:
        return np.linalg.inv((1 - shrinkage) * correlations + shrinkage * identity)

    def loss(choice: tuple[float, float]) -> float:
        trial = inverse(trained[choice[1]], choice[0])
        return float(np.log(((tested @ trial / np.diag(trial)) ** 2).sum(axis=0) + _TINY).sum())

    choices, tested = [*product(_SHRINKAGES, [0.0]), *_SPARSE], innovations[held_out]
    trained = {doubt: _correlations(innovations[~held_out], doubt) for doubt in {d for _, d in choices}}
    shrinkage, doubt = min(choices, key=loss)
    return inverse(_correlations(innovations, doubt), shrinkage)


def _correlations(rows: np.ndarray, doubt: float) -> np.ndarray:
    """With `doubt`, what the strongest common factor leaves of each is shrunk the more, the weaker it is."""
    products = rows.T @ rows + _TINY * np.eye(rows.shape[1])
    correlations = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    if not doubt:
        return correlations
    powers, factors = np.linalg.eigh(correlations)
    common = np.outer(factors[:, -1], factors[:, -1]) * max(powers[-1] - 1, 0)
    evidence = (correlations - common) ** 2 * len(rows)
    correlations = common + (correlations - common) * evidence / (evidence + doubt)
    np.fill_diagonal(correlations, 1)
    powers, factors = np.linalg.eigh(correlations)
    return (factors * np.maximum(powers, 0.01)) @ factors.T
