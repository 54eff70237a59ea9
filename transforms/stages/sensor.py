"""The sensor stage's work for one key: put its blocks in order, and run them through its model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from state.alerts.incidents import restated
from state.records import Alert, Track
from state.sensor import SensorModel
from transforms.cells import Cells
from transforms.elements import Block, KeyState, Mark, Result, Segment, decode, frame, group_name, unframe
from transforms.options import StageOptions
from transforms.stages import results

Addressed = tuple[str, Segment]  # with the key of the group that it goes to
_FORGET = Mark.LAST | Mark.DRAFT | Mark.DISCARD_STATE


@dataclass(slots=True)
class Tracker:
    """Runs one sensor's blocks, which must come in order."""

    model: SensorModel
    lone: set[str]  # the ids of its open alerts that were raised while it had no group
    options: StageOptions

    def run(self, block: Block) -> Iterator[Result | Addressed]:
        track, alerts = self.model.update(block.values)
        if block.marks & Mark.LAST:
            alerts = list({alert.id: alert for alert in (*alerts, *self.model.retire())}.values())
        revised = {alert.id for alert in alerts}
        # The group gives out an open alert between its revisions only when the input ends.
        alerts += (alert for alert in self.model.open_alerts() if alert.id not in revised)
        # An alert that was raised with an incident of its own must also end that incident.
        own = [alert for alert in alerts if block.home is None or alert.id in self.lone]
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
        yield from results.of_lone_alerts(own, block.clock)
        if block.home is None:
            yield from results.of_track(block.sensor, block.clock, self.model.rules, track, self.options)
        elif self.options.early_alerts:
            began = block.clock.time(block.first_tick)
            raised = (alert for alert in shared if alert.end is None and alert.detected >= began)
            yield from (results.of_record(alert, block.clock) for alert in raised)


class SensorKey:
    """One key's state, for as long as it takes to handle one element."""

    def __init__(self, cells: Cells, options: StageOptions) -> None:
        self._cells, self._options = cells, options
        self.sequence, self._any_waiting, self._hot = 0, False, b""
        self._tracker: Tracker | None = None
        if stored := cells.hot.read():
            _, (self.sequence, self._any_waiting), body = unframe(stored)
            self._hot = bytes(body)

    def take(self, element: Block | KeyState) -> Iterator[Result | Addressed]:
        """Run whatever the element allows. One that came early waits, and one that came twice is dropped."""
        if isinstance(element, KeyState):
            self._load(element)
        elif element.sequence > self.sequence and not self._options.remembered:
            self._cells.waiting.add(element.encode()[1])
            self._any_waiting = True
            return self._store()
        blocks = self._take_waiting(element.key)
        if isinstance(element, Block):
            blocks.setdefault(element.sequence, element)
        for block, count in _joined(blocks, self.sequence):
            self.sequence += count
            yield from self._run(block)
            if block.marks & _FORGET:
                self._cells.hot.clear()
                self._cells.cold.clear()
                self._tracker = None
                return None
        for block in blocks.values():
            if block.sequence > self.sequence:
                self._cells.waiting.add(block.encode()[1])
                self._any_waiting = True
        return self._store()

    def to_remember(self) -> Tracker | None:
        """What can run the next block by itself, if a block was run and none waits."""
        if self._tracker is None or self._any_waiting:
            return None
        self._tracker.model.load_all()
        return self._tracker

    def _load(self, key_state: KeyState) -> None:
        if key_state.sequence > self.sequence:
            self.sequence, self._hot = key_state.sequence, key_state.hot
            self._cells.cold.write(key_state.cold)

    def _take_waiting(self, key: str) -> dict[int, Block]:
        # Blocks that are emitted are appended without a word to the hot cell.
        if not self._any_waiting and not self._options.remembered:
            return {}
        if blocks := [decode(key, data) for data in self._cells.waiting.read()]:
            self._cells.waiting.clear()
        self._any_waiting = False
        return {block.sequence: block for block in blocks if isinstance(block, Block)}

    def _store(self) -> None:
        self._cells.hot.write(frame(b"H", [self.sequence, self._any_waiting], self._hot))

    def _run(self, block: Block) -> Iterator[Result | Addressed]:
        tracker = self._tracker = self._tracker or self._restore(block)
        yield from tracker.run(block)
        if block.marks & Mark.TRACK_ONLY and block.marks & _FORGET:
            return
        if not block.marks & _FORGET or block.snapshot is not None:
            self._hot = frame(b"M", sorted(tracker.lone), tracker.model.hot_bytes())
            if tracker.model.cold_changed:
                self._cells.cold.write(tracker.model.cold_bytes())
                tracker.model.cold_changed = False
        if not block.marks & Mark.TRACK_ONLY:
            yield from self._marked_results(block, tracker.model)

    def _restore(self, block: Block) -> Tracker:
        sensor = (block.sensor, block.clock, self._options.rules_of(block.sensor))
        if not self._hot:
            return Tracker(SensorModel(*sensor, block.first_tick), set(), self._options)
        _, lone, hot = unframe(self._hot)
        model = SensorModel.restore(*sensor, bytes(hot), self._cells.cold_bytes)
        return Tracker(model, set(lone), self._options)

    def _marked_results(self, block: Block, model: SensorModel) -> Iterator[Result]:
        if block.snapshot is not None:
            key_state = KeyState(block.key, self.sequence, self._hot, self._cells.cold_bytes())
            yield results.of_key_state(key_state, block.snapshot)
        if block.marks & Mark.FORECAST and (horizon := self._options.horizon):
            mean, lower, upper = model.forecast(horizon, self._options.forecaster)
            ticks = model.next_tick + np.arange(horizon)
            yield results.of_rows(
                "forecasts", block.sensor, block.clock, ticks, mean=mean, lower=lower, upper=upper
            )
        if block.marks & (Mark.FINAL | Mark.LAST):
            about = {"group": block.home and group_name(block.home), "expired": bool(block.marks & Mark.LAST)}
            yield results.of_description(block.sensor, block.clock, model.next_tick, about | model.describe())


def _joined(blocks: dict[int, Block], first: int) -> Iterator[tuple[Block, int]]:
    """The unbroken run of blocks from `first`, each with a count: those that are emitted come as one."""
    run: list[Block] = []
    while block := blocks.get(first + len(run)):
        run.append(block)
    for (is_emitted, _), alike in groupby(run, lambda block: (block.marks & Mark.EMITTED, block.home)):
        if is_emitted:
            emitted = list(alike)
            yield (
                replace(emitted[0], values=np.concatenate([block.values for block in emitted])),
                len(emitted),
            )
        else:
            yield from ((block, 1) for block in alike)


def _segments(block: Block, track: Track, alerts: list[Alert]) -> Iterator[Addressed]:
    if len(block.values):
        if block.home is not None:
            yield block.home, Segment(block.sensor, block.clock.phase, False, track, alerts)
        for group in block.guest_of:
            yield group, Segment(block.sensor, block.clock.phase, True, track, [])
