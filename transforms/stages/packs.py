"""A stream's sensor stage: many sensors under one key, whose blocks come together in one parcel.

On a cluster an element, or a message to the runner's state, costs more than the model's work on a reading.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from transforms import snapshots
from transforms.cells import Bag, Cells, LocalBag, LocalCell
from transforms.elements import Block, Keyed, KeyState, Parcel, Result, frame, unframe, unwrap
from transforms.journal import TICKS_A_ROUND, Resident
from transforms.options import StageOptions
from transforms.stages.outbox import LARGEST_ELEMENT
from transforms.stages.sensor import Addressed, SensorKey, decode_own

PACK_SENSORS = 128  # more makes fewer parcels, and larger writes to the state
_MOVED = b"m"


def parcels(elements: Iterable[tuple[str, Keyed]]) -> Iterator[Keyed]:
    """From pairs of a pack's key and an encoded block, key state or pointer."""
    gathered, sizes = defaultdict[str, list[Keyed]](list), defaultdict[str, int](int)
    for pack, element in elements:
        gathered[pack].append(element)
        sizes[pack] += len(element[1])
        if sizes[pack] >= LARGEST_ELEMENT:
            del sizes[pack]
            yield Parcel(pack, gathered.pop(pack)).encode()
    yield from (Parcel(pack, own).encode() for pack, own in gathered.items())


def hand_over(key: str, pack: str, cells: Cells) -> Iterator[Keyed]:
    """Send the state of a sensor that had a key of its own, as in format 1, to its pack."""
    yield from parcels((pack, element) for element in SensorKey(cells, StageOptions()).as_elements(key))
    cells.hot.write(frame(_MOVED, pack))
    cells.cold.clear()
    cells.waiting.clear()


def forward(block: Keyed, cells: Cells) -> Iterator[Keyed]:
    """A block that was on its way to such a sensor follows its state, or waits to go with it."""
    if (hot := cells.hot.read()) and hot[1:2] == _MOVED:
        yield from parcels([(unframe(hot)[1], block)])
    else:
        cells.waiting.add(block[1])


class Pack(Resident):
    """It is stored as a parcel for each sensor. It gives results and segments, then a count of readings."""

    def __init__(self, stored: Bag, options: StageOptions) -> None:
        self._launched, self._options = options, options.current()
        self._sensors: dict[str, SensorKey] = {}
        for parcel in stored.read():
            for key, data in unwrap(parcel):
                self._sensor(key).hold(decode_own(key, data))

    @property
    def sensors(self) -> int:
        return len(self._sensors)

    @property
    def is_empty(self) -> bool:
        return not self._sensors

    def run(self, data: bytes, cells: Bag, is_replay: bool = False) -> Iterator[Result | Addressed | int]:
        if (options := self._launched.current()) is not self._options:
            self._options, self.must_store = options, True
            for sensor in self._sensors.values():
                sensor.follow(options)
        readings, rounds = 0, 0.0
        for key, encoded in map(snapshots.follow, unwrap(data)):
            element, sensor = decode_own(key, encoded), self._sensor(key)
            if isinstance(element, Block):
                readings += element.readings
                rounds += max(len(element.values) / TICKS_A_ROUND, 1)
            if isinstance(element, KeyState) or element.marks or element.snapshot is not None:
                self.must_store = True
            yield from sensor.run(element)
            if sensor.is_forgotten:
                del self._sensors[key]
        self.rounds += rounds / max(len(self._sensors), 1)
        yield readings

    def store(self, cells: Bag) -> int:
        cells.clear()
        size = 0
        for key, sensor in self._sensors.items():
            sensor.store()
            cells.add(parcel := Parcel(key, sensor.as_elements(key)).encode()[1])
            size += len(parcel)
        return size

    def _sensor(self, key: str) -> SensorKey:
        if (sensor := self._sensors.get(key)) is None:
            cells = Cells(LocalCell(), LocalCell(), LocalBag())
            sensor = self._sensors[key] = SensorKey(cells, self._options)
        return sensor
