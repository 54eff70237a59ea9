"""Find the terms most like a series without comparing it with all of them.

A term's *sketch* is a random projection of its surprises, which keeps their angles. Some sketches serve as
axes, and each term is filed under the axis it lies nearest to. A search opens only the cells of the axes
nearest to the query, and ranks their terms by how many signs of the two sketches agree. Faiss holds and scans
the cells.
"""

from dataclasses import dataclass

import faiss
import numpy as np
from faiss.contrib.ivf_tools import add_preassigned

from state.candidates.terms import LAGS, NO_TERM
from state.group.layout import MOST_LAG

# More bits rank weak relations better, and cost time in proportion.
BITS = 256
# The axes span only this many of a sketch's numbers: filing is the dearest step, and gains little from more.
_FILED_BY = 128
_BATCH = 2048  # rows worked on at once, to stay in the cache


@dataclass(frozen=True, slots=True)
class Effort:
    """How hard to look. Each round has an index of its own, and so a new chance at whatever was missed."""

    rounds: int = 10
    probes: int = 32  # cells opened by one search
    cell_size: int = 512  # terms in a cell, on average
    neighbours: int = 8  # kept of each sign, in each round


class SketchIndex:
    """The lagged surprises of `rows`, up to the tick `split`."""

    def __init__(self, series: np.ndarray, rows: np.ndarray, split: int, effort: Effort, seed: int) -> None:
        random, length = np.random.default_rng(seed), split - MOST_LAG
        self._neighbours = effort.neighbours
        self._projection = _projection(length, random)
        cells = -(-len(rows) * LAGS // effort.cell_size)
        # Axes drawn from the data crowd where it does, which keeps the cells even.
        drawn = random.choice(len(rows) * LAGS, cells, replace=False)
        samples = [series[rows[term // LAGS], _ticks(term % LAGS, split)] for term in drawn]
        axes = np.stack(samples) @ self._projection[:, :_FILED_BY]
        self._axes = axes.T / np.maximum(np.linalg.norm(axes, axis=1), 1e-20)
        self._index = faiss.IndexBinaryIVF(faiss.IndexBinaryFlat(BITS), BITS, cells)
        self._index.is_trained, self._index.nprobe = True, min(effort.probes, cells)
        for first in range(0, len(rows), _BATCH):
            batch = rows[first : first + _BATCH].astype(np.int64)
            own = series[batch]
            for lag in range(LAGS):
                self._file(own[:, _ticks(lag, split)], batch * LAGS + lag)

    def _sketch(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's signs, and how far it lies along each axis."""
        sketches = series @ self._projection
        return np.packbits(sketches > 0, axis=1), sketches[:, :_FILED_BY] @ self._axes

    def _file(self, series: np.ndarray, terms: np.ndarray) -> None:
        # A series and its mirror image predict equally well, so each is filed as the one that faces its axis.
        signs, along = self._sketch(series)
        rows, most, least = np.arange(len(terms)), along.argmax(axis=1), along.argmin(axis=1)
        mirrored = along[rows, most] < -along[rows, least]
        signs[mirrored] ^= 0xFF
        add_preassigned(self._index, signs, np.where(mirrored, least, most), terms)

    def search(self, queries: np.ndarray) -> np.ndarray:
        """For each row, terms that rise with it or against it. Unfilled places hold `NO_TERM`."""
        faiss.omp_set_num_threads(1)  # of the calling thread: callers share out the cores themselves
        signs, along = self._sketch(queries)
        cells = np.argpartition(-np.abs(along), self._index.nprobe - 1, axis=1)[:, : self._index.nprobe]
        facing, unused = np.take_along_axis(along, cells, axis=1) > 0, np.zeros(cells.shape, np.int32)
        # With so few cells that all are opened, a term's own axis says little about which way it faces.
        both = self._index.nprobe == self._index.nlist
        found = [
            self._index.search_preassigned(code, self._neighbours, np.where(side, cells, NO_TERM), unused)[1]
            for code, side in ((signs, facing | both), (~signs, ~facing | both))
        ]
        return np.hstack(found)


def _ticks(lag: int, split: int) -> slice:
    return slice(MOST_LAG - lag, split - lag)


def _projection(length: int, random: np.random.Generator) -> np.ndarray:
    """Random directions, as nearly at right angles as `length` allows."""
    left, _, right = np.linalg.svd(random.standard_normal((length, BITS)), full_matrices=False)
    return (left @ right).astype(np.float32)
