"""The account of a live job: how far each partition has come, and what became of its readings."""

import sys
from dataclasses import dataclass, field
from typing import Any, Self

from state.clock import SECOND
from transforms.collate.batches import UNREAD, Batch, Origin, Status
from transforms.collate.delays import GROUP_WAITS
from transforms.elements import frame, unframe

COUNTS = ("read", "carried", "used", "duplicates", "late", "waiting", "unusable")
TRAIL_SECONDS = 0.25  # between the notes of how far the foremost partition had come


@dataclass(slots=True)
class Partition:
    offset: int = UNREAD  # of the next message to be taken in
    status: int = Status.CURRENT
    read_at: float = 0.0
    progress: int | None = None
    latest: int | None = None
    backlog: int = 0
    topic_id: str | None = None
    epoch: int = 0  # how often its offsets were reset
    last_read: float | None = None  # the last look at it that had no problem
    problem: str | None = None
    problem_since: float | None = None

    def enter(self, origin: Origin) -> None:
        self.offset, self.status, self.read_at = origin.stop, origin.status, origin.read_at
        self.progress = max((p for p in (origin.progress, self.progress) if p is not None), default=None)
        self.latest, self.backlog, self.problem = origin.latest, origin.backlog, origin.problem
        self.topic_id, self.epoch = origin.topic_id, origin.epoch + origin.is_reset
        if origin.problem:
            self.problem_since = self.problem_since or origin.read_at
        else:
            self.last_read, self.problem_since = origin.read_at, None


@dataclass(slots=True)
class Ledger:
    """Takes each partition's batches in the order of their offsets, each message once.

    It counts readings as they arrive. The coordinator adds what became of them, and the plan in force.
    """

    partitions: list[Partition] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTS, 0))
    newest: int | None = None  # the latest time of any reading
    trail: list[tuple[float, int]] = field(default_factory=list)  # (when, the foremost partition's progress)
    pending: int = 0  # readings taken in since the last step
    early: int = 0  # batches that wait for an earlier one
    progress: int | None = None  # as of the last step
    stepped_at: float = 0.0
    pulsed_at: float = 0.0
    snapshot_at: float = 0.0
    snapshot: int = 0  # the number of the last one
    plan: str | None = None

    def is_early(self, origin: Origin) -> bool:
        partition = self._partition(origin)
        return (origin.epoch, origin.first) > (partition.epoch, partition.offset)

    def take(self, batch: Batch, idle_after: float) -> Batch:
        """Enter a batch that is not early, and give the part of it that is new."""
        origin, partition = batch.origin, self._partition(batch.origin)
        if origin.epoch < partition.epoch:
            return batch.since(sys.maxsize)
        if not origin.is_reset:
            batch = batch.since(partition.offset)
        if origin.is_reset or (origin.stop, origin.read_at) >= (partition.offset, partition.read_at):
            partition.enter(origin)
            self._note_foremost(origin.read_at, idle_after)
        if (newest := batch.newest) is not None:
            self.newest = newest if self.newest is None else max(self.newest, newest)
        self.pending += batch.size
        self.counts["read"] += batch.size
        self.counts["waiting"] += batch.size
        self.counts["unusable"] += len(batch.readings.rejected)
        return batch

    def allowed(self, idle_after: float) -> int | None:
        """The time up to which every partition has delivered, or None while one of them may hold anything."""
        if self.has_ended:
            return self.newest
        limits = [self._limit(p, idle_after) for p in self.partitions if p.status != Status.ENDED]
        known = [limit for limit in limits if limit is not None]
        return min(known) if known and len(known) == len(limits) else None

    @property
    def is_behind(self) -> bool:
        return any(partition.status == Status.BEHIND for partition in self.partitions)

    @property
    def has_ended(self) -> bool:
        return all(partition.status == Status.ENDED for partition in self.partitions)

    @property
    def is_closing(self) -> bool:
        return all(partition.status >= Status.STOPPED for partition in self.partitions)

    def _partition(self, origin: Origin) -> Partition:
        self.partitions += [Partition() for _ in range(origin.partitions - len(self.partitions))]
        return self.partitions[origin.partition]

    def _foremost(self) -> int | None:
        return max((p.progress for p in self.partitions if p.progress is not None), default=None)

    def _note_foremost(self, now: float, idle_after: float) -> None:
        foremost, trail = self._foremost(), self.trail
        if foremost is not None and (not trail or now >= trail[-1][0] + TRAIL_SECONDS):
            trail.append((now, foremost))
        while len(trail) > 1 and trail[1][0] < now - idle_after - 30:
            del trail[0]

    def _limit(self, partition: Partition, idle_after: float) -> int | None:
        """An idle partition goes along with the foremost, but only as far as that was `idle_after` ago, and
        at the pace of the wall clock from there. When a paused replay goes on, its word that it was idle is
        stale for a moment, in which the others may leap by days.
        """
        foremost = self._foremost()
        if partition.status == Status.CURRENT and partition.progress is not None and foremost is not None:
            wait = GROUP_WAITS[False]
            if partition.progress + wait < foremost > partition.read_at * SECOND - wait:
                return foremost  # it is read to its end, and its sensors are simply late
        earlier = [progress for when, progress in self.trail if when <= partition.read_at - idle_after]
        if partition.status != Status.IDLE or not earlier:
            return partition.progress
        limit = min(earlier[-1] + round(idle_after * SECOND), self._foremost() or 0)
        return limit if partition.progress is None else max(limit, partition.progress)

    def notes(self, topic: str) -> dict[str, Any]:
        """What a snapshot keeps of it."""
        places = [[partition.offset, partition.latest] for partition in self.partitions]
        kept = {"places": places, "counts": self.counts, "newest": self.newest, "plan": self.plan}
        ids = [partition.topic_id for partition in self.partitions]
        return {"live": {"topic": topic, **kept, **({"topic_ids": ids} if any(ids) else {})}}

    @classmethod
    def after(cls, notes: dict[str, Any], topic: str) -> Self:
        """Where a snapshot leaves off. That of a file run, or of another topic, has no offsets."""
        kept = notes.get("live", {})
        if kept.get("topic") != topic:
            return cls()
        partitions = [Partition(offset, latest=latest) for offset, latest in kept["places"]]
        for partition, topic_id in zip(partitions, kept.get("topic_ids", ()), strict=False):
            partition.topic_id = topic_id
        return cls(partitions, dict(kept["counts"]), kept["newest"], plan=kept["plan"])

    def encode(self) -> bytes:
        return frame(b"L", _fields(self) | {"partitions": list(map(_fields, self.partitions))})

    @classmethod
    def decode(cls, data: bytes) -> Self:
        fields: Any = {name: value for name, value in unframe(data)[1].items() if name in cls.__slots__}
        return cls(**fields | {"partitions": [Partition(**partition) for partition in fields["partitions"]]})


def _fields(record: Ledger | Partition) -> dict[str, Any]:
    """`asdict` would copy each of them, for every batch."""
    return {name: getattr(record, name) for name in record.__slots__}
