"""The AWSOM model of one stream."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from state.awsom import generation
from state.awsom.crest import CREST, EDGE
from state.awsom.diagnostic import SelfSimilarity, fractional_noise, patterned_levels, rhythm, self_similarity
from state.awsom.equations import ROWS_PER_WEIGHT, SPARSE, Equations, fit_sums, fit_tails
from state.awsom.season import Season, find_season
from state.awsom.steadiness import drift, steadiest
from state.awsom.sums import ENERGY, PEAK, absorb, layout_of, matrices
from state.errors import WavecrestError
from state.series import as_readings, centre, grown, restored, shape_array, stored_shape, whole_number

# Each level of depth doubles the equations, and so the state.
MOST_DEPTH = 8
# A level takes part in generation once it has this many coefficients clear of the stream's start.
LEAST_COEFFICIENTS = 3
# Variance below this share of the strongest level's is rounding error, which nothing should lean on.
ROUNDING = 1e-14


class Awsom:
    """Learns a stream's repeating patterns at every time scale, in one pass and O(log N) space.

    Use it for long-range forecasts of periodic streams, and to see at which scales a stream varies.
    Each wavelet coefficient is regressed on the `order[0]` before it, on `order[1]` of the next coarser
    level, and so on: the paper's AWSOM(n0, n1, ...). A missing reading is taken to equal the last one.
    If the last `memory` readings repeat exactly, a level may be generated from one season back instead, which
    places sharp edges at any period up to half that length. With 0 the model is the paper's.

    >>> model = Awsom()
    >>> model.update(np.tile([0.0, 1.0, 2.0, 1.0], 500))
    >>> model.forecast(4).round(2) + 0
    array([0., 1., 2., 1.])

    Papadimitriou, Brockwell and Faloutsos, "Adaptive, Hands-Off Stream Mining", VLDB 2003.
    """

    def __init__(self, order: Sequence[int] = (6, 4, 2), *, memory: int = 4096) -> None:
        self.memory = whole_number("the memory", memory, 0)
        self.order = tuple(whole_number("a number in the order", lags, 0) for lags in order)
        if not any(self.order) or len(self.order) > MOST_DEPTH + 1:
            raise WavecrestError(
                f"the order is {self.order}: give 1 to {MOST_DEPTH + 1} numbers, not all 0, such as (6, 4, 2)"
            )
        self.ticks = 0
        self._layout = layout_of(self.order)
        self._anchor = np.array([np.nan, 0.0])
        self._levels = np.zeros((0, 2 + CREST + self._layout.tail))
        self._sums = np.zeros((0, self._layout.width))
        self._recent = np.empty(0)

    def update(self, values: ArrayLike) -> None:
        """Learn from the next block of readings."""
        block, layout = as_readings(values), self._layout
        ticks = self.ticks + len(block)
        self._levels = grown(self._levels, ticks.bit_length())
        self._sums = grown(self._sums, self._levels_with_sums(ticks))
        centred = np.empty(len(block))
        centre(block, self._anchor, centred)
        absorb(centred, self.ticks, layout.terms, layout.positions, self._levels, self._sums)
        if self.memory:
            self._recent = np.concatenate([self._recent, centred[-self.memory :]])[-self.memory :]
        self.ticks = ticks

    def forecast(self, horizon: int, *, recent: ArrayLike | None = None) -> np.ndarray:
        """The next `horizon` values; NaN before the first reading.

        A caller who keeps the last readings anyway can give them as `recent`, in place of the `memory`.
        """
        horizon = whole_number("the horizon", horizon, 0)
        kept = self._recent if recent is None else as_readings(recent)
        held = np.empty(len(kept))
        centre(kept, np.array([np.nan, 0.0]), held)
        levels = self._steady_levels(find_season(held, self.ticks))
        if not levels or not horizon:
            return np.full(horizon, self._anchor.sum())
        top_crest = self._levels[len(levels), 2 : 2 + CREST]
        return self._anchor[0] + generation.generate(
            levels, top_crest, self._layout.terms, self.ticks, horizon
        )

    def generate(self, horizon: int, *, seed: int = 0) -> np.ndarray:
        """A likely future: the forecast, plus fractional noise at the scales that are self-similar."""
        values, fit = self.forecast(horizon), self.self_similarity()
        return values + fractional_noise(fit, horizon, np.random.default_rng(seed)) if fit else values

    def self_similarity(self) -> SelfSimilarity | None:
        """The range of levels at which the stream is self-similar noise, with its exponent; None if none."""
        explained = np.array([equations.explained for equations in self.equations()])
        return self_similarity(self.variances(), self.counts(), explained)

    def periods(self) -> list[float]:
        """The periods that the equations point to, in ticks, strongest first. `OnlineDft` is more precise.

        Each is the rhythm of the coefficients of a level whose equations explain more than its neighbours'.
        """
        explained = np.array([equations.explained for equations in self.equations()])
        shares = self.variances()[: len(explained)] / 2.0 ** np.arange(len(explained))
        own = [len(self._layout.terms) - 1, *range(self.order[0])]
        return [
            2**level * rhythm(sums[0].sum(axis=0)[np.ix_(own, own)])
            for level in patterned_levels(shares, explained)
            if self.order[0] and (sums := self._level_sums(level))
        ]

    def variances(self) -> np.ndarray:
        """The mean squared wavelet coefficient of levels 1, 2, ...; level l has periods of 2^l to 2^(l+1)."""
        counts = self.counts()
        return self._levels[: len(counts), ENERGY] / counts

    def counts(self) -> np.ndarray:
        """How many coefficients each of the variances rests on."""
        counts = (self.ticks >> np.arange(1, len(self._levels) + 1)) - EDGE
        return counts[counts > 0]

    def coefficients(self, level: int) -> np.ndarray:
        """The last few wavelet coefficients of a level, oldest first."""
        kept = min(self._layout.tail, self.ticks >> whole_number("the level", level, 1))
        return self._levels[level - 1, -kept:].copy() if kept else np.empty(0)

    def equations(self) -> list[Equations]:
        """The equations of levels 1, 2, ..., after model selection."""
        result = []
        for level in range(1, self._modelled_levels() + 1):
            sums = self._level_sums(level)
            result.append(fit_sums(level, *sums) if sums else self._fit_tails(level))
        return result

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "shape": shape_array(self.ticks, self.memory, *self.order),
            "anchor": self._anchor.copy(),
            "levels": self._levels.copy(),
            "sums": self._sums.copy(),
            "recent": self._recent.copy(),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        ticks, memory, *order = stored_shape(arrays, 3, or_more=True)
        model = cls(order, memory=memory)
        model.ticks = whole_number("the stored number of ticks", ticks, 0)
        model._anchor = restored(arrays, "anchor", (2,))
        model._levels = restored(arrays, "levels", (ticks.bit_length(), model._levels.shape[1]))
        model._sums = restored(arrays, "sums", (model._levels_with_sums(ticks), model._layout.width))
        model._recent = restored(arrays, "recent", (min(ticks, memory),))
        return model

    def _levels_with_sums(self, ticks: int) -> int:
        return max(0, (ticks // (self._layout.tail + self._layout.positions)).bit_length() - 1)

    def _modelled_levels(self) -> int:
        return int(np.count_nonzero(self.counts() >= LEAST_COEFFICIENTS))

    def _level_sums(self, level: int) -> tuple[np.ndarray, int] | None:
        """A level's matrices and how many rows they hold, if those are enough for the whole order."""
        layout = self._layout
        rows = (self.ticks >> level) // layout.positions * layout.positions - layout.tail
        if rows < ROWS_PER_WEIGHT * sum(self.order):
            return None
        return matrices(self._sums[level - 1], layout), rows

    def _fit_tails(self, level: int) -> Equations:
        counts, sources = self.counts(), [level]
        if self.ticks >> level <= SPARSE:
            sources = [i for i in range(1, self._modelled_levels() + 1) if self.ticks >> i <= SPARSE]
        tails = [self.coefficients(source)[-counts[source - 1] :] for source in sources]
        return fit_tails(level, tails, self.order[0], (self._layout.positions, sum(self.order)))

    def _steady_levels(self, season: Season | None) -> list[generation.Level]:
        """How each level is generated with the least error, chosen from the top level down."""
        ups, variances, top = self._layout.terms[:-1, 0], self.variances(), self._modelled_levels()
        rounding = ROUNDING * variances.max(initial=0)
        errors = np.concatenate([variances, np.zeros(len(self.order))]) + rounding
        result: list[generation.Level] = []
        for level in range(top, 0, -1):
            sums, inherited = self._level_sums(level), np.where(ups > 0, errors[level - 1 + ups], 0)
            if sums:
                fit, error = steadiest(level, *sums, ups, inherited)
            else:
                fit = self._fit_tails(level)
                error = drift(fit, ups, inherited, self.ticks >> level)
            error, seasonal, row = min(error, errors[level - 1]), None, self._levels[level - 1]
            if season and level <= len(season.details) and season.error < error:
                error, seasonal = season.error, season.details[level - 1]
            errors[level - 1] = error + rounding
            result.insert(0, generation.Level(fit, row[2 + CREST :], row[2 : 2 + CREST], row[PEAK], seasonal))
        return result
