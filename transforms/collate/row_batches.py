"""Rows into batches of readings, because an element for each reading costs a stateful stage too much."""

from collections.abc import Iterator, Mapping
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP, Timestamp

from transforms.collate.row_reader import RowFields, RowReader, encode_readings
from transforms.elements import Keyed, ResultBatch, frame
from transforms.formats.readings import Readings
from transforms.sinks.files import rejected_result

# Larger batches cost less for each reading, and make larger elements.
BATCH_READINGS = 50_000
BATCH = b"T"
# Groups are found among all sensors, so all batches meet under one key.
KEY = "rows"


class BatchRows(beam.DoFn):
    """Gives batches, and result batches of the rows that were rejected.

    A batch's header is the latest Beam timestamp of its rows and the latest time of its readings.
    """

    def __init__(self, fields: RowFields) -> None:
        self._fields = fields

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
        if readings.rejected:
            yield ResultBatch(KEY, [rejected_result(record) for record in readings.rejected]).encode()
        if readings.values.size:
            yield (
                KEY,
                frame(BATCH, [self._latest.micros, int(readings.times.max())], encode_readings(readings)),
            )
