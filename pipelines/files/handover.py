"""What the sensor stage gave, by way of files to a second round of lanes that run the groups.

One group is one lane's work. With fewer groups than cores, this lets its sensors use them all.
"""

from collections import defaultdict
from collections.abc import Iterator

import apache_beam as beam

from transforms import snapshots, storage
from transforms.elements import CHUNK_TICKS, Keyed, SegmentBatch, type_of
from transforms.sinks.files import LARGEST_FILE
from transforms.snapshots import Entry


class Deposit(beam.DoFn):
    """Writes segment batches and result batches into `folder`, as the parts of a snapshot are written."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def start_bundle(self) -> None:
        self._part: list[Keyed] = []

    def process(self, element: Keyed) -> None:
        key, data = element
        chunk = SegmentBatch.spans(data)[0][1] // CHUNK_TICKS if type_of(data) is SegmentBatch else ""
        self._part.append((f"{chunk} {key}", data))
        if sum(len(data) for _, data in self._part) >= LARGEST_FILE:
            self.finish_bundle()

    def finish_bundle(self) -> None:
        if self._part:
            snapshots.write_part(self._folder, self._part)
        self._part = []


class Deposited:
    """What `Deposit` wrote, read only when it is wanted."""

    def __init__(self, folder: str) -> None:
        self._result_batches: list[tuple[str, Entry]] = []
        self._batches: dict[str, list[tuple[int, Entry]]] = defaultdict(list)
        for name in storage.names(folder):
            for label, entry in snapshots.read_index(storage.join(folder, name)):
                chunk, _, key = label.partition(" ")
                if chunk:
                    self._batches[key].append((int(chunk), entry))
                else:
                    self._result_batches.append((key, entry))

    def result_batches(self, lane: int, lanes: int) -> Iterator[Keyed]:
        return snapshots.read_entries(self._result_batches[lane::lanes])

    def pop_batches(self, key: str, until: float) -> Iterator[Keyed]:
        """A group's segment batches, up to and with this chunk."""
        batches = self._batches[key]
        self._batches[key] = [(chunk, entry) for chunk, entry in batches if chunk > until]
        return snapshots.read_entries((key, entry) for chunk, entry in batches if chunk <= until)
