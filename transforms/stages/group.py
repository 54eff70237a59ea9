"""The cross-stream stage's work for one key: run each of the group's windows once all its tracks are there.

A roster is a window in event time. It closes on the data, never on a watermark, so every runner agrees on it.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from state.group import GroupModel, Member
from state.records import Track
from transforms.cells import Cell, Cells
from transforms.elements import (
    TRACK_COLUMNS,
    Mark,
    Parcel,
    Result,
    Roster,
    Seed,
    decode,
    frame,
    type_of,
    unframe,
)
from transforms.options import StageOptions
from transforms.stages import results
from transforms.stages.segments import Coverage, Pile


class GroupKey:
    """One key's state, for as long as it takes to handle one element.

    The ledger says what has arrived. It is all that is read until a window is complete.
    """

    def __init__(self, key: str, ledger: Cell, cells: Cells, options: StageOptions) -> None:
        self._key, self._ledger, self._cells, self._options = key, ledger, cells, options
        self._sequence, self._coverage = 0, Coverage()
        self._rosters: dict[str, str] = {}  # by sequence, still encoded: only the next is ever looked at
        if stored := ledger.read():
            _, (self._sequence, spans, self._rosters), _ = unframe(stored)
            self._coverage = Coverage(spans)

    def take(self, data: bytes) -> Iterator[Result]:
        """Note an encoded parcel, roster or seed, and run the windows that it completes."""
        if type_of(data) is Parcel:
            self._hold(data)
        elif isinstance(element := decode(self._key, data), Seed):
            self._plant(element)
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

    def _hold(self, parcel: bytes) -> None:
        self._cells.waiting.add(parcel)
        for sensor, start, stop in Parcel.spans(parcel):
            self._coverage.add(sensor, start, stop)

    def _plant(self, seed: Seed) -> None:
        if seed.sequence > self._sequence:
            self._sequence = seed.sequence
            self._cells.hot.write(seed.hot)
            self._cells.cold.write(seed.cold)
            if seed.waiting:
                self._hold(seed.waiting)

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
        parcels = [decode(self._key, data) for data in cells.waiting.read()]
        pile = Pile(piece for parcel in parcels if isinstance(parcel, Parcel) for piece in parcel.pieces)
        roster: Roster | None = first
        while roster:
            del self._rosters[str(self._sequence)]
            self._sequence += 1
            if roster.members:
                yield from self._window(roster, model, pile)
            pile.drop_before(roster.stop)
            self._coverage.drop_before(roster.stop)
            yield from self._marked_results(roster, model, pile)
            if roster.marks & (Mark.LAST | Mark.PARK):
                return True
            roster = self._next_complete()
        cells.hot.write(model.hot_bytes())
        if model.cold_changed:
            cells.cold.write(model.cold_bytes())
        cells.waiting.clear()
        if left := list(pile):
            cells.waiting.add(Parcel(self._key, left).encode()[1])
        return False

    def _window(self, roster: Roster, model: GroupModel, pile: Pile) -> Iterator[Result]:
        clocks = {
            phase: replace(roster.clock, phase=phase) for phase in (roster.members | roster.guests).values()
        }
        members, guests = (
            [Member(name, clocks[phase], self._options.rules_of(name)) for name, phase in phases.items()]
            for phases in (roster.members, roster.guests)
        )
        model.enrol(members, guests, roster.planned)
        tracks = [pile.track(sensor.name, roster.start, roster.stop) for sensor in (*members, *guests)]
        alerts = [a for m in members for a in pile.pop_alerts(m.name, roster.stop, m.clock.time(roster.stop))]
        tracks, health, findings = model.update(tracks, alerts)
        for member, track in zip(members, tracks, strict=True):
            yield from results.of_track(member.name, member.clock, member.rules, track, self._options)
        yield results.of_rows(
            "health", roster.group, roster.clock, np.arange(roster.start, roster.stop), score=health
        )
        yield from results.of_findings(roster.group, roster.clock, findings)

    def _marked_results(self, roster: Roster, model: GroupModel, pile: Pile) -> Iterator[Result]:
        if roster.snapshot is not None:
            # Pieces past the snapshot may be here already. A job that starts from it makes them again.
            stops = {sensor: stop for sensor, _, stop in roster.ahead}
            ahead = [piece for piece in pile if piece.stop <= stops.get(piece.sensor, roster.stop)]
            waiting = Parcel(self._key, ahead).encode()[1] if ahead else b""
            seed = Seed(self._key, self._sequence, model.hot_bytes(), model.cold_bytes(), waiting)
            yield results.of_seed(seed, roster.snapshot)
        if roster.marks & Mark.LAST:
            yield from results.of_findings(roster.group, roster.clock, model.retire())
        elif roster.marks & Mark.FINAL:
            yield from results.of_findings(roster.group, roster.clock, model.report())
            yield from self._unfinished(roster, pile)

    def _unfinished(self, roster: Roster, pile: Pile) -> Iterator[Result]:
        """Ticks that only some members had closed at the end stand as the sensor stage left them."""
        for piece in pile:
            if not piece.guest:
                clock, rules = replace(roster.clock, phase=piece.phase), self._options.rules_of(piece.sensor)
                # A writable copy, which is the one type that kernels are compiled for.
                track = Track(
                    piece.track.first_tick, *(getattr(piece.track, n).copy() for n in TRACK_COLUMNS)
                )
                yield from results.of_track(piece.sensor, clock, rules, track, self._options)
                yield from results.of_lone_alerts(piece.alerts, clock)
