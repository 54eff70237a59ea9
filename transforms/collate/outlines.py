"""Stretches without their values: what a shard tells the coordinator."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from state.clock import Clock
from state.jit import kernel
from transforms.collate.cohort import CLUSTER_TICKS, MARGIN
from transforms.collate.layout import EDGE, NEVER
from transforms.collate.rounds import Counts, Stretch
from transforms.collate.ticks import nearest_tick
from transforms.elements import clock_fields, clock_of, frame, to_clock, unframe

_LOOKED_AT = CLUSTER_TICKS + MARGIN  # the ticks before an edge whose signs can count at it
_COLUMNS = 10


class Outline(NamedTuple):
    """A `Stretch` from `start` up to `stop`, with the signs of its changes from the tick `signs_from` on."""

    key: str
    clock: Clock
    start: int
    stop: int
    ready: int | None
    apart: bool
    last: bool
    next_pace: tuple[Clock, int] | None
    signs_from: int
    signs: bytes  # int8

    @property
    def sensor(self) -> str:
        return self.key.partition(":")[2]


def outline(stretch: Stretch, previous: int | None) -> Outline:
    """`previous` is the progress before the stretch closed. Without it there are no signs."""
    start, stop = stretch.first_tick, stretch.first_tick + len(stretch.values)
    signed = (start, b"") if previous is None else _signs(stretch, previous)
    said = (stretch.ready, stretch.apart, stretch.last, stretch.next_pace)
    return Outline(stretch.key, stretch.clock, start, stop, *said, *signed)


def _signs(stretch: Stretch, previous: int) -> tuple[int, bytes]:
    """Only those that clustering can need, so an outline is small however long its stretch.

    A sensor without a group gets one at the first edge after it is ready, or else once it has enough ticks.
    """
    start, values, clock = stretch.first_tick, stretch.values, stretch.clock
    if len(values) == 1:  # as in most steps of a live job
        value = values.item()
        return start, b"\x01" if value > stretch.before else b"\xff" if value < stretch.before else b"\0"
    if stretch.ready is None or stretch.apart:
        earliest = start + len(values)
    else:
        earliest = max(stretch.ready, nearest_tick(int(clock.calendar), clock.step, 0, previous))
    first = min(max(earliest - _LOOKED_AT - start, 0), len(values))
    last = max(earliest - start, 0) + _LOOKED_AT + EDGE
    return start + first, _signs_between(values, stretch.before, first, min(last, len(values))).tobytes()


@kernel
def _signs_between(values: np.ndarray, before: float, first: int, stop: int) -> np.ndarray:
    """Of the change to each of `values[first:stop]`, which is 0 beside a missing one."""
    signs = np.empty(stop - first, np.int8)
    for i in range(first, stop):
        earlier = values[i - 1] if i else before
        signs[i - first] = 1 if values[i] > earlier else -1 if values[i] < earlier else 0
    return signs


@dataclass(slots=True)
class Digest:
    """One advance of one shard, as far as other sensors depend on it. It holds no value."""

    outlines: list[Outline]
    previous: int  # the progress before and after it
    progress: int
    final: bool
    in_ticks: bool | None
    counts: Counts
    drafted: int  # as in `Collated`
    held: int
    sensors: int  # that are living, or whose readings wait
    steps: Counter[int]  # at the input's end: how many sensors have a step of each length

    def encode(self) -> bytes:
        about, body = encode_outlines(self.outlines)
        totals = [astuple(self.counts), self.drafted, self.held, self.sensors, list(self.steps.items())]
        return frame(b"D", [about, [self.previous, self.progress, self.final, self.in_ticks], *totals], body)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        _, (about, when, counts, drafted, held, sensors, steps), body = unframe(data)
        previous, progress, final, in_ticks = when
        totals = (Counts(*counts), drafted, held, sensors, Counter(dict(steps)))
        return cls(decode_outlines(about, body), previous, progress, final, in_ticks, *totals)


def encode_outlines(outlines: Sequence[Outline]) -> tuple[Any, bytes]:
    """What goes into a header, and a table followed by the signs."""
    rows = [
        (*clock_fields(clock), start, stop, NEVER if ready is None else ready, apart, last, first, len(signs))
        for _, clock, start, stop, ready, apart, last, _, first, signs in outlines
    ]
    paces = [[*clock_fields(p[0]), p[1], place] for place, o in enumerate(outlines) if (p := o.next_pace)]
    body = b"".join([np.array(rows, "<i8").tobytes(), *(o.signs for o in outlines)])
    return [[o.key for o in outlines], paces], body


def decode_outlines(about: Any, body: memoryview) -> list[Outline]:
    keys, paces = about[0], {pace[4]: (to_clock(pace), pace[3]) for pace in about[1]}
    table = np.frombuffer(body, "<i8", _COLUMNS * len(keys)).reshape(-1, _COLUMNS)
    signs, ends, outlines = bytes(body[table.nbytes :]), accumulate(table[:, -1].tolist()), []
    for place, (key, row, end) in enumerate(zip(keys, table.tolist(), ends, strict=True)):
        calendar, step, phase, start, stop, ready, apart, last, first, count = row
        said = (None if ready == NEVER else ready, bool(apart), bool(last), paces.get(place))
        clock = clock_of(calendar, step, phase)
        outlines.append(Outline(key, clock, start, stop, *said, first, signs[end - count : end]))
    return outlines
