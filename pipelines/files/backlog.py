"""The blocks and rosters of several slices, kept so that each model can run through them in one go."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from pipelines.files.scratch import Scratch
from transforms.elements import CHUNK_TICKS, Block, Mark, Roster

# Stands in for a block's values until they are wanted. It takes no memory, and its slices have lengths.
_ABSENT = np.broadcast_to(np.nan, 2**40)
_WRITTEN_AT_ONCE = 2**20  # values
_Values = np.ndarray | tuple[int, int]  # in memory, or their offset and size on the disk


class Backlog:
    """Joins what only the end of a slice has cut, since every block and roster costs the stages some time.

    The collator has numbered the pieces. `skipped` says by how much each key's numbers here fall short of its
    own, which a snapshot has to go by.
    """

    def __init__(self, folder: str | None) -> None:
        self.blocks: list[Block] = []  # without their values: see `values_of`
        self.rosters: list[Roster] = []
        self.skipped: Counter[str] = Counter()
        self.has_spilled = False
        self._file = Scratch(folder)
        self._last_blocks: dict[str, Block] = {}
        self._last_rosters: dict[str, Roster] = {}
        self._values: dict[tuple[str, int], list[_Values]] = {}

    def add(self, blocks: list[Block], rosters: list[Roster], spill: bool) -> None:
        """Takes the elements over. With `spill`, their values go to the disk."""
        self.has_spilled |= spill
        parts: Iterator[_Values] = self._spilled(blocks) if spill else (block.values for block in blocks)
        for block, part in zip(blocks, parts, strict=True):
            kept = self._keep_block(block)
            self._values.setdefault((kept.key, kept.sequence), []).append(part)
        for roster in rosters:
            self._keep_roster(roster)

    def values_of(self, block: Block) -> np.ndarray:
        parts = [
            part if isinstance(part, np.ndarray) else np.frombuffer(self._file.read(*part))
            for part in self._values[block.key, block.sequence]
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def close(self) -> None:
        self._file.close()

    def _spilled(self, blocks: list[Block]) -> Iterator[tuple[int, int]]:
        gathered, count = list[np.ndarray](), 0
        for place, block in enumerate(blocks, 1):
            gathered.append(block.values)
            if (count := count + len(block.values)) >= _WRITTEN_AT_ONCE or place == len(blocks):
                offset = self._file.append(np.concatenate(gathered)) if count else 0
                for values in gathered:
                    yield offset, values.nbytes
                    offset += values.nbytes
                gathered, count = [], 0

    def _keep_block(self, block: Block) -> Block:
        if (last := self._last_blocks.get(block.key)) and _block_goes_on(last, block):
            last.values = _ABSENT[: len(last.values) + len(block.values)]
            last.marks, last.snapshot, last.next_pace = block.marks, block.snapshot, block.next_pace
            if len(block.asides):
                last.asides = np.concatenate([last.asides, block.asides])
            self.skipped[block.key] += 1
            return last
        block.sequence -= self.skipped[block.key]
        block.values = _ABSENT[: len(block.values)]
        self._last_blocks[block.key] = block
        self.blocks.append(block)
        return block

    def _keep_roster(self, roster: Roster) -> None:
        if (last := self._last_rosters.get(roster.key)) and _roster_goes_on(last, roster):
            last.stop = roster.stop
            self.skipped[roster.key] += 1
            return
        roster.sequence -= self.skipped[roster.key]
        self._last_rosters[roster.key] = roster
        self.rosters.append(roster)


def _block_goes_on(last: Block, block: Block) -> bool:
    return (
        last.first_tick + len(last.values) == block.first_tick
        and last.first_tick // CHUNK_TICKS == block.first_tick // CHUNK_TICKS
        and (last.home, last.guest_of, last.clock) == (block.home, block.guest_of, block.clock)
        and not (last.marks or last.next_pace or last.snapshot is not None)
        and (not block.marks or Mark.RERUN not in block.marks)
    )


def _roster_goes_on(last: Roster, roster: Roster) -> bool:
    return (
        last.stop == roster.start
        and last.start // CHUNK_TICKS == roster.start // CHUNK_TICKS
        and (last.members, last.guests, last.planned) == (roster.members, roster.guests, roster.planned)
        and not any(own.marks or own.snapshot is not None for own in (last, roster))
    )
