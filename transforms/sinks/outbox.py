"""What one receiver has still to be told. No Beam."""

import math
from dataclasses import dataclass, field
from itertools import islice
from typing import Self

from state.errors import WavecrestError
from transforms.elements import frame, unframe
from transforms.sinks.receivers import REFRESH, Receiver, Record, UndeliveredError

CAPACITY = 10_000  # alerts that wait, beyond which the oldest are only in the files; about 4 MB of state
MEMORY = 2000  # ended alerts whose earlier revisions are ignored, should a runner deliver them afterwards
PER_REQUEST = 200
REQUESTS = 10  # for one delivery, so that a full outbox does not stall the job
LONGEST_PAUSE = 30.0  # seconds between tries


@dataclass(slots=True)
class Entry:
    record: Record
    revision: int
    due: float | None = 0.0  # None: told, and kept only for its revision
    fired_at: float | None = None


@dataclass(slots=True)
class Outcome:
    sent: int = 0
    dropped: int = 0
    failure: str | None = None


@dataclass(slots=True)
class Outbox:
    """Holds each alert's latest revision until it is delivered, and while it fires."""

    entries: dict[str, Entry] = field(default_factory=dict)
    ended: dict[str, None] = field(default_factory=dict)
    failures: int = 0  # in a row
    retry_at: float = 0.0

    def add(self, record: Record, revision: int) -> None:
        known = self.entries.get(record["id"])
        if record["id"] not in self.ended and (known is None or known.revision < revision):
            self.entries[record["id"]] = Entry(record, revision, fired_at=known.fired_at if known else None)

    def deliver(self, receiver: Receiver, now: float, is_last: bool = False) -> Outcome:
        """Send what is due. A job that is ending tries once more, whatever pause it was in."""
        if is_last:
            self.retry_at = 0.0
        outcome = Outcome(dropped=self._trim())
        due = [entry for entry in self.entries.values() if now >= self._due(entry, receiver)]
        for start in range(0, len(due) if is_last else min(len(due), REQUESTS * PER_REQUEST), PER_REQUEST):
            chunk = due[start : start + PER_REQUEST]
            try:
                _send(receiver, [_to_send(entry, receiver) for entry in chunk], now)
                outcome.sent += len(chunk)
            except UndeliveredError as error:
                outcome.failure = str(error)
                if not error.for_good:
                    self.failures += 1
                    self.retry_at = now + min(2.0 ** min(self.failures - 1, 10), LONGEST_PAUSE)
                    break
                outcome.dropped += len(chunk)
            self.failures = 0
            for entry in chunk:
                self._settle(entry, receiver, now)
        return outcome

    def next_due(self, receiver: Receiver) -> float:
        return min((self._due(entry, receiver) for entry in self.entries.values()), default=math.inf)

    def _due(self, entry: Entry, receiver: Receiver) -> float:
        due = math.inf if entry.due is None else entry.due
        if entry.record["end"] is not None and entry.fired_at is not None:
            due = entry.fired_at + (receiver.hold or 0.0)
        return max(due, self.retry_at)

    def _settle(self, entry: Entry, receiver: Receiver, now: float) -> None:
        if _to_send(entry, receiver)["end"] is not None:
            del self.entries[entry.record["id"]]
            self.ended[entry.record["id"]] = None
        elif receiver.hold is None:
            entry.due = None
        else:
            entry.due, entry.fired_at = now + REFRESH, entry.fired_at or now

    def _trim(self) -> int:
        for name in list(islice(self.ended, max(len(self.ended) - MEMORY, 0))):
            del self.ended[name]
        surplus = list(islice(self.entries, max(len(self.entries) - CAPACITY, 0)))
        return sum(self.entries.pop(name).due is not None for name in surplus)

    def encode(self) -> bytes:
        entries = [[e.record, e.revision, e.due, e.fired_at] for e in self.entries.values()]
        return frame(b"N", [entries, list(self.ended), self.failures, self.retry_at])

    @classmethod
    def decode(cls, data: bytes) -> Self:
        entries, ended, failures, retry_at = unframe(data)[1]
        entries = {fields[0]["id"]: Entry(*fields) for fields in entries}
        return cls(entries, dict.fromkeys(ended), failures, retry_at)


def _send(receiver: Receiver, records: list[Record], now: float) -> None:
    try:
        receiver.send(records, now)
    except WavecrestError as error:  # a secret is missing on this worker, perhaps while it is being replaced
        raise UndeliveredError(str(error)) from None


def _to_send(entry: Entry, receiver: Receiver) -> Record:
    """An alert that ended before it fired must still fire: Alertmanager passes on no lone resolution."""
    must_fire = receiver.hold is not None and entry.fired_at is None
    return entry.record | {"end": None} if must_fire else entry.record
