"""All that follows a stream's pacer, for live jobs and `MineReadings` alike.

It is one chain, since the local runner runs a live job only as far as it fuses with the source. So each step
takes the elements with its own tags, and passes the others on.

Labels, state names and coders are what runners find saved state by: they must never change. Flink goes by the
label of the step *before*, so `Join` has the cells in which format 1 kept each sensor's model.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec
from apache_beam.transforms.window import GlobalWindows

from transforms import snapshots
from transforms.cells import Cells
from transforms.collate.parts import PART
from transforms.elements import PARCEL, RESULT, Keyed, unframe
from transforms.journal import Journal, Memory
from transforms.metrics import count, count_readings, timed
from transforms.options import Sharding, StageOptions
from transforms.stages.group import GroupCells, GroupKey
from transforms.stages.outbox import Outbox
from transforms.stages.packs import Pack, forward, hand_over
from transforms.stages.wiring import count_tracks, gathered, results_in
from transforms.storage.wiring import StorageDoFn
from transforms.stream.closing import ShardStation
from transforms.stream.joining import JoinStation
from transforms.stream.routing import CoordinatorStation, Reporting
from transforms.stream.stations import HANDOVER, STRETCHES, Count, Output, Station

# The sensors whose models each stage keeps in a worker's memory. Any more are read and written at each tick.
REMEMBERED = 25_000


def cell(name: str) -> Any:
    return beam.DoFn.StateParam(ReadModifyWriteStateSpec(name, BytesCoder()))


def bag(name: str) -> Any:
    return beam.DoFn.StateParam(BagStateSpec(name, BytesCoder()))


_STAMP, _JOURNAL, _STORED = cell("stamp"), bag("journal"), bag("stored")
_HOT, _COLD, _LEDGER, _WAITING = cell("hot"), cell("cold"), cell("ledger"), bag("waiting")


def steps(
    sharding: Sharding, stages: StageOptions, reporting: Reporting | None = None, prefix: str = ""
) -> dict[str, beam.DoFn]:
    """By their labels, in their order."""
    return {
        f"{prefix}Close": _Collate("shards", ShardStation, sharding=sharding),
        f"{prefix}Collate": _Collate(
            "coordinator", CoordinatorStation, sharding=sharding, reporting=reporting
        ),
        "Sensors/Join": _Join("join", JoinStation, sharding=sharding),
        "Sensors/Track": _Track(stages),
        "Groups/Relate": _Relate(stages),
    }


def mine_stream(
    paced: beam.PCollection, work: dict[str, beam.DoFn], gather: bool = False
) -> beam.PCollection:
    """From what a pacer gives, through those steps, to every `Result`. `gather` is as in `RelateGroups`."""
    *earlier, (label, last) = work.items()
    for own_label, step in earlier:
        paced |= own_label >> keyed(step)
    relate = beam.ParDo(last).with_input_types(Keyed).with_output_types(RESULT)
    return (gathered(paced, "Groups/") if gather else paced) | label >> relate


def keyed(work: beam.DoFn) -> beam.PTransform:
    return beam.ParDo(work).with_input_types(Keyed).with_output_types(Keyed)


def counted(step: str, work: Callable[[], Iterable[Output]]) -> list[Keyed]:
    """The elements among the outputs of some work. The others go to their counters."""
    with timed(step):
        outputs = list(work())
    for output in outputs:
        if isinstance(output, Count):
            count(*output)
    return [output for output in outputs if not isinstance(output, Count)]


def passed(step: str, element: Keyed) -> list[Keyed]:
    """An element for a later step."""
    if element[1][1:2] in (PART, STRETCHES):
        count_readings(step, unframe(element[1])[1][2])
    return [element]


class _Collate(StorageDoFn):
    def __init__(self, step: str, station: type[Station], **options: Any) -> None:
        super().__init__()
        self._step, self._station, self._options = step, station, options

    def setup(self) -> None:
        super().setup()
        self._memory = Memory(partial(self._station, **self._options))

    def process(
        self, element: Keyed, stamp: Any = _STAMP, journal: Any = _JOURNAL, stored: Any = _STORED
    ) -> list[Keyed]:
        return self._take(element, stored, Journal(stamp, journal))

    def _take(self, element: Keyed, stored: Any, journal: Journal) -> list[Keyed]:
        if element[1][1:2] not in self._station.TAGS:
            return passed(self._step, element)
        return counted(self._step, lambda: self._memory.take(*element, stored, journal))


class _Join(_Collate):
    def process(
        self,
        element: Keyed,
        stamp: Any = _STAMP,
        journal: Any = _JOURNAL,
        stored: Any = _STORED,
        hot: Any = _HOT,
        cold: Any = _COLD,
        waiting: Any = _WAITING,
    ) -> list[Keyed]:
        key, data = element
        if data[1:2] == HANDOVER:
            return list(hand_over(key, unframe(data)[1], Cells(hot, cold, waiting)))
        if data[1:2] == b"B":
            return list(forward(element, Cells(hot, cold, waiting)))
        return self._take(element, stored, Journal(stamp, journal))


class _Track(StorageDoFn):
    def __init__(self, options: StageOptions) -> None:
        super().__init__()
        self._options = options

    def setup(self) -> None:
        super().setup()
        self._memory = Memory(lambda _, stored: Pack(stored, self._options), REMEMBERED)

    def start_bundle(self) -> None:
        self._outbox = Outbox()

    def process(
        self, element: Keyed, stamp: Any = _STAMP, journal: Any = _JOURNAL, stored: Any = _STORED
    ) -> list[Keyed]:
        key, data = element
        with timed("sensors"):
            if data[1:2] != PARCEL:
                return list(self._outbox.pass_on(snapshots.follow(element)))
            *items, readings = self._memory.take(key, data, stored, Journal(stamp, journal))
            count_readings("sensors", readings)
            return [sent for item in items for sent in self._outbox.add(key, item)]

    def finish_bundle(self) -> Iterator[Any]:
        yield from map(GlobalWindows.windowed_value, self._outbox.send_all())


class _Relate(StorageDoFn):
    def __init__(self, options: StageOptions) -> None:
        super().__init__()
        self._options = options

    def setup(self) -> None:
        super().setup()
        self._memory = Memory(partial(GroupKey, options=self._options), REMEMBERED)

    def process(
        self,
        element: Keyed,
        stamp: Any = _STAMP,
        journal: Any = _JOURNAL,
        ledger: Any = _LEDGER,
        hot: Any = _HOT,
        cold: Any = _COLD,
        waiting: Any = _WAITING,
    ) -> list[RESULT]:
        if (results := results_in(element)) is not None:
            return results
        with timed("groups"):
            count_tracks(element)
            return self._memory.take(
                *element, GroupCells(ledger, hot, cold, waiting), Journal(stamp, journal)
            )
