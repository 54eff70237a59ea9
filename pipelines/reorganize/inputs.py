"""Recent history from files or a topic, on the same ticks that a run would give it."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from pipelines.intake import Intake
from pipelines.settings import Settings
from state.clock import SECOND
from transforms.collate import Collator
from transforms.formats.files import read_files
from transforms.formats.readings import Readings
from transforms.reorganize.history import History


def read_inputs(inputs: Sequence[str], settings: Settings) -> Iterator[Readings]:
    topics = [name for name in inputs if name.startswith("kafka://")]
    if files := [name for name in inputs if name not in topics]:
        yield from read_files(files, settings.read)
    for address in topics:
        yield from _read_topic(address, settings)


def _read_topic(address: str, settings: Settings) -> Iterator[Readings]:
    from transforms.live.partitions import read_range

    from pipelines.live_options import source_options

    # `kafka.start` is the live job's: from "latest" or "committed" there would be no history.
    last = settings.reorganize.last
    start = round((time.time() - last.total_seconds()) * SECOND) if last else "earliest"
    return read_range(replace(source_options(address, settings), start=start, stop_at_end=True))


def collect(batches: Iterable[Readings], history: History, settings: Settings) -> int:
    """Add the readings to `history`, and return how many records could not be used."""
    collator = Collator(replace(settings.collate_options(), independent=True))
    with closing(Intake(settings, None)) as intake:
        intake.read(batches, lambda _: None)
        slices = intake.spool.slices()
        for part in slices:
            for batch in intake.spool.take(part):
                collator.add(batch)
            history.take(collator.advance(part.until, final=part is slices[-1]).blocks)
        return intake.reasons.total()
