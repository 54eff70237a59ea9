"""AWSOM's equations, solved and pruned from the stored sums alone (Appendix C of the paper)."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from state.awsom.crest import EDGE
from state.rls import solve

# The F-test's level. Lower keeps fewer chance weights, and misses more weak ones.
SIGNIFICANCE = 0.01
# The same for a level with few coefficients, where so strict a test would keep no cycle that wanders.
SPARSE_SIGNIFICANCE = 0.2
# Too small to damp an oscillation, large enough to keep weights on near copies of a regressor tame.
RIDGE = 1e-9
# Rows wanted for each weight. Fewer lets a young level have its own equations sooner, and overfits them.
ROWS_PER_WEIGHT = 2
# Levels with no more coefficients than this share one equation (the paper's N_a).
SPARSE = 16


@dataclass(frozen=True, slots=True)
class Equations:
    """One level's equations. A weight that the F-test dropped is 0."""

    level: int
    kind: str  # "by position", "by level", "own lags" or "pooled"
    weights: np.ndarray  # (positions, regressors): own lags from 1, then each coarser level's lags from 0
    unexplained: float  # mean squared residual
    explained: float  # the share of the level's variance that the equations account for


def fit_sums(level: int, by_position: np.ndarray, rows: int, *, prune: bool = True) -> Equations:
    """Equations from a level's sums over `rows` rows in all; one for all positions unless they differ."""
    positions, regressors = len(by_position), by_position.shape[1] - 1
    together = by_position.sum(axis=0)
    weights, residual = select_weights(together, rows, prune=prune)
    kind, table = "by level", np.tile(weights, (positions, 1))
    if positions > 1 and rows >= ROWS_PER_WEIGHT * regressors * positions:
        fits = [select_weights(sums, rows // positions, prune=prune) for sums in by_position]
        apart, left = np.array([fit[0] for fit in fits]), sum(fit[1] for fit in fits)
        used = int(np.count_nonzero(apart))
        if _significant(
            residual, left, max(1, used - int(np.count_nonzero(weights))), rows - used, SIGNIFICANCE
        ):
            kind, table, residual = "by position", apart, left
    return Equations(level, kind, table, residual / rows, _share(residual, together[-1, -1]))


def fit_tails(level: int, tails: list[np.ndarray], own_lags: int, shape: tuple[int, int]) -> Equations:
    """One equation in own lags, from the stored coefficients of one level or, pooled, of several."""
    lags = min(own_lags, len(tails[0]) // (ROWS_PER_WEIGHT + 1))
    rows = np.vstack([sliding_window_view(tail, lags + 1) for tail in tails if len(tail) > lags])
    rows = rows[:, [*range(lags - 1, -1, -1), lags]]
    sums = rows.T @ rows
    weights, residual = select_weights(sums, len(rows), significance=SPARSE_SIGNIFICANCE)
    table = np.zeros(shape)
    table[:, :lags] = _stable(weights)
    kind = "own lags" if len(tails[0]) + EDGE > SPARSE else "pooled"
    return Equations(level, kind, table, residual / len(rows), _share(residual, sums[-1, -1]))


def select_weights(
    sums: np.ndarray, rows: int, *, prune: bool = True, significance: float = SIGNIFICANCE
) -> tuple[np.ndarray, float]:
    """Drop the least useful regressor until the F-test objects; give the weights and the squared error."""
    kept = list(range(len(sums) - 1))
    if not np.isfinite(sums).all():
        return np.zeros(len(kept)), 0.0
    weights, residual = _solve_for(sums, kept)
    while kept and prune:
        weakest = _weakest(sums, kept, weights)
        fewer = kept[:weakest] + kept[weakest + 1 :]
        simpler, larger = _solve_for(sums, fewer)
        if _significant(larger, residual, 1, rows - len(kept), significance):
            break
        kept, weights, residual = fewer, simpler, larger
    result = np.zeros(len(sums) - 1)
    result[kept] = weights
    return result, residual


def _weakest(sums: np.ndarray, kept: list[int], weights: np.ndarray) -> int:
    """Which of `kept` adds least to the squared error when it is dropped."""
    if not weights.all():
        return int(np.argmin(np.abs(weights)))
    size = np.sqrt(np.diag(sums)[kept])
    inverse = np.linalg.inv(sums[kept][:, kept] / np.outer(size, size) + RIDGE * np.eye(len(kept)))
    return int(np.argmin((weights * size) ** 2 / np.diag(inverse)))


def _solve_for(sums: np.ndarray, kept: list[int]) -> tuple[np.ndarray, float]:
    chosen = [*kept, len(sums) - 1]
    part, weights = sums.take(chosen, 0).take(chosen, 1), np.zeros(len(kept))
    return weights, solve(part, RIDGE, weights, np.empty_like(part))


def _significant(simpler: float, richer: float, extra: int, freedom: int, significance: float) -> bool:
    """Whether `extra` more weights cut the squared error from `simpler` to `richer` by more than chance."""
    from scipy.special import fdtri

    return bool(
        freedom > 0
        and (simpler - richer) * freedom > richer * extra * fdtri(extra, freedom, 1 - significance)
    )


def _stable(weights: np.ndarray) -> np.ndarray:
    """The same recursion with every growing mode made steady: a few rows cannot vouch for growth."""
    roots = np.roots([1, *-weights])
    if not (np.abs(roots) > 1).any():
        return weights
    return -np.poly(roots / np.maximum(1, np.abs(roots))).real[1:]


def _share(residual: float, total: float) -> float:
    return max(0.0, 1 - residual / total) if 0 < total < np.inf else 0.0
