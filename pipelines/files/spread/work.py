"""The launcher's part: it starts the jobs, and forms the groups from the shards' digests."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import apache_beam as beam

from pipelines import folder
from pipelines.files.ending import Sides
from pipelines.files.intake import Intake
from pipelines.files.legs import KEY_TICKS, Mining, Outcome, Step
from pipelines.files.spread.reading import read_on_workers
from pipelines.files.spread.shards import Leg, sides_of
from pipelines.files.spread.shelves import Shelf, read_rejected
from pipelines.files.spread.tasks import Jobs, answer_at, deal
from pipelines.files.start import collate_options
from pipelines.settings import Settings
from state.alerts.words import listing
from transforms import snapshots, storage
from transforms.collate import Collator
from transforms.collate.outlines import Digest
from transforms.collate.shards import Coordinator, merge_states, split_state
from transforms.elements import Keyed
from transforms.formats.paths import InputFile
from transforms.formats.readings import Readings
from transforms.sinks.files import rejected_result
from transforms.sinks.wiring import WriteFiles
from transforms.stages.wiring import mine
from transforms.storage.wiring import StorageDoFn

_TICKS_PER_WRITER = 1_000_000  # their results are sorted in one worker's memory


class SpreadWork:
    """See `Work`. `arguments` are Beam's options."""

    def __init__(
        self, intake: Intake, collator: Collator, settings: Settings, out: str, arguments: Sequence[str]
    ) -> None:
        self.warnings: list[str] = []
        self._intake, self._collator, self._settings = intake, collator, settings
        self._options, self._shards = (
            collate_options(settings),
            range(settings.sharding(is_local=False).shards),
        )
        self._folder = storage.join(out, folder.EXCHANGE)
        self._jobs = Jobs(arguments, self._folder, out)
        self._shelves = ""  # the path of their list
        self._leg, self._ticks = Leg([], self._options, ""), 0
        self._parts: list[str] = []  # files with the leg's rosters

    def read_files(self, files: Sequence[InputFile]) -> None:
        shelves, here = read_on_workers(files, self._intake, self._settings, len(self._shards), self._jobs)
        self._shelves = self._jobs.share(shelves)
        if here:
            self.warnings.append(
                f"the workers cannot open {listing(here)}, so this machine had to read that much itself: "
                "put the input in files that they share"
            )

    def read_batches(self, batches: Iterable[Readings]) -> None:
        shelf = Shelf(self._jobs.new_folder(), len(self._shards), self._options.renames)
        self._intake.read(batches, shelf.add)
        self._shelves = self._jobs.share([shelf.path])
        self.warnings.append(
            "the workers cannot open a table in memory, so this machine had to read it itself"
        )

    def sides(self, cut: int) -> Sides:
        answers = self._jobs.run("Find the end", partial(sides_of, self._shelves, cut), self._shards)
        return Sides.joined(Sides(*answer_at(path)) for path in answers)

    def collate(self, leg: Sequence[Step], end: int) -> Iterator[Outcome]:
        own = self._leg = Leg(leg, self._options, self._jobs.new_folder())
        self._ticks, self._parts = 0, []
        states, state = split_state(self._options, self._collator.to_bytes(), len(self._shards))
        for shard in self._shards:
            storage.write(own.path("before", shard), [states[shard]])
        paths = self._jobs.run("Collate", partial(own.collate, self._shelves, end), self._shards)
        coordinator = Coordinator.restore(self._options, state)
        for step, *answers in zip(leg, *map(answer_at, paths), strict=True):
            yield self._route(coordinator, step, answers)
        after = (storage.read(own.path("after", shard)) for shard in self._shards)
        merged = merge_states(self._options, after, coordinator.to_bytes())
        self._collator = Collator.restore(self._options, merged)

    def _route(self, coordinator: Coordinator, step: Step, answers: list[Any]) -> Outcome:
        leg, (starts, ticks, rejected) = self._leg, zip(*answers, strict=True)
        digests = [
            Digest.decode(storage.read(leg.path("digest", shard, step.number))) for shard in self._shards
        ]
        routed = coordinator.route(digests, snapshot=step.snapshot)
        for shard, tickets in enumerate(routed.tickets):
            storage.write(leg.path("tickets", shard, step.number), [tickets.encode()])
        self._parts.append(snapshots.write_part(leg.folder, (roster.encode() for roster in routed.rosters)))
        self._ticks += sum(ticks) + KEY_TICKS * routed.snapshot_entries
        start = min((start for start in starts if start is not None), default=None)
        late = map(rejected_result, read_rejected(path for paths in rejected for path in paths))
        return Outcome(
            routed.counts, routed.held - routed.drafted, start, sum(ticks), routed.snapshot_entries, late
        )

    def mine(self, mining: Mining) -> None:
        leg = self._leg
        states = [snapshots.write_part(leg.folder, mining.key_states.pointers())] if mining.key_states else []
        with self._jobs.pipeline() as pipeline:
            sources = deal(pipeline, [*self._shards, *states, *self._parts])
            results = mine(sources | "Feed" >> beam.ParDo(_Feed(leg)), mining.options, gather=True)
            writers = 1 + self._ticks // _TICKS_PER_WRITER
            _ = results | "Files" >> WriteFiles(mining.out, folder.batch_name(mining.number), writers)
        storage.remove(leg.folder)

    def collator(self) -> Collator:
        return self._collator

    def close(self) -> None:
        with suppress(OSError):  # that would hide why the run has failed. The next run clears it
            storage.remove(self._folder)


class _Feed(StorageDoFn):
    """The blocks of a shard, or the elements in a file."""

    def __init__(self, leg: Leg) -> None:
        super().__init__()
        self._leg = leg

    def process(self, source: int | str) -> Iterator[Keyed]:
        if isinstance(source, int):
            yield from (block.encode() for block in self._leg.blocks(source))
        else:
            yield from snapshots.read_entries(snapshots.read_index(source))
