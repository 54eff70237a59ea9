"""Alerts out to receivers, at least once, from an outbox in the runner's state."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from transforms.elements import RESULT, Keyed, Result, ResultBatch, decode
from transforms.notes import PULSE, RECEIPT, SEAL, Seal
from transforms.sinks.delivery import Delivery, DeliveryCells, DeliveryOptions
from transforms.sinks.receivers import Receiver
from transforms.storage.wiring import StorageDoFn

_OUTBOX = beam.DoFn.StateParam(ReadModifyWriteStateSpec("outbox", beam.coders.BytesCoder()))
_DUE = beam.DoFn.StateParam(ReadModifyWriteStateSpec("outbox_due", beam.coders.FloatCoder()))


class Notify(beam.PTransform):
    """Tells each receiver of the alerts among the results. One that is down costs only retries."""

    def __init__(self, receivers: Mapping[str, Receiver], options: DeliveryOptions) -> None:
        super().__init__()
        self._receivers, self._options = receivers, options

    def expand(self, results: beam.PCollection) -> beam.PCollection:
        return (
            results
            | "Address" >> beam.ParDo(_Address(list(self._receivers))).with_output_types(Keyed)
            | "Deliver" >> beam.ParDo(_Deliver(self._receivers, self._options))
        )


class _Address(beam.DoFn):
    """One element for each receiver and bundle, so that a storm of alerts costs few requests."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def start_bundle(self) -> None:
        self._results: list[Result] = []
        self._receipts: Counter[int] = Counter()

    def process(self, result: RESULT) -> None:
        kind, _, order, data = result
        if kind in ("alerts", PULSE):
            self._results.append(Result(*result))
        elif kind == SEAL:
            self._results.append(Result(SEAL, "", order, b"%d" % Seal.decode(data).key_states))
        elif kind == "snapshots":
            self._receipts[order] += 1

    def finish_bundle(self) -> Iterator[Any]:
        results = self._results + [
            Result(RECEIPT, "", n, b"%d" % count) for n, count in self._receipts.items()
        ]
        for name in self._names if results else ():
            yield beam.window.GlobalWindows.windowed_value(ResultBatch(name, results).encode())


class _Deliver(StorageDoFn):
    """Pulses drive retries and refreshes, since the local runner fires processing-time timers at once."""

    def __init__(self, receivers: Mapping[str, Receiver], options: DeliveryOptions) -> None:
        super().__init__()
        self._receivers, self._options = receivers, options

    def process(self, element: Keyed, outbox: Any = _OUTBOX, due: Any = _DUE) -> None:
        name, batch = element[0], decode(*element)
        assert isinstance(batch, ResultBatch)
        if receiver := self._receivers.get(name):
            delivery = Delivery(name, receiver, DeliveryCells(outbox, due), self._options)
            outcome = delivery.take(batch.results, time.time())
            Metrics.counter("wavecrest", f"{name}_sent").inc(outcome.sent)
            Metrics.counter("wavecrest", f"{name}_failures").inc(outcome.failure is not None)
            Metrics.counter("wavecrest", f"{name}_dropped").inc(outcome.dropped)
