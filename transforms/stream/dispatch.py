"""What every pacer does: start the stations, and order their steps. When to do so is its own affair."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from state.errors import WavecrestError
from transforms.cells import Bag, Cell
from transforms.collate.parts import Waybill, scatter
from transforms.collate.shards import Coordinator, shard_key, shard_of, split_state
from transforms.elements import Keyed, frame, unframe
from transforms.formats.readings import Readings
from transforms.options import Sharding
from transforms.stages.packs import parcels
from transforms.stream.joining import Directory
from transforms.stream.stations import (
    CENTRE,
    COORDINATOR_SEED,
    HANDOVER,
    JOIN_SEED,
    NOTICE,
    ORDER,
    PULSE,
    SHARD_SEED,
)


class Order(NamedTuple):
    """One step, as in `Collator.advance`."""

    progress: int
    final: bool = False
    forecast: bool = False
    snapshot: int | None = None


class Dispatcher:
    """The pacer's state, for as long as it takes to handle one element."""

    def __init__(self, sharding: Sharding, cell: Cell, waybills: Bag) -> None:
        self._sharding, self._cell, self._waybills = sharding, cell, waybills
        self._step, shards = -1, sharding.shards
        if stored := cell.read():
            self._step, shards = unframe(stored)[1]
        if shards != sharding.shards:
            raise WavecrestError(
                f"the runner's state has {shards} shards, and this job {sharding.shards}: "
                f"set `shards: {shards}`, or change their number by going on from a snapshot with --resume"
            )

    @property
    def has_begun(self) -> bool:
        return self._step >= 0

    def begin(
        self, collator: bytes | None, pointers: Iterable[Keyed] | None = None, plan: str | None = None
    ) -> Iterator[Keyed]:
        """Share out a stored collator, if there is one. Its sensors' models are where the pointers of a
        snapshot say. Without those they are in the runner's state, each under its own key, as in format 1.
        """
        count, directories = self._sharding.shards, self._directories()
        options = replace(self._sharding.collate, renames={})  # what is stored has its new names already
        shards, coordinator = split_state(options, collator, count) if collator else ([b""] * count, b"")
        seats = list(Coordinator.restore(options, coordinator).grouper.seats()) if collator else []
        owners = shard_of((sensor for _, sensor, *_ in seats), count, {}).tolist()
        packs = {key: directories[shard].pack_of(key) for (key, *_), shard in zip(seats, owners, strict=True)}
        for shard, state in enumerate(shards):
            yield shard_key(shard), frame(SHARD_SEED, [0, None, shard], state)
            yield shard_key(shard), frame(JOIN_SEED, [0, None, shard, directories[shard].numbers])
        yield CENTRE, frame(COORDINATOR_SEED, [0, None, Counter(), plan, None], coordinator)
        if pointers is None:
            yield from ((key, frame(HANDOVER, pack)) for key, pack in packs.items())
        else:
            found = dict(pointers)
            own = [(pack, (key, found.pop(key))) for key, pack in packs.items() if key in found]
            yield from chain(parcels(own), found.items())
        self._write(0)

    def admit(self, waybill: Waybill | None) -> None:
        """Have the next step take a batch in."""
        if waybill:
            self._waybills.add(json.dumps(waybill).encode())

    def admit_whole(self, readings: Readings) -> Iterator[Keyed]:
        """The same for one that its source did not cut up, as in format 1."""
        waybill, parts = scatter(readings, self._sharding)
        yield from parts
        self.admit(waybill)

    def order(self, order: Order, account: bytes = b"") -> Iterator[Keyed]:
        """`account` is for the coordinator's report."""
        parts: list[list[Any]] = [[] for _ in range(self._sharding.shards)]
        if waybills := [Waybill(*json.loads(data)) for data in self._waybills.read()]:
            self._waybills.clear()
        for waybill in waybills:
            for shard in waybill.shards:
                parts[shard].append([waybill.name, waybill.since, waybill.is_repeat])
        yield CENTRE, frame(NOTICE, [self._step, None, order], account)
        for shard, own in enumerate(parts):
            yield shard_key(shard), frame(ORDER, [self._step, None, order, own])
        self._write(self._step + 1)

    def pulse(self, account: bytes) -> Keyed:
        """Have the coordinator report, once it is through the steps so far."""
        return CENTRE, frame(PULSE, [self._step, None], account)

    def _directories(self) -> list[Directory]:
        return [Directory(shard, self._sharding.shards, {}) for shard in range(self._sharding.shards)]

    def _write(self, step: int) -> None:
        self._step = step
        self._cell.write(frame(b"x", [step, self._sharding.shards]))
