"""What the sensor stage has made, gathered so that a group gets one parcel rather than a piece a sensor."""

from collections import defaultdict
from collections.abc import Iterator

from transforms.elements import WINDOW_TICKS, Keyed, Parcel, Piece, Relay, Result
from transforms.stages.sensor import Addressed

# More makes fewer elements. Dataflow refuses one above 80 MB.
LARGEST_ELEMENT = 16 * 2**20
_BYTES_PER_TICK = 29


class Outbox:
    def __init__(self) -> None:
        self._pieces: dict[str, list[Piece]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)
        self._relay: Relay | None = None

    def add(self, source: str, item: Result | Addressed) -> Iterator[Keyed]:
        """Take what the key `source` made, and give up whatever has grown large."""
        if isinstance(item, Result):
            # Any key will do, and a sensor's spreads the relays over the workers.
            self._relay = self._relay or Relay(source, [])
            self._relay.results.append(item)
            key, size = self._relay.key, len(item.data)
        else:
            key, piece = item
            if (earlier := self._pieces.get(key)) and _window(earlier[0]) != _window(piece):
                yield from self.send(key)
            self._pieces[key].append(piece)
            size = _BYTES_PER_TICK * len(piece.track.value)
        self._sizes[key] += size
        if self._sizes[key] >= LARGEST_ELEMENT:
            yield from self.send(key)

    def send(self, key: str) -> Iterator[Keyed]:
        if self._sizes.pop(key, None) is None:
            return
        if self._relay and self._relay.key == key:
            relay, self._relay = self._relay, None
            yield relay.encode()
        else:
            yield Parcel(key, self._pieces.pop(key)).encode()

    def send_all(self) -> Iterator[Keyed]:
        for key in list(self._sizes):
            yield from self.send(key)


def _window(piece: Piece) -> int:
    return piece.track.first_tick // WINDOW_TICKS
