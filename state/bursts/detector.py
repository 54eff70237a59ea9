"""Bursts in one stream, as it arrives or all at once."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from state.bursts import tree
from state.bursts.cells import AGGREGATES, OPERATIONS, SPREAD, Cells, cells_of, checked, sign_of, tally
from state.errors import WavecrestError
from state.series import as_readings, restored, shape_array, stored_shape, whole_number

BURST = np.dtype([("start", np.int64), ("length", np.int64), ("value", np.float64)])
LONGEST = 1 << 24
# Ticks between two moves of the buffer, at least. More saves overhead; fewer stays in the processor's cache.
STRETCH = 1 << 15
# The finest runs have at most 2 to this power ticks, which a reading that comes alone must add up again.
COARSEST_BASE = 3


class BurstDetector:
    """Reports every window whose aggregate reaches the threshold of its size, for many sizes at once.

    Use it on a stream; `find_bursts` is simpler for an array. `thresholds` maps sizes in ticks to values.
    A burst's sum, count, max or spread is at least its threshold, and its min at most. NaN is no reading.
    A burst is reported at most `delay` ticks after its last. 0 is the paper's online algorithm; None is its
    batch algorithm, which does least work and waits less than the size rounded up to a power of two.

    >>> detector = BurstDetector({2: 25, 3: 35})
    >>> detector.update([1, 3, 5, 11, 12]).tolist()
    []
    >>> detector.update([13]).tolist()
    [(3, 3, 36.0), (4, 2, 25.0)]

    Zhu and Shasha, "Efficient Elastic Burst Detection in Data Streams", KDD 2003.
    """

    def __init__(
        self, thresholds: Mapping[int, float], *, aggregate: str = "sum", delay: int | None = 0
    ) -> None:
        self.thresholds, self.aggregate = _by_size(thresholds), aggregate
        self.delay = None if delay is None else whole_number("the delay", delay, 0)
        self.ticks = 0
        if max(self.thresholds) > LONGEST:
            raise WavecrestError(f"a window has {max(self.thresholds):,} ticks: give at most {LONGEST:,}")
        self._sizes = np.array(list(self.thresholds), np.int64)
        self._limits = sign_of(aggregate) * np.array(list(self.thresholds.values()))
        own = np.array([(size - 1).bit_length() for size in self.thresholds])
        levels = np.unique(own)
        base, top = min(max(int(levels[0]) - 1, 0), COARSEST_BASE), int(levels[-1])
        self._shape = OPERATIONS[aggregate], base, top
        self._steps = 1 << np.minimum(
            levels, top if self.delay is None else (self.delay + 1).bit_length() - 1
        )
        # The buffer starts with the longest run's worth of earlier ticks, which at first are missing.
        self._kept = self._end = 1 << top
        slices = [np.searchsorted(own, levels, side) for side in ("left", "right")]
        self._spans = np.column_stack([levels, *slices, np.full((len(levels), 2), self._kept)])
        room = self._kept + max(self._kept, STRETCH)
        self._highs = self._lows = np.full(room, np.nan)
        if self._shape[0] == SPREAD:
            self._lows = np.full(room, np.nan)
        self._tree = np.zeros((2, 2 * (room >> base)))
        self._grow(0)

    def update(self, values: ArrayLike) -> np.ndarray:
        """Take the next readings. Returns the bursts now due, as records of `start`, `length` and `value`."""
        return _in_order(self._absorb(cells_of(as_readings(values), self.aggregate, 1)), self.aggregate)

    def flush(self) -> np.ndarray:
        """The bursts that the delay still holds back."""
        return _in_order([self._search(self._end)], self.aggregate)

    def to_arrays(self) -> dict[str, np.ndarray]:
        recent = self._highs[self._end // self._kept * self._kept - self._kept : self._end]
        delay = -1 if self.delay is None else min(self.delay, LONGEST)
        return {
            "shape": shape_array(self.ticks, AGGREGATES.index(self.aggregate), delay),
            "sizes": self._sizes.copy(),
            "thresholds": np.array(list(self.thresholds.values())),
            "recent": recent.copy(),
            "waiting": self._end - self._spans[:, 4],
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        ticks, aggregate, delay = stored_shape(arrays, 3)
        limits = restored(arrays, "thresholds", arrays["sizes"].shape)
        thresholds = dict(zip(arrays["sizes"].tolist(), limits.tolist(), strict=True))
        model = cls(thresholds, aggregate=AGGREGATES[aggregate], delay=None if delay < 0 else delay)
        model.ticks = whole_number("the stored number of ticks", ticks, 0)
        model._end += ticks % model._kept
        model._highs[: model._end] = model._lows[: model._end] = restored(arrays, "recent", (model._end,))
        waiting = restored(arrays, "waiting", model._steps.shape)
        model._spans[:, 4] = np.clip(model._end - np.nan_to_num(waiting), model._kept, model._end)
        model._grow(0)
        return model

    def _absorb(self, cells: Cells) -> list[np.ndarray]:
        found, done = [], 0
        while done < len(cells.highs):
            start, count = self._end, min(len(cells.highs) - done, len(self._highs) - self._end)
            self._highs[start : start + count] = cells.highs[done : done + count]
            if self._lows is not self._highs:
                self._lows[start : start + count] = cells.lows[done : done + count]
            self._end, self.ticks, done = start + count, self.ticks + count, done + count
            self._grow(start)
            found.append(self._search(self._end // self._steps * self._steps))
            if self._end == len(self._highs):
                for buffer in (self._highs, self._lows):
                    buffer[: self._kept] = buffer[-self._kept :]
                self._spans[:, 4] = self._end = self._kept
                self._grow(0)
        return found

    def _grow(self, start: int) -> None:
        tree.grow(self._tree, self._highs, self._lows, self._shape, start, self._end)

    def _search(self, stops: np.ndarray | int) -> np.ndarray:
        """Rows of start, length and value for the new bursts that end before each level's stop."""
        spans = self._spans
        spans[:, 3], spans[:, 4] = spans[:, 4], np.maximum(spans[:, 4], stops)
        due, rows, count = spans[spans[:, 3] < spans[:, 4]], np.empty((0, 3)), 4096
        while count > len(rows):
            rows = np.empty((count, 3))
            count = tree.search(
                self._tree, self._highs, self._lows, self._shape, self._sizes, self._limits, due, rows
            )
        found = rows[:count].copy()
        found[:, 0] += 1 + self.ticks - self._end - found[:, 1]
        return found


def find_bursts(
    values: ArrayLike,
    thresholds: Mapping[int, float],
    *,
    aggregate: str = "sum",
    ticks: ArrayLike | None = None,
    maximal: bool = True,
) -> np.ndarray:
    """The bursts in an array, as records of `start`, `length` and `value`; see `BurstDetector`.

    With `ticks`, the values are events at those ticks: in any order, and any number to a tick.
    A burst that lies inside another is left out, unless `maximal` is false.

    >>> find_bursts([1, 3, 5, 11, 12, 13, 0, 1], {1: 15, 2: 25, 3: 35, 4: 45}).tolist()
    [(3, 3, 36.0)]
    """
    cells, origin = stream_cells(values, aggregate, ticks)
    fitting = {size: limit for size, limit in _by_size(thresholds).items() if size <= len(cells.highs)}
    if not fitting:
        return np.empty(0, BURST)
    detector = BurstDetector(fitting, aggregate=aggregate, delay=None)
    bursts = _in_order([*detector._absorb(cells), detector._search(detector._end)], aggregate)
    bursts["start"] += origin
    if maximal and len(bursts):
        ends = bursts["start"] + bursts["length"]
        bursts = bursts[np.append(True, ends[1:] > np.maximum.accumulate(ends)[:-1])]
    return bursts


def stream_cells(values: ArrayLike, aggregate: str, ticks: ArrayLike | None) -> tuple[Cells, int]:
    """The cells of readings or of events, and the tick of the first."""
    if ticks is None:
        return cells_of(values, aggregate, 1), 0
    places = np.asarray(ticks)
    if places.ndim != 1 or (places.size and places.dtype.kind not in "iu"):
        raise WavecrestError(f"the ticks are {places.dtype} of shape {places.shape}: give a row of integers")
    cells, origin = tally(places.astype(np.int64)[None], values, aggregate, (0,))
    return cells, int(origin[0])


def _by_size(thresholds: Mapping[int, float]) -> dict[int, float]:
    return dict(
        sorted((whole_number("a size", size, 1), limit) for size, limit in checked(thresholds).items())
    )


def _in_order(parts: list[np.ndarray], aggregate: str) -> np.ndarray:
    """Rows of start, length and value as records: by start, the longest first, and none before the stream."""
    starts, lengths, values = np.concatenate([np.empty((0, 3)), *parts]).T
    order = np.lexsort((-lengths.astype(np.int32), starts.astype(np.int64)))[np.count_nonzero(starts < 0) :]
    bursts = np.empty(len(order), BURST)
    bursts["start"], bursts["length"] = starts[order], lengths[order]
    bursts["value"] = sign_of(aggregate) * values[order] + 0.0
    return bursts
