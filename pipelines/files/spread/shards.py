"""What a worker does for one shard of the sensors. Its results pass to the next job through files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.files.ending import Sides
from pipelines.files.legs import Step
from pipelines.files.spool import ALL_TIME, Slice
from pipelines.files.spread.shelves import Shelved, shelved_for, write_rejected
from pipelines.files.spread.tasks import read_json
from transforms import storage
from transforms.collate.shards import Shard
from transforms.collate.tickets import Stretches, Tickets, join
from transforms.elements import Block, Mark
from transforms.formats.readings import Readings
from transforms.metrics import count_readings
from transforms.options import CollateOptions


def sides_of(shelves: str, cut: int, shard: int) -> Sides:
    """`shelves` is the path of their list."""
    batches = _taken(list(shelved_for(shard, read_json(shelves))), ALL_TIME)
    return Sides.joined(Sides.of(batch, cut) for batch in batches)


def _taken(shelved: Sequence[Shelved], part: Slice) -> Iterator[Readings]:
    return (batch for own in shelved for batch in own.take(part))


@dataclass(frozen=True, slots=True)
class Leg:
    """One leg's steps, and the folder for its files."""

    steps: Sequence[Step]
    options: CollateOptions
    folder: str

    def path(self, kind: str, *numbers: int) -> str:
        return storage.join(self.folder, "-".join(map(str, (kind, *numbers))))

    def collate(self, shelves: str, end: int, number: int) -> list[Any]:
        """Advance a shard through all steps, for which it needs nothing of the others.

        Answers for each step with the time of its first tick, its count of ticks, and its rejected records.
        """
        shard, answer = Shard.restore(self.options, storage.read(self.path("before", number))), []
        shelved = list(shelved_for(number, read_json(shelves)))
        if self.steps[0].number == 1:
            shard.expect(_taken(shelved, ALL_TIME), end)
        for step in self.steps:
            for batch in _taken(shelved, step.part):
                count_readings("shards", int(np.count_nonzero(~np.isnan(batch.values))))
                shard.add(batch)
            answer.append(self._advance(shard, number, step))
        storage.write(self.path("after", number), [shard.to_bytes()])
        return answer

    def _advance(self, shard: Shard, number: int, step: Step) -> list[Any]:
        advanced = shard.advance(step.until, step.final)
        stretches, place = advanced.stretches, (number, step.number)
        storage.write(self.path("stretches", *place), [stretches.encode()])
        storage.write(self.path("digest", *place), [advanced.digest.encode()])
        spans = [(own.clock, own.start, own.stop - own.start) for own in stretches.outlines]
        if stretches.unsure:
            drafts = stretches.unsure.draft(None).stretches
            spans += [(own.clock, own.first_tick, len(own.values)) for own in drafts]
        start = min((clock.time(first) for clock, first, ticks in spans if ticks), default=None)
        rejected = write_rejected(self.path("rejected", *place), advanced.rejects())
        return [start, sum(ticks for *_, ticks in spans), rejected]

    def blocks(self, number: int) -> Iterator[Block]:
        """A shard's, once the coordinator has answered its digests."""
        for step in self.steps:
            stretches = Stretches.decode(
                self.options, storage.read(self.path("stretches", number, step.number))
            )
            count_readings("join", stretches.readings)
            blocks = join(stretches, Tickets.decode(storage.read(self.path("tickets", number, step.number))))
            for last in {block.key: block for block in blocks}.values() if step == self.steps[-1] else ():
                last.marks |= Mark.DISCARD_STATE
            yield from blocks
