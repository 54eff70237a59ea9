"""The cross-stream stage's work for one key: run each of the group's rosters once all its tracks are there.

A roster covers a range of ticks. It closes on the data, never on a watermark, so every runner agrees on it.
"""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from itertools import filterfalse

import numpy as np

from state.clock import Clock
from state.group import GroupModel, Member
from state.records import Track
from transforms.cells import Cell, Cells
from transforms.elements import (
    TRACK_COLUMNS,
    KeyState,
    Mark,
    Result,
    Roster,
    SegmentBatch,
    decode,
    frame,
    type_of,
    unframe,
)
from transforms.options import StageOptions
from transforms.stages import results
from transforms.stages.segments import Coverage, SegmentBuffer


class GroupKey:
    """One key's state, for as long as it takes to handle one element.

    The ledger says what has arrived. It is all that is read until a roster is complete.
    """

    def __init__(self, key: str, ledger: Cell, cells: Cells, options: StageOptions) -> None:
        self._key, self._ledger, self._cells, self._options = key, ledger, cells, options
        self._sequence, self._coverage = 0, Coverage()
        self._rosters: dict[str, str] = {}  # by sequence, still encoded: only the next is ever looked at
        if stored := ledger.read():
            _, (self._sequence, spans, self._rosters), _ = unframe(stored)
            self._coverage = Coverage(spans)

    def take(self, data: bytes) -> Iterator[Result]:
        """Note an encoded segment batch, roster or key state, and run the rosters that it completes."""
        if type_of(data) is SegmentBatch:
            self._hold(data)
        elif isinstance(element := decode(self._key, data), KeyState):
            self._load(element)
        elif isinstance(element, Roster) and element.sequence >= self._sequence:
            self._rosters[str(element.sequence)] = data.decode("latin-1")
        forget = False
        if roster := self._next_complete():
            forget = yield from self._run_from(roster)
        if forget:
            for cell in (self._ledger, *self._cells):
                cell.clear()
        else:
            self._ledger.write(frame(b"L", [self._sequence, self._coverage.spans, self._rosters]))

    def _hold(self, batch: bytes) -> None:
        self._cells.waiting.add(batch)
        for sensor, start, stop in SegmentBatch.spans(batch):
            self._coverage.add(sensor, start, stop)

    def _load(self, key_state: KeyState) -> None:
        if key_state.sequence > self._sequence:
            self._sequence = key_state.sequence
            if self._options.renames:
                key_state = _renamed(key_state, self._options.renames)
            self._cells.hot.write(key_state.hot)
            self._cells.cold.write(key_state.cold)
            if key_state.waiting:
                self._hold(key_state.waiting)

    def _next_complete(self) -> Roster | None:
        if (text := self._rosters.get(str(self._sequence))) is None:
            return None
        roster = decode(self._key, text.encode("latin-1"))
        assert isinstance(roster, Roster)
        needed = [(sensor, roster.start, roster.stop) for sensor in (*roster.members, *roster.guests)]
        return roster if all(self._coverage.holds(*span) for span in (*needed, *roster.ahead)) else None

    def _run_from(self, first: Roster) -> Generator[Result, None, bool]:
        """Run this roster and all complete ones after it. Returns whether the state is to be dropped."""
        cells, model = self._cells, GroupModel(first.group, first.clock)
        if hot := cells.hot.read():
            model = GroupModel.restore(first.group, first.clock, hot, cells.cold_bytes)
        batches = [decode(self._key, data) for data in cells.waiting.read()]
        buffer = SegmentBuffer(
            segment for batch in batches if isinstance(batch, SegmentBatch) for segment in batch.segments
        )
        roster: Roster | None = first
        while roster:
            del self._rosters[str(self._sequence)]
            self._sequence += 1
            if roster.members:
                yield from self._run_roster(roster, model, buffer)
            buffer.drop_before(roster.stop)
            self._coverage.drop_before(roster.stop)
            yield from self._marked_results(roster, model, buffer)
            if roster.marks & (Mark.LAST | Mark.DISCARD_STATE):
                return True
            roster = self._next_complete()
        cells.hot.write(model.hot_bytes())
        if model.cold_changed:
            cells.cold.write(model.cold_bytes())
        cells.waiting.clear()
        if left := list(buffer):
            cells.waiting.add(SegmentBatch(self._key, left).encode()[1])
        return False

    def _run_roster(self, roster: Roster, model: GroupModel, buffer: SegmentBuffer) -> Iterator[Result]:
        clocks = {
            phase: replace(roster.clock, phase=phase) for phase in (roster.members | roster.guests).values()
        }
        members, guests = (
            [Member(name, clocks[phase], self._options.rules_of(name)) for name, phase in phases.items()]
            for phases in (roster.members, roster.guests)
        )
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
