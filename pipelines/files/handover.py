"""What the sensor stage gave, by way of files to a second round of lanes that run the groups.

One group is one lane's work. With fewer groups than cores, this lets its sensors use them all.
"""

from collections import defaultdict
from collections.abc import Iterator

import apache_beam as beam

from transforms import snapshots, storage
from transforms.elements import WINDOW_TICKS, Keyed, Parcel, type_of
from transforms.sinks.files import LARGEST_FILE
from transforms.snapshots import Entry


class Deposit(beam.DoFn):
    """Writes parcels and relays into `folder`, as the parts of a snapshot are written."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def start_bundle(self) -> None:
        self._part: list[Keyed] = []

    def process(self, element: Keyed) -> None:
        key, data = element
        window = Parcel.spans(data)[0][1] // WINDOW_TICKS if type_of(data) is Parcel else ""
        self._part.append((f"{window} {key}", data))
        if sum(len(data) for _, data in self._part) >= LARGEST_FILE:
            self.finish_bundle()

    def finish_bundle(self) -> None:
        if self._part:
            snapshots.write_part(self._folder, self._part)
        self._part = []


class Deposited:
    """What `Deposit` wrote, read only when it is wanted."""

    def __init__(self, folder: str) -> None:
        self._relays: list[tuple[str, Entry]] = []
        self._parcels: dict[str, list[tuple[int, Entry]]] = defaultdict(list)
        for name in storage.names(folder):
            for label, entry in snapshots.read_index(storage.join(folder, name)):
                window, _, key = label.partition(" ")
                if window:
                    self._parcels[key].append((int(window), entry))
                else:
                    self._relays.append((key, entry))

    def relays(self, lane: int, lanes: int) -> Iterator[Keyed]:
        return snapshots.read_entries(self._relays[lane::lanes])

    def pop_parcels(self, key: str, until: float) -> Iterator[Keyed]:
        """A group's parcels, up to and with this window."""
        parcels = self._parcels[key]
        self._parcels[key] = [(window, entry) for window, entry in parcels if window > until]
        return snapshots.read_entries((key, entry) for window, entry in parcels if window <= until)
