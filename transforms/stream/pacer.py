"""A live job's pacer: it keeps the account of the partitions, and says when time moves on. No Beam."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from transforms.cells import Bag, Cell
from transforms.collate import Collator
from transforms.collate.batches import UNREAD, Batch
from transforms.collate.layout import BEGINNING
from transforms.collate.ledger import Ledger
from transforms.elements import Keyed
from transforms.options import Sharding
from transforms.sinks.files import rejected_result
from transforms.snapshots import Snapshot
from transforms.stream.dispatch import Dispatcher, Order
from transforms.stream.stations import Count, Output, result_batches

LONGEST_WAIT = 60.0  # seconds between steps while the job is behind
QUEUED = 2.0  # seconds since a batch was read, beyond which it has evidently stood in a queue
QUEUE_PATIENCE = 3  # more gathers longer blocks under load, and slows a job whose machines' clocks disagree
# A step with this many readings reaches many keys, at a cost for each, so it waits this many times as long.
# More makes fewer messages to the state, and delays alerts.
BUSY_READINGS, BUSY_PACE = 1000, 2.5
LONGEST_PULSE = 5.0  # seconds without a summary, while steps are further apart


@dataclass(frozen=True, slots=True)
class Schedule:
    """When the pacer orders steps and snapshots."""

    idle_after: float = 5.0
    pace: float = 0.8  # the least time between two steps
    backlog_readings: int = 8_000_000  # gathered for one step while behind, at 28 bytes each
    snapshot_every: float = 900.0


@dataclass(frozen=True)
class PacerOptions:
    topic: str
    sharding: Sharding = field(default_factory=Sharding)
    schedule: Schedule = field(default_factory=Schedule)
    resume: str | None = None  # the folder of the snapshot to start from


class PacerCells(NamedTuple):
    ledger: Cell
    early: Bag
    dispatch: Cell
    waybills: Bag
    collator: Cell  # these two hold something only in format 1, which collated under this key
    pending: Bag


class Pacer:
    """The state of the one key, for as long as it takes to handle one element."""

    def __init__(
        self, cells: PacerCells, options: PacerOptions, clock: Callable[[], float] = time.time
    ) -> None:
        self._cells, self._options, self._clock = cells, options, clock
        self._dispatcher = Dispatcher(options.sharding, cells.dispatch, cells.waybills)
        self._stored = cells.ledger.read()
        self._ledger = Ledger.decode(self._stored) if self._stored else Ledger()

    def take(self, data: bytes) -> Iterator[Output]:
        if not self._dispatcher.has_begun:
            yield from self._take_over() if self._stored else self._begin()
        ledger = self._ledger
        was_closed, before = bool(ledger.partitions) and ledger.is_closing, dict(ledger.counts)
        for batch in self._in_order(data):
            yield from result_batches(map(rejected_result, batch.readings.rejected))
            yield from self._dispatcher.admit_whole(batch.readings)
            self._dispatcher.admit(batch.waybill)
        if not (was_closed and ledger.is_closing):
            yield from self._step() if self._is_due() else self._pulse_between_steps()
        self._cells.ledger.write(ledger.encode())
        for name in ("read", "unusable"):
            yield Count(f"readings_{name}", ledger.counts[name] - before[name])

    def _begin(self) -> Iterator[Keyed]:
        if self._options.resume is None:
            yield from self._dispatcher.begin(None)
            return
        snapshot = Snapshot.open(self._options.resume)
        ledger = self._ledger = Ledger.after(snapshot.notes, self._options.topic)
        (collator := Collator.restore(self._options.sharding.collate, snapshot.collator())).rename()
        if not ledger.partitions:
            ledger.counts |= {"carried": collator.held, "waiting": collator.held}
        yield from self._dispatcher.begin(collator.to_bytes(), snapshot.pointers(), ledger.plan)

    def _take_over(self) -> Iterator[Keyed]:
        cells = self._cells
        yield from self._dispatcher.begin(cells.collator.read(), plan=self._ledger.plan)
        for data in cells.pending.read():
            yield from self._dispatcher.admit_whole(Batch.decode(data).readings)
        cells.collator.clear()
        cells.pending.clear()

    def _in_order(self, data: bytes) -> Iterator[Batch]:
        """This batch and those that waited for it, unless it is early itself."""
        ledger, early, batch = self._ledger, self._cells.early, Batch.decode(data)
        if ledger.is_early(batch.origin):
            early.add(data)
            ledger.early += 1
            return
        batches = [batch]
        if ledger.early:
            batches += map(Batch.decode, early.read())
            early.clear()
            ledger.early = 0
        for batch in sorted(batches, key=lambda b: (b.origin.epoch, b.origin.first, b.origin.read_at)):
            if ledger.is_early(batch.origin):
                early.add(batch.encode())
                ledger.early += 1
            else:
                yield ledger.take(batch, self._options.schedule.idle_after)

    def _is_due(self) -> bool:
        ledger, schedule, now = self._ledger, self._options.schedule, self._clock()
        waited = abs(now - ledger.stepped_at)  # the clock may have been set back
        if ledger.is_closing or ledger.pending >= schedule.backlog_readings or self._is_first_snapshot():
            return True
        if ledger.is_behind and ledger.stepped_at:
            return waited >= LONGEST_WAIT
        # Batches that were read long ago have queued, since later steps cannot keep up, and more stand behind
        # them. A step for each would make the most blocks just when there is the least time for them.
        queued = now - max(partition.read_at for partition in ledger.partitions)
        pace = schedule.pace * (BUSY_PACE if ledger.pending >= BUSY_READINGS else 1)
        return waited >= (min(QUEUE_PATIENCE * queued, LONGEST_WAIT) if queued > QUEUED else pace)

    def _is_first_snapshot(self) -> bool:
        """It is taken as soon as every offset is known, so that there is always one to resume from."""
        return not self._ledger.snapshot and all(p.offset != UNREAD for p in self._ledger.partitions)

    def _step(self) -> Iterator[Keyed]:
        ledger, schedule, now = self._ledger, self._options.schedule, self._clock()
        allowed, snapshot = ledger.allowed(schedule.idle_after), None
        is_first = self._is_first_snapshot()
        if is_first and not ledger.is_closing:
            allowed = None  # readings are far smaller than the models that they would start
        if is_first or ledger.is_closing or 0 < ledger.snapshot_at <= now - schedule.snapshot_every:
            # A runner that goes back to a checkpoint must not mix two tries at a snapshot in one folder.
            snapshot = ledger.snapshot = max(round(now * 1000), ledger.snapshot + 1)
            ledger.snapshot_at = now
        has_moved = allowed is not None and (ledger.progress is None or allowed > ledger.progress)
        ledger.stepped_at = ledger.pulsed_at = now
        if has_moved or ledger.pending or snapshot is not None:
            ledger.progress, ledger.pending = allowed if has_moved else ledger.progress, 0
            order = Order(
                BEGINNING if allowed is None else allowed, ledger.has_ended, bool(snapshot), snapshot
            )
            yield from self._dispatcher.order(order, ledger.encode())
        else:
            yield self._dispatcher.pulse(ledger.encode())

    def _pulse_between_steps(self) -> Iterator[Keyed]:
        if abs((now := self._clock()) - self._ledger.pulsed_at) >= LONGEST_PULSE:
            self._ledger.pulsed_at = now
            yield self._dispatcher.pulse(self._ledger.encode())
