"""The output folder's one keeper: it gathers small tables, seals snapshots and writes the summary. No Beam.

A snapshot is sealed only after all that came before it is in the files, so resuming from it loses nothing.
While the folder cannot be written, results wait in the keeper's state.
"""

import json
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import NamedTuple

from state.errors import WavecrestError
from transforms import notes, snapshots, storage
from transforms.cells import Bag, Cell
from transforms.elements import Result, ResultBatch, decode, frame, unframe
from transforms.formats.outputs import json_bytes
from transforms.sinks import health
from transforms.sinks.delivery import read_status
from transforms.sinks.files import LARGEST_FILE, REVISED, live_batch, write_results
from transforms.sinks.retention import Retention

SUMMARY = "summary.json"
SUMMARY_MILLISECONDS = 2000  # object stores limit how often one name is written
YOUTH = 4  # a young job writes tables after this part of its age, so that a first try shows them soon
MOST_GATHERED = 8 * LARGEST_FILE  # bytes that wait for a folder, beyond which the job fails instead
OPEN_SNAPSHOTS = 3  # that are waited for at once; each holds a copy of the collator
RETRY_SECONDS = 2.0
PAUSE_FACTOR = 4  # a chore rests for this many times as long as it took, if it failed or has more to do
_LOG = logging.getLogger("wavecrest.folder")


@dataclass(frozen=True, slots=True)
class FolderOptions:
    out: str
    flush_every: float = 60.0
    keep_snapshots: int = 3
    keep_for: float | None = None
    unwell_after: float = 30.0
    receivers: tuple[str, ...] = ()  # their names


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
    lost: int = 0  # the newest snapshot that a worker could not write
    tidied: int = 0
    faults: dict[str, tuple[int, str]] = field(default_factory=dict)  # each failing chore's start and cause
    rests: dict[str, int] = field(default_factory=dict)  # when a chore may be tried again
    deliveries: list[health.Trouble] = field(default_factory=list)  # as last read
    problems: list[health.Problem] = field(default_factory=list)


class Keeper:
    """The state of the one key, for as long as it takes to handle one element."""

    def __init__(self, cells: KeeperCells, options: FolderOptions) -> None:
        self._cells, self._options = cells, options
        self._told: list[Result] = []
        if stored := cells.book.read():
            self._book = Book(**unframe(stored)[1])
        else:
            self._book = Book(problems=_earlier_problems(options.out))
            self._told += map(health.as_alert, self._book.problems)

    def take(self, results: Iterable[Result]) -> list[Result]:
        """Gives the alerts about the job itself, and the pulses by which they are delivered."""
        book = self._book
        self._sort(results)
        ready = [
            number for number, key_states in book.seeds.items() if book.receipts.get(number, 0) >= key_states
        ]
        wait = min(1000 * self._options.flush_every, (book.now - book.began) / YOUTH)
        if ready or self._is_closing or book.gathered >= LARGEST_FILE or book.now - book.flushed >= wait:
            self._try("results", self._flush)
        if ready and not book.gathered:
            self._try("snapshot", lambda: self._seal(max(map(int, ready))))
        if self._is_closing and book.lost >= book.summary["snapshot"] > book.sealed:
            raise WavecrestError(
                f"the last snapshot could not be written ({book.faults['snapshot'][1]}): "
                "mend the folder, then go on from an earlier one with --resume"
            )
        self._judge()
        # The last summary waits for the last snapshot: whoever reads it may end the job.
        is_due = book.now - book.summarised >= SUMMARY_MILLISECONDS
        if book.sealed >= book.summary["snapshot"] if self._is_closing else is_due:
            self._try("summary", self._summarise)
        if self._options.keep_for and not self._is_closing:
            self._tidy(Retention(self._options.out, round(1000 * self._options.keep_for)))
        self._cells.book.write(frame(b"F", asdict(book)))
        return self._told if self._options.receivers else []

    @property
    def _is_closing(self) -> bool:
        return self._book.summary.get("state", notes.RUNNING) != notes.RUNNING

    def _sort(self, results: Iterable[Result]) -> None:
        book, tables = self._book, []
        for result in results:
            number = str(result.order)
            if result.kind == notes.PULSE:
                self._told.append(result._replace(data=b""))
                if result.order >= book.now or result.key != notes.RUNNING:
                    book.began, book.now = book.began or result.order, result.order
                    book.summary = json.loads(result.data)
            elif result.kind == notes.RECEIPT:
                book.receipts[number] = book.receipts.get(number, 0) + 1
            elif result.kind == notes.SEAL:
                book.seeds[number] = notes.Seal.decode(result.data).key_states
                self._cells.seals.add(result.data)
            elif result.kind == notes.LOSS:
                book.lost = max(book.lost, result.order)
                self._note_fault("snapshot", result.key, result.order)
            else:
                tables.append(result)
        if len(book.seeds) > OPEN_SNAPSHOTS:
            self._give_up(sorted(map(int, book.seeds))[-OPEN_SNAPSHOTS - 1])
        self._gather(tables)
        if any(
            result.kind in REVISED for result in tables
        ):  # a worker could not write them, and they are urgent
            book.flushed = 0

    def _try(self, chore: str, work: Callable[[], None]) -> None:
        """A failure is noted and tried again later, unless there is no later, or no room to wait."""
        book, began = self._book, time.monotonic()
        must_work = self._is_closing or (chore == "results" and book.gathered > MOST_GATHERED)
        if book.now < book.rests.get(chore, 0) and not must_work:
            return
        try:
            work()
        except OSError as error:
            if must_work:
                raise
            self._note_fault(chore, notes.cause_of(error), book.now)
            self._rest(chore, began)
        else:
            book.faults.pop(chore, None)

    def _rest(self, chore: str, began: float) -> None:
        pause = RETRY_SECONDS + PAUSE_FACTOR * (time.monotonic() - began)
        self._book.rests[chore] = self._book.now + round(1000 * pause)

    def _note_fault(self, chore: str, cause: str, now: int) -> None:
        faults = self._book.faults
        if not faults:
            _LOG.warning("The output cannot be written just now (%s). Trying on.", cause)
        faults[chore] = faults.get(chore, (now,))[0], cause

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
            self._write_kinds(results)
            book.flushed = book.now

    def _write_kinds(self, results: list[Result]) -> None:
        """Keep only what could not be written, or each further try would repeat the rest."""
        book, left, failure = self._book, list[Result](), None
        for _, same in groupby(sorted(results, key=attrgetter("kind")), attrgetter("kind")):
            of_kind = list(same)
            try:
                write_results(self._options.out, of_kind, live_batch(book.now))
            except OSError as error:
                left, failure = left + of_kind, error
        if len(left) < len(results):
            self._cells.tables.clear()
            book.gathered = 0
            self._gather(left)
        if failure:
            raise failure

    def _gather(self, results: list[Result]) -> None:
        if results:
            self._cells.tables.add(data := ResultBatch("", results).encode()[1])
            self._book.gathered += len(data)

    def _seal(self, number: int) -> None:
        book, out = self._book, self._options.out
        seal = next(
            seal for seal in map(notes.Seal.decode, self._cells.seals.read()) if seal.number == number
        )
        about = seal.notes | {snapshots.OUTBOXES: self._options.receivers}
        if snapshots.seal(out, number, seal.key_states, seal.collator, about):
            book.sealed = max(book.sealed, number)
            snapshots.prune(out, self._options.keep_snapshots)
            self._give_up(number)

    def _give_up(self, number: int) -> None:
        """Wait no longer for this snapshot, or for any that is older."""
        book = self._book
        book.seeds, book.receipts = (
            {key: count for key, count in counts.items() if int(key) > number}
            for counts in (book.seeds, book.receipts)
        )
        later = [data for data in self._cells.seals.read() if notes.Seal.decode(data).number > number]
        self._cells.seals.clear()
        for data in later:
            self._cells.seals.add(data)

    def _judge(self) -> None:
        book = self._book
        if not book.summary:
            return
        troubles = [*health.reading_trouble(book.summary), *map(health.Trouble._make, book.deliveries)]
        if book.faults:
            since, cause = min(book.faults.values(), key=itemgetter(0))
            troubles.append(health.Trouble("write", since / 1000, f"cannot write its output: {cause}"))
        topic, patience = book.summary.get("topic", ""), self._options.unwell_after
        book.problems, alerts = health.judge(book.problems, troubles, topic, book.now / 1000, patience)
        self._told += alerts

    def _summarise(self) -> None:
        book, options = self._book, self._options
        with suppress(OSError):  # the writing will show what is wrong
            book.deliveries = [
                trouble
                for name in options.receivers
                for trouble in health.delivery_trouble(name, read_status(options.out, name), book.now / 1000)
            ]
        summary = book.summary | {"snapshot": book.sealed or None, "receivers": options.receivers}
        summary["health"] = health.verdict(book.problems)
        storage.write(storage.join(options.out, SUMMARY), [json_bytes(summary, indent=1)])
        book.summarised = book.now

    def _tidy(self, retention: Retention) -> None:
        book, began = self._book, time.monotonic()

        def work() -> None:
            book.tidied = retention.tidy(book.tidied, book.now)
            self._rest("retention", began)

        if book.tidied < retention.goal(book.now):
            self._try("retention", work)


def _earlier_problems(out: str) -> list[health.Problem]:
    """Those of the job that this one goes on from, whose alerts are still open."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return list(json.loads(storage.read(storage.join(out, SUMMARY)))["health"]["problems"])
    return []
