"""Where each sensor's closed ticks had no reading. That tells a late reading from a duplicate."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from state.jit import kernel
from transforms.collate.kernels import HOLE


class Holes:
    """By sensor, and then by time."""

    def __init__(self) -> None:
        self._holes = np.zeros(0, HOLE)
        self._new: list[np.ndarray] = []

    def add(self, holes: np.ndarray) -> None:
        """Later ones than their sensors have so far. They count from the next `tidy` on."""
        self._new.append(holes)

    def tidy(self, known_since: np.ndarray, most: int, kept: np.ndarray) -> None:
        """Keep the latest `most` of each `kept` sensor, and move its `known_since` past the others."""
        if not any(map(len, self._new)) and kept.all():
            self._new = []
            return
        holes, self._new = np.concatenate([self._holes, *self._new]), []
        holes = holes[np.argsort(holes["code"], kind="stable")]
        is_old = np.searchsorted(holes["code"], holes["code"], side="right") - np.arange(len(holes)) > most
        np.maximum.at(known_since, holes["code"][is_old], holes["stop"][is_old])
        self._holes = holes[~is_old & kept[holes["code"]]]
        self._holes["code"] = (np.cumsum(kept) - 1)[self._holes["code"]]

    def cover(self, codes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Which of these readings lie in a hole."""
        return _cover(self._holes, codes.astype(np.int64), times.astype(np.int64))

    def take(self, other: "Holes", codes: np.ndarray) -> None:
        """Add the holes of other sensors, under these new codes. Those with a code of -1 are left out."""
        taken = other._holes.copy()
        taken["code"] = codes[taken["code"]]
        holes = np.concatenate([self._holes, taken[taken["code"] >= 0]])
        self._holes = holes[np.argsort(holes["code"], kind="stable")]

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"holes": self._holes.view(np.int64)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], sensors: int) -> Self:
        holes = cls()
        if "holes" in arrays:
            holes._holes = arrays["holes"].view(HOLE)
        if ((holes._holes["code"] < 0) | (holes._holes["code"] >= sensors)).any():
            raise ValueError("a hole belongs to no sensor")
        return holes


@kernel
def _cover(holes: np.ndarray, codes: np.ndarray, times: np.ndarray) -> np.ndarray:
    covered = np.zeros(len(codes), np.bool_)
    for place in range(len(codes)):
        code, time, low, high = codes[place], times[place], 0, len(holes)
        while low < high:  # for the first hole that ends after the reading
            middle = holes[(low + high) // 2]
            if middle.code < code or (middle.code == code and middle.stop <= time):
                low = (low + high) // 2 + 1
            else:
                high = (low + high) // 2
        covered[place] = low < len(holes) and holes[low].code == code and holes[low].start <= time
    return covered
