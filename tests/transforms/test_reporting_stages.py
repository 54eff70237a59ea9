"""What the stages make of sensors that change their pace, report on change or come late."""

import json
from dataclasses import replace

import numpy as np
import pytest

from state.clock import DAY
from tests.runs import MINUTE, START, long_batch
from tests.transforms.memory import Stages, StreamStages
from tests.transforms.test_reporting import HOUR, changing_rows, on_change, paced
from tests.transforms.test_stages import OPTIONS, advances, gist
from transforms.collate import Collator
from transforms.formats.outputs import clock_time, to_table
from transforms.options import CollateOptions, Span, StageOptions

CALM = StageOptions(emit_ticks=True, horizon=12)


def cycle(times, period=DAY):
    return 20 + 3 * np.sin(2 * np.pi * np.asarray(times) / period)


def rows_of(name, times, values):
    return [(name, START + t, value) for t, value in zip(times.tolist(), values.tolist(), strict=True)]


def room(name, times, seed=0):
    return rows_of(name, times, cycle(times) + np.random.default_rng(seed).normal(0, 0.1, len(times)))


def mined(rows, **options):
    (elements,) = advances(rows, [max(row[1] for row in rows)], CollateOptions(**options), final=True)
    return Stages(CALM).run(elements)


def alerts_in(results, since=0):
    """The last record of each, with `detected` counted from the start."""
    alerts = [json.loads(line) for (kind, _), line in gist(results)[1].items() if kind == "alerts"]
    alerts = [alert | {"detected": clock_time(alert["detected"]) - START} for alert in alerts]
    return sorted((a for a in alerts if a["detected"] >= since), key=lambda a: (a["detected"], a["id"]))


def table(results, kind, *columns):
    found = to_table(kind, [result for result in results if result.kind == kind]).sort_by("time")
    return found["time"].to_numpy().astype(np.int64) - START, *(found[name].to_numpy() for name in columns)


@pytest.mark.parametrize(("old", "new"), [(2, 60), (60, 2), (15, 10), (5, 120)])
def test_a_new_pace_keeps_the_cycle_and_finds_a_spike_at_once(old, new):
    times = paced((14 * 1440 // old, old * MINUTE), (400, new * MINUTE))
    changed, rows = times[-401], room("a", times)
    spike = len(rows) - (120 if new < old else 375)
    rows[spike] = ("a", rows[spike][1], rows[spike][2] + 3)
    results = mined(rows)
    alerts = [alert for alert in alerts_in(results, changed) if alert["kind"] == "outlier"]
    assert [alert["detected"] for alert in alerts] == [times[spike]]
    assert len(alerts_in(results, changed)) <= 4
    (description,) = (json.loads(result.data) for result in results if result.kind == "sensors")
    assert (description["step"], description["periods"][0]) == (60 * new, 1440 / new)
    assert description["readings"] > len(rows) - 400
    ahead, mean = table(results, "forecasts", "mean")
    assert np.abs(mean - cycle(ahead)).max() < 0.5
    at, expected = table(results, "ticks", "expected")
    assert np.abs(expected - cycle(at))[at > changed].mean() < 0.1


@pytest.mark.parametrize(("old", "new"), [(5, 30), (30, 5)])
def test_a_meters_rate_is_scaled_to_its_new_pace(old, new):
    rng, minutes = np.random.default_rng(0), paced((14 * 1440 // old, old), (400, new))
    total = (cycle(np.arange(minutes[-1] + 1) * MINUTE) + rng.normal(0, 1, minutes[-1] + 1)).cumsum()
    results = mined(rows_of("meter", minutes * MINUTE, total[minutes]))
    assert {alert["kind"] for alert in alerts_in(results, minutes[-401] * MINUTE)} <= {"silence"}
    _, value, expected = table(results, "ticks", "value", "expected")
    assert np.abs(value - expected)[-340:].mean() < 2 * np.sqrt(new)


@pytest.mark.parametrize("offset", [0, 3 * MINUTE])
def test_a_spike_that_shares_its_tick_is_told(offset):
    rows = room("a", paced((1000, 10 * MINUTE)))
    rows += room("a", paced((100, 70 * MINUTE)) + 2 * MINUTE, seed=1)
    assert not alerts_in(mined(rows), 5 * DAY)
    (alert,) = alerts_in(mined([*rows, ("a", rows[900][1] + offset, 40.0)]), 5 * DAY)
    assert (alert["kind"], alert["value"], alert["detected"]) == ("outlier", 40, rows[901][1] - START)


def test_quiet_is_no_fault_until_the_heartbeat_stops():
    rows = on_change("a", minutes=20_000, band=0.3, heartbeat=150)
    end = rows[-1][1] - START
    alerts = alerts_in(mined([*rows, ("b", START + end + DAY, 0.0)]), 2 * DAY)
    (alert,) = (alert for alert in alerts if alert["kind"] in ("silence", "stuck"))
    assert alert["kind"] == "silence"
    assert 375 * MINUTE < alert["detected"] - end < DAY


def test_a_rule_makes_a_setpoint_hold():
    rows = rows_of("a", paced((20, 7 * HOUR), (20, 3 * HOUR)), np.random.default_rng(0).uniform(0, 9, 40))
    results = mined(rows, steps=(("a", Span(5 * MINUTE)),), reporting=(("a", {"reports": "on_change"}),))
    assert not {"silence", "stuck"} & {alert["kind"] for alert in alerts_in(results)}
    assert table(results, "ticks", "value")[1][:85].tolist() == [rows[0][2]] * 84 + [rows[1][2]]


@pytest.mark.parametrize("stages", [Stages, StreamStages], ids=["stored", "remembered"])
def test_short_blocks_give_what_one_does(stages):
    rows = changing_rows(0)
    cuts = [*range(START, rows[-1][1], 23 * MINUTE), rows[-1][1]]
    pieces = [element for step in advances(rows, cuts, final=True) for element in step]
    ticks, records = gist(stages(OPTIONS).run(pieces))
    whole_ticks, whole_records = gist(Stages(OPTIONS).run(*advances(rows, cuts[-1:], final=True)))
    assert ticks == whole_ticks
    assert records.keys() == whole_records.keys()


def delivered(rows, arrival, every):
    """The results and counts, if each reading is there at `arrival(row)`."""
    collator, stages, results, late = (
        Collator(CollateOptions()),
        StreamStages(replace(OPTIONS, early_alerts=True)),
        [],
        0,
    )
    arrivals, end = np.array(list(map(arrival, rows))), max(row[1] for row in rows)
    for now in range(START, arrivals.max() + every, every):
        collator.add(
            long_batch([rows[n] for n in np.flatnonzero((now - every < arrivals) & (arrivals <= now))])
        )
        collated = collator.advance(min(now, end), final=now >= arrivals.max())
        results, late = results + stages.run(list(collated.elements())), late + collated.counts.late
    return results, late


@pytest.mark.parametrize(
    ("arrival", "least_withdrawn"),
    [
        (lambda time: time + DAY * (time > START + 8 * DAY), 1),
        (lambda time: time + -time % DAY, 0),
        (lambda time: START + 9 * DAY if 7 * DAY < time - START < 9 * DAY else time, 1),
    ],
    ids=["falls a day behind", "uploads daily", "sends its buffer after an outage"],
)
def test_a_late_sensor_has_the_alerts_and_ticks_of_a_punctual_one(arrival, least_withdrawn):
    times = paced((280, HOUR))
    rows = [row for seed, name in enumerate(["late", "b", "c"]) for row in room(name, times, seed)]
    rows[200] = ("late", rows[200][1], 40.0)
    results, late = delivered(rows, lambda row: arrival(row[1]) if row[0] == "late" else row[1], 4 * HOUR)
    punctual, _ = delivered(rows, lambda row: row[1], 100 * HOUR)
    assert not late

    def own(results):
        alerts = [
            a for a in alerts_in(results) if a["kind"] != "relation" and "only late" not in a["message"]
        ]
        return [{key: alert[key] for key in alert if key != "incident"} for alert in alerts]

    assert own(results) == own(punctual)
    assert any(alert["value"] == 40 for alert in own(results))
    withdrawn = [alert for alert in alerts_in(results) if "only late" in alert["message"]]
    assert least_withdrawn <= len(withdrawn) <= 3
    assert {(a["kind"], a["outcome"]) for a in withdrawn} <= {("silence", "recovered")}
    judged = {row[-2] for row in gist(results)[0] if row[0] == "late"}
    assert judged >= {str(row[2]) for row in rows[:280]}
