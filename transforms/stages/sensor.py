"""The sensor stage's work for one key: put its blocks in order, and run them through its model."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from state.alerts.incidents import restated
from state.angles import FILLED
from state.records import Alert, Track
from state.sensor import SensorModel
from transforms.cells import Cells
from transforms.elements import (
    Block,
    Keyed,
    KeyState,
    Mark,
    Result,
    Segment,
    decode,
    frame,
    group_name,
    unframe,
)
from transforms.options import StageOptions
from transforms.stages import outlooks, results
from transforms.stages.quiet import Quiet, quiet_from

Addressed = tuple[str, Segment]  # with the key of the group that it goes to
_FORGET = Mark.LAST | Mark.DRAFT | Mark.DISCARD_STATE
_NOT_QUIET = Quiet()
_OF_EVERY_TICK = Mark.EMITTED | Mark.TRACK_ONLY | Mark.RERUN


@dataclass(slots=True)
class Tracker:
    """Runs one sensor's blocks, which must come in order."""

    model: SensorModel
    lone: set[str]  # the ids of its open alerts that were raised while it had no group
    options: StageOptions
    # Records of earlier ticks that go out with the next ones, or with the next that its group takes.
    deferred: list[Alert] = field(default_factory=list)

    def go_back(self, model: SensorModel) -> None:
        """Go on with the model of an earlier tick. What has been raised since, for want of readings, ends."""
        said, standing = self.model.open_alerts(), {alert.id for alert in model.open_alerts()}
        self.model, self.lone = model, self.lone | (standing - {alert.id for alert in said})
        for alert in (alert for alert in said if alert.id not in standing):
            message = f"{alert.sensor} was only late: its readings have come since this alert was raised."
            self.deferred.append(replace(alert, end=alert.start, outcome="recovered", message=message))

    def run(self, block: Block) -> Iterator[Result | Addressed]:
        track, alerts = self.model.update(block.values, block.asides)
        angles, standing = self.model.angle_fills, None
        is_plain = not (alerts or block.marks or block.next_pace or self.deferred) and angles is None
        if is_plain and block.home is not None and not (standing := self.model.open_alerts()):
            yield from _segments(block, track, [])  # as for nearly every reading of a stream
            return
        if angles is not None:
            track.flags[~np.isnan(angles[0])] |= FILLED
        if block.marks & Mark.LAST:
            alerts += self.model.retire()
        elif block.next_pace:
            alerts += self.model.change_pace(*block.next_pace)
        withdrawn = {alert.id for alert in self.deferred}
        if len(block.values):
            alerts, self.deferred = self.deferred + alerts, []
        alerts = list({alert.id: alert for alert in alerts}.values())
        revised = {alert.id for alert in alerts}
        # The group gives out an open alert between its revisions only when the input ends.
        alerts += (alert for alert in standing or self.model.open_alerts() if alert.id not in revised)
        # An alert that was raised with an incident of its own must also end that incident.
        is_solo = block.home is None and len(block.values) > 0
        own = [alert for alert in alerts if is_solo or alert.id in self.lone]
        if block.marks & Mark.RERUN:  # the group's own alerts wait for its next ticks
            began = block.clock.time(block.first_tick)
            own = [a for a in alerts if a.id in self.lone or (a.detected >= began and a.id not in withdrawn)]
            self.deferred = [alert for alert in alerts if alert not in own and alert.id in revised]
        let_go = withdrawn - self.lone
        shared = [alert for alert in alerts if block.home is not None and alert.id not in self.lone]
        self.lone = (self.lone | {a.id for a in own}) - {a.id for a in own if a.end is not None}
        if block.marks & Mark.EMITTED:
            return
        yield from _segments(block, track, shared)
        if block.marks & Mark.TRACK_ONLY:
            return
        if block.marks & Mark.FINAL:
            own = [alert if alert.end is not None else restated(alert) for alert in own]
        else:
            own = [alert for alert in own if alert.id in revised]
        yield from results.of_lone_alerts(own, block.clock, let_go)
        if angles is not None:
            yield from results.of_angles(block.sensor, block.clock, track.first_tick, angles)
        if block.home is None:
            yield from results.of_track(block.sensor, block.clock, self.model.rules, track, self.options)
        elif self.options.early_alerts:
            began = block.clock.time(block.first_tick)
            raised = (alert for alert in shared if alert.end is None and alert.detected >= began)
            yield from (results.of_record(alert, block.clock) for alert in raised)


class SensorKey:
    """One sensor's state. Its cells are up to date only after `store`."""

    def __init__(self, cells: Cells, options: StageOptions) -> None:
        self._cells, self._options = cells, options
        self.sequence, self._any_waiting, self._hot = 0, False, b""
        self.is_forgotten = False
        self._tracker: Tracker | None = None
        self._model, self._quiet = b"", Quiet()  # the parts of `_hot`, once there is a tracker
        self._is_ahead = False  # whether the tracker has had readings that `_model` lacks
        if stored := cells.hot.read():
            _, (self.sequence, self._any_waiting), body = unframe(stored)
            self._hot = bytes(body)

    def take(self, *elements: Block | KeyState) -> Iterator[Result | Addressed]:
        for element in elements:
            yield from self.run(element)
        self.store()

    def run(self, element: Block | KeyState) -> Iterator[Result | Addressed]:
        """Run whatever the element allows. One that came early waits, and one that came twice is dropped."""
        if isinstance(element, KeyState):
            self.hold(element)
        elif element.sequence > self.sequence:
            return self.hold(element)
        elif element.sequence == self.sequence and not (self._any_waiting or element.marks):
            self.sequence += 1
            return (yield from self._run(element))
        blocks = self._take_waiting(element.key)
        if isinstance(element, Block):
            blocks.setdefault(element.sequence, element)
        for block, count in _joined(blocks, self.sequence):
            self.sequence += count
            yield from self._run(block)
            if block.marks & _FORGET:
                self.is_forgotten = True
                return None
        for block in blocks.values():
            if block.sequence > self.sequence:
                self.hold(block)
        return None

    def hold(self, element: Block | KeyState) -> None:
        """Take an element in, and run nothing."""
        if isinstance(element, Block):
            self._cells.waiting.add(element.encode()[1])
            self._any_waiting = True
        elif element.sequence > self.sequence:
            self.sequence, self._hot = element.sequence, element.hot
            self._cells.cold.write(element.cold)

    def follow(self, options: StageOptions) -> None:
        """Go by these options from the next tick on."""
        self._options = options
        if tracker := self._tracker:
            tracker.options = options
            tracker.model.follow(options.rules_of(tracker.model.name))

    def store(self) -> None:
        if self.is_forgotten:
            self._cells.hot.clear()
            self._cells.cold.clear()
        else:
            self._pack()
            self._cells.hot.write(frame(b"H", [self.sequence, self._any_waiting], self._hot))

    def as_elements(self, key: str) -> list[Keyed]:
        """All that is stored. The key state comes last, so that it runs the blocks that wait for it."""
        key_state = KeyState(key, self.sequence, self._hot, self._cells.cold_bytes())
        return [*((key, block) for block in self._cells.waiting.read()), key_state.encode()]

    def _take_waiting(self, key: str) -> dict[int, Block]:
        if not self._any_waiting:
            return {}
        blocks = [decode(key, data) for data in self._cells.waiting.read()]
        self._cells.waiting.clear()
        self._any_waiting = False
        return {block.sequence: block for block in blocks if isinstance(block, Block)}

    def _run(self, block: Block) -> Iterator[Result | Addressed]:
        tracker = self._tracker = self._tracker or self._restore(block)
        if len(block.values) and block.first_tick < tracker.model.next_tick:
            self._pack_model(tracker.model)
            tracker.go_back(self._stored_model(block, until=block.first_tick))
        if not block.marks and block.snapshot is None:
            return (yield from self._run_and_keep(tracker, block))
        if block.marks & _FORGET and (block.snapshot is None or block.marks & Mark.TRACK_ONLY):
            yield from tracker.run(block)
        else:
            yield from self._run_and_keep(tracker, block)
        if not block.marks & Mark.TRACK_ONLY:
            yield from self._marked_results(block, tracker.model)
        return None

    def _run_and_keep(self, tracker: Tracker, block: Block) -> Iterator[Result | Addressed]:
        """The model is stored as it is after its last reading."""
        start, middle, stop = block.first_tick, quiet_from(block), block.first_tick + len(block.values)
        if start < middle:
            yield from tracker.run(
                block
                if middle == stop
                else replace(block.between(start, middle), marks=block.marks & _OF_EVERY_TICK)
            )
            self._is_ahead, self._quiet = True, _NOT_QUIET
        if not start < middle == stop:
            self._pack_model(tracker.model)
            yield from tracker.run(rest := block.between(middle, stop))
            self._quiet = self._quiet.and_then(rest)

    def _pack_model(self, model: SensorModel) -> None:
        if self._is_ahead:
            self._model, self._is_ahead = model.hot_bytes(), False
            if model.cold_changed:
                self._cells.cold.write(model.cold_bytes())
                model.cold_changed = False

    def _pack(self) -> None:
        if tracker := self._tracker:
            self._pack_model(tracker.model)
            header: Any = sorted(tracker.lone)
            if any(self._quiet) or tracker.deferred:
                deferred = list(map(astuple, tracker.deferred))
                header = {"lone": header, "quiet": self._quiet, "deferred": deferred}
            self._hot = frame(b"M", header, self._model)

    def _restore(self, block: Block) -> Tracker:
        if not self._hot:
            model = SensorModel(
                block.sensor, block.clock, self._options.rules_of(block.sensor), block.first_tick
            )
            model.wants_papers = self._options.forecaster != "auto"
            self._model = b"" if quiet_from(block) > block.first_tick else model.hot_bytes()
            return Tracker(model, set(), self._options)
        _, header, body = unframe(self._hot)
        notes = header if isinstance(header, dict) else {"lone": header}
        self._model, self._quiet = bytes(body), Quiet(*notes.get("quiet", ()))
        deferred = [Alert(*fields) for fields in notes.get("deferred", ())]
        return Tracker(self._stored_model(block), set(notes["lone"]), self._options, deferred)

    def _stored_model(self, block: Block, until: int | None = None) -> SensorModel:
        """With its quiet ticks run. Those from the tick `until` on are given up."""
        rules = self._options.rules_of(block.sensor)
        model = SensorModel.restore(block.sensor, block.clock, rules, self._model, self._cells.cold_bytes)
        model.first_name = block.key.partition(":")[2]
        model.wants_papers = self._options.forecaster != "auto"
        if until is not None:
            self._quiet = self._quiet.first(until - model.next_tick)
        self._quiet.run(model)
        return model

    def _marked_results(self, block: Block, model: SensorModel) -> Iterator[Result | Addressed]:
        if block.snapshot is not None:
            self._pack()
            key_state = KeyState(block.key, self.sequence, self._hot, self._cells.cold_bytes())
            yield results.of_key_state(key_state, block.snapshot)
        if block.marks & Mark.SHARED and block.home and outlooks.are_shared(self._options):
            yield block.home, outlooks.segment_of(block, model.outlook(self._options.horizon))
        elif block.marks & Mark.FORECAST and (horizon := self._options.horizon):
            band = model.forecast(horizon, self._options.forecaster)
            yield results.of_forecast(block.sensor, block.clock, model.rules, model.next_tick, band)
        if block.marks & (Mark.FINAL | Mark.LAST):
            about = {"group": block.home and group_name(block.home), "expired": bool(block.marks & Mark.LAST)}
            yield results.of_description(block.sensor, block.clock, model.next_tick, about | model.describe())


def decode_own(key: str, data: bytes) -> Block | KeyState:
    """An element of a sensor's key."""
    element = decode(key, data)
    assert isinstance(element, Block | KeyState)
    return element


def _joined(blocks: dict[int, Block], first: int) -> Iterator[tuple[Block, int]]:
    """The unbroken run of blocks from `first`, each with a count: those that are emitted come as one."""
    run: list[Block] = []
    while block := blocks.get(first + len(run)):
        run.append(block)
    for (is_emitted, _), alike in groupby(run, lambda block: (block.marks & Mark.EMITTED, block.home)):
        if is_emitted:
            emitted = list(alike)
            values, asides = (
                np.concatenate([getattr(b, name) for b in emitted]) for name in ("values", "asides")
            )
            yield replace(emitted[0], values=values, asides=asides), len(emitted)
        else:
            yield from ((block, 1) for block in alike)


def _segments(block: Block, track: Track, alerts: list[Alert]) -> Iterator[Addressed]:
    if len(block.values):
        if block.home is not None:
            yield block.home, Segment(block.sensor, block.clock.phase, False, track, alerts)
        for group in block.guest_of:
            yield group, Segment(block.sensor, block.clock.phase, True, track, [])
