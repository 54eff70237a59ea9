"""The sensor stage's work for one key: put its blocks in order, and run them through its model."""

from collections.abc import Iterator

import numpy as np

from state.records import Alert, Track
from state.rules import Rules
from state.sensor import SensorModel
from transforms.elements import Block, Mark, Piece, Result, Seed, decode, frame, group_name, unframe
from transforms.options import StageOptions
from transforms.stages import results
from transforms.stages.cells import Cells

Addressed = tuple[str, Piece]  # with the key of the group that it goes to
_FORGET = Mark.LAST | Mark.DRAFT | Mark.PARK


class SensorKey:
    """One key's state, for as long as it takes to handle one element."""

    def __init__(self, cells: Cells, options: StageOptions) -> None:
        self._cells, self._options = cells, options
        self._sequence, self._any_waiting, self._hot = 0, False, b""
        if stored := cells.hot.read():
            _, (self._sequence, self._any_waiting), body = unframe(stored)
            self._hot = bytes(body)

    def take(self, element: Block | Seed) -> Iterator[Result | Addressed]:
        """Run whatever the element allows. One that came early waits, and one that came twice is dropped."""
        if isinstance(element, Seed):
            self._plant(element)
        elif element.sequence > self._sequence:
            self._cells.waiting.add(element.encode()[1])
            self._any_waiting = True
            return self._store()
        blocks = self._unpark(element.key)
        if isinstance(element, Block):
            blocks[element.sequence] = element
        while block := blocks.pop(self._sequence, None):
            yield from self._run(block)
            if block.marks & _FORGET:
                self._cells.hot.clear()
                self._cells.cold.clear()
                return None
        for block in blocks.values():
            if block.sequence > self._sequence:
                self._cells.waiting.add(block.encode()[1])
                self._any_waiting = True
        return self._store()

    def _plant(self, seed: Seed) -> None:
        if seed.sequence > self._sequence:
            self._sequence, self._hot = seed.sequence, seed.hot
            self._cells.cold.write(seed.cold)

    def _unpark(self, key: str) -> dict[int, Block]:
        if not self._any_waiting:
            return {}
        blocks = [decode(key, data) for data in self._cells.waiting.read()]
        self._cells.waiting.clear()
        self._any_waiting = False
        return {block.sequence: block for block in blocks if isinstance(block, Block)}

    def _store(self) -> None:
        self._cells.hot.write(frame(b"H", [self._sequence, self._any_waiting], self._hot))

    def _run(self, block: Block) -> Iterator[Result | Addressed]:
        rules = self._options.rules_of(block.sensor)
        model, lone = self._model(block, rules)
        track, alerts = model.update(block.values)
        if block.marks & Mark.LAST:
            alerts = list({alert.id: alert for alert in (*alerts, *model.retire())}.values())
        # An alert that was raised with an incident of its own must also end that incident.
        own = [alert for alert in alerts if block.home is None or alert.id in lone]
        shared = [alert for alert in alerts if block.home is not None and alert.id not in lone]
        lone = (lone | {a.id for a in own}) - {a.id for a in own if a.end is not None}
        self._sequence += 1
        yield from _pieces(block, track, shared)
        if block.marks & Mark.QUIET and block.marks & _FORGET:
            return
        if not block.marks & _FORGET or block.snapshot is not None:
            self._hot = frame(b"M", sorted(lone), model.hot_bytes())
            if model.cold_changed:
                self._cells.cold.write(model.cold_bytes())
        if not block.marks & Mark.QUIET:
            yield from results.of_lone_alerts(own, block.clock)
            yield from self._results(block, rules, track, shared)
            yield from self._marked_results(block, model)

    def _model(self, block: Block, rules: Rules) -> tuple[SensorModel, set[str]]:
        """The model, and the ids of its open alerts that were raised while it had no group."""
        if not self._hot:
            return SensorModel(block.sensor, block.clock, rules, block.first_tick), set()
        _, lone, hot = unframe(self._hot)
        return SensorModel.restore(block.sensor, block.clock, rules, bytes(hot), self._cells.cold_bytes), set(
            lone
        )

    def _results(self, block: Block, rules: Rules, track: Track, shared: list[Alert]) -> Iterator[Result]:
        if block.home is None:
            yield from results.of_track(block.sensor, block.clock, rules, track, self._options)
        elif self._options.early_alerts:
            yield from (results.of_record(alert, block.clock) for alert in shared if alert.end is None)

    def _marked_results(self, block: Block, model: SensorModel) -> Iterator[Result]:
        if block.snapshot is not None:
            seed = Seed(block.key, self._sequence, self._hot, self._cells.cold_bytes())
            yield results.of_seed(seed, block.snapshot)
        if block.marks & Mark.FORECAST and (horizon := self._options.horizon):
            mean, lower, upper = model.forecast(horizon, self._options.forecaster)
            ticks = model.next_tick + np.arange(horizon)
            yield results.of_rows(
                "forecasts", block.sensor, block.clock, ticks, mean=mean, lower=lower, upper=upper
            )
        if block.marks & (Mark.FINAL | Mark.LAST):
            about = {"group": block.home and group_name(block.home), "expired": bool(block.marks & Mark.LAST)}
            yield results.of_description(block.sensor, block.clock, model.next_tick, about | model.describe())


def _pieces(block: Block, track: Track, alerts: list[Alert]) -> Iterator[Addressed]:
    if len(block.values):
        if block.home is not None:
            yield block.home, Piece(block.sensor, block.clock.phase, False, track, alerts)
        for group in block.guest_of:
            yield group, Piece(block.sensor, block.clock.phase, True, track, [])
