"""Recent history from files, a topic or a snapshot, on the same ticks that a run would give it."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from pipelines.files.intake import Intake
from pipelines.files.spool import Spool
from pipelines.folder import locate
from pipelines.live.options import source_options
from pipelines.settings import Settings
from state.clock import SECOND
from state.errors import WavecrestError
from transforms.collate import Collator
from transforms.formats.files import read_files
from transforms.formats.readings import Readings
from transforms.reorganize.history import History
from transforms.reorganize.kept import holds_snapshots, kept_blocks
from transforms.sources.partitions import read_range


def gather(inputs: Sequence[str], history: History, settings: Settings) -> int:
    """Fill `history`, and return how many records could not be used."""
    kept = [name for name in inputs if not name.startswith("kafka://") and holds_snapshots(locate(name))]
    if not kept:
        return collect(_read(inputs, settings), history, settings)
    if len(inputs) > 1:
        raise WavecrestError(f"{kept[0]} is a job's output, which holds all its history: give it alone")
    history.take(kept_blocks(locate(kept[0]), replace(settings.collate_options(), independent=False)))
    return 0


def _read(inputs: Sequence[str], settings: Settings) -> Iterator[Readings]:
    topics = [name for name in inputs if name.startswith("kafka://")]
    if files := [name for name in inputs if name not in topics]:
        yield from read_files(files, settings.read)
    for address in topics:
        yield from _read_topic(address, settings)


def _read_topic(address: str, settings: Settings) -> Iterator[Readings]:

    # `kafka.start` is the live job's: from "latest" or "committed" there would be no history.
    options = replace(source_options(address, settings), start="earliest", stop_at_end=True)
    if last := settings.reorganize.last:
        options = replace(options, start=round((time.time() - last.total_seconds()) * SECOND))
    return read_range(options)


def collect(batches: Iterable[Readings], history: History, settings: Settings) -> int:
    """Add the readings to `history`, and return how many records could not be used."""
    collator = Collator(replace(settings.collate_options(), independent=True))
    with closing(Intake(settings, None)) as intake, closing(Spool(settings.slice_readings)) as spool:
        intake.read(batches, spool.add)
        intake.check()
        slices = intake.census.slices(settings.slice_readings)
        for part in slices:
            for batch in spool.take(part):
                collator.add(batch)
            history.take(collator.advance(part.until, final=part is slices[-1]).blocks)
        return intake.reasons.total()
