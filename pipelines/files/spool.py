"""Readings of any order and amount, handed back in slices of time that each fit in memory."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from transforms.formats.readings import Readings

_COLUMNS = ("codes", "times", "values", "places")
_SAMPLES = 256  # times noted of each batch. More cuts slices more evenly
BEFORE_ALL = -(2**63)


class Slice(NamedTuple):
    """The times after `after`, up to and with `until`."""

    after: int
    until: int


class _Stored(NamedTuple):
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]


@dataclass(slots=True)
class _Spilled:
    """A batch on disk, in the order of its times."""

    shell: Readings
    columns: dict[str, _Stored]
    first: int
    last: int


class Spool:
    """Keeps up to a slice in memory. Beyond that, all goes to a nameless file in `folder`."""

    def __init__(self, slice_readings: int, folder: str | None = None) -> None:
        self._slice_readings, self._folder = slice_readings, folder
        self.size = 0  # counts empty cells of wide tables too, since they become ticks
        self.end = BEFORE_ALL
        self._fresh: list[Readings] = []
        self._spilled: list[_Spilled] = []
        self._file: IO[bytes] | None = None
        self._samples: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, batch: Readings) -> None:
        if not batch.values.size:
            return
        self.size, self.end = self.size + batch.values.size, max(self.end, int(batch.times.max()))
        self._fresh.append(replace(batch, rejected=[]))
        while self._fresh and self.size > self._slice_readings:
            self._spill(self._fresh.pop(0))

    def slices(self, end: int | None = None) -> list[Slice]:
        """Of about equal size. The same input always gives the same ones. The last has all past `end`."""
        cuts = []
        if self._samples:
            times, weights = map(np.concatenate, zip(*self._samples, strict=True))
            order, count = np.argsort(times, kind="stable"), math.ceil(self.size / self._slice_readings)
            places = np.searchsorted(np.cumsum(weights[order]), self.size * np.arange(1, count) / count)
            cuts = np.unique(times[order][np.minimum(places, len(times) - 1)]).tolist()
        edges = [BEFORE_ALL, *(cut for cut in cuts if cut < (self.end if end is None else end)), self.end]
        return [Slice(*pair) for pair in pairwise(edges)]

    def take(self, part: Slice) -> Iterator[Readings]:
        """The readings of one slice. Those held in memory can be taken only once."""
        while self._fresh:
            yield self._fresh.pop(0)
        for batch in self._spilled:
            if batch.first <= part.until and batch.last > part.after:
                yield self._load(batch, part)

    def everything(self) -> Iterator[Readings]:
        """All readings that have not been taken, a batch at a time. They stay."""
        yield from self._fresh
        yield from (self._load(batch, Slice(BEFORE_ALL, self.end)) for batch in self._spilled)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _spill(self, batch: Readings) -> None:
        arrays = _by_time(batch)
        times, columns = arrays["times"][0], {}
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            for name, array in arrays.items():
                columns[name] = _Stored(self._file.seek(0, 2), array.dtype, array.shape)
                data = np.ascontiguousarray(array).data.cast("B")
                while data:
                    data = data[self._file.write(data) :]
        except OSError as error:
            error.filename = self._folder or tempfile.gettempdir()
            raise
        shell = replace(batch, **dict.fromkeys(_COLUMNS, np.empty(0)))  # type: ignore[arg-type]
        self._spilled.append(_Spilled(shell, columns, int(times[0]), int(times[-1])))
        stops = np.unique(np.linspace(0, len(times), _SAMPLES + 1).astype(int))
        self._samples.append((times[stops[1:] - 1], np.diff(stops) * len(batch.values)))

    def _load(self, batch: _Spilled, part: Slice) -> Readings:
        assert self._file
        arrays = {n: np.memmap(self._file, s.dtype, "r", s.offset, s.shape) for n, s in batch.columns.items()}
        start, stop = np.searchsorted(arrays["times"][0], part, side="right")
        rows = len(arrays["times"][0])
        taken = {n: np.array(a[:, start:stop] if a.shape[1] == rows else a) for n, a in arrays.items()}
        return replace(batch.shell, **taken)  # type: ignore[arg-type]


def _by_time(batch: Readings) -> dict[str, np.ndarray]:
    arrays = {name: getattr(batch, name) for name in _COLUMNS}
    if batch.times.shape != (1, batch.values.shape[1]):
        arrays = {name: np.broadcast_to(a, batch.values.shape).reshape(1, -1) for name, a in arrays.items()}
    times = arrays["times"][0]
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        arrays = {name: a.take(order, axis=1) if a.shape[1] > 1 else a for name, a in arrays.items()}
    return arrays
