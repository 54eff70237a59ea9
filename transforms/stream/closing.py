"""A stream's shard: it holds its sensors' readings, and closes their ticks as the pacer orders."""

from collections.abc import Generator
from typing import Any

from transforms.cells import Bag
from transforms.collate.parts import PART, count_of, decode_part
from transforms.collate.rounds import select
from transforms.collate.shards import Shard
from transforms.elements import frame, unframe
from transforms.formats.readings import Rejected
from transforms.options import Sharding
from transforms.sinks.files import rejected_result
from transforms.stream.dispatch import Order
from transforms.stream.stations import (
    CENTRE,
    DIGEST,
    ORDER,
    SHARD_SEED,
    STRETCHES,
    Count,
    Output,
    Station,
    result_batches,
)


class ShardStation(Station):
    TAGS = (SHARD_SEED, ORDER, PART)

    def __init__(self, key: str, stored: Bag, sharding: Sharding) -> None:
        self._sharding = sharding
        self._lacking: list[str] | None = None  # the parts that the next step waits for
        super().__init__(key, stored)

    def _sow(self, header: list[Any], body: bytes) -> None:
        options, self._number = self._sharding.collate, header[0]
        self._shard = Shard.restore(options, body) if body else Shard(options)

    def _seed(self) -> bytes:
        return frame(SHARD_SEED, [self._step, None, self._number], self._shard.to_bytes())

    def _try_step(self, is_replay: bool) -> Generator[Output, None, bool]:
        if not self._is_complete():
            return False
        (fields, parts), _ = self._pop(ORDER)
        order, self._lacking = Order(*fields), None
        taken, repeated, refused = self._add(parts)
        stretches, digest, _ = advanced = self._shard.advance(order.progress, order.final)
        yield Count("readings_in_shards", taken)
        yield from result_batches(map(rejected_result, [*refused, *advanced.rejects()]))
        yield self._key, frame(STRETCHES, [self._step, None, digest.counts.used], stretches.encode())
        outlined, state = digest.encode(), b"" if order.snapshot is None else self._shard.to_bytes()
        header = [self._step, self._number, repeated, len(refused), len(outlined)]
        yield CENTRE, frame(DIGEST, header, outlined, state)
        return True

    def _is_complete(self) -> bool:
        if self._lacking is None:
            if not self._has(ORDER):
                return False
            parts = unframe(self._waiting[ORDER, self._step, None])[1][-1]
            self._lacking = [name for name, _, is_repeat in parts if not is_repeat]
        while self._lacking and (PART, None, self._lacking[-1]) in self._waiting:
            self._lacking.pop()
        return not self._lacking

    def _add(self, parts: list[Any]) -> tuple[int, int, list[Rejected]]:
        """How many readings are new, how many had come before, and those for which there is no room."""
        taken, repeated, refused = 0, 0, list[Rejected]()
        for name, since, is_repeat in parts:
            data = self._waiting.pop((PART, None, name), b"")
            if not is_repeat:
                whole = decode_part(data)
                new = select(whole, whole.places >= since) if since else whole
                taken, repeated = taken + count_of(new), repeated + count_of(whole) - count_of(new)
                refused += self._shard.add_within(new, self._sharding.most_in_shard)
        return taken, repeated, refused
