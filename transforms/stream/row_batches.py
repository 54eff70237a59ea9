"""Rows into batches of readings, because an element for each reading costs a stateful stage too much."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP, Timestamp

from transforms.collate.parts import reject_future, scatter
from transforms.elements import Keyed, frame
from transforms.formats.readings import Readings
from transforms.metrics import count_readings
from transforms.options import Sharding
from transforms.sinks.files import rejected_result
from transforms.stream.row_reader import RowFields, RowReader
from transforms.stream.stations import result_batches

# Larger batches cost less for each reading, and make larger elements.
BATCH_READINGS = 50_000
BATCH = b"T"
KEY = "rows"  # of the pacer


class BatchRows(beam.DoFn):
    """Gives parts for the shards, batches for the pacer, and result batches of the rows that were rejected.

    A batch is the latest Beam timestamp of its rows, the latest time of its readings, and its waybill.
    """

    def __init__(self, fields: RowFields, sharding: Sharding, max_ahead: float | None) -> None:
        self._fields, self._sharding, self._max_ahead = fields, sharding, max_ahead

    def start_bundle(self) -> None:
        self._reader, self._earliest, self._latest = RowReader(self._fields), MAX_TIMESTAMP, MIN_TIMESTAMP

    def process(self, row: Any, stamp: Timestamp = beam.DoFn.TimestampParam) -> Iterator[Keyed]:
        self._reader.add(row if isinstance(row, Mapping) else row._asdict())
        self._earliest, self._latest = min(self._earliest, stamp), max(self._latest, stamp)
        if self._reader.size() >= BATCH_READINGS:
            yield from self._elements(self._reader.readings())
            self.start_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        for element in self._elements(self._reader.readings()):
            yield GlobalWindows.windowed_value(element, self._earliest)

    def _elements(self, readings: Readings) -> Iterator[Keyed]:
        if self._max_ahead is not None:  # a stream that is made up may have its own present
            readings = reject_future(readings, max(time.time(), float(self._latest)), self._max_ahead)
        yield from result_batches(map(rejected_result, readings.rejected))
        waybill, parts = scatter(readings, self._sharding)
        if waybill:
            count_readings("source", waybill.readings)
            yield from parts
            yield KEY, frame(BATCH, [self._latest.micros, waybill.newest, waybill])
