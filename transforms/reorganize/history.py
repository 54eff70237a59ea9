"""The latest ticks of every sensor, gathered from blocks, and laid side by side for each cohort."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from state.clock import Clock
from transforms.elements import Block

# With fewer ticks, chance correlations are as strong as real ones.
LEAST_TICKS = 64
# A window ends at the tick that this share of the sensors do not pass, so a few wrong clocks cannot move it.
_END_QUANTILE = 0.9


@dataclass(slots=True)
class Tail:
    """The end of one life of a sensor. Its last value is a reading."""

    sensor: str
    clock: Clock
    stop: int
    values: np.ndarray
    group: str | None = None  # where it sits now, if that is known

    @property
    def start(self) -> int:
        return self.stop - len(self.values)


@dataclass(frozen=True, slots=True)
class Window:
    """The ticks that a cohort is planned on, and its living sensors. Ticks from `split` on are held out."""

    clock: Clock
    start: int
    split: int
    stop: int
    tails: Sequence[Tail]

    def values(self, rows: slice) -> np.ndarray:
        tails = self.tails[rows]
        values = np.full((len(tails), self.stop - self.start), np.nan)
        for row, tail in zip(values, tails, strict=True):
            start, stop = max(self.start, tail.start), min(self.stop, tail.stop)
            row[start - self.start : stop - self.start] = tail.values[start - tail.start : stop - tail.start]
        return values


class History:
    """Takes input of any length in bounded memory."""

    def __init__(self, ticks: int) -> None:
        self.ticks = ticks
        self._tails: dict[str, Tail] = {}

    @property
    def sensors(self) -> set[str]:
        return {tail.sensor for tail in self._tails.values()}

    def take(self, blocks: Iterable[Block]) -> None:
        """Each key's blocks come in order. A block's `home` is taken for the name of its sensor's group."""
        most = self.ticks + self.ticks // 2  # a sensor that runs ahead of its cohort still covers the window
        for block in blocks:
            readings = np.flatnonzero(~np.isnan(block.values))
            if not len(readings):
                continue
            values, old = block.values[readings[0] : readings[-1] + 1], self._tails.get(block.key)
            stop = block.first_tick + int(readings[-1]) + 1
            if old and old.clock == block.clock and (gap := stop - len(values) - old.stop) < most:
                values = np.concatenate([old.values, np.full(gap, np.nan), values])
            self._tails[block.key] = Tail(block.sensor, block.clock, stop, values[-most:].copy(), block.home)

    def windows(self, held_out: float) -> Iterator[Window]:
        """One for each step that has enough ticks and at least two living sensors."""
        cohorts = defaultdict(list)
        for tail in self._tails.values():
            cohorts[replace(tail.clock, phase=0)].append(tail)
        for clock, tails in cohorts.items():
            stop = _end(tails)
            recent = [tail for tail in tails if tail.start < stop and tail.stop > stop - self.ticks]
            start = max(stop - self.ticks, int(np.median([tail.start for tail in recent])))
            split = stop - round(held_out * (stop - start))
            # A sensor with nothing on one side of the split is dead, or too young to be judged.
            living = {tail.sensor: tail for tail in recent if tail.start < split < tail.stop}
            if stop - start >= LEAST_TICKS and len(living) > 1:
                yield Window(clock, start, split, stop, [living[name] for name in sorted(living)])


def _end(tails: list[Tail]) -> int:
    """Lives too short to plan on, such as a lone reading dated far ahead, have no say."""
    stops = [tail.stop for tail in tails if len(tail.values) >= LEAST_TICKS] or [tail.stop for tail in tails]
    return int(np.quantile(stops, _END_QUANTILE, method="nearest"))
