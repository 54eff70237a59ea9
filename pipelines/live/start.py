"""What a live job starts from, and whether its output folder is its own."""

import json
import logging
from collections.abc import Container
from contextlib import closing, suppress
from pathlib import Path

from confluent_kafka import KafkaException

from pipelines import folder
from pipelines.live.graph import Start
from pipelines.live.options import receivers
from pipelines.settings import Settings
from pipelines.verdicts import read_verdicts, write_verdicts
from state.errors import WavecrestError
from state.records import RAISED
from transforms import snapshots, storage
from transforms.collate import Collator
from transforms.collate.ledger import Ledger
from transforms.elements import Result
from transforms.sinks.outbox import Outbox
from transforms.snapshots import Snapshot, sealed_numbers
from transforms.sources.connection import Connection
from transforms.sources.options import Place, SourceOptions

_LOG = logging.getLogger("wavecrest.resume")


def find_start(resume: str | None, source: SourceOptions, settings: Settings) -> Start:
    if resume is None:
        return Start()
    snapshot = _find_snapshot(folder.locate(resume))
    collator = Collator.restore(settings.collate_options(), snapshot.collator())
    collator.rename()  # a clash is refused before the job starts
    if collator.in_ticks:
        raise WavecrestError(
            f"the snapshot in {resume} counts time in ticks, and a topic has timestamps: run without --resume"
        )
    partitions = Ledger.after(snapshot.notes, source.topic.name).partitions
    has_alertmanager = any(entry.alertmanager for entry in settings.notify)
    open_alerts, first_kinds = (
        _open_alerts(folder.of_snapshot(snapshot.folder)) if has_alertmanager else ((), {})
    )
    _check_outboxes(snapshot, receivers(settings, source.topic))
    places = tuple(Place(p.offset, p.latest, p.topic_id) for p in partitions)
    return Start(
        snapshot.folder,
        places,
        open_alerts,
        first_kinds,
        read_verdicts(folder.of_snapshot(snapshot.folder), settings.rename),
    )


def _find_snapshot(place: str) -> Snapshot:
    """A crash may have come between a snapshot's manifest and its outboxes. Then the one before it holds."""
    snapshot = Snapshot.find(place)
    if snapshot.folder != place.rstrip("/") and snapshots.missing_outboxes(snapshot.folder):
        out = folder.of_snapshot(snapshot.folder)
        if (number := snapshots.newest_whole(out)) is not None:
            return Snapshot.find(snapshots.folder_of(out, number))
    return snapshot


def _check_outboxes(snapshot: Snapshot, receivers: Container[str]) -> None:
    for name in snapshot.notes.get(snapshots.OUTBOXES, ()):
        if (data := snapshots.read_outbox(snapshot.folder, name)) is None:
            _LOG.warning("The snapshot lacks the outbox of %s: what waited is only in the files.", name)
        elif name not in receivers and (waiting := Outbox.decode(data).status.waiting):
            _LOG.warning("%d alerts waited for %s, which is gone: they are only in the files.", waiting, name)


def check_offsets(start: Start, source: SourceOptions, partitions: int) -> None:
    """With no id to tell that the topic was made again, one that ends too soon may be on the wrong broker."""
    with closing(Connection(source.topic, source.group)) as connection, suppress(KafkaException):
        for number, (offset, _, topic_id) in enumerate(start.places):
            if not topic_id and (number >= partitions or offset > connection.bounds(number).high):
                raise WavecrestError(
                    f"{source.topic} ends before the offsets in {start.snapshot}, so it is not the topic "
                    "that was read then: give the new topic another name, or run without --resume"
                )


def take_folder(out: str, start: Start, overwrite: bool) -> None:
    """A job may go on in its own folder. That of any other run is never added to, nor cleared unasked."""
    if start.snapshot is not None and _is_same(folder.of_snapshot(start.snapshot), out):
        if overwrite or not start.places:
            raise WavecrestError(
                f"--resume lies in {out}, where only the same topic's job can go on, and without "
                "--overwrite: give --out a new folder"
            )
        return
    try:
        folder.check_free(out, overwrite)
    except WavecrestError as error:
        if start.snapshot is None and sealed_numbers(out):
            raise WavecrestError(f"{error}. To go on with a live job, add --resume {out}") from None
        raise
    folder.claim(out, {"identity": None})
    write_verdicts(out, start.verdicts)


def _is_same(one: str, other: str) -> bool:
    if storage.is_remote(one) or storage.is_remote(other):
        return one.rstrip("/") == other.rstrip("/")
    return Path(one).resolve() == Path(other).resolve()


def _open_alerts(out: str) -> tuple[tuple[Result, ...], dict[str, str]]:
    """The last record of each, and the kind in its first."""
    alerts, latest, kinds = storage.join(out, "alerts"), {}, dict[str, str]()
    for name in storage.names(alerts):
        for line in storage.read(storage.join(alerts, name)).splitlines():
            with suppress(ValueError, LookupError, TypeError):  # the folder is the user's to add to
                record = json.loads(line)
                latest[record["id"]] = line if record["end"] is None else None
                kinds.setdefault(record["id"], record["kind"])
    found = tuple(Result("alerts", key, RAISED, line) for key, line in latest.items() if line)
    return found, {alert.key: kinds[alert.key] for alert in found if alert.key in kinds}
