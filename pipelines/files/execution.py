"""One leg as Beam pipelines on this machine: each core runs one lane after another."""

import math
import mmap
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions

from pipelines import folder, runners
from pipelines.files import workers
from pipelines.files.backlog import Backlog
from pipelines.files.handover import Deposit, Deposited
from pipelines.files.lanes import Lane, share_out, weight
from pipelines.files.legs import Mining
from transforms import beam_patches, storage
from transforms.elements import CHUNK_TICKS, RESULT, Block, Keyed, KeyState, Mark, Parcel, Roster, decode
from transforms.sinks.wiring import WriteFiles
from transforms.stages.wiring import RelateGroups, TrackSensors, mine

LEAST_LANE = 300_000  # ticks of work that repay starting one
LARGEST_LANE = 24_000_000  # of a leg of several slices. More starts fewer pipelines, and loses more to a kill
HANDOVER_COST = 1.15  # what a handover through files makes of the time that the lanes take
# What is large reaches a pipeline by name, since Beam would copy it if it were part of the pipeline.
_LENT: dict[str, Any] = {}
_BUILDING = threading.Lock()

Feed = Iterator[tuple[Keyed, int]]  # with each element's weight
Graph = Callable[[beam.PCollection], object]


@dataclass(frozen=True, slots=True)
class _Run:
    """One pipeline."""

    graph: Graph
    feed: Feed
    then: Callable[[], None] = lambda: None


@dataclass(frozen=True, slots=True)
class _Leg:
    backlog: Backlog
    mining: Mining
    skipped: str  # the name by which `Backlog.skipped` is lent

    @property
    def handover(self) -> str:
        return storage.join(self.mining.out, folder.WORK, "handover")

    def whole(self, lane: Lane, batch: str) -> _Run:
        def graph(elements: beam.PCollection) -> None:
            self._write(mine(elements, self.mining.options), batch)

        return _Run(graph, self._feed(lane), partial(folder.note_finished, self.mining.out, batch))

    def sensors(self, lane: Lane) -> _Run:
        def graph(elements: beam.PCollection) -> None:
            tracks = elements | "Sensors" >> TrackSensors(self.mining.options)
            _ = tracks | "Deposit" >> beam.ParDo(Deposit(self.handover))

        return _Run(graph, self._feed(lane))

    def groups(self, lane: Lane, deposited: Deposited, number: int, count: int) -> _Run:
        def graph(elements: beam.PCollection) -> None:
            results = elements | "Groups" >> RelateGroups(self.mining.options)
            self._write(results, folder.batch_name(self.mining.number))

        def feed() -> Feed:
            yield from self._feed(lane, deposited)
            yield from ((batch, 0) for batch in deposited.result_batches(number, count))

        return _Run(graph, feed())

    def _write(self, results: beam.PCollection, batch: str) -> None:
        if self.backlog.skipped:
            results |= "Renumber" >> beam.Map(_renumber, self.skipped).with_output_types(RESULT)
        _ = results | "Files" >> WriteFiles(self.mining.out, batch)

    def _feed(self, lane: Lane, deposited: Deposited | None = None) -> Feed:
        """A lane's elements in parcels. A key's first begins with its key state."""
        seen, key_states = set(), self.mining.key_states
        for elements in lane:
            last, parcel = elements[-1], Parcel(elements[0].key, [])
            if key_states and last.key not in seen:
                seen.add(last.key)
                parcel.elements += key_states.key_states([last.key])
            if deposited and isinstance(last, Roster):
                chunk = math.inf if last.marks & Mark.DISCARD_STATE else last.start // CHUNK_TICKS
                yield from ((batch, 0) for batch in deposited.pop_batches(last.key, chunk))
            parcel.elements += map(self._encoded, elements)
            yield parcel.encode(), sum(map(weight, elements))

    def _encoded(self, element: Block | Roster) -> Keyed:
        if isinstance(element, Block):
            return element.encode(self.backlog.values_of(element))
        return element.encode()


def _renumber(result: RESULT, name: str) -> RESULT:
    """Give a key state the number with which the collator will go on: see `Backlog`."""
    (kind, key, order, data), skipped = result, _LENT[name]
    if kind != "snapshots" or key not in skipped:
        return result
    key_state = decode(key, data)
    assert isinstance(key_state, KeyState)
    key_state.sequence += skipped[key]
    return kind, key, order, key_state.encode()[1]


def run_lanes(backlog: Backlog, mining: Mining, threads: int | None, fork: bool) -> None:
    """The local runner gives a stateful stage to one worker, so each core gets pipelines of its own.

    Lanes that an earlier start of this run has finished are not run again.
    """
    with _lent(backlog.skipped) as skipped:
        _run_lanes(_Leg(backlog, mining, skipped), threads, fork)


def _run_lanes(leg: _Leg, threads: int | None, fork: bool) -> None:
    backlog, mining, blocks, rosters = leg.backlog, leg.mining, leg.backlog.blocks, leg.backlog.rosters
    total = sum(map(weight, blocks)) + sum(map(weight, rosters))
    cores = threads or min(workers.cores(), 1 + total // LEAST_LANE)
    earlier, finished = folder.finished_lanes(mining.out, mining.number)
    count = earlier or cores * (1 + total // (cores * LARGEST_LANE) * backlog.has_spilled)
    whole = share_out(blocks, rosters, count)
    if rosters and not finished and _longest(whole, cores) > HANDOVER_COST * total / cores:
        sensors, groups = share_out(blocks, [], cores), share_out([], rosters, cores)
        if _longest(whole, cores) > HANDOVER_COST * (_longest(sensors, cores) + _longest(groups, cores)):
            _hand_over(leg, sensors, groups, _Cores(mining.tell, [*sensors, *groups], cores, fork))
            return
    left = {number: lane for number, lane in enumerate(whole) if number not in finished}
    _Cores(mining.tell, list(left.values()), cores, fork).run(
        leg.whole(lane, folder.batch_name(mining.number, (number, count))) for number, lane in left.items()
    )


def _hand_over(leg: _Leg, sensors: list[Lane], groups: list[Lane], cores: "_Cores") -> None:
    cores.run(map(leg.sensors, sensors))
    deposited = Deposited(leg.handover)
    cores.run(leg.groups(lane, deposited, number, len(groups)) for number, lane in enumerate(groups))


def _longest(lanes: list[Lane], cores: int) -> int:
    return max(sum(lane.weight for lane in lanes[core::cores]) for core in range(cores))


class _Cores:
    """Runs pipelines side by side, and tells how much of their work is done."""

    def __init__(self, tell: Callable[[float], None], lanes: list[Lane], count: int, fork: bool) -> None:
        self._tell, self._total = tell, max(sum(lane.weight for lane in lanes), 1)
        self._done = np.frombuffer(mmap.mmap(-1, 8 * count), np.int64)  # which forked processes share
        self._run_all = workers.run_in_processes if fork and workers.CAN_FORK else workers.run_in_threads

    def run(self, runs: Iterable[_Run]) -> None:
        runs, count = list(runs), len(self._done)
        if tasks := [partial(self._in_turn, runs[core::count], core) for core in range(count)][: len(runs)]:
            with beam_patches.without_state_cache(), beam_patches.not_interactive():
                self._run_all(tasks, lambda: self._tell(int(self._done.sum()) / self._total))

    def _in_turn(self, runs: Sequence[_Run], core: int, check: Callable[[], None]) -> None:
        for run in runs:
            self._run(run.graph, run.feed, core, check)
            run.then()

    def _run(self, graph: Graph, feed: Feed, core: int, check: Callable[[], None]) -> None:
        def elements() -> Iterator[Keyed]:
            for element, work in feed:
                check()
                yield element
                self._done[core] += work

        with _lent(elements()) as name:
            with _BUILDING:
                pipeline = beam.Pipeline(runners.LOCAL_RUNNER, PipelineOptions([]))
                graph(
                    pipeline | beam.Impulse() | "Feed" >> beam.FlatMap(_feed, name).with_output_types(Keyed)
                )
            with beam_patches.plain_errors():
                pipeline.run().wait_until_finish()


@contextmanager
def _lent(value: object) -> Iterator[str]:
    _LENT[name := uuid.uuid4().hex] = value
    try:
        yield name
    finally:
        del _LENT[name]


def _feed(_: bytes, name: str) -> Iterator[Keyed]:
    return _LENT[name]
