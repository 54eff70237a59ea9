"""What the ledger says in a live job's summary. The folder's keeper adds the rest."""

from typing import Any

from transforms import notes
from transforms.collate.batches import Status
from transforms.collate.ledger import Ledger, Partition
from transforms.formats.outputs import json_time

FORMAT_VERSION = 1
# A reader whose last word is this many seconds older than another's is stuck. Under load they lie far apart.
STUCK_SECONDS = 300.0


def summarise(ledger: Ledger, topic: str, time_zone: str | None) -> dict[str, Any]:
    state = notes.ENDED if ledger.has_ended else notes.STOPPED if ledger.is_closing else notes.RUNNING
    readings, heard_at = dict(ledger.counts), max(partition.read_at for partition in ledger.partitions)
    return {
        "format": FORMAT_VERSION,
        "state": state,
        "topic": topic,
        "updated": notes.moment(ledger.pulsed_at),
        "end": None if ledger.progress is None else json_time(ledger.progress, in_ticks=False),
        "rejected": {"total": readings.pop("unusable") + readings["late"]},
        "readings": readings,
        "backlog": sum(partition.backlog for partition in ledger.partitions),
        "offsets": [partition.offset for partition in ledger.partitions],
        "partitions": [_describe(partition, heard_at) for partition in ledger.partitions],
        "time_zone": time_zone,
        "plan": ledger.plan,
        "snapshot": ledger.snapshot,
    }


def _describe(partition: Partition, heard_at: float) -> dict[str, Any]:
    problem, since = partition.problem, partition.problem_since
    if partition.status < Status.STOPPED and 0 < partition.read_at < heard_at - STUCK_SECONDS:
        problem, since = "its reader has sent no word", since or partition.read_at
    return {
        "last_read": notes.moment(partition.last_read),
        "backlog": partition.backlog,
        "resets": partition.epoch,
        "problem": problem,
        "since": notes.moment(since),
    }
