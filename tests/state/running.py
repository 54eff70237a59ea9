"""Run the two models on arrays, as the stages do."""

from dataclasses import dataclass

import numpy as np

from state.alerts.rules import Rules
from state.clock import SECOND, Calendar, Clock
from state.group import GroupModel, Member
from state.records import Findings
from state.sensor import SensorModel

TICKS = Clock()
HOURLY = Clock(Calendar.UNIFORM, 3600 * SECOND)
# So low that a test's few thousand ticks hold no false alert.
QUIET = Rules(false_alarm_rate=1e-5)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def wave(length, period, size=10.0):
    return size * np.sin(2 * np.pi * np.arange(length) / period)


def watch(values, rules=QUIET, clock=TICKS, first_tick=0):
    """One sensor's model, track and alerts."""
    model = SensorModel("s", clock, rules, first_tick)
    return model, *model.update(np.asarray(values, float))


def alerts_of(values, rules=QUIET, clock=TICKS, first_tick=0):
    return watch(values, rules, clock, first_tick)[2]


def family(count, length, seed=0):
    """Sensors that follow one restless signal, each with a little noise of its own. A row each."""
    rng = np.random.default_rng(seed)
    shared, level = rng.normal(size=length), 0.0
    for tick in range(length):
        shared[tick] = level = 0.9 * level + shared[tick]
    return 50 + rng.uniform(2, 4, (count, 1)) * shared + 0.3 * rng.normal(size=(count, length))


@dataclass
class GroupRun:
    expected: np.ndarray
    width: np.ndarray
    score: np.ndarray
    health: np.ndarray
    alerts: list
    incidents: list
    relations: list
    state: bytes


def relate(values, rules=QUIET, cuts=(), clock=TICKS):
    """Run a group, a row a sensor. At each cut, all state goes through bytes."""
    names = [f"s{row}" for row in range(len(values))]
    sensors, group = [SensorModel(name, clock, rules, 0) for name in names], GroupModel("g", clock)
    parts, health, found = [], [], Findings()
    for block in np.split(values, list(cuts), axis=1):
        group.enrol([Member(name, clock, rules) for name in names], [], {})
        tracks, alerts = zip(
            *(model.update(row) for model, row in zip(sensors, block, strict=True)), strict=True
        )
        tracks, scores, findings = group.update(tracks, [alert for some in alerts for alert in some])
        parts.append(
            [[getattr(track, field) for track in tracks] for field in ("expected", "width", "score")]
        )
        health.append(scores)
        for kind in ("alerts", "incidents", "relations"):
            getattr(found, kind).extend(getattr(findings, kind))
        sensors = [SensorModel.restore(m.name, clock, rules, m.hot_bytes(), _keep(m)) for m in sensors]
        group = GroupModel.restore("g", clock, group.hot_bytes(), _keep(group))
    return GroupRun(
        *np.concatenate(parts, axis=2),
        np.concatenate(health),
        _latest(found.alerts),
        _latest(found.incidents),
        found.relations + group.report().relations,
        group.cold_bytes(),
    )


def _keep(model):
    cold = model.cold_bytes()
    return lambda: cold


def _latest(records):
    return sorted({record.id: record for record in records}.values(), key=lambda r: (r.detected, r.id))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
