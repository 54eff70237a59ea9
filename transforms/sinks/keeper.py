"""The output folder's one keeper: it gathers small tables, seals snapshots and writes the summary. No Beam.

A snapshot is sealed only after all that came before it is in the files, so resuming from it loses nothing.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from transforms import notes, snapshots, storage
from transforms.cells import Bag, Cell
from transforms.elements import Result, ResultBatch, decode, frame, unframe
from transforms.formats.outputs import json_bytes
from transforms.sinks.files import LARGEST_FILE, write_results

SUMMARY = "summary.json"
SUMMARY_MILLISECONDS = 2000  # object stores limit how often one name is written
YOUTH = 4  # a young job writes tables after this part of its age, so that a first try shows them soon


@dataclass(frozen=True, slots=True)
class FolderOptions:
    out: str
    flush_every: float = 60.0
    keep_snapshots: int = 3


class KeeperCells(NamedTuple):
    book: Cell
    tables: Bag
    seals: Bag


@dataclass(slots=True)
class Book:
    """Times are those of the pulses, in milliseconds, so that a retry does the same."""

    began: int = 0
    now: int = 0
    flushed: int = 0
    summarised: int = 0
    summary: dict = field(default_factory=dict)
    gathered: int = 0  # bytes
    seeds: dict[str, int] = field(default_factory=dict)  # how many key states each open snapshot is to have
    receipts: dict[str, int] = field(default_factory=dict)
    sealed: int = 0  # the newest snapshot


class Keeper:
    """The state of the one key, for as long as it takes to handle one element."""

    def __init__(self, cells: KeeperCells, options: FolderOptions) -> None:
        self._cells, self._options = cells, options
        self._book = Book(**unframe(stored)[1]) if (stored := cells.book.read()) else Book()

    def take(self, results: Iterable[Result]) -> None:
        book = self._book
        self._sort(results)
        ready = [
            number for number, key_states in book.seeds.items() if book.receipts.get(number, 0) >= key_states
        ]
        is_closing = book.summary.get("state", notes.RUNNING) != notes.RUNNING
        wait = min(1000 * self._options.flush_every, (book.now - book.began) / YOUTH)
        if ready or is_closing or book.gathered >= LARGEST_FILE or book.now - book.flushed >= wait:
            self._flush()
        if ready:
            self._seal(max(map(int, ready)))
        # The last summary waits for the last snapshot: whoever reads it may end the job.
        is_due = book.now - book.summarised >= SUMMARY_MILLISECONDS
        if book.sealed >= book.summary["snapshot"] if is_closing else is_due:
            self._summarise()
        self._cells.book.write(frame(b"F", asdict(book)))

    def _sort(self, results: Iterable[Result]) -> None:
        book, tables = self._book, []
        for result in results:
            number = str(result.order)
            if result.kind == notes.PULSE:
                if result.order >= book.now or result.key != notes.RUNNING:
                    book.began, book.now = book.began or result.order, result.order
                    book.summary = json.loads(result.data)
            elif result.kind == notes.RECEIPT:
                book.receipts[number] = book.receipts.get(number, 0) + 1
            elif result.kind == notes.SEAL:
                book.seeds[number] = notes.Seal.decode(result.data).key_states
                self._cells.seals.add(result.data)
            else:
                tables.append(result)
        if tables:
            self._cells.tables.add(data := ResultBatch("", tables).encode()[1])
            book.gathered += len(data)

    def _flush(self) -> None:
        book = self._book
        if book.gathered:
            result_batches = [decode("", data) for data in self._cells.tables.read()]
            results = [
                result
                for batch in result_batches
                if isinstance(batch, ResultBatch)
                for result in batch.results
            ]
            write_results(self._options.out, results, batch_name(book.now))
            self._cells.tables.clear()
            book.gathered, book.flushed = 0, book.now

    def _seal(self, number: int) -> None:
        """Seal this snapshot, and give up on any that are older."""
        book, out = self._book, self._options.out
        seals = [notes.Seal.decode(data) for data in self._cells.seals.read()]
        seal = next(seal for seal in seals if seal.number == number)
        if snapshots.seal(out, number, seal.key_states, seal.collator, seal.notes):
            snapshots.prune(out, self._options.keep_snapshots)
            book.sealed = max(book.sealed, number)
            book.seeds, book.receipts = (
                {key: count for key, count in counts.items() if int(key) > number}
                for counts in (book.seeds, book.receipts)
            )
            self._cells.seals.clear()
            for later in (seal for seal in seals if seal.number > number):
                self._cells.seals.add(later.to_result().data)

    def _summarise(self) -> None:
        book = self._book
        summary = book.summary | {"snapshot": book.sealed or None}
        storage.write(storage.join(self._options.out, SUMMARY), [json_bytes(summary, indent=1)])
        book.summarised = book.now


def batch_name(milliseconds: int) -> str:
    """Sorts after the names of any file run that the job went on from."""
    return f"t{milliseconds:013d}"
