"""What the models give, as the results that sinks take."""

import math
from collections.abc import Container, Iterable, Iterator
from typing import Any

import numpy as np

from state.alerts.incidents import lone_incident
from state.alerts.rules import Rules
from state.angles import FILLED
from state.clock import Calendar, Clock
from state.overview import overview
from state.records import COUNT, Alert, Findings, Incident, Track, content_id
from state.sensor.calendar import local_midnights
from transforms.elements import HELD_BACK, KeyState, Result
from transforms.formats.outputs import json_bytes, json_time, pack_relations, pack_rows, record_line
from transforms.options import StageOptions


def in_ticks(clock: Clock) -> bool:
    return clock.calendar == Calendar.TICKS


def of_rows(kind: str, key: str, clock: Clock, ticks: np.ndarray, /, **columns: np.ndarray) -> Result:
    times = clock.times(ticks)
    return Result(kind, key, int(times[0]), pack_rows(in_ticks(clock), time=times, **columns))


def of_forecast(
    sensor: str, clock: Clock, rules: Rules, first_tick: int, band: tuple[np.ndarray, ...]
) -> Result:
    times = local_midnights(clock, rules.time_zone, first_tick + np.arange(len(band[0])))
    columns = dict(zip(("mean", "lower", "upper"), band, strict=True))
    return Result("forecasts", sensor, int(times[0]), pack_rows(in_ticks(clock), time=times, **columns))


def of_track(
    sensor: str, clock: Clock, rules: Rules, track: Track, options: StageOptions
) -> Iterator[Result]:
    """The tables of a track that no later stage will change."""
    if not len(track.value):
        return
    is_read = len(track.value) == 1 and not math.isnan(track.value[0])  # as in most tracks of a stream
    if not is_read and len(missing := _unfilled(track)):
        yield of_rows("fills", sensor, clock, track.first_tick + missing, **_band(track, missing, rules))
    if options.emit_ticks:
        ticks, band = track.first_tick + np.arange(len(track.value)), _band(track, slice(None), rules)
        yield of_rows("ticks", sensor, clock, ticks, **band, value=track.value, score=track.score)
    if options.overview_stride:
        ticks, columns = overview(track, rules, options.overview_stride)
        yield of_rows("overview", sensor, clock, ticks, **columns)


def of_angles(sensor: str, clock: Clock, first_tick: int, fills: np.ndarray) -> Iterator[Result]:
    """An angle's band may reach past the ends of its range."""
    if len(places := np.flatnonzero(~np.isnan(fills[0]))):
        fill, width = fills[:, places]
        yield of_rows(
            "fills", sensor, clock, first_tick + places, expected=fill, lower=fill - width, upper=fill + width
        )


def _unfilled(track: Track) -> np.ndarray:
    missing = np.isnan(track.value).nonzero()[0]
    return missing[track.flags[missing] & FILLED == 0] if len(missing) else missing


def _band(track: Track, places: np.ndarray | slice, rules: Rules) -> dict[str, np.ndarray]:
    expected, width = track.expected[places], track.width[places]
    band = np.array([expected, expected - width, expected + width])
    least = np.where(track.flags[places] & COUNT, max(rules.minimum, 0.0), rules.minimum)
    np.minimum(np.maximum(band, least, out=band), rules.maximum, out=band)
    return {"expected": band[0], "lower": band[1], "upper": band[2]}


def of_record(record: Alert | Incident, clock: Clock) -> Result:
    kind = "alerts" if isinstance(record, Alert) else "incidents"
    return Result(kind, record.id, record.revision, record_line(record, in_ticks(clock)))


def of_lone_alerts(alerts: Iterable[Alert], clock: Clock, let_go: Container[str] = ()) -> Iterator[Result]:
    """Alerts that no group will link, each with an incident of its own.

    `let_go` has the ids of those that a group had linked before. Its incident is still its own to end.
    """
    for alert in alerts:
        incident = lone_incident(alert)
        if alert.id in let_go and alert.end is not None:
            alert.incident = incident.id = content_id(incident.id)
        yield of_record(alert, clock)
        yield of_record(incident, clock)


def of_findings(group: str, clock: Clock, findings: Findings) -> Iterator[Result]:
    yield from (of_record(alert, clock) for alert in findings.alerts)
    yield from (of_record(incident, clock) for incident in findings.incidents)
    if relations := findings.relations:
        yield Result("relations", group, relations[0].start, pack_relations(relations, in_ticks(clock)))


def of_description(sensor: str, clock: Clock, next_tick: int, fields: dict[str, Any]) -> Result:
    """`step` is in seconds or, if the input counts in ticks, in those."""
    step = clock.step if in_ticks(clock) else clock.length / 1e6
    end = json_time(clock.time(next_tick - 1), in_ticks(clock))
    line = json_bytes({"sensor": sensor, "step": step, "end": end, **fields})
    return Result("sensors", sensor, clock.time(next_tick), line)


def of_held_back(group: str, tick: int, counts: dict[str, dict[str, int]]) -> Iterator[Result]:
    """What a group held back of each member. A file run adds it to the sensor's description."""
    if counts:
        yield Result(HELD_BACK, group, tick, json_bytes(counts))


def of_key_state(key_state: KeyState, snapshot: int) -> Result:
    return Result("snapshots", key_state.key, snapshot, key_state.encode()[1])
