"""A key's state kept in a worker's memory, so that a stream need not read and write it for each element.

The runner holds the state as it was last stored, and a journal of the elements since. A worker that lacks the
key loads the one and replays the other, so the memory may be lost at any time. No Beam.
"""

import uuid
import zlib
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from transforms.cells import Bag, Cell

STORE_EVERY = 64  # rounds: more stores less often, and leaves more to replay
TICKS_A_ROUND = 4  # of a long block, which costs that much less to replay than a block for each tick
LONGEST_JOURNAL = 4 * 2**20  # bytes, unless the stored state is larger still
FORGOTTEN_AFTER = 100_000  # elements of other keys, by when this one has evidently moved to another worker


class Journal(NamedTuple):
    stamp: Cell  # changes with every element, and so tells whether a worker's memory is up to date
    entries: Bag


class Resident(ABC):
    """One key's state, unpacked. The same elements must always lead to the same state."""

    rounds = 0.0  # how much it has run: one for a step of the job, or for a tick of all its sensors
    must_store = False  # it has done what cannot be replayed, or only at great cost

    @property
    def sensors(self) -> int:
        """How many models it holds."""
        return 0

    @property
    def is_empty(self) -> bool:
        return False

    @abstractmethod
    def run(self, data: bytes, cells: Any, is_replay: bool = False) -> Iterable[Any]:
        """Take an element in. The cells are as last stored, and may only be read."""

    @abstractmethod
    def store(self, cells: Any) -> int:
        """Bring the cells up to date, and say about how many bytes they hold."""


@dataclass(slots=True)
class _Entry:
    resident: Resident
    stamp: bytes = b""
    sensors: int = 0
    used_at: int = 0
    stored: int = 0  # bytes
    journaled: int = 0


class Memory:
    """Lives as long as its DoFn. `load` makes a resident of a key and its cells."""

    def __init__(self, load: Callable[[str, Any], Resident], room: int = 0) -> None:
        self._load, self._room, self._taken = load, room, 0
        self._entries: OrderedDict[str, _Entry] = OrderedDict()

    def take(self, key: str, data: bytes, cells: Any, journal: Journal) -> list[Any]:
        """What the key's resident makes of the element."""
        stamp, entry = journal.stamp.read(), self._pop(key)
        if entry is None or entry.stamp != stamp:
            entry = _Entry(self._replayed(key, cells, journal.entries.read() if stamp else ()))
        resident, turn = entry.resident, _turn(key, entry.resident)
        outputs = list(resident.run(data, cells))
        # Keys come round in turn: if each pushed another out, none would ever be found here.
        stays = resident.sensors <= self._room and not resident.is_empty
        entry.journaled += len(data)
        is_due = _turn(key, resident) != turn or entry.journaled > max(LONGEST_JOURNAL, entry.stored)
        if is_due or resident.must_store or not stays:
            entry.stored, entry.journaled, resident.must_store = resident.store(cells), 0, False
            if stamp:
                journal.entries.clear()
        else:
            journal.entries.add(data)
        if stays:
            entry.stamp, entry.sensors, entry.used_at = uuid.uuid4().bytes, resident.sensors, self._taken
            journal.stamp.write(entry.stamp)
            self._entries[key] = entry
            self._room -= entry.sensors
        elif stamp:
            journal.stamp.clear()
        return outputs

    def _replayed(self, key: str, cells: Any, entries: Iterable[bytes]) -> Resident:
        """It is stored at once, or a worker that is often replaced would replay the same again and again."""
        resident = self._load(key, cells)
        for data in entries:
            for _ in resident.run(data, cells, is_replay=True):
                pass
        resident.must_store = True
        return resident

    def _pop(self, key: str) -> _Entry | None:
        """An entry is out while it is used, so one that an error leaves half changed is lost."""
        self._taken += 1
        entries = self._entries
        if entries and next(iter(entries.values())).used_at < self._taken - FORGOTTEN_AFTER:
            self._room += entries.popitem(last=False)[1].sensors
        if entry := entries.pop(key, None):
            self._room += entry.sensors
        return entry


def _turn(key: str, resident: Resident) -> int:
    """Keys take turns to be stored, or all would be at the same tick."""
    return int(resident.rounds + zlib.crc32(key.encode()) % STORE_EVERY) // STORE_EVERY
