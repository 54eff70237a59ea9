"""The pacer of `MineReadings`: time moves on with the source's watermark."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import TimerSpec, on_timer
from apache_beam.utils.timestamp import Timestamp

from state.clock import SECOND
from transforms.collate import Collator
from transforms.collate.layout import BEGINNING
from transforms.collate.parts import Waybill, decode_readings
from transforms.elements import Keyed, frame, unframe
from transforms.options import Sharding
from transforms.stream.chain import bag, cell, passed
from transforms.stream.dispatch import Dispatcher, Order
from transforms.stream.row_batches import BATCH

_STEP_TIMER, _END_TIMER = TimerSpec("step", TimeDomain.WATERMARK), TimerSpec("end", TimeDomain.WATERMARK)
_STEP, _END = beam.DoFn.TimerParam(_STEP_TIMER), beam.DoFn.TimerParam(_END_TIMER)
_PACE, _DISPATCH, _WAYBILLS = cell("pace"), cell("dispatch"), bag("waybills")
_COLLATOR, _PENDING = cell("collator"), bag("pending")  # of format 1, which collated under this key


@dataclass(frozen=True, slots=True)
class Timing:
    """For unbounded input. Lengths are microseconds, or ticks."""

    lateness: int
    forecast_every: int | None
    in_ticks: bool


@dataclass(slots=True)
class Pace:
    stamp: int = BEGINNING  # the latest Beam timestamp so far
    time: int = BEGINNING  # the latest time of a reading so far
    awaited: int | None = None  # what `time` was when the step's timer was set, while it is set
    progress: int = BEGINNING  # as of the last step

    @classmethod
    def decode(cls, stored: bytes | None) -> "Pace":
        return cls(*unframe(stored)[1]) if stored else cls()

    def encode(self) -> bytes:
        return frame(b"C", astuple(self))

    def await_watermark(self, timer: Any) -> None:
        """Whole seconds keep the steps few, however small the batches."""
        self.awaited = self.time
        timer.set(Timestamp(self.stamp // SECOND + 1))


class PaceRows(beam.DoFn):
    """Without `timing` it waits for the end of the input. With it, ticks close once the watermark has passed
    the rows that brought later ones, so it does not matter whether rows are stamped with their own time or
    with that of their arrival.
    """

    def __init__(self, sharding: Sharding, timing: Timing | None) -> None:
        self._sharding, self._timing = sharding, timing

    def process(
        self,
        element: Keyed,
        window: Any = beam.DoFn.WindowParam,
        own: Any = _PACE,
        dispatch: Any = _DISPATCH,
        waybills: Any = _WAYBILLS,
        collator: Any = _COLLATOR,
        pending: Any = _PENDING,
        step: Any = _STEP,
        end: Any = _END,
    ) -> Iterator[Keyed]:
        if element[1][1:2] != BATCH:
            yield from passed("pacer", element)
            return
        _, (stamp, time, *waybill), body = unframe(element[1])
        pace, dispatcher = Pace.decode(own.read()), Dispatcher(self._sharding, dispatch, waybills)
        yield from self._begin(dispatcher, pace, collator, pending)
        if waybill:
            dispatcher.admit(Waybill(*waybill[0]))
        else:
            yield from dispatcher.admit_whole(decode_readings(bytes(body)))
        pace.stamp, pace.time = max(pace.stamp, stamp), max(pace.time, time)
        end.set(window.max_timestamp())
        if self._timing and pace.awaited is None:
            pace.await_watermark(step)
        own.write(pace.encode())

    @on_timer(_STEP_TIMER)
    def on_step(
        self,
        now: Timestamp = beam.DoFn.TimestampParam,
        own: Any = _PACE,
        dispatch: Any = _DISPATCH,
        waybills: Any = _WAYBILLS,
        collator: Any = _COLLATOR,
        pending: Any = _PENDING,
        step: Any = _STEP,
    ) -> Iterator[Keyed]:
        pace, dispatcher = Pace.decode(own.read()), Dispatcher(self._sharding, dispatch, waybills)
        yield from self._begin(dispatcher, pace, collator, pending)
        assert self._timing and pace.awaited is not None
        # No reading is newer than the row that brought it, so a wild clock cannot make all others late.
        reached = pace.awaited if self._timing.in_ticks else min(pace.awaited, now.micros)
        progress, every = max(reached - self._timing.lateness, pace.progress), self._timing.forecast_every
        forecast = every is not None and progress // every > pace.progress // every
        pace.awaited, pace.progress = None, progress
        if pace.stamp >= now.micros:
            pace.await_watermark(step)
        own.write(pace.encode())
        yield from dispatcher.order(Order(progress, forecast=forecast))

    @on_timer(_END_TIMER)
    def on_end(
        self,
        own: Any = _PACE,
        dispatch: Any = _DISPATCH,
        waybills: Any = _WAYBILLS,
        collator: Any = _COLLATOR,
        pending: Any = _PENDING,
    ) -> Iterator[Keyed]:
        pace, dispatcher = Pace.decode(own.read()), Dispatcher(self._sharding, dispatch, waybills)
        yield from self._begin(dispatcher, pace, collator, pending)
        yield from dispatcher.order(Order(pace.time, final=True))

    def _begin(self, dispatcher: Dispatcher, pace: Pace, collator: Any, pending: Any) -> Iterator[Keyed]:
        if dispatcher.has_begun:
            return
        if stored := collator.read():
            pace.progress = Collator.restore(self._sharding.collate, stored).progress
        yield from dispatcher.begin(stored)
        for batch in pending.read():
            yield from dispatcher.admit_whole(decode_readings(batch))
        collator.clear()
        pending.clear()
