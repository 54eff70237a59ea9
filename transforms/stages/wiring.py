"""The two stages for files, as PTransforms over the pairs that `transforms.elements` encodes.

Elements may come in any order and more than once. Labels, state names and coders are what runners find saved
state by: they must never change.
"""

from collections.abc import Iterable, Iterator
from typing import Any, cast

import apache_beam as beam
import numpy as np
from apache_beam.coders import BytesCoder
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec
from apache_beam.transforms.window import FixedWindows, GlobalWindows, TimestampedValue
from apache_beam.utils.timestamp import Duration, Timestamp

from transforms import snapshots
from transforms.cells import Cells
from transforms.elements import (
    CHUNK_TICKS,
    RESULT,
    TRACK_COLUMNS,
    Block,
    Keyed,
    KeyState,
    Parcel,
    ResultBatch,
    Roster,
    SegmentBatch,
    contents,
    decode,
    is_group_key,
    type_of,
    unframe,
)
from transforms.metrics import count_readings
from transforms.options import StageOptions
from transforms.stages.group import GroupCells, GroupKey
from transforms.stages.outbox import Outbox
from transforms.stages.sensor import SensorKey, decode_own
from transforms.storage.wiring import StorageDoFn

_MICROS_PER_TICK = 1000  # runners keep time to the millisecond
_FURTHEST_TICK = 2**52  # that Beam's timestamps can hold
_HOT = beam.DoFn.StateParam(ReadModifyWriteStateSpec("hot", BytesCoder()))
_COLD = beam.DoFn.StateParam(ReadModifyWriteStateSpec("cold", BytesCoder()))
_LEDGER = beam.DoFn.StateParam(ReadModifyWriteStateSpec("ledger", BytesCoder()))
_WAITING = beam.DoFn.StateParam(BagStateSpec("waiting", BytesCoder()))


def mine(elements: beam.PCollection, options: StageOptions, gather: bool = False) -> beam.PCollection:
    """Both stages, for bounded input: blocks, rosters and key states in, and every `Result` out.

    A composite would lengthen the labels, so this is a function. `gather` is as in `RelateGroups`.
    """
    return elements | "Sensors" >> TrackSensors(options) | "Groups" >> RelateGroups(options, gather)


class TrackSensors(beam.PTransform):
    """The sensor stage: blocks and sensors' key states in; batches of segments and of results out.

    Several of one key may come as a `Parcel`. Other elements pass through.

    A key state may come as a pointer into a snapshot, and is then read here, by the worker that has its key:
    so no commit of a runner has to hold all the models.
    """

    def __init__(self, options: StageOptions) -> None:
        super().__init__()
        self._options = options

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        track = beam.ParDo(_TrackSensor(self._options)).with_input_types(Keyed).with_output_types(Keyed)
        return elements | "Track" >> track


class RelateGroups(beam.PTransform):
    """The cross-stream stage: what `TrackSensors` gives in; every `Result` out, as a plain tuple.

    Each roster covers a range of its group's ticks, and runs as soon as its tracks are there. A batch runner
    delivers those in any order, so with `gather` they are first brought together in Beam's own fixed windows.
    That needs bounded input: without an end, the local runner never fires a window, and a cluster would hold
    each alert back until its window ended.
    """

    def __init__(self, options: StageOptions, gather: bool = False) -> None:
        super().__init__()
        self._options, self._gather = options, gather

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        relate = beam.ParDo(_RelateGroup(self._options)).with_input_types(Keyed).with_output_types(RESULT)
        return (gathered(elements) if self._gather else elements) | "Relate" >> relate


def gathered(elements: beam.PCollection, prefix: str = "") -> beam.PCollection:
    chunks = FixedWindows(Duration(micros=CHUNK_TICKS * _MICROS_PER_TICK))
    return (
        elements
        | f"{prefix}Stamp" >> beam.Map(_stamp).with_output_types(Keyed)
        | f"{prefix}Window" >> beam.WindowInto(chunks)
        | f"{prefix}Gather" >> beam.GroupByKey()
        | f"{prefix}Order" >> beam.FlatMapTuple(_order).with_output_types(Keyed)
        # A model outlives its windows, and Beam keeps state for one window only.
        | f"{prefix}Unwindow" >> beam.WindowInto(GlobalWindows())
    )


def _stamp(element: Keyed) -> TimestampedValue:
    """Event time counts in the group's own ticks, so one size of chunk suits every step."""
    kind, tick = type_of(element[1]), 0
    if kind is SegmentBatch:
        tick = SegmentBatch.spans(element[1])[0][1]
    elif kind is Roster:
        tick = cast(Roster, decode(*element)).start
    tick = max(-_FURTHEST_TICK, min(tick, _FURTHEST_TICK))
    return TimestampedValue(element, Timestamp(micros=tick * _MICROS_PER_TICK))


def _order(key: str, elements: Iterable[bytes]) -> Iterator[Keyed]:
    """Rosters last, so that each finds its tracks."""
    return ((key, data) for data in sorted(elements, key=lambda data: type_of(data) is Roster))


class _TrackSensor(StorageDoFn):
    def __init__(self, options: StageOptions) -> None:
        super().__init__()
        self._options = options

    def start_bundle(self) -> None:
        self._outbox, self._readings = Outbox(), 0

    def process(
        self, element: Keyed, hot: Any = _HOT, cold: Any = _COLD, waiting: Any = _WAITING
    ) -> Iterator[Keyed]:
        key, data = element = snapshots.follow(element)
        kind = type_of(data)
        if kind is Block or (kind in (KeyState, Parcel) and not is_group_key(key)):
            elements = [decode_own(*own) for own in contents(key, data)]
            self._readings += sum(own.readings for own in elements if isinstance(own, Block))
            for item in SensorKey(Cells(hot, cold, waiting), self._options).take(*elements):
                yield from self._outbox.add(key, item)
        else:
            yield from self._outbox.pass_on(element)

    def finish_bundle(self) -> Iterator[Any]:
        count_readings("sensors", self._readings)
        yield from map(GlobalWindows.windowed_value, self._outbox.send_all())


def _present(values: np.ndarray) -> int:
    return len(values) - int(np.count_nonzero(np.isnan(values)))


def count_tracks(element: Keyed) -> None:
    """The values come first in a segment batch, so they are counted without taking it apart."""
    if type_of(element[1]) is SegmentBatch:
        _, header, body = unframe(element[1])
        ticks = sum(stop - start for _, _, _, start, stop, *_ in header)
        count_readings("groups", _present(np.frombuffer(body, TRACK_COLUMNS["value"], ticks)))


class _RelateGroup(beam.DoFn):
    def __init__(self, options: StageOptions) -> None:
        self._options = options

    def process(
        self,
        element: Keyed,
        ledger: Any = _LEDGER,
        hot: Any = _HOT,
        cold: Any = _COLD,
        waiting: Any = _WAITING,
    ) -> Iterator[RESULT]:
        if (results := results_in(element)) is not None:
            yield from results
        else:
            count_tracks(element)
            cells = GroupCells(ledger, hot, cold, waiting)
            yield from GroupKey(element[0], cells, self._options).take(element[1])


def results_in(element: Keyed) -> list[RESULT] | None:
    """Those of a result batch, which the cross-stream stage only hands on."""
    return list(cast(ResultBatch, decode(*element)).results) if type_of(element[1]) is ResultBatch else None
