"""Where an input ends, if a wrong clock has dated some of its readings far ahead."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pipelines.files.spool import Spool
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


class Timeline:
    """When an input has rows."""

    def __init__(self) -> None:
        self._spells: list[np.ndarray] = []
        self._bits = 0

    def add(self, batch: Readings) -> None:
        self._bits = _SPELL_BITS[batch.in_ticks]
        spells = batch.times.ravel() >> self._bits
        self._spells.append(np.unique(spells[np.append(True, spells[1:] != spells[:-1])]))
        if len(self._spells) > 64:
            self._spells = [np.unique(np.concatenate(self._spells))]

    def ahead(self, spool: Spool, known: Collection[str]) -> Ahead | None:
        """What follows a void, if that is a row or two, or a short run of a few sensors whose clocks leapt.

        `known` are the sensors of the run before.
        """
        spells, found, few = np.unique(np.concatenate(self._spells)), None, _FEW_TIMES
        gaps = np.diff(spells)
        for place in np.flatnonzero(gaps > _VOID)[::-1][:_LATEST].tolist():
            earlier = np.sort(gaps[max(place - _LATEST, 0) : place]) if place else np.ones(1)
            recurring = earlier[-_RECURS] if len(earlier) >= _RECURS else 0
            if gaps[place] > max(_VOID * earlier[len(earlier) // 2], 2 * recurring):
                if spells[-1] - spells[place + 1] >= gaps[place] and len(gaps) - place > _ENOUGH_TIMES:
                    break
                if not (further := _after(spool, int(spells[place + 1]) << self._bits, known, few)):
                    break
                found, few = further, min(few + _FEW_TIMES, _ENOUGH_TIMES - 1)
        return found


def _after(spool: Spool, cut: int, known: Collection[str], few: int) -> Ahead | None:
    before, after, count = set[int](), set[int](), 0
    earlier, later = set(known), set[str]()
    for batch in spool.everything():
        is_ahead, is_read = batch.times >= cut, ~np.isnan(batch.values)
        before.update(np.unique(batch.times[~is_ahead])[-_ENOUGH_TIMES:].tolist())
        after.update(np.unique(batch.times[is_ahead])[:_ENOUGH_TIMES].tolist())
        for names, chosen in ((earlier, is_read & ~is_ahead), (later, is_read & is_ahead)):
            names.update(batch.sensors[code] for code in _codes(batch, chosen).tolist())
        count += int(np.count_nonzero(is_read & is_ahead))
    has_leapt = later <= earlier and 2 * len(later) < len(earlier)
    if len(before) < _ENOUGH_TIMES or not (len(after) <= few or has_leapt):
        return None
    return Ahead(max(before), min(after), count, sorted(later))


def _codes(batch: Readings, chosen: np.ndarray) -> np.ndarray:
    if batch.codes.shape[1] == 1 < chosen.shape[1] and len(batch.codes) == len(chosen):
        return batch.codes[chosen.any(axis=1), 0]
    return np.unique(select(batch, chosen).codes)
