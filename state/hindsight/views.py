"""Three views of a group's readings, each smoothed by itself. Their mean is better than any one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from state.hindsight.profiles import local_mean, seasonal_parts
from state.hindsight.smoother import smooth

# A sensor's level is its mean within this many ticks.
_LEVEL = 256
# The local view fits each stretch of this many ticks. Shorter follows changing relations, on less evidence.
_STRETCH, _LEAST_READINGS = 1500, 64
# Roots are taken from this many deviations below the lowest reading.
_FLOOR = 0.1
# The shares of the views: by roots, without cycles, and local.
_SHARES = (0.35, 0.25, 0.4)

Periods = Sequence[Sequence[float]]


class View(NamedTuple):
    """As `smooth` gives them, in the readings' units. Each has a row a tick and a column a sensor."""

    estimates: np.ndarray
    lone_errors: np.ndarray
    sizes: np.ndarray
    own: np.ndarray


def blended(table: np.ndarray, periods: Periods) -> View:
    """`table` has a column a sensor, with NaN for what is missing."""
    by_roots, no_cycles = _by_roots(table, periods), [()] * len(periods)
    sums = _SHARES[0] * np.array(by_roots[:3])
    sums += _SHARES[1] * np.array(_about(_usual(table, no_cycles), table, periods)[:3])
    weights, usual = np.full(table.shape, _SHARES[0] + _SHARES[1]), _usual(table, periods)
    for rows, taper in _stretches(len(table)):
        known = ~np.isnan(table[rows])
        if len(columns := np.flatnonzero(known.sum(axis=0) >= _LEAST_READINGS)):
            local = _about(usual[rows, columns], table[rows, columns], [periods[c] for c in columns.tolist()])
            # A gap that the stretch cuts is left to the others.
            is_inside = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
            weight = _SHARES[2] * taper[:, None] * is_inside[:, columns]
            sums[:, rows, columns] += weight * np.array(local[:3])
            weights[rows, columns] += weight
    estimates, lone_errors, sizes = sums / weights
    return View(estimates, lone_errors, sizes, by_roots.own)


def _stretches(ticks: int) -> list[tuple[slice, np.ndarray]]:
    """Stretches that overlap by half, with weights that add up to 1 at each tick."""
    if ticks < 2 * _STRETCH:
        return [(slice(0, ticks), np.ones(ticks))]
    edges = np.linspace(0, ticks, round(2 * ticks / _STRETCH) + 1).astype(int)
    middles, found = edges[1:-1], []
    for start, stop, peak in zip(edges, edges[2:], np.eye(len(middles)), strict=False):
        found.append((slice(start, stop), np.interp(np.arange(start, stop), middles, peak)))
    return found


def _by_roots(table: np.ndarray, periods: Periods) -> View:
    """Many sensors vary more the higher they read, and their roots vary alike."""
    floors = np.nanmin(table, axis=0) - _FLOOR * np.nanstd(table, axis=0)
    roots = np.sqrt(table - floors)
    filled, lone_errors, sizes, own = _about(_usual(roots, periods), roots, periods)
    # The square of a root's mean falls short of the mean by the root's variance.
    shares = np.where(np.isnan(table), np.nan, lone_errors / np.maximum(sizes, np.finfo(float).tiny))
    variances = sizes**2 * np.nanmean(shares**2, axis=0)
    errors = filled**2 - (filled - lone_errors) ** 2 - variances
    return View(floors + filled**2 + variances, errors, 2 * np.nanmean(roots, axis=0) * sizes, own)


def _usual(table: np.ndarray, periods: Periods) -> np.ndarray:
    """The level and the cycles."""
    centres, spans = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    usual = centres + spans * seasonal_parts((table - centres) / np.where(spans > 0, spans, 1), periods)
    return usual + np.column_stack([local_mean(_level(left), _LEVEL // 2) for left in (table - usual).T])


def _level(values: np.ndarray) -> np.ndarray:
    """The local mean, and NaN where no reading is near."""
    return np.where(local_mean(values * 0 + 1, _LEVEL) > 0, local_mean(values, _LEVEL), np.nan)


def _about(usual: np.ndarray, table: np.ndarray, periods: Periods) -> View:
    scales = np.nanstd(table - usual, axis=0)
    filled, lone_errors, sizes, own = smooth((table - usual) / np.where(scales > 0, scales, 1), periods)
    return View(usual + scales * filled, scales * lone_errors, scales * sizes, own)
