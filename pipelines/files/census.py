"""What is known of an input without keeping its readings. The censuses of its parts add up to its own."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self

import numpy as np

from pipelines.files.ending import Timeline
from pipelines.files.spool import BEFORE_ALL, Slice
from state.errors import WavecrestError
from transforms.formats.readings import Readings

# Of each batch, this many times are looked at and this many noted. More cuts slices more evenly.
_DRAWN, _NOTED = 16_384, 256
_GOLDEN = (math.sqrt(5) - 1) / 2  # places that step by this share fall in with no period of the rows


@dataclass(slots=True)
class Census:
    source: str = ""  # of the first readings
    in_ticks: bool | None = None
    is_wide: bool = True  # whether all of it had a column for each sensor
    readings: int = 0
    size: int = 0  # counts empty cells of wide tables too, since they become ticks
    end: int = BEFORE_ALL
    sensors: set[str] = field(default_factory=set)
    timeline: Timeline = field(default_factory=Timeline)
    samples: list[np.ndarray] = field(default_factory=list)  # times, and the cells that each stands for

    @classmethod
    def of(cls, batch: Readings) -> Self:
        if not (size := batch.values.size):
            return cls()
        is_wide = batch.codes.shape == (len(batch.sensors), 1)
        counts = (size - int(np.count_nonzero(np.isnan(batch.values))), size, int(batch.times.max()))
        times = (Timeline.of(batch), [_sample(batch.times.ravel(), size)])
        return cls(batch.source, batch.in_ticks, is_wide, *counts, set(batch.sensors), *times)

    def add(self, later: "Census", most_sensors: int) -> None:
        if not later.size:
            return
        if self.in_ticks not in (None, later.in_ticks):
            kinds = ("timestamps", "ticks")
            raise WavecrestError(
                f"{later.source} counts time in {kinds[not self.in_ticks]}, but the readings before it "
                f"count in {kinds[not later.in_ticks]}: give each kind a run of its own"
            )
        self.source, self.in_ticks = self.source or later.source, later.in_ticks
        self.is_wide &= later.is_wide
        self.readings, self.size = self.readings + later.readings, self.size + later.size
        self.end = max(self.end, later.end)
        self.timeline.add(later.timeline)
        self.samples += later.samples
        self.sensors |= later.sensors
        if len(self.sensors) > most_sensors:
            raise WavecrestError(
                f"with {later.source} the input has more than {most_sensors:,} sensors: see with "
                "`wavecrest inspect` whether the right columns name them, or raise the setting `most_sensors`"
            )

    def slices(self, slice_readings: int, end: int | None = None) -> list[Slice]:
        """Of about equal size. The same input always gives the same ones. The last has all past `end`."""
        times, weights = np.concatenate(self.samples, axis=1)
        order, count = np.argsort(times, kind="stable"), math.ceil(self.size / slice_readings)
        places = np.searchsorted(np.cumsum(weights[order]), self.size * np.arange(1, count) / count)
        cuts = np.unique(times[order][np.minimum(places, len(times) - 1)]).tolist()
        edges = [BEFORE_ALL, *(cut for cut in cuts if cut < (self.end if end is None else end)), self.end]
        return [Slice(*pair) for pair in pairwise(edges)]

    def to_json(self) -> list[Any]:
        plain = [self.source, self.in_ticks, self.is_wide, self.readings, self.size, self.end]
        return [*plain, list(self.sensors), self.timeline.spells.tolist(), [s.tolist() for s in self.samples]]

    @classmethod
    def from_json(cls, fields: list[Any]) -> Self:
        source, in_ticks, is_wide, readings, size, end, sensors, spells, samples = fields
        times = Timeline(np.array(spells, np.int64)), [np.array(sample, np.int64) for sample in samples]
        return cls(source, in_ticks, is_wide, readings, size, end, set(sensors), *times)


def _sample(times: np.ndarray, size: int) -> np.ndarray:
    if len(times) > _DRAWN:
        times = times[(np.arange(_DRAWN) * _GOLDEN % 1 * len(times)).astype(int)]
    stops = np.unique(np.linspace(0, len(times), _NOTED + 1).astype(np.int64))
    return np.array([np.sort(times)[stops[1:] - 1], np.diff(stops * size // len(times))])
