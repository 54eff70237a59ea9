"""The delivering step's work for one receiver: its outbox, the status that it leaves in the output folder,
and its part of each snapshot. No Beam.
"""

import json
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple, Protocol
from urllib.parse import quote

from transforms import notes, snapshots, storage
from transforms.cells import Cell
from transforms.elements import Result, unframe
from transforms.sinks.files import STATUSES
from transforms.sinks.outbox import Outbox, Outcome, Status
from transforms.sinks.receivers import Receiver, Record

STATUS_SECONDS = 2.0  # object stores limit how often one name is written
RETRY_SECONDS = 30.0  # after the folder could not be written, which its keeper reports
_LOG = logging.getLogger("wavecrest.notify")


@dataclass(frozen=True, slots=True)
class DeliveryOptions:
    out: str | None = None  # without it, no status and no part of a snapshot is written
    resume: str | None = None  # the folder of the snapshot to start from
    still_open: Sequence[Result] = ()  # alerts that must go on firing where the snapshot has no outbox
    # Those alerts' kinds when they were raised. Read again after a crash, one may start as another kind.
    first_kinds: Mapping[str, str] = field(default_factory=dict)
    public_url: str | None = None  # of the served report


class TimeCell(Protocol):
    def read(self) -> float | None: ...
    def write(self, value: float) -> None: ...


class DeliveryCells(NamedTuple):
    outbox: Cell
    due: TimeCell  # spares most pulses the reading of the outbox


@dataclass(slots=True)
class _Duties:
    """What is still to be written to the folder. It is stored behind the outbox."""

    key_states: dict[str, int] = field(default_factory=dict)  # how many each open snapshot is to have
    receipts: dict[str, int] = field(default_factory=dict)
    reported: dict | None = None
    report_at: float = 0.0


class Delivery:
    """One receiver's state, for as long as it takes to handle one element."""

    def __init__(self, name: str, receiver: Receiver, cells: DeliveryCells, options: DeliveryOptions) -> None:
        self._name, self._receiver, self._cells, self._options = name, receiver, cells, options

    def take(self, results: Sequence[Result], now: float) -> Outcome:
        """Takes alerts, pulses, and seals and receipts whose data is a count of key states."""
        is_last = any(result.kind == notes.PULSE and result.key != notes.RUNNING for result in results)
        has_news = any(result.kind != notes.PULSE for result in results)
        if not (has_news or is_last or now >= (self._cells.due.read() or 0.0)):
            return Outcome()
        outbox, duties, carried = self._load()
        for result in (*carried, *results):
            if result.kind == "alerts":
                record = self._linked(json.loads(result.data))
                outbox.add(record, result.order, self._options.first_kinds.get(result.key))
            elif result.kind != notes.PULSE:
                counts = duties.key_states if result.kind == notes.SEAL else duties.receipts
                counts[str(result.order)] = counts.get(str(result.order), 0) + int(result.data)
        outcome = outbox.deliver(self._receiver, now, is_last)
        self._log(outcome, outbox)
        due = outbox.next_due(self._receiver)
        if out := self._options.out:
            has_snapshot = self._write_snapshot(out, outbox, duties)
            due = min(due, self._report(out, outbox.status, duties, now, at_once=is_last or has_snapshot))
        self._cells.outbox.write(outbox.encode(json.dumps(asdict(duties)).encode()))
        self._cells.due.write(due)
        return outcome

    def _load(self) -> tuple[Outbox, _Duties, Sequence[Result]]:
        if data := self._cells.outbox.read():
            return Outbox.decode(data), _Duties(**json.loads(bytes(unframe(data)[2]) or b"{}")), ()
        if self._options.resume and (data := snapshots.read_outbox(self._options.resume, self._name)):
            return Outbox.decode(data), _Duties(), ()
        return Outbox(), _Duties(), self._options.still_open

    def _linked(self, record: Record) -> Record:
        public_url = self._options.public_url
        return record if public_url is None else record | {"url": link_to(record, public_url)}

    def _write_snapshot(self, out: str, outbox: Outbox, duties: _Duties) -> bool:
        """A key's state follows its alerts, so with the last of those states every earlier alert is here."""
        ready = [int(n) for n, count in duties.key_states.items() if duties.receipts.get(n, 0) >= count]
        if not ready:
            return False
        duties.key_states, duties.receipts = (
            {number: count for number, count in counts.items() if int(number) > max(ready)}
            for counts in (duties.key_states, duties.receipts)
        )
        try:
            snapshots.write_outbox(snapshots.folder_of(out, max(ready)), self._name, outbox.encode())
        except OSError as error:
            _LOG.warning(
                "A snapshot lacks the outbox of %s (%s), and will be passed over.", self._name, error
            )
            return False
        return True

    def _report(self, out: str, status: Status, duties: _Duties, now: float, at_once: bool) -> float:
        """Write the status if it has changed, and say when to come back to that."""
        if (fields := asdict(status)) != duties.reported and (at_once or now >= duties.report_at):
            try:
                storage.write(_status_path(out, self._name), [json.dumps(fields).encode()])
                duties.reported, duties.report_at = fields, now + STATUS_SECONDS
            except OSError:
                duties.report_at = now + RETRY_SECONDS
        return math.inf if fields == duties.reported else duties.report_at

    def _log(self, outcome: Outcome, outbox: Outbox) -> None:
        if outcome.dropped:
            _LOG.warning(
                "%d alerts did not reach %s, and are only in the files.", outcome.dropped, self._name
            )
        if outcome.failure and outbox.failures <= 1:
            _LOG.warning("Alerts cannot be delivered to %s (%s). Trying on.", self._name, outcome.failure)


def link_to(record: Record, public_url: str) -> str:
    """An alert's place in the served report. One about the job leads to the overview."""
    page = f"sensor/{quote(record['sensor'], safe='', errors='replace')}?alert={record['id']}"
    return f"{public_url}/#/{page * (record['kind'] != notes.JOB)}"


def read_status(out: str, name: str) -> Status:
    """What the receiver of this name last reported."""
    try:
        return Status(**json.loads(storage.read(_status_path(out, name))))
    except (FileNotFoundError, ValueError, TypeError):
        return Status()


def _status_path(out: str, name: str) -> str:
    return storage.join(out, STATUSES, f"{quote(name, safe='')}.json")
