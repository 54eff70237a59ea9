"""What travels to and between the stages, and its form as bytes.

In a pipeline every element is a `Keyed` pair of a string and bytes, so Beam needs only its standard coders
and nothing that a runner stores names a module. The bytes are a format version, the element's tag, the length
of a JSON header, that header, and then any arrays.
"""

import json
import math
import struct
from dataclasses import astuple, dataclass, field, replace
from enum import IntFlag
from functools import cache, lru_cache
from itertools import accumulate
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from state.clock import Calendar, Clock
from state.errors import WavecrestError
from state.records import ASIDE, NO_ASIDES, Alert, Track

Keyed = tuple[str, bytes]

FORMAT_VERSION = 2
# Time is cut into chunks of this many ticks, which no block, segment or roster crosses. More saves trips to
# the state, and takes more memory.
CHUNK_TICKS = 16_384
_PREFIX = struct.Struct("<BcI")
_to_json, _from_json = json.JSONEncoder(separators=(",", ":")).encode, json.JSONDecoder().raw_decode
TRACK_COLUMNS = {
    "value": "<f8",
    "expected": "<f8",
    "width": "<f4",
    "score": "<f4",
    "season": "<f4",
    "flags": "u1",
}


class Mark(IntFlag):
    """What a stage is to do once it has run a block or a roster. The numbers are stored in state."""

    NONE = 0
    LAST = 1  # the sensor has expired, or the group is dissolved: end what is open and drop the state
    FORECAST = 2
    FINAL = 4  # the input has ended: describe the sensor, and report what the group still holds
    DRAFT = 8  # the sensor's step is only a guess so far: keep no state
    TRACK_ONLY = 16  # another pipeline writes this sensor's results: only send its track on
    DISCARD_STATE = 32  # the pipeline ends here, and any later one starts from a snapshot: keep no state
    EMITTED = 64  # only in format 1's state: the block has given its output, and the stored model lacks it
    RERUN = (
        128  # these ticks were reopened for late readings, and the sensor's group has gone on without them
    )
    SHARED = 256  # with `FORECAST`: the sensor's group makes the forecast, from the outlook that it is sent

    # A stage tests a block's marks some twenty times, and an enum's own operator is slow.
    __and__ = cache(IntFlag.__and__)


_COLUMNS_OF = attrgetter(*TRACK_COLUMNS)
to_marks = cache(Mark)  # calling an enum is slow, and a stream does so for each reading


@dataclass(slots=True)
class Block:
    """Consecutive ticks of one sensor. It may be empty, and only carry marks."""

    key: str  # names one life of the sensor: one that expired and came back has a new key
    sequence: int  # counts the key's blocks from 0
    sensor: str
    clock: Clock
    first_tick: int
    values: np.ndarray  # float64; NaN where the reading is missing
    home: str | None = None  # the key of the group that finishes these ticks; None if the sensor is solo
    guest_of: tuple[str, ...] = ()  # the keys of other groups that use them as predictors
    marks: Mark = Mark.NONE
    snapshot: int | None = None  # the number of the snapshot that takes the state after this block
    asides: np.ndarray = field(default_factory=lambda: NO_ASIDES)  # by tick
    next_pace: tuple[Clock, int] | None = None  # the clock of the next block, if another, and its first tick

    @property
    def readings(self) -> int:
        """How many of its ticks have a value."""
        if len(self.values) == 1:  # as in most blocks of a stream
            return int(not math.isnan(self.values[0]))
        return int(np.count_nonzero(self.values == self.values))

    def between(self, start: int, stop: int) -> "Block":
        """The ticks in this range, with the block's marks."""
        own = (start <= self.asides["tick"]) & (self.asides["tick"] < stop)
        values = self.values[start - self.first_tick : stop - self.first_tick]
        return replace(self, first_tick=start, values=values, asides=self.asides[own])

    def encode(self, values: np.ndarray | None = None) -> Keyed:
        """With `values` in place of its own, for a block that has been kept without them."""
        header = [self.sequence, self.sensor, clock_fields(self.clock), self.first_tick]
        header += [self.home, self.guest_of, self.marks, self.snapshot]
        body = np.ascontiguousarray(self.values if values is None else values, "<f8").data
        if not len(self.asides) and self.next_pace is None:
            return self.key, frame(b"B", header, body)
        header += [len(self.values), self.next_pace and [*clock_fields(self.next_pace[0]), self.next_pace[1]]]
        return self.key, frame(b"B", header, body, self.asides.tobytes())

    @classmethod
    def parse(cls, key: str, header: Any, body: memoryview) -> "Block":
        sequence, sensor, clock, first_tick, home, guest_of, marks, snapshot, *more = header
        count, pace = more or (-1, None)
        values = np.frombuffer(body, "<f8", count).copy()
        asides = np.frombuffer(body[values.nbytes :], ASIDE) if more else NO_ASIDES
        rest = (home, tuple(guest_of), to_marks(marks), snapshot, asides, pace and (to_clock(pace), pace[3]))
        return cls(key, sequence, sensor, to_clock(clock), first_tick, values, *rest)


@dataclass(slots=True)
class Roster:
    """Who is in a group from tick `start` up to `stop`. The range may be empty, and only carry marks."""

    key: str  # names one life of the group
    sequence: int  # counts the key's rosters from 0
    group: str
    clock: Clock  # with phase 0
    start: int
    stop: int
    members: dict[str, int]  # each sensor's phase, in the order of their names
    guests: dict[str, int] = field(default_factory=dict)
    planned: dict[str, list[tuple[str, int]]] = field(default_factory=dict)  # predictors and their lags
    marks: Mark = Mark.NONE
    snapshot: int | None = None
    # With a snapshot or at the input's end: (sensor, start, stop) of tracks already sent for ticks past
    # `stop`.
    ahead: list[tuple[str, int, int]] = field(default_factory=list)
    outlooks: dict[str, int] = field(default_factory=dict)  # the next tick of each sensor that it forecasts

    def encode(self) -> Keyed:
        header = [self.sequence, self.group, clock_fields(self.clock), self.start, self.stop, self.members]
        header += [
            self.guests,
            self.planned,
            self.marks,
            self.snapshot,
            self.ahead,
            *[self.outlooks] * bool(self.outlooks),
        ]
        return self.key, frame(b"R", header)

    @classmethod
    def parse(cls, key: str, header: Any, body: memoryview) -> "Roster":
        sequence, group, clock, start, stop, members, guests, planned, marks, snapshot, ahead, *more = header
        planned = {sensor: [(name, lag) for name, lag in pairs] for sensor, pairs in planned.items()}
        rest = (members, guests, planned, Mark(marks), snapshot, [tuple(span) for span in ahead])
        return cls(key, sequence, group, to_clock(clock), start, stop, *rest, more[0] if more else {})


@dataclass(slots=True)
class KeyState:
    """The state of one key, as a snapshot holds it."""

    key: str
    sequence: int  # of the block or roster that comes next
    hot: bytes
    cold: bytes
    waiting: bytes = b""  # of a group: the encoded `SegmentBatch` of ticks that it has not run yet

    def encode(self) -> Keyed:
        header = [self.sequence, len(self.hot), len(self.cold)]
        return self.key, frame(b"S", header, self.hot, self.cold, self.waiting)

    @classmethod
    def parse(cls, key: str, header: Any, body: memoryview) -> "KeyState":
        sequence, hot, cold = header
        return cls(key, sequence, bytes(body[:hot]), bytes(body[hot : hot + cold]), bytes(body[hot + cold :]))


@dataclass(slots=True)
class Segment:
    """What the sensor stage made of one block."""

    sensor: str
    phase: int
    guest: bool
    track: Track
    alerts: list[Alert]
    outlook: bytes = b""  # an encoded `Outlook`, in a segment of no ticks that begins where its forecast does

    @property
    def stop(self) -> int:
        return self.track.first_tick + len(self.track.value)

    def between(self, start: int, stop: int) -> Track:
        """As much of the track as lies in this range."""
        first = self.track.first_tick
        part = slice(max(start - first, 0), max(stop - first, 0))
        return Track(first + part.start, *(getattr(self.track, name)[part] for name in TRACK_COLUMNS))


@dataclass(slots=True)
class SegmentBatch:
    """Segments on their way to one group. Once parsed, their arrays are read-only views of the bytes."""

    key: str
    segments: list[Segment]

    def encode(self) -> Keyed:
        header = [
            [p.sensor, p.phase, p.guest, p.track.first_tick, p.stop, [astuple(alert) for alert in p.alerts]]
            + [len(p.outlook)] * bool(p.outlook)
            for p in self.segments
        ]
        by_column = zip(*[_COLUMNS_OF(segment.track) for segment in self.segments], strict=True)
        columns = (
            np.concatenate(parts, dtype=dtype).data
            for parts, dtype in zip(by_column, TRACK_COLUMNS.values(), strict=False)
        )
        return self.key, frame(b"P", header, *columns, *(p.outlook for p in self.segments))

    @staticmethod
    def spans(data: bytes) -> list[tuple[str, int, int]]:
        """The sensor, start and stop of each segment in an encoded segment batch."""
        return [
            outlook_span(sensor, start) if outlook else (sensor, start, stop)
            for sensor, _, _, start, stop, _, *outlook in unframe(data)[1]
        ]

    @classmethod
    def parse(cls, key: str, header: Any, body: memoryview) -> "SegmentBatch":
        ticks, offset, columns = sum(stop - start for _, _, _, start, stop, *_ in header), 0, []
        for dtype in TRACK_COLUMNS.values():
            columns.append(np.frombuffer(body, dtype, ticks, offset))
            offset += columns[-1].nbytes
        segments, at, (value, expected, width, score, season, flags) = [], 0, columns
        for sensor, phase, guest, start, stop, alerts, *size in header:
            own = slice(at, at + stop - start)
            track = Track(start, value[own], expected[own], width[own], score[own], season[own], flags[own])
            outlook = bytes(body[offset : (offset := offset + size[0])]) if size else b""
            segments.append(Segment(sensor, phase, guest, track, [Alert(*a) for a in alerts], outlook))
            at += stop - start
        return cls(key, segments)


def outlook_span(sensor: str, tick: int) -> tuple[str, int, int]:
    """A group waits for an outlook as for one tick of another sensor."""
    return f"\0{sensor}", tick, tick + 1


HELD_BACK = "held_back"


class Result(NamedTuple):
    """What the stages put out, as a plain tuple. `transforms.formats.outputs` makes and reads these.

    | kind                             | key           | order             | data                      |
    |----------------------------------|---------------|-------------------|---------------------------|
    | alerts, incidents                | the id        | the revision      | one line of JSON          |
    | fills, ticks, forecasts, overview| the sensor    | the first time    | packed columns            |
    | health, relations                | the group     | the first time    | packed columns            |
    | sensors                          | the sensor    | its next time     | its description, as JSON  |
    | held_back                        | the group     | its next tick     | counts by member, as JSON |
    | snapshots                        | the state key | snapshot's number | an encoded `KeyState`     |
    """

    kind: str
    key: str
    order: int
    data: bytes


@dataclass(slots=True)
class ResultBatch:
    """Results of the sensor stage, which the group stage hands on at once.

    That keeps a job one chain with one output: some runners hold back whatever follows a Flatten.
    """

    key: str
    results: list[Result]

    def encode(self) -> Keyed:
        header = [[r.kind, r.key, r.order, len(r.data)] for r in self.results]
        return self.key, frame(b"O", header, *(result.data for result in self.results))

    @classmethod
    def parse(cls, key: str, header: Any, body: memoryview) -> "ResultBatch":
        results, at = [], 0
        for kind, name, order, length in header:
            results.append(Result(kind, name, order, bytes(body[at : at + length])))
            at += length
        return cls(key, results)


@dataclass(slots=True)
class Parcel:
    """Encoded elements that a stage takes in one go, so that it loads and stores its state once for them."""

    key: str
    elements: list[Keyed]

    def encode(self) -> Keyed:
        header = [[key for key, _ in self.elements], [len(data) for _, data in self.elements]]
        return self.key, frame(PARCEL, header, *(data for _, data in self.elements))

    @classmethod
    def parse(cls, key: str, header: Any, body: memoryview) -> "Parcel":
        keys, lengths = header
        parts = zip(keys, lengths, accumulate(lengths), strict=True)
        return cls(key, [(own, bytes(body[end - length : end])) for own, length, end in parts])


def unwrap(parcel: bytes) -> list[Keyed]:
    return Parcel.parse("", *unframe(parcel)[1:]).elements


def contents(key: str, data: bytes) -> list[Keyed]:
    """The elements in a parcel. Any other element stands for itself."""
    return unwrap(data) if data[1:2] == PARCEL else [(key, data)]


PARCEL = b"p"
RESULT = tuple[str, str, int, bytes]  # the type hint that gives results standard coders
Element = Block | Roster | KeyState | SegmentBatch | ResultBatch | Parcel
_TYPES: dict[bytes, type[Element]] = {
    b"B": Block,
    b"R": Roster,
    b"S": KeyState,
    b"P": SegmentBatch,
    b"O": ResultBatch,
    PARCEL: Parcel,
}


def decode(key: str, data: bytes) -> Element:
    """The element that `encode` gave this pair for."""
    tag, header, body = unframe(data)
    return _TYPES[tag].parse(key, header, body)


def type_of(data: bytes) -> type[Element]:
    """What `decode` would give, at no cost."""
    return _TYPES[data[1:2]]


def is_group_key(key: str) -> bool:
    """Keys of groups begin with "g", and those of sensors with "s"."""
    return key.startswith("g")


def group_name(key: str) -> str:
    return key.partition(":")[2]


def frame(tag: bytes, header: Any, *bodies: bytes | memoryview) -> bytes:
    text = _to_json(header).encode()
    return b"".join([_PREFIX.pack(FORMAT_VERSION, tag, len(text)), text, *bodies])


def unframe(data: bytes) -> tuple[bytes, Any, memoryview]:
    version, tag, length = _PREFIX.unpack_from(data)
    if version > FORMAT_VERSION:
        raise WavecrestError(
            f"this state has format {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade Wavecrest"
        )
    end = _PREFIX.size + length
    return tag, _from_json(str(data[_PREFIX.size : end], "utf-8"))[0], memoryview(data)[end:]


def clock_fields(clock: Clock) -> list[int]:
    return [int(clock.calendar), clock.step, clock.phase]


def to_clock(numbers: list[int]) -> Clock:
    return clock_of(numbers[0], numbers[1], numbers[2])


@lru_cache(maxsize=4096)
def clock_of(calendar: int, step: int, phase: int) -> Clock:
    return Clock(Calendar(calendar), step, phase)
