"""Readings of any order and amount, handed back in slices of time that each fit in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipelines.files.scratch import Scratch
from transforms.formats.readings import Readings

_COLUMNS = ("codes", "times", "values", "places")
BEFORE_ALL, AFTER_ALL = -(2**63), 2**63 - 1


class Slice(NamedTuple):
    """The times after `after`, up to and with `until`."""

    after: int
    until: int


ALL_TIME = Slice(BEFORE_ALL, AFTER_ALL)


@dataclass(slots=True)
class Spilled:
    """A batch on disk, in the order of its times."""

    shell: Readings
    columns: dict[str, tuple[int, np.dtype, tuple[int, ...]]]  # where each lies, its type and its shape
    first: int
    last: int


class Spool:
    """Keeps up to a slice in memory. Beyond that, all goes to a nameless file in `folder`."""

    def __init__(self, slice_readings: int, folder: str | None = None) -> None:
        self._room, self._file = slice_readings, Scratch(folder)
        self._fresh: list[Readings] = []
        self.spilled: list[Spilled] = []

    def add(self, batch: Readings) -> None:
        if batch.values.size:
            self._room -= batch.values.size
            self._fresh.append(replace(batch, rejected=[]))
        if self._room < 0:
            self.spill()

    def spill(self) -> None:
        while self._fresh:
            self._spill(self._fresh.pop(0))

    def take(self, part: Slice) -> Iterator[Readings]:
        """The readings of one slice. Those held in memory can be taken only once."""
        while self._fresh:
            yield self._fresh.pop(0)
        for batch in self.spilled:
            if batch.first <= part.until and batch.last > part.after:
                yield self._load(batch, part)

    def everything(self) -> Iterator[Readings]:
        """All readings that have not been taken, a batch at a time. They stay."""
        yield from self._fresh
        yield from (self._load(batch, ALL_TIME) for batch in self.spilled)

    def close(self) -> None:
        self._file.close()

    def _spill(self, batch: Readings) -> None:
        arrays = by_time(batch)
        times = arrays["times"][0]
        columns = {
            name: (self._file.append(array), array.dtype, array.shape) for name, array in arrays.items()
        }
        shell = replace(batch, **dict.fromkeys(_COLUMNS, np.empty(0)))  # type: ignore[arg-type]
        self.spilled.append(Spilled(shell, columns, int(times[0]), int(times[-1])))

    def _load(self, batch: Spilled, part: Slice) -> Readings:
        arrays = {n: self._file.view(*place) for n, place in batch.columns.items()}
        start, stop = np.searchsorted(arrays["times"][0], part, side="right")
        rows = len(arrays["times"][0])
        taken = {
            n: np.ascontiguousarray(a[:, start:stop] if a.shape[1] == rows else a) for n, a in arrays.items()
        }
        return replace(batch.shell, **taken)  # type: ignore[arg-type]


def by_time(batch: Readings) -> dict[str, np.ndarray]:
    arrays = {name: getattr(batch, name) for name in _COLUMNS}
    if batch.times.shape != (1, batch.values.shape[1]):
        arrays = {name: np.broadcast_to(a, batch.values.shape).reshape(1, -1) for name, a in arrays.items()}
    times = arrays["times"][0]
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        arrays = {name: a.take(order, axis=1) if a.shape[1] > 1 else a for name, a in arrays.items()}
    return arrays
