"""Collation and the output folder as PTransforms.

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
from transforms.elements import RESULT, Keyed, Relay, Result, decode
from transforms.live import notes
from transforms.live.collation import Collation, CollationCells, CollationOptions
from transforms.live.keeper import FolderOptions, Keeper, KeeperCells, batch_name
from transforms.sinks.files import REVISED, FileWriter

GATHERED = 4 * 2**20  # bytes of a bundle's tables that go to the keeper; more make files of their own

_LEDGER = beam.DoFn.StateParam(ReadModifyWriteStateSpec("ledger", BytesCoder()))
_COLLATOR = beam.DoFn.StateParam(ReadModifyWriteStateSpec("collator", BytesCoder()))
_PENDING = beam.DoFn.StateParam(BagStateSpec("pending", BytesCoder()))
_EARLY = beam.DoFn.StateParam(BagStateSpec("early", BytesCoder()))
_BOOK = beam.DoFn.StateParam(ReadModifyWriteStateSpec("book", BytesCoder()))
_TABLES = beam.DoFn.StateParam(BagStateSpec("tables", BytesCoder()))
_SEALS = beam.DoFn.StateParam(BagStateSpec("seals", BytesCoder()))


class CollateBatches(beam.PTransform):
    """What `ReadTopic` gives in, in any order and any number of times; what the sensor stage takes out."""

    def __init__(self, options: CollationOptions) -> None:
        super().__init__()
        self._options = options

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        collate = beam.ParDo(_Collate(self._options)).with_input_types(Keyed).with_output_types(Keyed)
        return batches | "Collate" >> collate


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


class _Collate(beam.DoFn):
    def __init__(self, options: CollationOptions) -> None:
        self._options = options

    def setup(self) -> None:
        self._collation = Collation(self._options, count=_count)

    def process(
        self,
        element: Keyed,
        ledger: Any = _LEDGER,
        collator: Any = _COLLATOR,
        pending: Any = _PENDING,
        early: Any = _EARLY,
    ) -> Iterator[Keyed]:
        yield from self._collation.take(element[1], CollationCells(ledger, collator, pending, early))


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
            yield GlobalWindows.windowed_value(Relay("0", self._onward).encode())


class _Keep(beam.DoFn):
    def __init__(self, options: FolderOptions) -> None:
        self._options = options

    def process(self, element: Keyed, book: Any = _BOOK, tables: Any = _TABLES, seals: Any = _SEALS) -> None:
        relay = decode(*element)
        assert isinstance(relay, Relay)
        Keeper(KeeperCells(book, tables, seals), self._options).take(relay.results)


def _count(name: str, amount: int) -> None:
    Metrics.counter("wavecrest", name).inc(amount)


def _measure(alert: Result) -> None:
    """An alert has up to three records. The delay is that of those that say it is open."""
    _count("alert_records", 1)
    if alert.order == ENDED:
        _count("alerts_ended", 1)
    else:
        detected = datetime.fromisoformat(json.loads(alert.data)["detected"]).timestamp()
        Metrics.distribution("wavecrest", "alert_delay_ms").update(round((time.time() - detected) * 1000))
