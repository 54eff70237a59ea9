"""What the source hands on: a partition's readings, with where they lay and how far it has come."""

from dataclasses import astuple, dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np
import zstandard

from state.storage.packing import pack, unpack
from transforms.collate.rounds import select
from transforms.elements import frame, unframe
from transforms.formats.readings import Readings, Rejected

UNREAD = -1  # the offset of a partition that has not been read yet
_SMALLEST_COMPRESSED = 65_536  # bytes. A backlog's batches cross a socket three times, and compress well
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
    readings: Readings
    origin: Origin

    def encode(self) -> bytes:
        readings = self.readings
        rejected = [astuple(record) for record in readings.rejected]
        header = [astuple(self.origin), readings.sensors, readings.source, rejected]
        body = pack({name: getattr(readings, name) for name in _COLUMNS})
        if len(body) < _SMALLEST_COMPRESSED:
            return frame(b"K", header, body)
        return frame(b"C", header, zstandard.compress(body, 1))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        tag, (origin, sensors, source, rejected), body = unframe(data)
        columns = unpack(zstandard.decompress(body) if tag == b"C" else bytes(body))
        codes, times, values, places = map(columns.__getitem__, _COLUMNS)
        records = [Rejected(*record) for record in rejected]
        return cls(Readings(sensors, codes, times, values, places, source, False, records), Origin(*origin))

    def since(self, offset: int) -> Self:
        """Without the messages before `offset`."""
        if self.origin.first >= offset:
            return self
        readings = select(self.readings, self.readings.places >= offset)
        readings.rejected = [record for record in self.readings.rejected if record.place >= offset]
        return replace(self, readings=readings)

    def without_rejected(self) -> Self:
        return replace(self, readings=replace(self.readings, rejected=[]))

    @property
    def size(self) -> int:
        """How many readings it holds."""
        return int(np.count_nonzero(~np.isnan(self.readings.values)))
