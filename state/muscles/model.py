"""The MUSCLES model of a set of streams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from state.errors import WavecrestError
from state.muscles import fitting, tracking
from state.muscles.tracking import HIGH, LAST, LOW, NOTES, REFIT, RIDGE, RISEN, SINCE, STRETCH, USUAL, Arrays
from state.rls import solve
from state.series import as_block, as_readings, restored, shape_array, stored_shape, whole_number

# Numbers in the equations' sums, or in the products that selection needs: 1 GB.
MOST_NUMBERS = 2**27
_LEARNED = ("centres", "weights", "sums", "rows", "notes")


@dataclass(frozen=True, slots=True)
class Estimates:
    """What `Muscles.update` says of a block. Each array has its shape; `expected` is NaN but for targets."""

    expected: np.ndarray  # never made from the reading that it is for
    score: np.ndarray  # the error in standard deviations; NaN for a gap, and until the errors are known
    repaired: np.ndarray  # the readings, with estimates for gaps and, if the fit is robust, for wild ones

    def outliers(self, deviations: float = 2.0) -> np.ndarray:
        """Which readings are so far from their expectation. One in twenty normal ones is 2 away."""
        return self.score >= deviations


@dataclass(frozen=True, slots=True)
class Relation:
    """A term of a target's equation. `weight` is the coefficient in units of both standard deviations."""

    sensor: int
    lag: int
    coefficient: float
    weight: float


class Muscles:
    """Estimates each stream from the others' present readings and from the last `lags` of all.

    Use it to fill or repair readings of streams that move together, and to learn which follows which.
    With `predictors` (the paper's b) each equation keeps at most so many terms. They are chosen on the last
    `window` ticks, once a window and whenever the error rises; with `reselect` off, the first window's stay.
    `forgetting` (λ) is the weight that a sample keeps a tick. `targets` limits the streams to estimate.
    A `robust` fit takes wild readings of the targets for gaps, and trusts a sample less the larger its error.

    >>> peer = np.random.default_rng(0).normal(size=300)
    >>> model = Muscles(2, lags=1, predictors=1)
    >>> estimates = model.update(np.column_stack([2 * np.roll(peer, 1), peer]))
    >>> [(r.sensor, r.lag, round(r.coefficient, 3)) for r in model.relations(0)]
    [(1, 1, 2.0)]

    Yi et al., "Online Data Mining for Co-Evolving Time Sequences", ICDE 2000.
    """

    def __init__(
        self,
        sensors: int,
        *,
        lags: int = 6,
        predictors: int | None = None,
        forgetting: float = 0.999,
        targets: Sequence[int] | None = None,
        robust: bool = False,
        window: int = 512,
        reselect: bool = True,
    ) -> None:
        self.sensors, self.lags = whole_number("sensors", sensors, 1), whole_number("lags", lags, 0)
        self.predictors = None if predictors is None else whole_number("predictors", predictors, 1)
        self.window = -(-whole_number("the window", window, self._first_fit) // STRETCH) * STRETCH
        if not 0 < forgetting <= 1:
            raise WavecrestError(f"forgetting is {forgetting!r}: give a number above 0, up to 1")
        self.forgetting, self.robust, self.reselect = float(forgetting), bool(robust), bool(reselect)
        chosen = range(sensors) if targets is None else targets
        self.targets = tuple(sorted({whole_number("a target", target, 0) for target in chosen}))
        if not self.targets or self.targets[-1] >= sensors:
            raise WavecrestError(f"the targets are {self.targets}: give columns from 0 to {sensors - 1}")
        self.ticks = 0
        self._arrays = self._new_arrays()
        self._history = np.empty((0, sensors))
        self._lagged = np.full((2, lags, sensors), np.nan)

    def update(self, values: ArrayLike) -> Estimates:
        """Estimate, then learn from, each row of the next block: ticks by sensors, NaN for missing."""
        block, lags = as_readings(values, 2), self.lags
        if block.shape[1] != self.sensors:
            raise WavecrestError(f"the readings have {block.shape[1]} columns: give {self.sensors}")
        filled, known = series = np.empty((2, lags + len(block), self.sensors))
        series[:, :lags] = self._lagged
        outputs, start = np.full((len(block), 2, self.sensors), np.nan), 0
        while start < len(block):
            due = self._next_fit()
            stop = min(len(block), start + due - self.ticks)
            parts = block[start:stop], filled[start : stop + lags], known[start : stop + lags]
            count = tracking.track(
                self._arrays, *parts, outputs[start:stop], self.ticks, self.forgetting, self.robust
            )
            fresh = block[max(start, start + count - self.window) : start + count]
            self._history = np.concatenate([self._history, fresh])[-self.window :]
            self.ticks, start = self.ticks + count, start + count
            self._reorganize(scheduled=self.ticks == due)
        self._lagged = series[:, len(block) :].copy()
        return Estimates(outputs[:, 0], outputs[:, 1], filled[lags:])

    def relations(self, target: int) -> list[Relation]:
        """A target's equation now: in the order of choice if predictors are selected, else by lag."""
        if target not in self.targets:
            raise WavecrestError(f"column {target!r} is not estimated: give one of the targets")
        row, arrays = self.targets.index(target), self._arrays
        pending = arrays.rows[row, :, : self.ticks % REFIT]
        sums = self.forgetting**REFIT * arrays.sums[row] + pending @ pending.T
        if np.isnan(arrays.centres[row]).any() or not sums[0, 0]:
            return []
        weights = np.empty(len(sums) - 1)
        solve(sums, RIDGE, weights, np.empty_like(sums))
        *spreads, own = np.sqrt(np.maximum(np.diag(sums) - sums[:, 0] ** 2 / sums[0, 0], 0))[1:].tolist()
        terms = zip(arrays.terms[row, :-1].tolist(), weights[1:].tolist(), spreads, strict=True)
        return [
            Relation(sensor, lag, weight, weight * spread / own if own else 0.0)
            for (sensor, lag), weight, spread in terms
            if sensor >= 0
        ]

    def to_arrays(self) -> dict[str, np.ndarray]:
        shape = (
            self.ticks,
            self.sensors,
            self.lags,
            self.predictors or 0,
            self.window,
            self.robust,
            self.reselect,
        )
        arrays = self._arrays._asdict() | {"history": self._history, "lagged": self._lagged}
        settings = {"shape": shape_array(*shape), "forgetting": np.array([self.forgetting])}
        return settings | {name: array.copy() for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        ticks, sensors, lags, predictors, window, robust, reselect = stored_shape(arrays, 7)
        model = cls(
            sensors,
            lags=lags,
            predictors=predictors or None,
            forgetting=restored(arrays, "forgetting", (1,))[0],
            targets=arrays["targets"].tolist(),
            robust=bool(robust),
            window=window,
            reselect=bool(reselect),
        )
        model.ticks = whole_number("the stored number of ticks", ticks, 0)
        terms = restored(arrays, "terms", model._arrays.terms.shape)
        if not ((terms >= (-1, 0)) & (terms <= (sensors - 1, lags))).all():
            raise WavecrestError("this state is damaged (a predictor is unknown): use an earlier snapshot")
        learned = {name: restored(arrays, name, getattr(model._arrays, name).shape) for name in _LEARNED}
        model._arrays = model._arrays._replace(terms=terms.astype(np.int64), **learned)
        model._history = restored(arrays, "history", (min(ticks, model.window), sensors))
        model._lagged = restored(arrays, "lagged", model._lagged.shape)
        return model

    @property
    def _first_fit(self) -> int:
        return max(STRETCH // 2, 1 << (2 * self.lags).bit_length())

    def _new_arrays(self) -> Arrays:
        count, candidates = len(self.targets), self.sensors * (self.lags + 1)
        size = min(self.predictors or candidates, candidates - 1)
        if max(count * (size + 2) ** 2, candidates**2) > MOST_NUMBERS:
            raise WavecrestError(
                f"{self.sensors} sensors at {self.lags} lags need too much memory: "
                "give `predictors`, or fewer lags, targets or sensors"
            )
        terms = np.tile([-1, 0], (count, size + 1, 1))
        terms[:, -1, 0] = self.targets
        if self.predictors is None:
            for row, target in enumerate(self.targets):
                terms[row, :-1, 1], terms[row, :-1, 0] = np.divmod(
                    np.delete(np.arange(candidates), target), self.sensors
                )
        notes = np.zeros((self.sensors, NOTES))
        notes[:, [LAST, USUAL, LOW, HIGH]] = np.nan, np.nan, np.inf, -np.inf
        shapes = (size + 1,), (size + 2, size + 2), (size + 2, REFIT)
        weights, sums, rows = (np.zeros((count, *shape)) for shape in shapes)
        return Arrays(np.array(self.targets), terms, weights + np.nan, weights, sums, rows, notes)

    def _next_fit(self) -> int:
        """Fits come at each power of two while the first window fills, and then once a window."""
        if self.ticks < self.window:
            return min(self.window, max(self._first_fit, 1 << self.ticks.bit_length()))
        return (self.ticks // self.window + 1) * self.window

    def _reorganize(self, scheduled: bool) -> None:
        """Choose predictors where that is due, and fit anew the equations that it changes."""
        arrays = self._arrays
        notes, selecting = arrays.notes[arrays.targets], self.predictors is not None
        risen, unfitted = notes[:, RISEN] >= 2, np.isnan(arrays.centres[:, -1])
        arrays.notes[arrays.targets[risen], RISEN], arrays.notes[arrays.targets[risen], USUAL] = 0, np.nan
        risen &= selecting and self.reselect
        # What came before the error rose belongs to the old relation.
        arrays.notes[arrays.targets[risen], SINCE] = self.ticks - STRETCH - self.lags
        anew = risen | scheduled & (unfitted | (self.ticks <= self.window))
        due = anew | (scheduled and selecting and self.reselect)
        spans = np.minimum(self.ticks - arrays.notes[arrays.targets, SINCE], len(self._history)).astype(int)
        for span in np.unique(spans[due]):
            rows, window = np.flatnonzero(due & (spans == span)), self._history[-span:]
            window = np.where(np.isfinite(window), window, np.nan)
            window = fitting.without_wild(window) if self.robust else window
            if selecting:
                terms = fitting.choose(window, self.lags, arrays.targets[rows], arrays.terms.shape[1] - 1)
                for row, chosen in zip(rows, terms, strict=True):
                    anew[row] |= sorted(chosen.tolist()) != sorted(arrays.terms[row, :-1].tolist())
                    if anew[row]:
                        arrays.terms[row, :-1] = chosen
            for row in rows[anew[rows]]:
                fitting.refit(arrays, row, window, self.lags, self.forgetting, self.robust)


def backcast(values: ArrayLike, **options: Any) -> np.ndarray:
    """`values` with each gap estimated from the readings at and after it. `options` are those of `Muscles`.

    A gap that no reading of its sensor follows is estimated from those before it.

    >>> backcast([[np.nan, 1.0], [4.0, 2.0]])
    array([[4., 1.],
           [4., 2.]])
    """
    block = as_block(values, 2)
    filled = Muscles(block.shape[1], **options).update(block[::-1]).repaired[::-1]
    if np.isnan(filled).any():
        filled = np.where(np.isnan(filled), Muscles(block.shape[1], **options).update(block).repaired, filled)
    return filled
