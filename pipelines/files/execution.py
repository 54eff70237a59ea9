"""One slice as Beam pipelines: a lane on each core of this machine, or one pipeline on the user's runner."""

import math
import mmap
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions

from pipelines import runners
from pipelines.files import workers
from pipelines.files.handover import Deposit, Deposited
from pipelines.files.lanes import Lane, share_out, weight
from pipelines.folder import WORK
from transforms import beam_patches, snapshots, storage
from transforms.collate import Collated
from transforms.elements import CHUNK_TICKS, Keyed, Mark, Roster
from transforms.options import StageOptions
from transforms.sinks.files import LARGEST_FILE
from transforms.sinks.wiring import WriteFiles
from transforms.snapshots import Snapshot
from transforms.stages.wiring import RelateGroups, TrackSensors
from transforms.storage.wiring import StorageDoFn

LEAST_LANE = 300_000  # ticks of work that repay starting one
HANDOVER_COST = 1.15  # what a handover through files makes of the time that the lanes take
_TICKS_PER_SHARD = 1_000_000  # a shard of results is sorted in one worker's memory
# A lane's elements reach its pipeline by name, since Beam would copy them if they were part of it.
_FEEDS: dict[str, Iterator[Keyed]] = {}
_BUILDING = threading.Lock()

Feed = Iterator[tuple[Keyed, int]]  # with each element's weight
Graph = Callable[[beam.PCollection], object]


@dataclass(frozen=True, slots=True)
class Job:
    """One slice's work."""

    collated: Collated
    key_states: Snapshot | None
    options: StageOptions
    out: str
    batch: str
    tell: Callable[[float], None]  # takes the share of the slice that is done

    @property
    def work(self) -> str:
        return storage.join(self.out, WORK)

    def both_stages(self, elements: beam.PCollection, shards: int = 0) -> None:
        """`shards` is for runners that spread the work, and so lose its order."""
        self.second_stage(elements | "Sensors" >> TrackSensors(self.options), shards)

    def first_stage(self, elements: beam.PCollection) -> None:
        _ = elements | "Sensors" >> TrackSensors(self.options) | "Deposit" >> beam.ParDo(Deposit(self.work))

    def second_stage(self, elements: beam.PCollection, shards: int = 0) -> None:
        results = elements | "Groups" >> RelateGroups(self.options, gather=bool(shards))
        _ = results | "Files" >> WriteFiles(self.out, self.batch, shards)

    def feed(self, lane: Lane, deposited: Deposited | None = None) -> Feed:
        """A lane's elements, each key's key state just before its first."""
        seen = set()
        for element in lane:
            if self.key_states and element.key not in seen:
                seen.add(element.key)
                yield from ((key_state, 0) for key_state in self.key_states.key_states([element.key]))
            if deposited and isinstance(element, Roster):
                chunk = math.inf if element.marks & Mark.DISCARD_STATE else element.start // CHUNK_TICKS
                yield from ((batch, 0) for batch in deposited.pop_batches(element.key, chunk))
            yield element.encode(), weight(element)


def run_lanes(job: Job, count: int | None, fork: bool) -> None:
    """The local runner gives a stateful stage to one worker, so each core gets a pipeline of its own."""
    blocks, rosters = job.collated.blocks, job.collated.rosters
    count = count or min(workers.cores(), 1 + sum(map(weight, blocks)) // LEAST_LANE)
    whole, sensors, groups = (
        share_out(*part, count) for part in ((blocks, rosters), (blocks, []), ([], rosters))
    )
    if not groups or _longest(whole) <= HANDOVER_COST * (_longest(sensors) + _longest(groups)):
        _Rounds(job.tell, whole, fork).run(job.both_stages, map(job.feed, whole))
        return
    rounds = _Rounds(job.tell, [*sensors, *groups], fork)
    rounds.run(job.first_stage, map(job.feed, sensors))
    deposited = Deposited(job.work)

    def feed(number: int, lane: Lane) -> Feed:
        yield from job.feed(lane, deposited)
        yield from ((batch, 0) for batch in deposited.result_batches(number, len(groups)))

    rounds.run(job.second_stage, (feed(number, lane) for number, lane in enumerate(groups)))
    storage.remove(job.work)


def _longest(lanes: list[Lane]) -> int:
    return max((lane.weight for lane in lanes), default=0)


class _Rounds:
    """Runs lanes side by side, and tells how much of their work is done."""

    def __init__(self, tell: Callable[[float], None], lanes: list[Lane], fork: bool) -> None:
        self._tell, self._total = tell, max(sum(lane.weight for lane in lanes), 1)
        self._done = np.frombuffer(mmap.mmap(-1, 8 * len(lanes) + 8), np.int64)  # which forked lanes share
        self._run_all = workers.run_in_processes if fork and workers.CAN_FORK else workers.run_in_threads

    def run(self, graph: Graph, feeds: Iterable[Feed]) -> None:
        if tasks := [partial(self._run_lane, graph, feed, number) for number, feed in enumerate(feeds)]:
            with beam_patches.without_state_cache(), beam_patches.not_interactive():
                self._run_all(tasks, lambda: self._tell(int(self._done.sum()) / self._total))

    def _run_lane(self, graph: Graph, feed: Feed, number: int, check: Callable[[], None]) -> None:
        def elements() -> Iterator[Keyed]:
            for element, work in feed:
                check()
                yield element
                self._done[number] += work

        _FEEDS[name := uuid.uuid4().hex] = elements()
        try:
            with _BUILDING:
                pipeline = beam.Pipeline(runners.LOCAL_RUNNER, PipelineOptions([]))
                graph(
                    pipeline | beam.Impulse() | "Feed" >> beam.FlatMap(_feed, name).with_output_types(Keyed)
                )
            with beam_patches.plain_errors():
                pipeline.run().wait_until_finish()
        finally:
            del _FEEDS[name]


def _feed(_: bytes, name: str) -> Iterator[Keyed]:
    return _FEEDS[name]


@beam_patches.not_interactive()
def run_pipeline(job: Job, options: PipelineOptions) -> None:
    """Hand the slice to the user's runner, by way of files."""
    if paths := [snapshots.write_part(job.work, part) for part in _parts(job)]:
        pipeline = beam.Pipeline(options=options)
        elements = pipeline | "Parts" >> beam.Create(paths) | "Read" >> beam.ParDo(_Read())
        job.both_stages(elements, shards=1 + sum(map(weight, job.collated.blocks)) // _TICKS_PER_SHARD)
        with beam_patches.without_state_cache(), beam_patches.plain_errors():
            pipeline.run().wait_until_finish()
    storage.remove(job.work)


def _parts(job: Job) -> Iterator[list[Keyed]]:
    part, size = [], 0
    for lane in share_out(job.collated.blocks, job.collated.rosters, 1):
        for element, _ in job.feed(lane):
            part.append(element)
            if (size := size + len(element[1])) >= LARGEST_FILE:
                yield part
                part, size = [], 0
    if part:
        yield part


class _Read(StorageDoFn):
    def process(self, path: str) -> Iterator[Keyed]:
        yield from snapshots.read_entries(snapshots.read_index(path))
