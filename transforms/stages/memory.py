"""Sensors' models kept in a worker's memory, which spares a live job most trips to the runner's state.

A plain next block runs on the remembered model, and joins its key's waiting blocks, marked as emitted.
That is one short message, where reading and writing the model takes three long ones. Any other block goes to
the stored model, which first catches up on those that are emitted. So the memory may be lost at any time.
"""

import zlib
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from transforms.cells import Cells
from transforms.elements import Block, KeyState, Mark, Result
from transforms.options import StageOptions
from transforms.stages.sensor import Addressed, SensorKey, Tracker

STORE_EVERY = 64  # blocks: more stores less often, and leaves more to catch up on
MOST_EMITTED = (
    256  # ticks that a stored model may lack: more stores less often under load, and runs more twice
)
FORGOTTEN_AFTER = 1_000_000  # blocks of other sensors, by when this one has evidently moved to another worker


@dataclass(slots=True)
class _Entry:
    tracker: Tracker
    sequence: int  # of the block that comes next
    used_at: int
    emitted: int = 0  # ticks

    def can_run(self, block: Block) -> bool:
        """Keys take turns to be stored, or all sensors would be at the same tick."""
        has_turn = (block.sequence + zlib.crc32(block.key.encode())) % STORE_EVERY == 0
        is_plain = block.sequence == self.sequence and not block.marks and block.snapshot is None
        is_plain &= block.first_tick == self.tracker.model.next_tick and block.next_pace is None
        return is_plain and not has_turn and self.emitted + len(block.values) <= MOST_EMITTED


class SensorMemory:
    """Lives as long as its DoFn. Runners replace that when they go back to a checkpoint."""

    def __init__(self, options: StageOptions) -> None:
        self._options, self._taken = options, 0
        self._entries: OrderedDict[str, _Entry] = OrderedDict()

    def take(self, element: Block | KeyState, cells: Cells) -> Iterator[Result | Addressed]:
        self._taken += 1
        entry = self._entries.pop(element.key, None)
        options, former = self._options.current(), entry.tracker.options if entry else None
        if entry and former is options and isinstance(element, Block) and entry.can_run(element):
            cells.waiting.add(replace(element, marks=Mark.EMITTED).encode()[1])
            yield from entry.tracker.run(element)
            emitted = entry.emitted + len(element.values)
            self._entries[element.key] = _Entry(entry.tracker, entry.sequence + 1, self._taken, emitted)
            return
        key = SensorKey(cells, options, former)
        yield from key.take(element)
        if self._has_room() and (tracker := key.to_remember()):
            self._entries[element.key] = _Entry(tracker, key.sequence, self._taken)

    def _has_room(self) -> bool:
        """Sensors come round in turn: if each pushed another out, none would ever be found here."""
        entries = self._entries
        if entries and next(iter(entries.values())).used_at < self._taken - FORGOTTEN_AFTER:
            entries.popitem(last=False)
        return len(entries) < self._options.remembered
