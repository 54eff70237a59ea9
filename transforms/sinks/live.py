"""A live job's output folder as a PTransform.

Labels, state names and coders are what runners find saved state by: they must never change. There are no
timers: the local runner fires them at once, so the source's heartbeats keep the time.
"""

import json
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec
from apache_beam.transforms.window import GlobalWindows

from state.records import ENDED
from transforms import notes
from transforms.elements import RESULT, Keyed, Result, ResultBatch, decode
from transforms.sinks.files import REVISED, FileWriter
from transforms.sinks.keeper import FolderOptions, Keeper, KeeperCells, batch_name

GATHERED = 4 * 2**20  # bytes of a bundle's tables that go to the keeper; more make files of their own

_BOOK = beam.DoFn.StateParam(ReadModifyWriteStateSpec("book", BytesCoder()))
_TABLES = beam.DoFn.StateParam(BagStateSpec("tables", BytesCoder()))
_SEALS = beam.DoFn.StateParam(BagStateSpec("seals", BytesCoder()))


class KeepFolder(beam.PTransform):
    """Write a live job's results, at least once: alerts and incidents at once, and tables now and then."""

    def __init__(self, options: FolderOptions) -> None:
        super().__init__()
        self._options = options

    def expand(self, results: beam.PCollection) -> beam.PCollection:
        return (
            results
            | "Write" >> beam.ParDo(_Write(self._options.out)).with_output_types(Keyed)
            | "Keep" >> beam.ParDo(_Keep(self._options)).with_input_types(Keyed)
        )


class _Write(beam.DoFn):
    def __init__(self, out: str) -> None:
        self._out = out

    def start_bundle(self) -> None:
        self._writer = FileWriter(self._out, batch_name(round(time.time() * 1000)))
        self._onward: list[Result] = []
        self._size = 0

    def process(self, element: RESULT) -> None:
        result = Result(*element)
        if result.kind == "alerts":
            _measure(result)
        if result.kind == "snapshots":
            self._writer.add(result)
            self._onward.append(Result(notes.RECEIPT, "", result.order, b""))
        elif result.kind in (notes.PULSE, notes.SEAL):
            self._onward.append(result)
        elif result.kind in REVISED or self._size >= GATHERED:
            self._writer.add(result)
        else:
            self._onward.append(result)
            self._size += len(result.data)

    def finish_bundle(self) -> Iterator[Any]:
        self._writer.flush()
        if self._onward:
            yield GlobalWindows.windowed_value(ResultBatch("0", self._onward).encode())


class _Keep(beam.DoFn):
    def __init__(self, options: FolderOptions) -> None:
        self._options = options

    def process(self, element: Keyed, book: Any = _BOOK, tables: Any = _TABLES, seals: Any = _SEALS) -> None:
        batch = decode(*element)
        assert isinstance(batch, ResultBatch)
        Keeper(KeeperCells(book, tables, seals), self._options).take(batch.results)


def _measure(alert: Result) -> None:
    """An alert has up to three records. The delay is that of those that say it is open."""
    Metrics.counter("wavecrest", "alert_records").inc()
    if alert.order == ENDED:
        Metrics.counter("wavecrest", "alerts_ended").inc()
    else:
        detected = datetime.fromisoformat(json.loads(alert.data)["detected"]).timestamp()
        Metrics.distribution("wavecrest", "alert_delay_ms").update(round((time.time() - detected) * 1000))
