"""The predictors of a cohort's sensors: found by sketches, chosen exactly, and judged on held-out ticks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from state.candidates.exact import improve, try_out
from state.candidates.sketches import Effort, SketchIndex
from state.candidates.terms import LAGS, NO_TERM
from state.group.layout import MOST_LAG, PEERS

# A new choice must cut the old one's held-out squared error by this share. Less would let chance swap them.
MARGIN = 0.02
# Besides its predictors, each sensor names this many others that it would gain from having in its group.
KIN = 6
# As in a group, a predictor needs readings at this share of the ticks.
_PRESENT = 0.6
# One round in this many looks near each target's best predictor instead. That may be a fellow follower, and
# once it is taken, too little is left unexplained to lead to the sensor that both follow.
_TRACE = 5


@dataclass(slots=True)
class Choices:
    """A row for each target. Errors are held-out squared surprises, as a share of those with no predictor."""

    terms: np.ndarray  # the best first, then `NO_TERM`
    gains: np.ndarray  # the share of the squared surprise that each term in turn removes
    errors: np.ndarray
    old_errors: np.ndarray
    kin: np.ndarray  # the terms most like the target
    likeness: np.ndarray  # their squared correlations with it

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def join(cls, parts: Iterable["Choices"]) -> Self:
        columns = zip(*(part.to_arrays().values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


class Search:
    """Holds a cohort's surprises, a row for each sensor, and the indexes over them. Threads share it."""

    def __init__(self, series: np.ndarray, split: int, effort: Effort, mapper: Callable = map) -> None:
        self.series, self.split = series, split
        # The gain that the best of so many unrelated terms would show.
        self.least_gain = (2 * np.log(len(series) * LAGS) + 2) / (split - MOST_LAG)
        self.usable = rows = np.flatnonzero(np.count_nonzero(series[:, :split], axis=1) >= _PRESENT * split)
        seeds = range(effort.rounds if len(rows) else 0)
        self._indexes = list(mapper(lambda seed: SketchIndex(series, rows, split, effort, seed), seeds))

    def choose(self, targets: np.ndarray, old: np.ndarray) -> Choices:
        """`old` has the terms that each target has had so far. It keeps them unless new ones do better."""
        new, kin, likeness = self.propose(targets, old)
        (errors, gains), (old_errors, old_gains) = (
            try_out(self.series, self.split, targets, terms) for terms in (new, old)
        )
        useless = errors >= 1
        new[useless], gains[useless], errors[useless] = NO_TERM, 0, 1
        kept = errors > (1 - MARGIN) * old_errors
        new[kept], gains[kept], errors[kept] = old[kept], old_gains[kept], old_errors[kept]
        return Choices(new, gains, errors, old_errors, kin, likeness)

    def propose(self, targets: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each target's best terms before the split, its kin, and their likeness.

        Each round looks for what the choice so far leaves unexplained, so a second predictor stands out once
        the first is taken, and a thousand sensors that share one cause do not hide a pair that share another.
        """
        chosen = np.full((len(targets), PEERS), NO_TERM)
        left = self.series[targets, MOST_LAG : self.split]
        kin, likeness = np.full((len(targets), KIN), NO_TERM), np.zeros((len(targets), KIN))
        for number, index in enumerate(self._indexes):
            found = index.search(self._best_of(chosen, left) if number % _TRACE == _TRACE - 1 else left)
            found = found if number else np.hstack([found, old])
            like = np.empty(found.shape)
            improve(self.series, self.split, targets, found, self.least_gain, chosen, left, like)
            if number == 0:
                best = np.argsort(-like, axis=1, kind="stable")[:, :KIN]
                kin, likeness = np.take_along_axis(found, best, 1), np.take_along_axis(like, best, 1)
        return chosen, kin, likeness

    def _best_of(self, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        best, windows = chosen[:, 0], sliding_window_view(self.series, self.split - MOST_LAG, axis=1)
        return np.where((best != NO_TERM)[:, None], windows[best // LAGS, MOST_LAG - best % LAGS], otherwise)
