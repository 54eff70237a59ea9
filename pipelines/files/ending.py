"""Where an input ends, if a wrong clock has dated some of its readings far ahead."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np

from transforms.collate.rounds import select
from transforms.formats.readings import Readings

# Time is noted in spells of 2 to this power, by whether it is in ticks: about 9 minutes, or 8 ticks.
_SPELL_BITS = {False: 29, True: 3}
# A void is this many times the usual gap between spells with rows, and twice what recurs among the latest.
_VOID, _LATEST, _RECURS = 8, 2048, 3
_FEW_TIMES = 2  # after a void, these are no proof that time has moved, whoever they are from
_ENOUGH_TIMES = 16  # before a void, for it to be one


class Ahead(NamedTuple):
    """The readings after the input's real end."""

    end: int
    first: int
    readings: int
    sensors: list[str]


class Sides(NamedTuple):
    """What lies before a time, and from it on: the nearest times, and the sensors with readings."""

    before: list[int]
    after: list[int]
    earlier: list[str]
    later: list[str]
    readings: int  # from that time on

    @classmethod
    def of(cls, batch: Readings, cut: int) -> "Sides":
        is_ahead, is_read = batch.times >= cut, ~np.isnan(batch.values)
        earlier, later = (
            [batch.sensors[code] for code in _codes(batch, is_read & side).tolist()]
            for side in (~is_ahead, is_ahead)
        )
        before = np.unique(batch.times[~is_ahead])[-_ENOUGH_TIMES:].tolist()
        after = np.unique(batch.times[is_ahead])[:_ENOUGH_TIMES].tolist()
        return cls(before, after, earlier, later, int(np.count_nonzero(is_read & is_ahead)))

    @classmethod
    def joined(cls, parts: Iterable["Sides"]) -> "Sides":
        before, after, earlier, later, count = set[int](), set[int](), set[str](), set[str](), 0
        for part in parts:
            before, after, count = {*before, *part.before}, {*after, *part.after}, count + part.readings
            earlier.update(part.earlier)
            later.update(part.later)
        nearest = sorted(before)[-_ENOUGH_TIMES:], sorted(after)[:_ENOUGH_TIMES]
        return cls(*nearest, sorted(earlier), sorted(later), count)


class Timeline:
    """When an input has rows."""

    def __init__(self, *spells: np.ndarray) -> None:
        self._spells = list(spells)

    @classmethod
    def of(cls, batch: Readings) -> "Timeline":
        spells = batch.times.ravel() >> _SPELL_BITS[batch.in_ticks]
        return cls(np.unique(spells[np.append(True, spells[1:] != spells[:-1])]))

    @property
    def spells(self) -> np.ndarray:
        return np.unique(np.concatenate([np.zeros(0, np.int64), *self._spells]))

    def add(self, other: "Timeline") -> None:
        self._spells += other._spells
        if len(self._spells) > 64:
            self._spells = [self.spells]

    def ahead(self, in_ticks: bool, sides: Callable[[int], Sides], known: Collection[str]) -> Ahead | None:
        """What follows a void, if that is a row or two, or a short run of a few sensors whose clocks leapt.

        `sides` looks through the whole input. `known` are the sensors of the run before.
        """
        spells, found, few = self.spells, None, _FEW_TIMES
        gaps = np.diff(spells)
        for place in np.flatnonzero(gaps > _VOID)[::-1][:_LATEST].tolist():
            earlier = np.sort(gaps[max(place - _LATEST, 0) : place]) if place else np.ones(1)
            recurring = earlier[-_RECURS] if len(earlier) >= _RECURS else 0
            if gaps[place] > max(_VOID * earlier[len(earlier) // 2], 2 * recurring):
                if spells[-1] - spells[place + 1] >= gaps[place] and len(gaps) - place > _ENOUGH_TIMES:
                    break
                if not (
                    further := _after(sides(int(spells[place + 1]) << _SPELL_BITS[in_ticks]), known, few)
                ):
                    break
                found, few = further, min(few + _FEW_TIMES, _ENOUGH_TIMES - 1)
        return found


def _after(sides: Sides, known: Collection[str], few: int) -> Ahead | None:
    earlier = {*known, *sides.earlier}
    has_leapt = earlier.issuperset(sides.later) and 2 * len(sides.later) < len(earlier)
    if len(sides.before) < _ENOUGH_TIMES or not (len(sides.after) <= few or has_leapt):
        return None
    return Ahead(sides.before[-1], sides.after[0], sides.readings, sides.later)


def _codes(batch: Readings, chosen: np.ndarray) -> np.ndarray:
    if batch.codes.shape[1] == 1 < chosen.shape[1] and len(batch.codes) == len(chosen):
        return batch.codes[chosen.any(axis=1), 0]
    return np.unique(select(batch, chosen).codes)
