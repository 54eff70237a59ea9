"""What the sensor stage has made, gathered so that a group gets all its sensors' segments at once."""

from collections import defaultdict
from collections.abc import Iterator

from transforms.elements import (
    CHUNK_TICKS,
    Keyed,
    Parcel,
    Result,
    ResultBatch,
    Roster,
    Segment,
    SegmentBatch,
    type_of,
)
from transforms.stages.sensor import Addressed

# More makes fewer elements. Dataflow refuses one above 80 MB.
LARGEST_ELEMENT = 16 * 2**20
_BYTES_PER_TICK = 29


class Outbox:
    def __init__(self) -> None:
        self._segments: dict[str, list[Segment]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)
        self._batch: ResultBatch | None = None

    def add(self, source: str, item: Result | Addressed) -> Iterator[Keyed]:
        """Take what the key `source` made, and give up whatever has grown large."""
        if isinstance(item, Result):
            # Any key will do, and a sensor's spreads the result batches over the workers.
            self._batch = self._batch or ResultBatch(source, [])
            self._batch.results.append(item)
            key, size = self._batch.key, len(item.data)
        else:
            key, segment = item
            if (earlier := self._segments.get(key)) and _chunk(earlier[0]) != _chunk(segment):
                yield from self.send(key)
            self._segments[key].append(segment)
            size = _BYTES_PER_TICK * len(segment.track.value) + len(segment.outlook)
        self._sizes[key] += size
        if self._sizes[key] >= LARGEST_ELEMENT:
            yield from self.send(key)

    def send(self, key: str) -> Iterator[Keyed]:
        if self._sizes.pop(key, None) is None:
            return
        if self._batch and self._batch.key == key:
            batch, self._batch = self._batch, None
            yield batch.encode()
        else:
            yield SegmentBatch(key, self._segments.pop(key)).encode()

    def pass_on(self, element: Keyed) -> Iterator[Keyed]:
        """Rosters follow the segments that may complete them."""
        if type_of(element[1]) in (Roster, Parcel):
            yield from self.send(element[0])
        yield element

    def send_all(self) -> Iterator[Keyed]:
        for key in list(self._sizes):
            yield from self.send(key)


def _chunk(segment: Segment) -> int:
    return segment.track.first_tick // CHUNK_TICKS
