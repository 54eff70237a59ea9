"""What one receiver has still to be told. No Beam."""

import math
import time
from collections import deque
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any, Self

from state.errors import WavecrestError
from transforms.elements import frame, unframe
from transforms.sinks.receivers import REFRESH, Failure, Receiver, Record, UndeliveredError

CAPACITY = 10_000  # alerts that wait, beyond which the oldest are only in the files; about 4 MB of state
MEMORY = 2000  # ended alerts whose earlier revisions are ignored, should a runner deliver them afterwards
PER_REQUEST = 200
# After this many requests or seconds a delivery makes no further one, so that it does not stall the job.
REQUESTS, DELIVERY_SECONDS = 10, 5.0
LONGEST_PAUSE = 30.0  # seconds between tries, unless the receiver asks for more


@dataclass(slots=True)
class Entry:
    record: Record
    revision: int
    due: float | None = 0.0  # None: told, and kept only for its revision
    fired_at: float | None = None
    timeouts: int = 0  # of the requests that held it. Those with fewer go first
    first_kind: str | None = None  # by which Alertmanager knows the alert, whatever it has become

    def __post_init__(self) -> None:
        self.first_kind = self.first_kind or self.record.get("kind")


@dataclass(slots=True)
class Outcome:
    sent: int = 0
    dropped: int = 0
    failure: str | None = None


@dataclass(slots=True)
class Status:
    """How deliveries have gone since the job first began. Times are seconds since 1970."""

    sent: int = 0
    failures: int = 0
    dropped: int = 0
    waiting: int = 0
    problem: str | None = None  # of the last request, if that failed
    since: float | None = None  # the first failure in a row
    failed_at: float | None = None  # the last


@dataclass(slots=True)
class Outbox:
    """Holds each alert's latest revision until it is delivered, and while it fires."""

    entries: dict[str, Entry] = field(default_factory=dict)
    ended: dict[str, None] = field(default_factory=dict)
    failures: int = 0  # in a row
    retry_at: float = 0.0
    asked_to_wait: bool = False  # whether `retry_at` is the receiver's own wish
    per_request: int = PER_REQUEST
    status: Status = field(default_factory=Status)

    def add(self, record: Record, revision: int, first_kind: str | None = None) -> None:
        """`first_kind` is for an alert that an earlier job may have told of."""
        if known := self.entries.get(record["id"]):
            if known.revision < revision:
                known.record, known.revision, known.due = record, revision, 0.0
        elif record["id"] not in self.ended:
            self.entries[record["id"]] = Entry(record, revision, first_kind=first_kind)

    def deliver(self, receiver: Receiver, now: float, is_last: bool = False) -> Outcome:
        """Send what is due. A job that is ending tries once more, unless it was asked to wait."""
        if is_last and not self.asked_to_wait:
            self.retry_at = 0.0
        outcome, began, requests = Outcome(dropped=self._trim()), time.monotonic(), 0
        found = (entry for entry in self.entries.values() if now >= self._due(entry, receiver))
        due = deque(sorted(found, key=lambda entry: entry.timeouts))
        while due and (is_last or (requests < REQUESTS and time.monotonic() - began < DELIVERY_SECONDS)):
            chunk, requests = list(islice(due, self.per_request)), requests + 1
            try:
                _send(receiver, [_to_send(entry, receiver) for entry in chunk], now)
            except UndeliveredError as error:
                if error.failure in (Failure.TOO_LARGE, Failure.TOO_SLOW):
                    self.per_request = (len(chunk) + 1) // 2
                if error.failure == Failure.TOO_LARGE and len(chunk) > 1:
                    continue
                self._note_failure(outcome, str(error), now)
                if error.failure not in (Failure.TOO_LARGE, Failure.REFUSED):
                    self._pause(error, chunk, now + int(time.monotonic() - began))
                    break
                outcome.dropped += len(chunk)
            else:
                outcome.sent += len(chunk)
                self.status.problem = self.status.since = None
            self.failures, self.asked_to_wait = 0, False
            for _ in chunk:
                self._settle(due.popleft(), receiver, now)
        if requests and not due:
            self.per_request = min(2 * self.per_request, PER_REQUEST)
        self._count(outcome, now)
        return outcome

    def next_due(self, receiver: Receiver) -> float:
        return min((self._due(entry, receiver) for entry in self.entries.values()), default=math.inf)

    def _due(self, entry: Entry, receiver: Receiver) -> float:
        due = math.inf if entry.due is None else entry.due
        if entry.record["end"] is not None and entry.fired_at is not None:
            due = entry.fired_at + (receiver.hold or 0.0)
        return max(due, self.retry_at)

    def _note_failure(self, outcome: Outcome, cause: str, now: float) -> None:
        status = self.status
        outcome.failure = status.problem = cause
        status.since, status.failed_at, status.failures = status.since or now, now, status.failures + 1

    def _pause(self, error: UndeliveredError, chunk: list[Entry], now: float) -> None:
        self.failures, self.asked_to_wait = self.failures + 1, bool(error.retry_after)
        self.retry_at = now + (error.retry_after or min(2.0 ** min(self.failures - 1, 10), LONGEST_PAUSE))
        for entry in chunk:
            entry.timeouts += error.failure == Failure.TOO_SLOW

    def _settle(self, entry: Entry, receiver: Receiver, now: float) -> None:
        entry.timeouts = 0
        if _to_send(entry, receiver)["end"] is not None:
            del self.entries[entry.record["id"]]
            self.ended[entry.record["id"]] = None
        elif receiver.hold is None:
            entry.due = None
        else:
            entry.due, entry.fired_at = now + REFRESH, entry.fired_at or now

    def _count(self, outcome: Outcome, now: float) -> None:
        self.status.sent += outcome.sent
        self.status.dropped += outcome.dropped
        self.status.waiting = sum(e.due is not None and e.due <= now for e in self.entries.values())

    def _trim(self) -> int:
        for name in list(islice(self.ended, max(len(self.ended) - MEMORY, 0))):
            del self.ended[name]
        surplus = list(islice(self.entries, max(len(self.entries) - CAPACITY, 0)))
        return sum(self.entries.pop(name).due is not None for name in surplus)

    def encode(self, body: bytes = b"") -> bytes:
        """`body` is the caller's own, and `unframe` gives it back."""
        entries = [
            [e.record, e.revision, e.due, e.fired_at, e.timeouts, e.first_kind] for e in self.entries.values()
        ]
        pace = [self.failures, self.retry_at, self.asked_to_wait, self.per_request]
        return frame(b"N", [entries, list(self.ended), *pace, asdict(self.status)], body)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        fields: list[Any] = unframe(data)[1]
        entries = {entry[0]["id"]: Entry(*entry) for entry in fields[0]}
        outbox = cls(entries, dict.fromkeys(fields[1]), *fields[2:6])
        outbox.status = Status(**fields[6]) if fields[6:] else Status()
        return outbox


def _send(receiver: Receiver, records: list[Record], now: float) -> None:
    try:
        receiver.send(records, now)
    except WavecrestError as error:  # a secret is missing on this worker, perhaps while it is being replaced
        raise UndeliveredError(str(error)) from None


def _to_send(entry: Entry, receiver: Receiver) -> Record:
    """An alert that ended before it fired must still fire: Alertmanager passes on no lone resolution."""
    if receiver.hold is None:
        return entry.record
    unfired = {"end": None} if entry.fired_at is None else {}
    return entry.record | unfired | {"first_kind": entry.first_kind}
