"""The pieces that wait for a group's window to close."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from state.records import Alert, Track
from transforms.elements import TRACK_COLUMNS, Piece


class Coverage:
    """Which ticks of which sensors have arrived. With it, the pieces are read only once all are there."""

    def __init__(self, spans: dict[str, list[list[int]]] | None = None) -> None:
        self.spans = spans or {}

    def add(self, sensor: str, start: int, stop: int) -> None:
        merged: list[list[int]] = []
        for first, last in sorted([*self.spans.get(sensor, ()), [start, stop]]):
            if merged and first <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], last)
            else:
                merged.append([first, last])
        self.spans[sensor] = merged

    def holds(self, sensor: str, start: int, stop: int) -> bool:
        return any(first <= start and stop <= last for first, last in self.spans.get(sensor, ()))

    def drop_before(self, tick: int) -> None:
        self.spans = {
            sensor: kept
            for sensor, spans in self.spans.items()
            if (kept := [span for span in spans if span[1] > tick])
        }


class Pile:
    """Pieces by sensor, in the order of their ticks. One that came twice counts once."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._pieces: dict[str, list[Piece]] = defaultdict(list)
        unique = {(piece.track.first_tick, piece.sensor): piece for piece in pieces}
        for place in sorted(unique):
            self._pieces[unique[place].sensor].append(unique[place])

    def __iter__(self) -> Iterator[Piece]:
        return (piece for sensor in sorted(self._pieces) for piece in self._pieces[sensor])

    def track(self, sensor: str, start: int, stop: int) -> Track:
        parts = []
        for piece in self._pieces[sensor]:
            if piece.stop > start and piece.track.first_tick < stop:
                parts.append(piece.between(start, stop))
                start = piece.stop
        if len(parts) == 1:
            return parts[0]
        columns = (np.concatenate([getattr(part, name) for part in parts]) for name in TRACK_COLUMNS)
        return Track(parts[0].first_tick, *columns)

    def pop_alerts(self, sensor: str, stop: int, before: int) -> list[Alert]:
        """The records that came with ticks before `stop`, of alerts detected before the time `before`."""
        ripe = []
        for piece in self._pieces[sensor]:
            if piece.alerts and piece.track.first_tick < stop:
                ripe += [alert for alert in piece.alerts if alert.detected < before]
                piece.alerts = [alert for alert in piece.alerts if alert.detected >= before]
        return ripe

    def drop_before(self, tick: int) -> None:
        for sensor, pieces in self._pieces.items():
            self._pieces[sensor] = [
                piece
                if piece.track.first_tick >= tick
                else replace(piece, track=piece.between(tick, piece.stop))
                for piece in pieces
                if piece.stop > tick
            ]
