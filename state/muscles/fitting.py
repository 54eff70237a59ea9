"""Choose predictors and fit equations afresh, on a window of readings."""

import numpy as np

from state.muscles.tracking import ERROR, JUDGED, LAST_ERROR, REFIT, RIDGE, WILD, Arrays
from state.rls import solve
from state.selection import select

# A predictor must remove this many rows' worth of the error. Lower admits weaker ones, and chance ones.
LEAST_GAIN = 8.0
# Readings on either side from which the robust fit's running median is taken.
NEIGHBOURS = 5
ROBUST_ROUNDS = 3
# The mean size of a normal error whose median size is 1.
MEAN_OVER_MEDIAN = 1.183


def without_wild(window: np.ndarray) -> np.ndarray:
    """The window with NaN for readings far from their running median (a Hampel filter)."""
    from scipy.ndimage import median_filter

    whole = _bridged(window)
    apart = np.abs(window - median_filter(whole, (2 * NEIGHBOURS + 1, 1), mode="mirror"))
    usual = MEAN_OVER_MEDIAN * np.median(np.abs(np.diff(whole, axis=0)), axis=0)
    return np.where((apart > WILD * usual) & (usual > 0), np.nan, window)


def _bridged(window: np.ndarray) -> np.ndarray:
    """The window with lines drawn over its gaps; zeros for a sensor with no reading."""
    whole, ticks = np.nan_to_num(window), np.arange(len(window))
    for sensor in np.flatnonzero(np.isnan(window).any(axis=0) & ~np.isnan(window).all(axis=0)):
        present = ~np.isnan(window[:, sensor])
        whole[:, sensor] = np.interp(ticks, ticks[present], window[present, sensor])
    return whole


def choose(window: np.ndarray, lags: int, targets: np.ndarray, most: int) -> np.ndarray:
    """For each target, `most` rows of (sensor, lag), the best first; sensor -1 where none is worth it."""
    whole, sensors = _bridged(window), window.shape[1]
    whole -= whole[-1]
    candidates = np.hstack([whole[lags - lag : len(whole) - lag] for lag in range(lags + 1)])
    candidates -= candidates.mean(axis=0)
    products, least = candidates.T @ candidates, min(0.5, LEAST_GAIN / len(candidates))
    allowed = np.tile(np.isnan(window).mean(axis=0) < 0.5, lags + 1)
    changes = np.diff(whole, axis=0)
    of_changes = changes.T @ changes
    terms = np.tile([-1, 0], (len(targets), most, 1))
    for row, target in enumerate(targets.tolist()):
        options = [_greedy(products, target, allowed, least, most)]
        # Greed misses a peer whose changes matter, as it only pays together with both last values.
        if lags and most >= 3 and allowed[target]:
            peers = _greedy(of_changes, target, allowed[:sensors], least, (most - 1) // 2).tolist()
            seeds = [seed for peer in peers for seed in (peer, peer + sensors)]
            seeds.insert(1, target + sensors)
            options.append(_seeded(products, target, allowed, least, most, seeds))
        best = min(options, key=lambda chosen: _left(products, target, chosen) / (1 - least) ** len(chosen))
        terms[row, : len(best)] = np.column_stack([best % sensors, best // sensors])
    return terms


def _greedy(products: np.ndarray, target: int, allowed: np.ndarray, least: float, most: int) -> np.ndarray:
    chosen = np.empty(most, np.int64)
    return chosen[: select(products, target, allowed, least, chosen)]


def _seeded(
    products: np.ndarray, target: int, allowed: np.ndarray, least: float, most: int, seeds: list[int]
) -> np.ndarray:
    """The greedy choice after `seeds`, from the products of what those leave unexplained."""
    if most == len(seeds):
        return np.array(seeds)
    size = np.sqrt(np.maximum(np.diag(products)[seeds], 1e-300))
    shared = products[seeds] / size[:, None]
    rest = products - shared.T @ np.linalg.pinv(shared[:, seeds] / size, 1e-12, hermitian=True) @ shared
    others = allowed & (np.diag(rest) > RIDGE * np.diag(products))
    return np.concatenate([seeds, _greedy(rest, target, others, least, most - len(seeds))])


def _left(products: np.ndarray, target: int, chosen: np.ndarray) -> float:
    both = np.append(chosen, target)
    sums = products[np.ix_(both, both)]
    return solve(sums, RIDGE, np.empty(len(chosen)), np.empty_like(sums))


def refit(arrays: Arrays, row: int, window: np.ndarray, lags: int, forgetting: float, robust: bool) -> None:
    """Start a target's equation anew from the window's rows that have no gap."""
    terms, sums, weights = arrays.terms[row], arrays.sums[row], arrays.weights[row]
    samples = window[np.arange(lags, len(window)) - terms[:, 1:], terms[:, :1]]
    samples[terms[:, 0] < 0] = 0
    whole = ~np.isnan(samples).any(axis=0)
    if not whole.any():
        arrays.centres[row] = np.nan
        return
    shares = trusted = (forgetting ** np.arange(len(whole) - 1.0, -1, -1))[whole]
    arrays.centres[row] = np.median(samples[:, whole], axis=1)
    samples = np.vstack([np.ones(len(shares)), samples[:, whole] - arrays.centres[row][:, None]])
    for _ in range(ROBUST_ROUNDS if robust else 1):
        sums[:] = (samples * trusted) @ samples.T
        solve(sums, RIDGE, weights, np.empty_like(sums))
        errors = np.abs(samples[-1] - weights @ samples[:-1])
        usual = MEAN_OVER_MEDIAN * np.median(errors)
        trusted = shares * np.maximum(0, 1 - (errors / (WILD * usual)) ** 2) ** 2 if usual else shares
    note, changes = arrays.notes[arrays.targets[row]], np.abs(np.diff(window[:, arrays.targets[row]]))
    changes = changes[~np.isnan(changes)]
    # With rows to spare the errors just seen are a fair start; otherwise the equation must prove itself.
    if len(errors) >= 4 * len(terms) and len(changes):
        note[ERROR], note[LAST_ERROR], note[JUDGED] = errors.mean() * 1.3, changes.mean(), REFIT
    else:
        note[JUDGED] = 0
