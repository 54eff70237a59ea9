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

from state.records import ENDED, LINKED
from transforms.elements import RESULT, Keyed, Result, ResultBatch, decode
from transforms.sinks.bundles import BundleWriter
from transforms.sinks.keeper import FolderOptions, Keeper, KeeperCells
from transforms.storage.wiring import StorageDoFn

_BOOK = beam.DoFn.StateParam(ReadModifyWriteStateSpec("book", BytesCoder()))
_TABLES = beam.DoFn.StateParam(BagStateSpec("tables", BytesCoder()))
_SEALS = beam.DoFn.StateParam(BagStateSpec("seals", BytesCoder()))


class KeepFolder(beam.PTransform):
    """Write a live job's results, at least once: alerts and incidents at once, and tables now and then.

    Gives the alerts about the job's own health, for `Notify`.
    """

    def __init__(self, options: FolderOptions) -> None:
        super().__init__()
        self._options = options

    def expand(self, results: beam.PCollection) -> beam.PCollection:
        return (
            results
            | "Write" >> beam.ParDo(_Write(self._options.out)).with_output_types(Keyed)
            | "Keep" >> beam.ParDo(_Keep(self._options)).with_input_types(Keyed).with_output_types(RESULT)
        )


class _Write(StorageDoFn):
    def __init__(self, out: str) -> None:
        super().__init__()
        self._out = out

    def setup(self) -> None:
        super().setup()
        self._writer = BundleWriter(self._out)

    def process(self, element: RESULT) -> None:
        result = Result(*element)
        if result.kind == "alerts":
            _measure(result)
        self._writer.add(result)

    def finish_bundle(self) -> Iterator[Any]:
        if onward := self._writer.finish():
            yield GlobalWindows.windowed_value(ResultBatch("0", onward).encode())


class _Keep(StorageDoFn):
    def __init__(self, options: FolderOptions) -> None:
        super().__init__()
        self._options = options

    def process(
        self, element: Keyed, book: Any = _BOOK, tables: Any = _TABLES, seals: Any = _SEALS
    ) -> Iterator[RESULT]:
        batch = decode(*element)
        assert isinstance(batch, ResultBatch)
        yield from Keeper(KeeperCells(book, tables, seals), self._options).take(batch.results)


def _measure(alert: Result) -> None:
    """The delay is that of the records that raise an alert. A revision may come days later."""
    Metrics.counter("wavecrest", "alert_records").inc()
    if alert.order == ENDED:
        Metrics.counter("wavecrest", "alerts_ended").inc()
    elif alert.order <= LINKED:
        detected = datetime.fromisoformat(json.loads(alert.data)["detected"]).timestamp()
        Metrics.distribution("wavecrest", "alert_delay_ms").update(round((time.time() - detected) * 1000))
