"""Alerts on the variance in a band of scales."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from state.awsom.crest import CREST, analyse
from state.errors import WavecrestError
from state.series import as_readings, centre, restored, shape_array, stored_shape, whole_number

COARSEST = 20
# Coefficients of the band's coarsest level in a window. More sees smaller changes, later.
COEFFICIENTS = 32
# Windows that are needed to know the usual variance, and that are kept.
LEAST_WINDOWS, MOST_WINDOWS = 8, 32
# A change must also be this many times the usual spread between windows, so a restless band stays quiet.
DEVIATIONS = 5.0


@dataclass(frozen=True, slots=True)
class VarianceChange:
    """The window from `start` up to `stop` had `ratio` times the band's usual variance."""

    start: int
    stop: int
    ratio: float


class VarianceWatch:
    """Reports when a stream's variance at wavelet levels `first` to `last` changes by `factor` or more.

    Use it to notice that a machine has begun to rattle, or a signal has gone dull, under a larger cycle that
    has not changed. Level l has the periods from 2^l to 2^(l+1) ticks. After a report the band is learned
    anew, so a lasting change is reported once. Windows with half their readings missing are passed over.

    >>> noise = np.random.default_rng(0).normal(size=4096)
    >>> noise[3072:] *= 3
    >>> [change.start for change in VarianceWatch(1, 2).update(noise)]
    [3072]
    """

    def __init__(self, first: int = 1, last: int = 3, *, factor: float = 2.0) -> None:
        self.first = whole_number("the first level", first, 1)
        self.last = whole_number("the last level", last, first)
        if last > COARSEST or not 1 < factor < math.inf:
            raise WavecrestError(
                f"the last level is {last} and the factor {factor!r}: give up to {COARSEST}, and over 1"
            )
        self.factor, self.window, self.ticks = float(factor), COEFFICIENTS << last, 0
        self._anchor, self._crests = np.array([np.nan, 0.0]), np.zeros((last, CREST))
        self._pending, self._usual = np.empty(0), np.empty(0)

    def update(self, values: ArrayLike) -> list[VarianceChange]:
        """Take the next readings; returns the changes in the windows that they complete."""
        start = self.ticks - len(self._pending)
        pending = np.concatenate([self._pending, as_readings(values)])
        whole, changes = len(pending) // self.window * self.window, []
        for window in pending[:whole].reshape(-1, self.window):
            energy, present = self._log_energy(window), np.isfinite(window).mean()
            if present > 0.5 and (ratio := self._judge(energy - math.log(present))) is not None:
                changes.append(VarianceChange(start, start + self.window, ratio))
            start += self.window
        self._pending = pending[whole:].copy()
        self.ticks = start + len(self._pending)
        return changes

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {
            "anchor": self._anchor,
            "crests": self._crests,
            "pending": self._pending,
            "usual": self._usual,
        }
        shape = shape_array(self.ticks, self.first, self.last, len(self._usual))
        return {"shape": shape, "factor": np.array([self.factor])} | {n: a.copy() for n, a in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        ticks, first, last, windows = stored_shape(arrays, 4)
        model = cls(first, last, factor=restored(arrays, "factor", (1,))[0])
        model.ticks = whole_number("the stored number of ticks", ticks, 0)
        model._anchor, model._crests = (
            restored(arrays, "anchor", (2,)),
            restored(arrays, "crests", (last, CREST)),
        )
        model._pending = restored(arrays, "pending", (ticks % model.window,))
        model._usual = restored(arrays, "usual", (windows,))
        return model

    def _log_energy(self, window: np.ndarray) -> float:
        smooth, details = np.empty(CREST + len(window)), np.empty(len(window) // 2)
        centre(window, self._anchor, smooth[CREST:])
        # Anything this far below the readings themselves is rounding error.
        fresh, energy = len(window), 1e-24 * float(smooth[CREST:] @ smooth[CREST:]) + 1e-300
        for level, crest in enumerate(self._crests, 1):
            fresh = analyse(smooth, 0, fresh, crest, details, 0)
            energy += float(details[:fresh] @ details[:fresh]) if level >= self.first else 0.0
        return math.log(energy)

    def _judge(self, log_energy: float) -> float | None:
        """Learn from a window, or return its ratio to the usual if that is a change."""
        if len(self._usual) >= LEAST_WINDOWS:
            change = log_energy - float(self._usual.mean())
            if abs(change) >= max(math.log(self.factor), DEVIATIONS * float(self._usual.std(ddof=1))):
                self._usual = np.empty(0)
                return math.exp(min(change, 700))
        self._usual = np.append(self._usual, log_energy)[-MOST_WINDOWS:]
        return None
