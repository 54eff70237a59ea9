"""One slice as Beam pipelines: a lane on each core of this machine, or one pipeline on the user's runner."""

import os
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from pipelines import lanes, runners
from pipelines.folder import WORK
from state.errors import WavecrestError
from transforms import snapshots, storage
from transforms.collate import Collated
from transforms.elements import Keyed
from transforms.options import StageOptions
from transforms.sinks.files import LARGEST_FILE
from transforms.sinks.wiring import WriteFiles
from transforms.snapshots import Snapshot
from transforms.stages.wiring import RelateGroups, TrackSensors

_TICKS_PER_SHARD = 1_000_000  # a shard of results is sorted in one worker's memory
# A lane's elements reach its pipeline by name, since Beam would copy them if they were part of it.
_FEEDS: dict[str, Iterator[Keyed]] = {}
_BUILDING = threading.Lock()


@dataclass(frozen=True, slots=True)
class Job:
    """One slice's work."""

    collated: Collated
    seeds: Snapshot | None
    options: StageOptions
    out: str
    batch: str
    advance: Callable[[float], None]  # takes the share of the slice that has just been done


def mine(elements: beam.PCollection, job: Job, shards: int = 0) -> None:
    """Both stages and the sink. `shards` is for runners that spread the work, and so lose its order."""
    _ = (
        elements
        | "Sensors" >> TrackSensors(job.options)
        | "Groups" >> RelateGroups(job.options, gather=bool(shards))
        | "Files" >> WriteFiles(job.out, job.batch, shards)
    )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_lanes(job: Job, count: int) -> None:
    """The local runner gives a stateful stage to one worker, so each core gets a pipeline of its own."""
    shares, stop = lanes.share_out(job.collated, count), threading.Event()
    total = sum(lanes.weight(element) for lane in shares for _, element in lane.elements)

    def feed(lane: lanes.Lane) -> Iterator[Keyed]:
        for element, weight in lanes.encoded(lane, job.seeds):
            if stop.is_set():
                raise WavecrestError("the run was stopped")
            yield element
            job.advance(weight / max(total, 1))

    with runners.without_state_cache(), runners.plain_errors(), ThreadPoolExecutor(count) as pool:
        try:
            done, _ = wait(
                [pool.submit(_run_lane, job, feed(lane)) for lane in shares], None, FIRST_EXCEPTION
            )
            for future in done:
                future.result()
        finally:
            stop.set()


def _run_lane(job: Job, feed: Iterator[Keyed]) -> None:
    name = uuid.uuid4().hex
    _FEEDS[name] = feed
    try:
        with _BUILDING:
            pipeline = beam.Pipeline(runners.LOCAL_RUNNER, PipelineOptions([]))
            elements = (
                pipeline
                | "Start" >> beam.Impulse()
                | "Feed" >> beam.FlatMap(_feed, name).with_output_types(Keyed)
            )
            mine(elements, job)
        pipeline.run().wait_until_finish()
    finally:
        del _FEEDS[name]


def _feed(_: bytes, name: str) -> Iterator[Keyed]:
    return _FEEDS[name]


def run_pipeline(job: Job, options: PipelineOptions) -> None:
    """Hand the slice to the user's runner, by way of files."""
    work = storage.join(job.out, WORK)
    paths = [snapshots.write_part(work, part) for part in _parts(job)]
    if paths:
        shards = 1 + sum(map(lanes.weight, job.collated.blocks)) // _TICKS_PER_SHARD
        pipeline = beam.Pipeline(options=options)
        elements = (
            pipeline | "Parts" >> beam.Create(paths) | "Read" >> beam.FlatMap(_read).with_output_types(Keyed)
        )
        mine(elements, job, shards)
        with runners.without_state_cache(), runners.plain_errors():
            pipeline.run().wait_until_finish()
    storage.remove(work)
    job.advance(1)


def _parts(job: Job) -> Iterator[list[Keyed]]:
    part, size = [], 0
    for lane in lanes.share_out(job.collated, 1):
        for element, _ in lanes.encoded(lane, job.seeds):
            part.append(element)
            if (size := size + len(element[1])) >= LARGEST_FILE:
                yield part
                part, size = [], 0
    if part:
        yield part


def _read(path: str) -> Iterator[Keyed]:
    return snapshots.read_entries(snapshots.read_index(path))
