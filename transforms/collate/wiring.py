"""A live job's collation as a PTransform.

Labels, state names and coders are what runners find saved state by: they must never change. There are no
timers: the local runner fires them at once, so the source's heartbeats keep the time.
"""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from transforms.collate.live import Collation, CollationCells, CollationOptions
from transforms.elements import Keyed
from transforms.storage.wiring import StorageDoFn

_LEDGER = beam.DoFn.StateParam(ReadModifyWriteStateSpec("ledger", BytesCoder()))
_COLLATOR = beam.DoFn.StateParam(ReadModifyWriteStateSpec("collator", BytesCoder()))
_PENDING = beam.DoFn.StateParam(BagStateSpec("pending", BytesCoder()))
_EARLY = beam.DoFn.StateParam(BagStateSpec("early", BytesCoder()))


class CollateBatches(beam.PTransform):
    """What `ReadTopic` gives in, in any order and any number of times; what the sensor stage takes out."""

    def __init__(self, options: CollationOptions) -> None:
        super().__init__()
        self._options = options

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        collate = beam.ParDo(_Collate(self._options)).with_input_types(Keyed).with_output_types(Keyed)
        return batches | "Collate" >> collate


class _Collate(StorageDoFn):
    def __init__(self, options: CollationOptions) -> None:
        super().__init__()
        self._options = options

    def setup(self) -> None:
        super().setup()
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


def _count(name: str, amount: int) -> None:
    Metrics.counter("wavecrest", name).inc(amount)
