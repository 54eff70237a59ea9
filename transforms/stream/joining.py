"""A stream's join: it makes blocks of a shard's stretches and tickets, and sends them to their packs."""

from collections import Counter
from collections.abc import Generator
from typing import Any

from transforms.cells import Bag
from transforms.collate.shards import shard_key
from transforms.collate.tickets import Stretches, Tickets, join
from transforms.elements import Mark, frame
from transforms.options import Sharding
from transforms.stages.packs import PACK_SENSORS, parcels
from transforms.stream.stations import JOIN_SEED, STRETCHES, TICKETS, Count, Output, Station


class Directory:
    """Which pack has each of a shard's sensors.

    Packs fill in the order of arrival, so sensors that report together tend to share one.
    """

    def __init__(self, shard: int, shards: int, numbers: dict[str, int]) -> None:
        self.shard, self._shards, self.numbers = shard, shards, numbers
        self._sizes, self._first_open = Counter(numbers.values()), 0

    def pack_of(self, key: str) -> str:
        if (number := self.numbers.get(key)) is None:
            while self._sizes[self._first_open] >= PACK_SENSORS:
                self._first_open += 1
            number = self.numbers[key] = self._first_open
            self._sizes[number] += 1
        return shard_key(number * self._shards + self.shard)

    def remove(self, key: str) -> None:
        number = self.numbers.pop(key)
        self._sizes[number] -= 1
        self._first_open = min(self._first_open, number)


class JoinStation(Station):
    TAGS = (JOIN_SEED, STRETCHES, TICKETS)

    def __init__(self, key: str, stored: Bag, sharding: Sharding) -> None:
        self._sharding = sharding
        super().__init__(key, stored)

    def _sow(self, header: list[Any], body: bytes) -> None:
        self._directory = Directory(header[0], self._sharding.shards, header[1])

    def _seed(self) -> bytes:
        return frame(JOIN_SEED, [self._step, None, self._directory.shard, self._directory.numbers])

    def _try_step(self, is_replay: bool) -> Generator[Output, None, bool]:
        if not (self._has(STRETCHES) and self._has(TICKETS)):
            return False
        (readings,), stretches = self._pop(STRETCHES)
        blocks = join(
            Stretches.decode(self._sharding.collate, stretches), Tickets.decode(self._pop(TICKETS)[1])
        )
        yield Count("readings_in_join", readings)
        yield from parcels((self._directory.pack_of(block.key), block.encode()) for block in blocks)
        for key in {block.key for block in blocks if block.marks and block.marks & (Mark.LAST | Mark.DRAFT)}:
            self._directory.remove(key)
        return True
