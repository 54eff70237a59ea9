"""What the stateful steps of a stream's collation have in common. No Beam.

    source ─► waybills ─► PACER ─► orders ─► SHARDS ─► digests ─► COORDINATOR ─► tickets ─► JOINS ─► parcels
       └─► parts ───────────────────────────────┘└─► stretches ───────────────────────────────┘

The pacer numbers the steps in which time moves on. Elements reach a station in any order, so they wait there
until its next step has all that it needs. Each header begins with that step's number, and a label.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

from transforms.cells import Bag
from transforms.elements import Keyed, Result, ResultBatch, unframe
from transforms.journal import Resident

# The tags of the elements. A seed is a station's state, as it starts and as it is stored.
SHARD_SEED, ORDER = b"s", b"o"
COORDINATOR_SEED, NOTICE, PULSE, DIGEST = b"c", b"n", b"u", b"d"
JOIN_SEED, STRETCHES, TICKETS = b"j", b"v", b"i"
HANDOVER = b"h"
# Of the pacer and the coordinator, and of results on their way, which so arrive before a snapshot's seal.
CENTRE = "0"
RESULTS_PER_BATCH = 20_000  # rejected records in one element


class Count(NamedTuple):
    """For one of Beam's counters."""

    name: str
    amount: int


Output = Keyed | Count


class Station(Resident):
    TAGS: ClassVar[tuple[bytes, ...]]  # of what it takes, the seed first

    def __init__(self, key: str, stored: Bag) -> None:
        self._key, self._step = key, -1
        self._waiting: dict[tuple[bytes, int | None, Any], bytes] = {}
        for data in stored.read():
            self._note(data)

    def run(self, data: bytes, cells: Bag, is_replay: bool = False) -> Iterator[Output]:
        self._note(data)
        while self._step >= 0 and (yield from self._try_step(is_replay)):
            self._step, self.rounds = self._step + 1, self.rounds + 1

    def store(self, cells: Bag) -> int:
        pieces = [*([self._seed()] if self._step >= 0 else []), *self._waiting.values()]
        cells.clear()
        for piece in pieces:
            cells.add(piece)
        return sum(map(len, pieces))

    def _note(self, data: bytes) -> None:
        """One that came twice counts once."""
        tag, (step, label, *rest), body = unframe(data)
        if tag != self.TAGS[0]:
            if step is None or step >= self._step:
                self._waiting[tag, step, label] = data
        elif self._step < 0:
            self._step, self.must_store = step, True
            self._sow(rest, bytes(body))

    def _has(self, tag: bytes, label: Any = None) -> bool:
        return (tag, self._step, label) in self._waiting

    def _pop(self, tag: bytes, label: Any = None) -> tuple[list[Any], bytes]:
        """The rest of its header, and its body."""
        _, header, body = unframe(self._waiting.pop((tag, self._step, label)))
        return header[2:], bytes(body)

    @abstractmethod
    def _sow(self, header: list[Any], body: bytes) -> None:
        """Take up the state in a seed."""

    @abstractmethod
    def _seed(self) -> bytes: ...

    @abstractmethod
    def _try_step(self, is_replay: bool) -> Generator[Output, None, bool]:
        """Run the next step if it can be, and say whether it was."""


def result_batches(results: Iterable[Result]) -> Iterator[Keyed]:
    results = list(results)
    for start in range(0, len(results), RESULTS_PER_BATCH):
        yield ResultBatch(CENTRE, results[start : start + RESULTS_PER_BATCH]).encode()
