"""Alerts out to receivers, at least once, from an outbox in the runner's state."""

import json
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from transforms.elements import Keyed, Result, ResultBatch, decode
from transforms.notes import PULSE, RUNNING
from transforms.sinks.outbox import Outbox
from transforms.sinks.receivers import Receiver

_LOG = logging.getLogger("wavecrest.notify")


class _Address(beam.DoFn):
    """One element for each receiver and bundle, so that a storm of alerts costs few requests."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def start_bundle(self) -> None:
        self._results: list[Result] = []

    def process(self, result: tuple[str, str, int, bytes]) -> None:
        if result[0] in ("alerts", PULSE):
            self._results.append(Result(*result))

    def finish_bundle(self) -> Iterator[Any]:
        for name in self._names if self._results else ():
            yield beam.window.GlobalWindows.windowed_value(ResultBatch(name, self._results).encode())


class _Deliver(beam.DoFn):
    """Pulses drive retries and refreshes, since the local runner fires processing-time timers at once."""

    OUTBOX = ReadModifyWriteStateSpec("outbox", beam.coders.BytesCoder())
    DUE = ReadModifyWriteStateSpec("outbox_due", beam.coders.FloatCoder())

    def __init__(self, receivers: Mapping[str, Receiver], still_open: Sequence[Result]) -> None:
        self._receivers, self._still_open = receivers, still_open

    def process(
        self,
        element: Keyed,
        stored: Any = beam.DoFn.StateParam(OUTBOX),  # noqa: B008
        due: Any = beam.DoFn.StateParam(DUE),  # noqa: B008
    ) -> None:
        name, batch, now = element[0], decode(*element), time.time()
        receiver = self._receivers.get(name)
        assert isinstance(batch, ResultBatch)
        alerts = [result for result in batch.results if result.kind == "alerts"]
        is_last = any(result.kind == PULSE and result.key != RUNNING for result in batch.results)
        if receiver is None or not (alerts or is_last or now >= (due.read() or 0.0)):
            return
        if data := stored.read():
            outbox = Outbox.decode(data)
        else:
            outbox, alerts = Outbox(), [*self._still_open, *alerts]
        for alert in alerts:
            outbox.add(json.loads(alert.data), alert.order)
        outcome = outbox.deliver(receiver, now, is_last)
        stored.write(outbox.encode())
        due.write(outbox.next_due(receiver))
        Metrics.counter("wavecrest", f"{name}_sent").inc(outcome.sent)
        Metrics.counter("wavecrest", f"{name}_failures").inc(outcome.failure is not None)
        Metrics.counter("wavecrest", f"{name}_dropped").inc(outcome.dropped)
        if outcome.dropped:
            _LOG.warning("%d alerts did not reach %s, and are only in the files.", outcome.dropped, name)
        if outcome.failure and outbox.failures <= 1:
            _LOG.warning("Alerts cannot be delivered to %s (%s). Trying on.", name, outcome.failure)


class Notify(beam.PTransform):
    """Tells each receiver of the alerts among the results. One that is down costs only retries.

    `still_open` are the alerts that an earlier job left open, which must go on firing.
    """

    def __init__(self, receivers: Sequence[Receiver], still_open: Sequence[Result] = ()) -> None:
        super().__init__()
        self._receivers: dict[str, Receiver] = {}
        for receiver in receivers:  # a name outlasts the adding of receivers of other kinds
            number = sum(other.kind == receiver.kind for other in self._receivers.values()) + 1
            self._receivers[f"{receiver.kind}_{number}"] = receiver
        self._still_open = still_open

    def expand(self, results: beam.PCollection) -> beam.PCollection:
        return (
            results
            | "Address" >> beam.ParDo(_Address(list(self._receivers))).with_output_types(Keyed)
            | "Deliver" >> beam.ParDo(_Deliver(self._receivers, self._still_open))
        )
