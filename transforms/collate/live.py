"""The collation step's work: take batches in, and now and then step forward in time. No Beam."""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from transforms import notes
from transforms.cells import Bag, Cell
from transforms.collate import Collated, Collator
from transforms.collate.batches import UNREAD, Batch
from transforms.collate.cohort import Placement
from transforms.collate.layout import BEGINNING
from transforms.collate.ledger import Ledger
from transforms.collate.summary import summarise
from transforms.elements import Keyed, Result, ResultBatch
from transforms.formats.readings import Readings
from transforms.options import CollateOptions
from transforms.sinks.files import rejected_result
from transforms.snapshots import Snapshot

# Given the name of the plan in force, the name and placements of another to follow, if there is one.
Plans = Callable[[str | None], tuple[str, Mapping[str, Placement]] | None]

LONGEST_WAIT = 60.0  # seconds between steps while the job is behind
QUEUED = 2.0  # seconds since a batch was read, beyond which it has evidently stood in a queue
QUEUE_PATIENCE = 3  # more gathers longer blocks under load, and slows a job whose machines' clocks disagree
# Each step rewrites the collator, so a large one steps less often. More is quicker to alert, and costs more.
BYTES_A_SECOND = 1_000_000
SLOWEST_PACE = 5.0  # seconds
LONGEST_PULSE = 5.0  # seconds without a summary, while steps are further apart
RESULTS_PER_BATCH = 20_000  # rejected records in one element
_NOTES = "s:notes"


@dataclass(frozen=True, slots=True)
class Schedule:
    """When the collation step passes ticks on and asks for snapshots."""

    idle_after: float = 5.0
    pace: float = 0.8  # the least time between two steps forward, each of which rewrites the collator
    # Gathered for one step while behind, at 28 bytes each. Every step reads and writes every sensor's state.
    backlog_readings: int = 8_000_000
    snapshot_every: float = 900.0


@dataclass(frozen=True)
class CollationOptions:
    topic: str
    collate: CollateOptions = field(default_factory=CollateOptions)
    schedule: Schedule = field(default_factory=Schedule)
    resume: str | None = None  # the folder of the snapshot to start from
    plans: Plans | None = None
    time_zone: str | None = None  # for the summary
    most_sensors: int = 1_000_000


class CollationCells(NamedTuple):
    ledger: Cell
    collator: Cell  # written once a step
    pending: Bag  # batches taken in since the last step
    early: Bag


class Collation:
    """Lives as long as its DoFn, and reads the large cells only if another process has had its turn."""

    def __init__(
        self,
        options: CollationOptions,
        count: Callable[[str, int], None],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._options, self._report, self._clock = options, count, clock
        self._stamp, self._collator = "", Collator(options.collate)
        self._pending: list[Readings] = []
        self._pace = options.schedule.pace
        self._written: bytes | None = None  # the ledger as this process left it, if `_pending` goes with that
        self.ledger = Ledger()

    def take(self, data: bytes, cells: CollationCells) -> Iterator[Keyed]:
        if stored := cells.ledger.read():
            self.ledger = Ledger.decode(stored)
        else:
            yield from self._begin(cells)
        if stored != self._written:
            self._pending = []
        self._written = None
        was_closed = bool(self.ledger.partitions) and self.ledger.is_closing
        before = dict(self.ledger.counts)
        for batch in self._in_order(data, cells):
            yield from _result_batches([rejected_result(record) for record in batch.readings.rejected])
            if batch.readings.values.size:
                cells.pending.add(batch.without_rejected().encode())
                self._pending.append(batch.readings)
                self.ledger.batches += 1
        if not (was_closed and self.ledger.is_closing):
            yield from self._step(cells) if self._is_due() else self._pulse_between_steps()
        self._written = self.ledger.encode()
        cells.ledger.write(self._written)
        for name in ("read", "duplicates", "late", "unusable"):
            self._report(f"readings_{name}", self.ledger.counts[name] - before[name])

    def _begin(self, cells: CollationCells) -> Iterator[Keyed]:
        self.ledger = Ledger()
        if self._options.resume is not None:
            snapshot = Snapshot.open(self._options.resume)
            self.ledger = Ledger.after(snapshot.notes, self._options.topic)
            state = snapshot.collator()
            if self._options.collate.renames:
                (collator := Collator.restore(self._options.collate, state)).rename()
                state = collator.to_bytes()
            cells.collator.write(state)
            if not self.ledger.partitions:
                held = self._unpack(cells.collator).held
                self.ledger.counts |= {"carried": held, "waiting": held}
            yield from snapshot.pointers()

    def _in_order(self, data: bytes, cells: CollationCells) -> Iterator[Batch]:
        """This batch and those that waited for it, unless it is early itself."""
        ledger, batch = self.ledger, Batch.decode(data)
        if ledger.is_early(batch.origin):
            cells.early.add(data)
            ledger.early += 1
            return
        batches = [batch]
        if ledger.early:
            batches += map(Batch.decode, cells.early.read())
            cells.early.clear()
            ledger.early = 0
        for batch in sorted(batches, key=lambda b: (b.origin.epoch, b.origin.first, b.origin.read_at)):
            if ledger.is_early(batch.origin):
                cells.early.add(batch.encode())
                ledger.early += 1
            else:
                yield ledger.take(batch, self._options.schedule.idle_after)

    def _is_due(self) -> bool:
        ledger, schedule, now = self.ledger, self._options.schedule, self._clock()
        waited = abs(now - ledger.stepped_at)  # the clock may have been set back
        if ledger.is_closing or ledger.pending >= schedule.backlog_readings or self._is_first_snapshot():
            return True
        if ledger.is_behind and ledger.stepped_at:
            return waited >= LONGEST_WAIT
        # Batches that were read long ago have queued, since later steps cannot keep up, and more stand behind
        # them. A step for each would make the most blocks just when there is the least time for them.
        queued = now - max(partition.read_at for partition in ledger.partitions)
        return waited >= (min(QUEUE_PATIENCE * queued, LONGEST_WAIT) if queued > QUEUED else self._pace)

    def _is_first_snapshot(self) -> bool:
        """It is taken as soon as every offset is known, so that there is always one to resume from."""
        return not self.ledger.snapshot and all(p.offset != UNREAD for p in self.ledger.partitions)

    def _step(self, cells: CollationCells) -> Iterator[Keyed]:
        ledger, schedule, now = self.ledger, self._options.schedule, self._clock()
        allowed, snapshot = ledger.allowed(schedule.idle_after), None
        is_first = self._is_first_snapshot()
        if is_first and not ledger.is_closing:
            allowed = None  # readings are far smaller than the models that they would start
        if is_first or ledger.is_closing or 0 < ledger.snapshot_at <= now - schedule.snapshot_every:
            # A runner that goes back to a checkpoint must not mix two tries at a snapshot in one folder.
            snapshot = ledger.snapshot = max(round(now * 1000), ledger.snapshot + 1)
            ledger.snapshot_at = now
        has_moved = allowed is not None and (ledger.progress is None or allowed > ledger.progress)
        if has_moved or ledger.pending or snapshot is not None:
            yield from self._advance(cells, BEGINNING if allowed is None else allowed, snapshot)
        ledger.stepped_at = now
        yield from self._pulse(now)

    def _pulse_between_steps(self) -> Iterator[Keyed]:
        if abs((now := self._clock()) - self.ledger.pulsed_at) >= LONGEST_PULSE:
            yield from self._pulse(now)

    def _pulse(self, now: float) -> Iterator[Keyed]:
        self.ledger.pulsed_at = now
        summary = summarise(self.ledger, now, self._options.topic, self._options.time_zone)
        yield from _result_batches([notes.pulse(summary, now)])

    def _advance(self, cells: CollationCells, progress: int, snapshot: int | None) -> Iterator[Keyed]:
        ledger, collator = self.ledger, self._unpack(cells.collator)
        self._stamp = ""  # should this step fail, the collator is no longer what is stored
        if len(self._pending) != ledger.batches:
            self._pending = [Batch.decode(data).readings for data in cells.pending.read()]
        while self._pending:
            refused = collator.add_within(self._pending.pop(0), self._options.most_sensors)
            ledger.counts["read"] -= len(refused)
            ledger.counts["unusable"] += len(refused)
            yield from _result_batches([rejected_result(record) for record in refused])
        if ledger.batches:
            cells.pending.clear()
        if self._options.plans and (plan := self._options.plans(ledger.plan)):
            ledger.plan = plan[0]
            collator.adopt(plan[1])
        forecast = snapshot is not None
        collated = collator.advance(progress, final=ledger.has_ended, forecast=forecast, snapshot=snapshot)
        self._count(collated, collator)
        cells.collator.write(state := collator.to_bytes())
        self._pace = max(self._options.schedule.pace, min(len(state) / BYTES_A_SECOND, SLOWEST_PACE))
        self._stamp = ledger.stamp = uuid.uuid4().hex
        yield from _result_batches([rejected_result(record) for record in collated.rejects()])
        if snapshot is not None:
            about = ledger.notes(self._options.topic)
            yield from _result_batches(
                [notes.Seal(snapshot, collated.snapshot_entries, about, state).to_result()]
            )
        # Blocks go first, so that a group is sent one segment batch and then the roster that runs it.
        yield from (block.encode() for block in collated.blocks)
        yield from (roster.encode() for roster in collated.rosters)

    def _unpack(self, cell: Cell) -> Collator:
        if not self._stamp or self._stamp != self.ledger.stamp:
            options, stored = self._options.collate, cell.read()
            self._collator = Collator.restore(options, stored) if stored else Collator(options)
        return self._collator

    def _count(self, collated: Collated, collator: Collator) -> None:
        ledger, counts = self.ledger, self.ledger.counts
        counts["used"] += collated.counts.used - collated.drafted  # drafts are still waiting
        counts["duplicates"] += collated.counts.duplicates
        counts["late"] += collated.counts.late
        counts["waiting"], ledger.pending, ledger.batches = collator.held, 0, 0
        ledger.progress = None if collator.progress == BEGINNING else collator.progress


def _result_batches(results: list[Result]) -> Iterator[Keyed]:
    for start in range(0, len(results), RESULTS_PER_BATCH):
        yield ResultBatch(_NOTES, results[start : start + RESULTS_PER_BATCH]).encode()
