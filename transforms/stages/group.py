"""The cross-stream stage's work for one key: run each of the group's rosters once all its tracks are there.

A roster covers a range of ticks. It closes on the data, never on a watermark, so every runner agrees on it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, filterfalse
from typing import Any, NamedTuple, cast

import numpy as np

from state.clock import Clock
from state.group import GroupModel, Member
from state.records import Track
from transforms.cells import Bag, Cell
from transforms.elements import (
    TRACK_COLUMNS,
    KeyState,
    Mark,
    Result,
    Roster,
    SegmentBatch,
    contents,
    decode,
    frame,
    type_of,
    unframe,
)
from transforms.journal import TICKS_A_ROUND, Resident
from transforms.options import StageOptions
from transforms.stages import outlooks, results
from transforms.stages.segments import Coverage, SegmentBuffer


class GroupCells(NamedTuple):
    ledger: Cell  # says what has arrived. It is all that is read until a roster is complete
    hot: Cell
    cold: Cell
    waiting: Bag


class GroupKey(Resident):
    """One group's state. Its cells are up to date only after `store`."""

    def __init__(self, key: str, cells: GroupCells, options: StageOptions) -> None:
        self._key, self._cells, self._launched, self._options = key, cells, options, options.current()
        self._sequence, self._coverage = 0, Coverage()
        self._rosters: dict[str, str] = {}  # by sequence, still encoded: only the next is ever looked at
        if stored := cells.ledger.read():
            _, (self._sequence, spans, self._rosters), _ = unframe(stored)
            self._coverage = Coverage(spans)
        self._given: KeyState | None = None  # in place of the stored model, until that is written
        self._model: GroupModel | None = None
        self._arrived: list[bytes] = []  # segment batches that neither the cells nor `_buffer` have
        self._buffer: SegmentBuffer | None = None  # in place of the stored segments, once those are read
        self._next: Roster | None = None
        self._seated: tuple[Any, list[Member], list[Member]] = (None, [], [])
        self._is_forgotten = False

    @property
    def sensors(self) -> int:
        return len(self._seated[1])

    @property
    def is_empty(self) -> bool:
        return self._is_forgotten

    def take(self, data: bytes) -> Iterator[Result]:
        for _, element in contents(self._key, data):
            yield from self.run(element, self._cells)
        self.store(self._cells)
        self._model = None  # which refers back to this key, so that both would wait for the garbage collector

    def run(self, data: bytes, cells: GroupCells, is_replay: bool = False) -> Iterator[Result]:
        """Note an encoded segment batch, roster or key state, and run the rosters that it completes."""
        self._cells = cells
        if (options := self._launched.current()) is not self._options:
            self._options, self._seated, self.must_store = options, (None, *self._seated[1:]), True
        if type_of(data) is SegmentBatch:
            self._hold(data)
        elif isinstance(element := decode(self._key, data), KeyState):
            self._load(element)
        elif isinstance(element, Roster) and element.sequence >= self._sequence:
            self._rosters[str(element.sequence)] = data.decode("latin-1")
            if element.sequence == self._sequence:
                self._next = element
        while not self._is_forgotten and (roster := self._next_complete()):
            yield from self._run_next(roster)

    def store(self, cells: GroupCells) -> int:
        if self._is_forgotten:
            for cell in cells:
                cell.clear()
            return 0
        if given := self._given:
            cells.hot.write(given.hot)
            cells.cold.write(given.cold)
        if model := self._model:
            cells.hot.write(model.hot_bytes())
            if model.cold_changed:
                cells.cold.write(model.cold_bytes())
                model.cold_changed = False
        if self._buffer is not None:
            cells.waiting.clear()
            if left := self._buffer.everything():
                cells.waiting.add(SegmentBatch(self._key, left).encode()[1])
        for batch in self._arrived:
            cells.waiting.add(batch)
        self._given, self._buffer, self._arrived = None, None, []
        cells.ledger.write(frame(b"L", [self._sequence, self._coverage.spans, self._rosters]))
        return 0

    def _hold(self, batch: bytes) -> None:
        self._arrived.append(batch)
        for sensor, start, stop in SegmentBatch.spans(batch):
            self._coverage.add(sensor, start, stop)

    def _load(self, key_state: KeyState) -> None:
        if key_state.sequence > self._sequence:
            self._sequence, self._next, self.must_store = key_state.sequence, None, True
            renames = self._options.renames
            self._given = _renamed(key_state, renames) if renames else key_state
            if self._given.waiting:
                self._hold(self._given.waiting)

    def _next_complete(self) -> Roster | None:
        if self._next is None:
            if (text := self._rosters.get(str(self._sequence))) is None:
                return None
            self._next = cast(Roster, decode(self._key, text.encode("latin-1")))
        roster, holds = self._next, self._coverage.holds
        needed = chain(roster.members, roster.guests)
        is_complete = all(holds(sensor, roster.start, roster.stop) for sensor in needed)
        spans = chain(roster.ahead, outlooks.awaited(roster, self._options))
        return roster if is_complete and all(holds(*span) for span in spans) else None

    def _run_next(self, roster: Roster) -> Iterator[Result]:
        model = self._model = self._model or self._restore(roster)
        buffer = self._segments()
        del self._rosters[str(self._sequence)]
        self._sequence, self._next = self._sequence + 1, None
        self.rounds += max((roster.stop - roster.start) / TICKS_A_ROUND, 1)
        if roster.members:
            yield from self._run_roster(roster, model, buffer)
        buffer.drop_before(roster.stop)
        self._coverage.drop_before(roster.stop)
        yield from self._marked_results(roster, model, buffer)
        self._is_forgotten = bool(roster.marks & (Mark.LAST | Mark.DISCARD_STATE))

    def _restore(self, roster: Roster) -> GroupModel:
        if hot := self._given.hot if self._given else self._cells.hot.read():
            return GroupModel.restore(roster.group, roster.clock, hot, self._cold_bytes)
        return GroupModel(roster.group, roster.clock)

    def _cold_bytes(self) -> bytes:
        return self._given.cold if self._given else self._cells.cold.read() or b""

    def _segments(self) -> SegmentBuffer:
        if self._buffer is None or self._arrived:
            stored = self._cells.waiting.read() if self._buffer is None else ()
            batches = [cast(SegmentBatch, decode(self._key, data)) for data in (*stored, *self._arrived)]
            held = self._buffer.everything() if self._buffer else ()
            self._buffer = SegmentBuffer(chain(held, *(batch.segments for batch in batches)))
            self._arrived = []
        return self._buffer

    def _seat(self, roster: Roster) -> tuple[list[Member], list[Member]]:
        """The members and the guests, which seldom change."""
        if (both := (roster.members, roster.guests)) != self._seated[0]:
            clocks = {phase: replace(roster.clock, phase=phase) for phase in (both[0] | both[1]).values()}
            members, guests = (
                [Member(name, clocks[phase], self._options.rules_of(name)) for name, phase in phases.items()]
                for phases in both
            )
            self._seated = both, members, guests
        return self._seated[1:]

    def _run_roster(self, roster: Roster, model: GroupModel, buffer: SegmentBuffer) -> Iterator[Result]:
        members, guests = self._seat(roster)
        model.enrol(members, guests, roster.planned)
        tracks = [buffer.track(sensor.name, roster.start, roster.stop) for sensor in (*members, *guests)]
        alerts = [
            a for m in members for a in buffer.pop_alerts(m.name, roster.stop, m.clock.time(roster.stop))
        ]
        tracks, health, findings = model.update(tracks, alerts)
        for member, track in zip(members, tracks, strict=True):
            yield from results.of_track(member.name, member.clock, member.rules, track, self._options)
        yield results.of_rows(
            "health", roster.group, roster.clock, np.arange(roster.start, roster.stop), score=health
        )
        yield from results.of_findings(roster.group, roster.clock, findings)

    def _marked_results(self, roster: Roster, model: GroupModel, buffer: SegmentBuffer) -> Iterator[Result]:
        if roster.snapshot is not None:
            # Segments past the snapshot may be here already. A job that starts from it makes them again.
            stops = {sensor: stop for sensor, _, stop in roster.ahead}
            ahead = [segment for segment in buffer if segment.stop <= stops.get(segment.sensor, roster.stop)]
            waiting = SegmentBatch(self._key, ahead).encode()[1] if ahead else b""
            key_state = KeyState(self._key, self._sequence, model.hot_bytes(), model.cold_bytes(), waiting)
            yield results.of_key_state(key_state, roster.snapshot)
        if roster.marks & Mark.LAST:
            yield from results.of_findings(roster.group, roster.clock, model.retire())
        elif roster.marks & Mark.FINAL:
            later = [alert for segment in buffer for alert in segment.alerts]
            yield from results.of_findings(roster.group, roster.clock, model.report(later))
            yield from results.of_held_back(roster.group, roster.stop, model.held_back())
            yield from self._unfinished(roster, model, buffer)
            yield from outlooks.forecasts(roster, buffer.outlooks, self._options)

    def _unfinished(self, roster: Roster, model: GroupModel, buffer: SegmentBuffer) -> Iterator[Result]:
        """Ticks that only some members had closed at the end stand as the sensor stage left them."""
        for segment in buffer:
            if not segment.guest:
                clock, rules = (
                    replace(roster.clock, phase=segment.phase),
                    self._options.rules_of(segment.sensor),
                )
                # A writable copy, which is the one type that kernels are compiled for.
                track = Track(
                    segment.track.first_tick, *(getattr(segment.track, n).copy() for n in TRACK_COLUMNS)
                )
                yield from results.of_track(segment.sensor, clock, rules, track, self._options)
                yield from results.of_lone_alerts(filterfalse(model.knows, segment.alerts), clock)


def _renamed(key_state: KeyState, renames: Mapping[str, str]) -> KeyState:
    if waiting := key_state.waiting:
        batch = decode(key_state.key, waiting)
        assert isinstance(batch, SegmentBatch)
        for segment in batch.segments:
            segment.sensor = renames.get(segment.sensor, segment.sensor)
            segment.alerts = [replace(alert, sensor=segment.sensor) for alert in segment.alerts]
        waiting = batch.encode()[1]
    model = GroupModel.restore("", Clock(), key_state.hot, lambda: key_state.cold)
    model.rename(renames)
    return replace(key_state, hot=model.hot_bytes(), waiting=waiting)
