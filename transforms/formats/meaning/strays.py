"""Rows dated far from all the rest, as a logger writes before its clock is set."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from state.clock import DAY

# Time is cut into eras, and a stray has an empty era between it and the rest. Shorter eras would catch
# nearer strays, and mistake the first readings after a long outage for them.
ERA = 366 * DAY
ERA_IN_STEPS = 1_000
ERA_IN_TICKS = 1_000_000
MOST_STRAY_TIMES = 8  # more distinct times than this are a recording of their own, unless they are in 1970
REST_TO_STRAYS = 3  # the rest has at least this many times as many rows
_MOST_ERAS = 10_000


class Strays:
    """Judges by the whole file, which is surveyed only if rows turn up that are apart from the others."""

    def __init__(
        self, sample: np.ndarray, in_ticks: bool, survey: Callable[[], Iterable[np.ndarray]]
    ) -> None:
        steps = np.diff(np.unique(sample))
        step = int(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0
        self._era = min(max(ERA_IN_TICKS if in_ticks else ERA, ERA_IN_STEPS * step), 2**62)
        self._in_ticks, self._survey = in_ticks, survey
        eras = np.unique(sample // self._era)
        together = len(eras) > 0 and eras[-1] - eras[0] < len(eras)
        # Rows next to a start that is all of a piece are passed on unseen, so that piece is never stray.
        self._trusted = (int(eras[0]), int(eras[-1])) if together else None
        self._strays: list[int] | None = None

    def find(self, times: np.ndarray) -> np.ndarray | None:
        """True for each stray, or None if there are none."""
        if not len(times) or (self._strays is None and self._extends_trusted(times)):
            return None
        if self._strays is None:
            self._strays = self._stray_eras()
        return np.isin(times // self._era, self._strays) if self._strays else None

    def _extends_trusted(self, times: np.ndarray) -> bool:
        if self._trusted is None:
            return False
        first, last = self._trusted
        low, high = min(int(times.min()) // self._era, first), max(int(times.max()) // self._era, last)
        if low < first - 1 or high > last + 1:
            eras = np.unique(times // self._era)
            if np.sum((eras < first) | (eras > last)) < (first - low) + (high - last):
                return False
        self._trusted = (low, high)
        return True

    def _stray_eras(self) -> list[int]:
        rows, seen = Counter[int](), dict[int, set[int]]()
        for times in self._survey():
            times = np.sort(times)
            eras, starts, counts = np.unique(times // self._era, return_index=True, return_counts=True)
            if len(rows) + len(eras) > _MOST_ERAS:
                return []
            for era, start, count in zip(eras.tolist(), starts, counts.tolist(), strict=True):
                rows[era] += count
                if len(seen.setdefault(era, set())) <= MOST_STRAY_TIMES:
                    seen[era].update(np.unique(times[start : start + count])[: MOST_STRAY_TIMES + 1].tolist())
        eras = np.array(sorted(rows))
        pieces = [piece.tolist() for piece in np.split(eras, np.flatnonzero(np.diff(eras) > 1) + 1)]
        sizes = [sum(rows[era] for era in piece) for piece in pieces]
        strays = []
        for piece, size in zip(pieces, sizes, strict=True):
            few = sum(len(seen[era]) for era in piece) <= MOST_STRAY_TIMES
            unset_clock = not self._in_ticks and self._era == ERA and set(piece) <= {-1, 0}
            trusted = self._trusted is not None and self._trusted[0] in piece
            if (few or unset_clock) and size * REST_TO_STRAYS <= max(sizes) and not trusted:
                strays += piece
        return strays
