"""What a live job starts from, and whether its output folder is its own."""

import json
from contextlib import closing, suppress
from pathlib import Path

from confluent_kafka import KafkaException

from pipelines import folder
from pipelines.live.graph import Start
from pipelines.settings import Settings
from state.errors import WavecrestError
from state.records import RAISED
from transforms import storage
from transforms.collate import Collator
from transforms.collate.ledger import Ledger
from transforms.elements import Result
from transforms.snapshots import Snapshot, sealed_numbers
from transforms.sources.options import SourceOptions
from transforms.sources.partitions import TopicReader


def find_start(resume: str | None, source: SourceOptions, settings: Settings) -> Start:
    if resume is None:
        return Start()
    snapshot = Snapshot.find(folder.locate(resume))
    if Collator.restore(settings.collate_options(), snapshot.collator()).in_ticks:
        raise WavecrestError(
            f"the snapshot in {resume} counts time in ticks, and a topic has timestamps: run without --resume"
        )
    partitions = Ledger.after(snapshot.notes, source.topic.name).partitions
    has_alertmanager = any(entry.alertmanager for entry in settings.notify)
    open_alerts = _open_alerts(_out_of(snapshot.folder)) if has_alertmanager else ()
    return Start(snapshot.folder, tuple((p.offset, p.latest) for p in partitions), open_alerts)


def check_offsets(start: Start, source: SourceOptions, partitions: int) -> None:
    """A topic that was deleted and made again would never reach the snapshot's offsets."""
    with closing(TopicReader(source)) as reader, suppress(KafkaException):
        for number, (offset, _) in enumerate(start.places):
            if number >= partitions or offset > reader.bounds(number)[1]:
                raise WavecrestError(
                    f"{source.topic} ends before the offsets in {start.snapshot}, so it is not the topic "
                    "that was read then: give the new topic another name, or run without --resume"
                )


def take_folder(out: str, start: Start, overwrite: bool) -> None:
    """A job may go on in its own folder. That of any other run is never added to, nor cleared unasked."""
    if start.snapshot is not None and _is_same(_out_of(start.snapshot), out):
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


def _out_of(snapshot: str) -> str:
    return snapshot.rsplit("/", 2)[0]


def _is_same(one: str, other: str) -> bool:
    if storage.is_remote(one) or storage.is_remote(other):
        return one.rstrip("/") == other.rstrip("/")
    return Path(one).resolve() == Path(other).resolve()


def _open_alerts(out: str) -> tuple[Result, ...]:
    alerts, latest = storage.join(out, "alerts"), {}
    for name in storage.names(alerts):
        for line in storage.read(storage.join(alerts, name)).splitlines():
            with suppress(ValueError, LookupError, TypeError):  # the folder is the user's to add to
                record = json.loads(line)
                latest[record["id"]] = line if record["end"] is None else None
    return tuple(Result("alerts", key, RAISED, line) for key, line in latest.items() if line)
