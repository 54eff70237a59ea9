"""All sensors' readings and bands as rows of one or more ticks, and how to make do with fewer rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

COLUMNS = {
    "sensor": np.uint16,
    "time": np.int64,
    "ticks": np.int64,
    "missing": np.int64,
    **dict.fromkeys(("value", "least", "most", "expected", "lower", "upper"), np.float64),
    "score": np.float32,
}
# How rows are merged. The columns that are not here take the first row's number.
_MERGERS = {
    "ticks": np.add,
    "missing": np.add,
    "least": np.fmin,
    "most": np.fmax,
    "lower": np.fmin,
    "upper": np.fmax,
    "score": np.fmax,
}


@dataclass(frozen=True, slots=True)
class Rows:
    """The columns of `state.overview`, in order of sensor and time. Sensors are numbered from 0."""

    columns: dict[str, np.ndarray]

    @classmethod
    def join(cls, parts: Sequence[dict[str, np.ndarray]]) -> Self:
        """Put parts in order. A row that a live job wrote twice counts once."""
        columns = {
            name: np.concatenate([np.empty(0, kind), *(part[name] for part in parts)], dtype=kind)
            for name, kind in COLUMNS.items()
        }
        order = np.argsort(columns["sensor"], kind="stable")
        sensor, time = columns["sensor"][order], columns["time"][order]
        if ((sensor[1:] == sensor[:-1]) & (time[1:] <= time[:-1])).any():
            order = np.lexsort((columns["time"], columns["sensor"]))
            order = order[_changes(sensor, columns["time"][order])]
        for name in columns:  # one at a time, so that each takes over the memory of the one before
            columns[name] = columns[name][order]
        return cls(columns)

    def __len__(self) -> int:
        return len(self["time"])

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def edges(self, sensors: int) -> np.ndarray:
        """Sensor n has the rows from `edges[n]` up to `edges[n + 1]`."""
        return np.searchsorted(self["sensor"], np.arange(sensors + 1, dtype=np.uint16))

    def totals(self, name: str, sensors: int) -> np.ndarray:
        return np.diff(np.append(0, np.cumsum(self[name]))[self.edges(sensors)])

    def steps(self, sensors: int) -> np.ndarray:
        """The least time that a tick of each sensor takes; NaN for those with fewer than two rows."""
        steps, same = np.full(sensors, np.nan), self["sensor"][1:] == self["sensor"][:-1]
        np.fmin.at(steps, self["sensor"][1:][same], (np.diff(self["time"]) / self["ticks"][:-1])[same])
        return steps

    def near(self, moments: Iterable[tuple[int, int]], sensors: int, reach: int, most: int) -> np.ndarray:
        """Marks up to `most` rows of single ticks around (sensor, time) moments, the first moments first."""
        marked, edges, count = np.zeros(len(self), bool), self.edges(sensors), 0
        for sensor, time in moments:
            start, stop = edges[sensor : sensor + 2]
            middle = start + self["time"][start:stop].searchsorted(time)
            span = slice(max(start, middle - reach), min(stop, middle + reach))
            marked[span] = self["ticks"][span] == 1
            count += int(np.count_nonzero(marked[span]))
            if count > most - 2 * reach:
                break
        return marked

    def thinned(self, most: int, kept: np.ndarray | None = None) -> "Rows":
        """Merge neighbours until there are at most `most` rows, apart from those that are `kept` as they are.

        A merged row has the least and the most of its parts, so every spike stays.
        """
        kept = np.zeros(len(self), bool) if kept is None else kept
        if len(self) - np.count_nonzero(kept) <= most:
            return self
        sensor, time = self["sensor"], self["time"]
        edges = self.edges(int(sensor[-1]) + 1)
        counts = np.diff(edges)
        share = _fair_share(counts, most)
        first, last = (np.repeat(time[e.clip(0, len(time) - 1)], counts) for e in (edges[:-1], edges[1:] - 1))
        cell = np.minimum((time - first) / (last - first + 1) * share, share - 1).astype(np.int64)
        begins = _changes(sensor, cell) | np.repeat(counts <= share, counts) | kept | np.roll(kept, 1)
        starts = np.flatnonzero(begins)
        return Rows(
            {
                name: _MERGERS[name].reduceat(column, starts) if name in _MERGERS else column[starts]
                for name, column in self.columns.items()
            }
        )


def _changes(sensor: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.append(True, (sensor[1:] != sensor[:-1]) | (other[1:] != other[:-1]))


def _fair_share(counts: np.ndarray, most: int) -> int:
    """The most rows that any sensor may have, given that those with fewer leave theirs to the others."""
    ordered = np.sort(counts)
    shares = (most - (np.cumsum(ordered) - ordered)) // np.arange(len(ordered), 0, -1)
    return max(int(shares.max()), 1)
