"""The segments that wait for a group's roster to be complete."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from state.records import Alert, Track
from transforms.elements import TRACK_COLUMNS, Segment


class Coverage:
    """Which ticks of which sensors have arrived. With it, the segments are read only once all are there."""

    def __init__(self, spans: dict[str, list[list[int]]] | None = None) -> None:
        self.spans = spans or {}

    def add(self, sensor: str, start: int, stop: int) -> None:
        if sensor not in self.spans:
            self.spans[sensor] = [[start, stop]]
            return
        merged: list[list[int]] = []
        for first, last in sorted([*self.spans[sensor], [start, stop]]):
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


class SegmentBuffer:
    """Segments by sensor, in the order of their ticks. One that came twice counts once."""

    def __init__(self, segments: Iterable[Segment]) -> None:
        self._segments: dict[str, list[Segment]] = defaultdict(list)
        self.outlooks: dict[tuple[int, str], Segment] = {}  # kept apart, by their tick and sensor
        unique: dict[tuple[int, str], Segment] = {}
        for segment in segments:
            (self.outlooks if segment.outlook else unique)[segment.track.first_tick, segment.sensor] = segment
        for place in sorted(unique):
            self._segments[unique[place].sensor].append(unique[place])

    def __iter__(self) -> Iterator[Segment]:
        return (segment for sensor in sorted(self._segments) for segment in self._segments[sensor])

    def everything(self) -> list[Segment]:
        return [*self, *self.outlooks.values()]

    def track(self, sensor: str, start: int, stop: int) -> Track:
        parts, own = [], self._segments[sensor]
        if own and own[0].track.first_tick == start and own[0].stop == stop:
            return own[0].track
        for segment in own:
            if segment.stop > start and segment.track.first_tick < stop:
                parts.append(segment.between(start, stop))
                start = segment.stop
        if len(parts) == 1:
            return parts[0]
        columns = (np.concatenate([getattr(part, name) for part in parts]) for name in TRACK_COLUMNS)
        return Track(parts[0].first_tick, *columns)

    def pop_alerts(self, sensor: str, stop: int, before: int) -> list[Alert]:
        """The records that came with ticks before `stop`, of alerts detected before the time `before`."""
        ripe = []
        for segment in self._segments[sensor]:
            if segment.alerts and segment.track.first_tick < stop:
                ripe += [alert for alert in segment.alerts if alert.detected < before]
                segment.alerts = [alert for alert in segment.alerts if alert.detected >= before]
        return ripe

    def drop_before(self, tick: int) -> None:
        self.outlooks = {place: segment for place, segment in self.outlooks.items() if place[0] >= tick}
        for sensor, segments in self._segments.items():
            self._segments[sensor] = [
                segment
                if segment.track.first_tick >= tick
                else replace(segment, track=segment.between(tick, segment.stop))
                for segment in segments
                if segment.stop > tick
            ]
