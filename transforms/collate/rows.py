"""Batches of readings into blocks and rosters, at the pace of the source's watermark."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.utils.timestamp import Timestamp

from state.clock import SECOND
from transforms.collate import Collator
from transforms.collate.layout import BEGINNING
from transforms.collate.row_batches import BATCH, KEY
from transforms.collate.row_reader import decode_readings
from transforms.elements import Keyed, ResultBatch, frame, unframe
from transforms.options import CollateOptions
from transforms.sinks.files import rejected_result

_STEP_TIMER, _END_TIMER = TimerSpec("step", TimeDomain.WATERMARK), TimerSpec("end", TimeDomain.WATERMARK)
_STEP, _END = beam.DoFn.TimerParam(_STEP_TIMER), beam.DoFn.TimerParam(_END_TIMER)
_PACE = beam.DoFn.StateParam(ReadModifyWriteStateSpec("pace", BytesCoder()))
_COLLATOR = beam.DoFn.StateParam(ReadModifyWriteStateSpec("collator", BytesCoder()))
_PENDING = beam.DoFn.StateParam(BagStateSpec("pending", BytesCoder()))


@dataclass(frozen=True, slots=True)
class Timing:
    """For unbounded input. Lengths are microseconds, or ticks."""

    lateness: int
    forecast_every: int | None


@dataclass(slots=True)
class Pace:
    stamp: int = BEGINNING  # the latest Beam timestamp so far
    time: int = BEGINNING  # the latest time of a reading so far
    awaited: int | None = None  # what `time` was when the step's timer was set, while it is set

    @classmethod
    def decode(cls, stored: bytes | None) -> "Pace":
        return cls(*unframe(stored)[1]) if stored else cls()

    def encode(self) -> bytes:
        return frame(b"C", astuple(self))

    def await_watermark(self, timer: Any) -> None:
        """Whole seconds keep the steps few, however small the batches."""
        self.awaited = self.time
        timer.set(Timestamp(self.stamp // SECOND + 1))


class CollateRows(beam.DoFn):
    """Without `timing` it waits for the end of the input. With it, ticks close once the watermark has passed
    the rows that brought later ones, so it does not matter whether rows are stamped with their own time or
    with that of their arrival.
    """

    def __init__(self, options: CollateOptions, timing: Timing | None) -> None:
        self._options, self._timing = options, timing

    def process(
        self,
        element: Keyed,
        window: Any = beam.DoFn.WindowParam,
        cell: Any = _PACE,
        pending: Any = _PENDING,
        step: Any = _STEP,
        end: Any = _END,
    ) -> Iterator[Keyed]:
        tag, header, body = unframe(element[1])
        if tag != BATCH:
            yield element
            return
        pending.add(bytes(body))
        pace = Pace.decode(cell.read())
        pace.stamp, pace.time = max(pace.stamp, header[0]), max(pace.time, header[1])
        end.set(window.max_timestamp())
        if self._timing and pace.awaited is None:
            pace.await_watermark(step)
        cell.write(pace.encode())

    @on_timer(_STEP_TIMER)
    def on_step(
        self,
        now: Timestamp = beam.DoFn.TimestampParam,
        cell: Any = _PACE,
        stored: Any = _COLLATOR,
        pending: Any = _PENDING,
        step: Any = _STEP,
    ) -> Iterator[Keyed]:
        pace, collator = Pace.decode(cell.read()), self._take(stored, pending)
        assert self._timing and pace.awaited is not None
        # No reading is newer than the row that brought it, so a wild clock cannot make all others late.
        reached = pace.awaited if collator.in_ticks else min(pace.awaited, now.micros)
        progress, every = max(reached - self._timing.lateness, collator.progress), self._timing.forecast_every
        forecast = every is not None and progress // every > collator.progress // every
        pace.awaited = None
        if pace.stamp >= now.micros:
            pace.await_watermark(step)
        cell.write(pace.encode())
        yield from _advance(collator, stored, progress, forecast=forecast)

    @on_timer(_END_TIMER)
    def on_end(self, cell: Any = _PACE, stored: Any = _COLLATOR, pending: Any = _PENDING) -> Iterator[Keyed]:
        yield from _advance(self._take(stored, pending), stored, Pace.decode(cell.read()).time, final=True)

    def _take(self, stored: Any, pending: Any) -> Collator:
        data = stored.read()
        collator = Collator.restore(self._options, data) if data else Collator(self._options)
        for batch in pending.read():
            collator.add(decode_readings(batch))
        pending.clear()
        return collator


def _advance(collator: Collator, stored: Any, progress: int, **marks: Any) -> Iterator[Keyed]:
    collated = collator.advance(progress, **marks)
    stored.write(collator.to_bytes())
    if late := [rejected_result(record) for record in collated.rejects()]:
        yield ResultBatch(KEY, late).encode()
    yield from collated.elements()
