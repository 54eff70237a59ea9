"""A group's arrays, a row for each sensor, and how they follow a change of members."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from state.detectors import GROUP_PANEL, PEER_PANEL
from state.detectors.thresholds import EPOCH
from state.group.blends import FIRST_BLEND
from state.group.fills import FILLER_SUMS, blank_fillers
from state.group.layout import (
    CROWD_SHOWN,
    CROWD_SURPRISE,
    KEPT_ROWS,
    LEAD,
    READING,
    SEASON,
    SENSOR,
    SHOWN,
    SUMS,
    SURPRISE,
    TRAIL_ROWS,
    WHOLE,
)
from state.jit import kernel
from state.storage import migrations, records
from state.storage.packing import Unpacked

# Predictors are chosen on at most this many ticks.
WINDOW = 1024
# The bits of a float32 that the history rounds away, by row. Levels can move by little beside their size.
_DROPPED = np.zeros(KEPT_ROWS, np.uint32)
_DROPPED[[SURPRISE, CROWD_SURPRISE]], _DROPPED[[SEASON, CROWD_SHOWN]] = 0xFFFF, 0xFF


@dataclass(slots=True)
class Hot:
    """What every tick changes."""

    sensors: np.ndarray
    trails: np.ndarray
    related: np.ndarray
    whole: np.ndarray
    fillers: np.ndarray
    wide: np.ndarray

    @classmethod
    def blank(cls, count: int) -> Self:
        sensors = np.zeros(count, SENSOR)
        sensors["peers"], sensors["blends"] = count, FIRST_BLEND
        sensors["reach"] = 1
        PEER_PANEL.start(states=sensors["detectors"])
        trails = np.zeros((count + 1, TRAIL_ROWS, LEAD + EPOCH), np.float32)
        trails[:, READING] = np.nan
        whole = np.zeros(1, WHOLE)
        GROUP_PANEL.start(whole["detectors"], whole["tails"])
        return cls(sensors, trails, np.zeros((count, count), bool), whole, *blank_fillers(count))

    @classmethod
    def load(cls, arrays: Unpacked) -> Self:
        blank, whole = _blanks()[0], _blanks()[2]
        sensors = (
            migrations.members(arrays["sensors"], blank)
            if arrays.version == 1
            else records.load("sensors", arrays, blank)
        )
        whole = records.load("whole", arrays, whole) if "whole" in arrays else records.filled(whole, 1, {})
        fillers = (
            (records.load("fillers", arrays, blank_fillers(1)[0]), arrays["wide"])
            if "fillers" in arrays
            else blank_fillers(len(sensors))
        )
        return cls(sensors, arrays["trails"], arrays["related"], whole, *fillers)

    def to_arrays(self) -> dict[str, np.ndarray]:
        stored = records.store("sensors", self.sensors) | records.store("whole", self.whole)
        stored |= records.store("fillers", self.fillers)
        return stored | {"trails": self.trails, "related": self.related, "wide": self.wide}

    def reordered(self, sources: np.ndarray) -> Self:
        """`sources` has each new row's old row, or -1."""
        new, kept = self.blank(len(sources)), np.flatnonzero(sources >= 0)
        moved = np.full(len(self.sensors) + 1, len(sources))
        moved[sources[kept]] = kept
        new.sensors[kept], new.trails[kept] = self.sensors[sources[kept]], self.trails[sources[kept]]
        new.sensors["peers"][kept] = moved[self.sensors["peers"][sources[kept]]]
        peers = moved[self.sensors["references"]["peers"][sources[kept]]]
        lost = (peers == len(sources)) & (
            self.sensors["references"]["peers"][sources[kept]] < len(self.sensors)
        )
        new.sensors["references"]["peers"][kept] = peers
        new.sensors["references"]["spread"][kept] *= ~lost.any(axis=2)
        new.whole = self.whole
        new.whole["named"] = moved[np.minimum(self.whole["named"], len(self.sensors))]
        new.related[np.ix_(kept, kept)] = self.related[np.ix_(sources[kept], sources[kept])]
        new.fillers["blends"][kept] = self.fillers["blends"][sources[kept]]
        return new


@dataclass(slots=True)
class Cold:
    """What only an epoch's end touches. The history is a ring of epochs, each laid out like a trail."""

    sums: np.ndarray
    history: np.ndarray
    filler_sums: np.ndarray

    @classmethod
    def blank(cls, count: int) -> Self:
        sums = np.zeros(count, SUMS)
        PEER_PANEL.start(tails=sums["tails"])
        history = np.zeros((WINDOW // EPOCH, count, KEPT_ROWS, EPOCH), np.float32)
        history[:, :, READING] = np.nan
        return cls(sums, history, np.zeros(count, FILLER_SUMS))

    @classmethod
    def load(cls, arrays: Unpacked) -> Self:
        blank = _blanks()[1]
        sums = (
            migrations.member_sums(arrays["sums"], blank)
            if arrays.version == 1
            else records.load("sums", arrays, blank)
        )
        if "history" in arrays:
            return cls(sums, arrays["history"], np.zeros(len(sums), FILLER_SUMS))
        filler_sums = records.load("filler_sums", arrays, np.zeros(1, FILLER_SUMS))
        rows = arrays["rows"]
        rows[READING] ^= rows[SHOWN]
        return cls(sums, np.moveaxis(rows, 0, 2).copy().view(np.float32), filler_sums)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """What a sensor shows is nearly always its reading, so that is stored as the bits that differ."""
        rows = np.moveaxis(self.history.view(np.uint32), 2, 0).copy()
        rows[READING] ^= rows[SHOWN]
        return (
            records.store("sums", self.sums) | records.store("filler_sums", self.filler_sums) | {"rows": rows}
        )

    def keep(self, epoch: int, trails: np.ndarray) -> None:
        """Put the epoch that has ended in the place of the oldest."""
        _keep(trails.view(np.uint32), self.history.view(np.uint32)[epoch % len(self.history)])

    def reordered(self, sources: np.ndarray) -> Self:
        new, kept = self.blank(len(sources)), np.flatnonzero(sources >= 0)
        new.sums[kept], new.history[:, kept] = self.sums[sources[kept]], self.history[:, sources[kept]]
        new.filler_sums[kept] = self.filler_sums[sources[kept]]
        return new

    def window(self, last_epoch: int, epochs: int) -> np.ndarray:
        """The latest epochs as one long trail."""
        ring, count = self.history.shape[:2]
        window = np.zeros((count + 1, KEPT_ROWS, LEAD + epochs * EPOCH), np.float32)
        window[:, READING, :LEAD] = np.nan
        for place in range(epochs):
            first = LEAD + place * EPOCH
            window[:count, :, first : first + EPOCH] = self.history[(last_epoch - epochs + 1 + place) % ring]
        return window


@kernel
def _keep(trails: np.ndarray, kept: np.ndarray) -> None:
    for index in range(len(kept)):
        for row in range(KEPT_ROWS):
            half, mask = _DROPPED[row] >> 1, ~_DROPPED[row]
            for step in range(EPOCH):
                kept[index, row, step] = (trails[index, row, LEAD + step] + half) & mask


@cache
def _blanks() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return Hot.blank(1).sensors, Cold.blank(1).sums, Hot.blank(1).whole
