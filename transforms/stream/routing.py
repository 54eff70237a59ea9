"""A stream's coordinator: it forms the groups from the shards' digests, and keeps the totals."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from transforms import notes
from transforms.cells import Bag
from transforms.collate.cohort import Placement
from transforms.collate.layout import BEGINNING
from transforms.collate.ledger import Ledger
from transforms.collate.outlines import Digest
from transforms.collate.shards import Coordinator, Routed, merge_states, shard_key, shard_of
from transforms.collate.summary import summarise
from transforms.collate.tickets import Tickets
from transforms.elements import frame
from transforms.options import Sharding
from transforms.stream.dispatch import Order
from transforms.stream.stations import (
    COORDINATOR_SEED,
    DIGEST,
    NOTICE,
    PULSE,
    TICKETS,
    Count,
    Output,
    Station,
    result_batches,
)

# Given the name of the plan in force, the name and placements of another to follow, if there is one.
Plans = Callable[[str | None], tuple[str, Mapping[str, Placement]] | None]


@dataclass(frozen=True)
class Reporting:
    """What only a live job's coordinator does: it follows plans, and makes summaries and seals."""

    topic: str
    time_zone: str | None = None
    plans: Plans | None = None


class CoordinatorStation(Station):
    TAGS = (COORDINATOR_SEED, NOTICE, PULSE, DIGEST)

    def __init__(self, key: str, stored: Bag, sharding: Sharding, reporting: Reporting | None) -> None:
        self._sharding, self._reporting = sharding, reporting
        super().__init__(key, stored)

    def _sow(self, header: list[Any], body: bytes) -> None:
        options, (tally, self._plan, self._progress) = self._sharding.collate, header
        self._tally = Counter[str](tally)  # what is to be added to the ledger's counts
        self._coordinator = Coordinator.restore(options, body) if body else Coordinator(options)

    def _seed(self) -> bytes:
        header = [self._step, None, self._tally, self._plan, self._progress]
        return frame(COORDINATOR_SEED, header, self._coordinator.to_bytes())

    def _try_step(self, is_replay: bool) -> Generator[Output, None, bool]:
        if self._has(PULSE):
            yield from self._pulse(Ledger.decode(self._pop(PULSE)[1]))
        shards = range(self._sharding.shards)
        if not (self._has(NOTICE) and all(self._has(DIGEST, shard) for shard in shards)):
            return False
        (fields,), account = self._pop(NOTICE)
        order, digests, states, repeated, refused = Order(*fields), [], [], 0, 0
        for (own_repeated, own_refused, length), body in (self._pop(DIGEST, shard) for shard in shards):
            digests.append(Digest.decode(body[:length]))
            states.append(body[length:])
            repeated, refused = repeated + own_repeated, refused + own_refused
        if not is_replay:
            self._follow_plans()
        routed = self._coordinator.route(digests, forecast=order.forecast, snapshot=order.snapshot)
        self.must_store |= not routed.is_plain
        self._progress = None if digests[0].progress == BEGINNING else digests[0].progress
        yield from self._count(routed, repeated, refused)
        yield Count("outlines", sum(len(digest.outlines) for digest in digests))
        # Blocks go first, so that a group's roster finds its tracks there.
        for shard, tickets in enumerate(_sent_home(routed.tickets)):
            yield shard_key(shard), frame(TICKETS, [self._step, None], tickets.encode())
        yield from (roster.encode() for roster in routed.rosters)
        if account:
            yield from self._report(Ledger.decode(account), order, routed, states)
        return True

    def _follow_plans(self) -> None:
        if self._reporting and self._reporting.plans and (plan := self._reporting.plans(self._plan)):
            self._plan, self.must_store = plan[0], True
            self._coordinator.adopt(plan[1])

    def _count(self, routed: Routed, repeated: int, refused: int) -> Iterator[Count]:
        counts = routed.counts
        changes = {"read": -repeated - refused, "unusable": refused}
        changes |= {"duplicates": counts.duplicates, "late": counts.late}
        self._tally.update(changes, used=counts.used - routed.drafted)  # drafts are still waiting
        yield from (Count(f"readings_{name}", amount) for name, amount in changes.items())

    def _report(self, ledger: Ledger, order: Order, routed: Routed, states: list[bytes]) -> Iterator[Output]:
        assert self._reporting
        self._tally["waiting"] = routed.held - ledger.counts["waiting"]
        if order.snapshot is not None:
            state = merge_states(self._sharding.collate, states, self._coordinator.to_bytes())
            about = self._completed(ledger).notes(self._reporting.topic)
            seal = notes.Seal(order.snapshot, routed.snapshot_entries, about, state)
            yield from result_batches([seal.to_result()])
        yield from self._pulse(ledger)

    def _pulse(self, ledger: Ledger) -> Iterator[Output]:
        assert self._reporting
        summary = summarise(self._completed(ledger), self._reporting.topic, self._reporting.time_zone)
        yield from result_batches([notes.pulse(summary, ledger.pulsed_at)])

    def _completed(self, ledger: Ledger) -> Ledger:
        counts = {name: count + self._tally[name] for name, count in ledger.counts.items()}
        progress = ledger.progress if self._progress is None else self._progress
        return replace(ledger, counts=counts, plan=self._plan, progress=progress)


def _sent_home(answers: list[Tickets]) -> list[Tickets]:
    """Only a sensor's own shard knows its pack, so the blocks that just carry marks must go there too."""
    empty = [block for tickets in answers for block in tickets.empty]
    for tickets in answers:
        tickets.empty = []
    for block, shard in zip(empty, shard_of((b.sensor for b in empty), len(answers), {}), strict=True):
        answers[shard].empty.append(block)
    return answers
