"""What the source hands on: a partition's readings, with where they lay and how far it has come."""

from dataclasses import astuple, dataclass, replace
from enum import IntEnum
from typing import Self

import zstandard

from state.storage.packing import pack, unpack
from transforms.collate.parts import Waybill, count_of, scatter
from transforms.collate.rounds import select
from transforms.elements import Keyed, frame, unframe
from transforms.formats.readings import Readings, Rejected
from transforms.options import Sharding

UNREAD = -1  # the offset of a partition that has not been read yet
_COLUMNS = ("codes", "times", "values", "places")


class Status(IntEnum):
    """Where a partition's reader stood after a batch. The numbers are stored in state."""

    CURRENT = 0
    BEHIND = 1  # more messages were waiting
    IDLE = 2  # the broker has confirmed for a while that there is nothing to read
    STOPPED = 3  # the job was asked to stop
    ENDED = 4  # the job was to stop at the topic's end, and this is it


@dataclass(frozen=True, slots=True)
class Origin:
    """A batch holds all messages from offset `first` up to `stop`. A heartbeat has none."""

    partition: int
    partitions: int
    first: int
    stop: int
    status: int
    read_at: float  # seconds since 1970
    progress: int | None = None  # no reading up to this time is still to come from this partition
    latest: int | None = None  # as in `Position`
    backlog: int = 0
    problem: str | None = None  # why the reader got no further
    topic_id: str | None = None
    epoch: int = 0  # how often the offsets had been reset before this batch
    is_reset: bool = False  # it holds no messages, and `stop` counts in the next epoch


@dataclass(frozen=True, slots=True)
class Batch:
    """Once it is scattered, it has a waybill in place of its readings. Format 1 stored whole ones."""

    readings: Readings
    origin: Origin
    waybill: Waybill | None = None

    def scattered(self, sharding: Sharding) -> tuple[Self, list[Keyed]]:
        """What goes to the pacer, and to the shards."""
        waybill, parts = scatter(self.readings, sharding)
        empty = {name: getattr(self.readings, name)[:1, :0] for name in _COLUMNS}
        return replace(self, readings=replace(self.readings, sensors=[], **empty), waybill=waybill), parts

    def encode(self) -> bytes:
        readings = self.readings
        rejected = [astuple(record) for record in readings.rejected]
        header = [astuple(self.origin), readings.sensors, readings.source, rejected, self.waybill]
        return frame(b"K", header, pack({name: getattr(readings, name) for name in _COLUMNS}))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        tag, (origin, sensors, source, rejected, *more), body = unframe(data)
        columns = unpack(zstandard.decompress(body) if tag == b"C" else bytes(body))
        codes, times, values, places = map(columns.__getitem__, _COLUMNS)
        records = [Rejected(*record) for record in rejected]
        readings = Readings(sensors, codes, times, values, places, source, False, records)
        return cls(readings, Origin(*origin), Waybill(*more[0]) if any(more) else None)

    def since(self, offset: int) -> Self:
        """Without the messages before `offset`. If only some are, the shards drop and count those."""
        if self.origin.first >= offset:
            return self
        readings = select(self.readings, self.readings.places >= offset)
        readings.rejected = [record for record in self.readings.rejected if record.place >= offset]
        waybill = self.waybill and self.waybill._replace(since=offset, is_repeat=offset >= self.origin.stop)
        return replace(self, readings=readings, waybill=waybill)

    @property
    def size(self) -> int:
        """How many readings it holds."""
        if self.waybill:
            return 0 if self.waybill.is_repeat else self.waybill.readings
        return count_of(self.readings)

    @property
    def newest(self) -> int | None:
        if self.waybill:
            return self.waybill.newest
        return int(self.readings.times.max()) if self.readings.times.size else None
