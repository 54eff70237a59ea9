"""Kafka as a splittable DoFn, with time taken from the payload."""

import json
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Self

import apache_beam as beam
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.metrics import Metrics
from apache_beam.utils.timestamp import Duration

from state.errors import WavecrestError
from transforms.collate.batches import Batch, Status
from transforms.elements import Keyed
from transforms.metrics import count_readings, timed
from transforms.options import Sharding
from transforms.sources.options import SourceOptions
from transforms.sources.partitions import shared_reader
from transforms.sources.position import Position
from transforms.stream.stations import CENTRE

# Set to have the readers in this process end the job with a snapshot. Only a local job can be reached so.
stop_requested = threading.Event()

FORMAT_VERSION = 1
COMMIT_SECONDS = 5.0  # each request to commit keeps a bundle's objects alive until the next checkpoint
MESSAGE_BYTES = 100  # runners want the backlog in bytes, and brokers give it in messages
_DONE = ""
# Flink places a reader by the hash of its element, and would put three of 0 to 3 on one of two workers.
# The first few of these, however many, spread evenly over 128 key groups. They are stored in state.
_ELEMENTS = [6, 35, 15, 57, 11, 62, 4, 40, 17, 23, 19, 22, 50, 78, 12, 1]
_ELEMENTS += [10, 3, 47, 94, 5, 124, 54, 8, 16, 21, 0, 28, 39, 14, 59, 2, *range(128, 2048)]


@dataclass(slots=True)
class Checkpoint:
    """One reader's restriction. Reader i of n has the partitions i, i + n and so on, as they appear."""

    readers: int
    first_count: int = 0  # of the partitions, when the reader began; later ones are read from their start
    positions: dict[int, Position] = field(default_factory=dict)
    finished: list[int] = field(default_factory=list)
    due: float = 0.0
    committed_at: float = 0.0
    version: int = FORMAT_VERSION

    def encode(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def decode(cls, text: str) -> Self:
        fields = json.loads(text)
        if fields["version"] > FORMAT_VERSION:
            raise WavecrestError("this checkpoint is from a later release: upgrade Wavecrest")
        positions = {int(partition): Position(**place) for partition, place in fields["positions"].items()}
        return cls(**fields | {"positions": positions})


class _Tracker(RestrictionTracker):
    """What is claimed is the whole next checkpoint. The only split is to stop there."""

    def __init__(self, checkpoint: str) -> None:
        self._checkpoint = checkpoint

    def current_restriction(self) -> str:
        return self._checkpoint

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=1, remaining=_backlog(self._checkpoint))

    def try_claim(self, checkpoint: str) -> bool:
        if self._checkpoint == _DONE:
            return False
        self._checkpoint = checkpoint
        return True

    def try_split(self, fraction_of_remainder: float) -> tuple[str, str] | None:
        if fraction_of_remainder > 0 or self._checkpoint == _DONE:
            return None
        rest, self._checkpoint = self._checkpoint, _DONE
        return _DONE, rest

    def check_done(self) -> None:
        if self._checkpoint != _DONE:
            raise ValueError("a reader returned without handing on its checkpoint")

    def is_bounded(self) -> bool:
        return False


class _ReadPartitions(beam.DoFn, beam.RestrictionProvider):
    def __init__(self, options: SourceOptions, readers: int, sharding: Sharding) -> None:
        self._options, self._readers, self._sharding = options, readers, sharding

    def initial_restriction(self, element: int) -> str:
        places, first = self._options.places, _ELEMENTS.index(element)
        positions = {n: Position(**places[n]._asdict()) for n in range(first, len(places), self._readers)}
        return Checkpoint(self._readers, len(places), positions).encode()

    def create_tracker(self, restriction: str) -> _Tracker:
        return _Tracker(restriction)

    def restriction_coder(self) -> beam.coders.Coder:
        return beam.coders.StrUtf8Coder()

    def restriction_size(self, element: int, restriction: str) -> int:
        return _backlog(restriction)

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        element: int,
        finalizer: Any = beam.DoFn.BundleFinalizerParam,
        tracker: Any = beam.DoFn.RestrictionParam(),  # noqa: B008
    ) -> Iterator[Keyed]:
        restriction = tracker.current_restriction()
        if restriction == _DONE:
            return
        checkpoint, options = Checkpoint.decode(restriction), self._options
        # The local runner resumes a reader at once, whatever delay it asked for.
        stop_requested.wait(min(checkpoint.due - time.time(), options.poll_every))
        with timed("source"):
            batches, is_last = self._read(_ELEMENTS.index(element), checkpoint)
            scattered = [batch.scattered(self._sharding) for batch in batches]
        if is_last or time.time() - checkpoint.committed_at >= COMMIT_SECONDS:
            checkpoint.committed_at = time.time()
            offsets = {partition: position.offset for partition, position in checkpoint.positions.items()}
        else:
            offsets = {}
        if not tracker.try_claim(_DONE if is_last else checkpoint.encode()):
            return
        if offsets:
            # The process may end right after the last commit, so that waits, unless the broker is down.
            wait = is_last and any(position.caught_up_at for position in checkpoint.positions.values())
            finalizer.register(partial(shared_reader(options).commit, offsets, wait))
        for batch, parts in scattered:
            count_readings("source", batch.size)
            yield from parts
            yield CENTRE, batch.encode()
        if not is_last:
            tracker.defer_remainder(Duration(max(checkpoint.due - time.time(), 0)))

    def _read(self, first: int, checkpoint: Checkpoint) -> tuple[list[Batch], bool]:
        """A batch from each of the reader's partitions, and whether those are its last."""
        options, reader, stopping = self._options, shared_reader(self._options), stop_requested.is_set()
        checkpoint.due = time.time() + options.poll_every
        count = max(reader.count_partitions(), checkpoint.first_count)
        checkpoint.first_count = checkpoint.first_count or count
        if options.stop_at_end:  # a reader that has ended could not take a new partition on
            count = min(count, max(checkpoint.readers, checkpoint.first_count))
        # Every topic has a first partition, whose heartbeats tell of a broker that has never answered.
        batches, known = [], max(count, 1)
        for partition in sorted({*range(first, known, checkpoint.readers), *checkpoint.positions}):
            if partition in checkpoint.finished:
                continue
            position = checkpoint.positions.setdefault(partition, Position())
            batch = reader.read(partition, position, known, is_new=partition >= checkpoint.first_count > 0)
            if batch.origin.status == Status.ENDED:
                checkpoint.finished.append(partition)
            elif stopping:
                batch = replace(batch, origin=replace(batch.origin, status=Status.STOPPED))
            elif batch.origin.status == Status.BEHIND:
                checkpoint.due = 0.0
            Metrics.gauge("wavecrest", f"backlog_{partition}").set(position.backlog)
            batches.append(batch)
        has_ended = (
            options.stop_at_end and count > 0 and len(checkpoint.finished) == len(checkpoint.positions)
        )
        return batches, stopping or has_ended


def _backlog(restriction: str) -> int:
    positions = Checkpoint.decode(restriction).positions.values() if restriction != _DONE else ()
    return 1 + MESSAGE_BYTES * sum(position.backlog for position in positions)


class _Count(beam.DoFn):
    def __init__(self, readers: int) -> None:
        self._readers = readers

    def process(self, _: bytes) -> Iterator[int]:
        yield from _ELEMENTS[: self._readers]


class ReadTopic(beam.PTransform):
    """Batches of a topic's readings, for `PaceTopic`, each cut into parts for the shards.

    The runner's checkpoint holds the offsets. Every partition sends a batch at least once a poll, even an
    empty one, and all that is downstream keeps time by those.
    """

    def __init__(self, options: SourceOptions, readers: int, sharding: Sharding) -> None:
        super().__init__()
        self._read, self._readers = _ReadPartitions(options, readers, sharding), readers

    def expand(self, begin: Any) -> beam.PCollection:
        return (
            begin
            | "Start" >> beam.Impulse()
            | "Readers" >> beam.ParDo(_Count(self._readers)).with_output_types(int)
            | "Read" >> beam.ParDo(self._read).with_output_types(Keyed)
        )
