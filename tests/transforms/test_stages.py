import json
import random
from dataclasses import replace

import numpy as np
import pytest

from state.alerts.rules import Rules
from tests.runs import MINUTE, long_batch, related_values, unruly_rows
from tests.transforms.memory import Stages
from transforms.collate import Collator
from transforms.formats.outputs import to_table
from transforms.options import CollateOptions, StageOptions
from transforms.stages.memory import SensorMemory

OPTIONS = StageOptions(defaults=Rules(false_alarm_rate=2e-3), emit_ticks=True, horizon=0)
LIVE = replace(OPTIONS, remembered=100)
GROUPING = CollateOptions(group_size=4, expire_after=128)


def tick_rows(values, first=0):
    return [(f"s{s}", first + tick, value) for (tick, s), value in np.ndenumerate(values) if value == value]


def advances(rows, cuts, options=GROUPING, in_ticks=False, **last):
    """The elements of each step of progress."""
    collator = Collator(options)
    collator.add(long_batch(rows, in_ticks))
    return [list(collator.advance(cut, **(last if cut == cuts[-1] else {})).elements()) for cut in cuts]


def gist(results):
    """Each tick's row, and the last record of each alert and incident."""
    ticks = to_table("ticks", [result for result in results if result.kind == "ticks"])
    columns = (ticks[name].to_numpy().astype(str).tolist() for name in ticks.column_names)
    revised = sorted((r for r in results if r.kind in ("alerts", "incidents")), key=lambda r: r.order)
    return set(zip(*columns, strict=True)), {(r.kind, r.key): r.data for r in revised}


@pytest.mark.parametrize("seed", range(2))
def test_elements_may_come_in_any_order_and_twice(seed):
    rows, rng = unruly_rows(seed), random.Random(seed)
    cuts = sorted({row[1] for row in rng.sample(rows, 12)} | {rows[-1][1]})
    (whole,) = advances(rows, cuts[-1:], final=True)
    pieces = [element for step in advances(rows, cuts, final=True) for element in step]

    def disorder(elements):
        elements = elements + rng.sample(elements, len(elements) // 10)
        return rng.sample(elements, len(elements))

    ticks, records = gist(Stages(OPTIONS).run(whole))
    odd_ticks, odd_records = gist(Stages(OPTIONS).run(pieces, disorder))
    assert odd_ticks == ticks
    assert len(records) > 10
    assert odd_records.keys() == records.keys()
    assert all(odd_records[key] == line for key, line in records.items() if json.loads(line)["end"])


def tick_by_tick(rows, **last):
    cuts = [*range(rows[0][1], rows[-1][1], MINUTE), rows[-1][1]]
    return [element for step in advances(rows, cuts, **last) for element in step]


@pytest.mark.parametrize("upset", ["none", "little room", "workers come and go", "disorder"])
@pytest.mark.slow
def test_remembered_models_give_what_stored_ones_give(upset):
    elements, rng = tick_by_tick(unruly_rows(0, 450, 5), final=True, snapshot=1), random.Random(0)
    stored, live = Stages(OPTIONS), Stages(replace(LIVE, remembered=2) if upset == "little room" else LIVE)
    expected, workers = stored.run(elements), [SensorMemory(LIVE)]

    def worker():
        if rng.random() < 0.01:
            workers.insert(0, workers.pop() if len(workers) > 2 else SensorMemory(LIVE))
        return workers[0]

    if upset == "workers come and go":
        live.worker = worker
    if upset == "disorder":
        places = [(n + 40 * rng.random() ** 20, e) for n, e in enumerate(elements)]
        again = [(n + 200 * rng.random(), e) for n, e in rng.sample(places, 50)]
        elements = [element for _, element in sorted(places + again)]
    found = live.run(elements)
    assert gist(found) == gist(expected)
    assert {r for r in found if r.kind == "snapshots"} == {r for r in expected if r.kind == "snapshots"}
    assert live.touches["s", "hot"] < stored.touches["s", "hot"] * (1 if upset == "little room" else 0.5)
    if upset != "disorder":
        assert found == expected


def test_remembered_models_take_turns_to_be_stored():
    history, *ticks = advances(tick_rows(related_values(400, 8)), list(range(300, 400)), in_ticks=True)
    stages, stores = Stages(LIVE), []
    stages.run(history)
    for elements in ticks:
        stages.touches.clear()
        stages.run(elements)
        stores.append(stages.touches["s", "hot"] // 3)  # a read, a clear and an append
    assert 8 <= sum(stores) <= 16
    assert max(stores) <= 2


def test_a_key_state_may_come_after_the_blocks_that_follow_it():
    rows, collator = unruly_rows(0), Collator(GROUPING)
    collator.add(long_batch(rows))
    first = list(collator.advance(rows[len(rows) // 2][1], snapshot=1).elements())
    second = list(collator.advance(rows[-1][1], final=True).elements())
    unbroken = Stages(OPTIONS)
    key_states = [(result.key, result.data) for result in unbroken.run(first) if result.kind == "snapshots"]
    assert gist(Stages(OPTIONS).run(second + key_states)) == gist(unbroken.run(second))


def test_a_reading_within_an_epoch_touches_only_the_small_hot_cell():
    history, *ticks = advances(tick_rows(related_values(330, 3)), list(range(320, 330)), in_ticks=True)
    stages = Stages(OPTIONS)
    stages.run(history)
    stages.touches.clear()
    assert all(stages.run(elements) for elements in ticks)
    assert {name for kind, name in stages.touches if kind == "s"} == {"hot"}
    assert ("g", "cold") not in stages.touches


@pytest.mark.slow
def test_a_sensor_and_its_share_of_a_group_stay_small_after_a_million_readings():
    ticks, count = 1_000_000 + 62, 3
    steps, collator = np.arange(ticks), Collator(CollateOptions())
    days_and_weeks = 9 * np.sin(2 * np.pi * steps / 288) * (1 + (steps % 2016 < 1440))
    for row, values in enumerate(related_values(ticks, count).T):
        batch = long_batch([(f"s{row}", 0, 0.0)], in_ticks=True)
        batch.times = batch.places = steps[None]
        batch.values = (values + days_and_weeks)[None]
        collator.add(batch)
    stages = Stages(StageOptions())
    stages.run(list(collator.advance(ticks).elements()))
    assert len({key for key, _ in stages.state}) == count + 1
    assert sum(len(item) for items in stages.state.values() for item in items) <= 64_000 * count


def test_expired_sensors_and_their_groups_leave_no_state():
    stages = Stages(OPTIONS)
    living, gone = advances(tick_rows(related_values(200, 6)), [199, 10_000], in_ticks=True)
    stages.run(living)
    assert len({key for key, _ in stages.state}) == 6 + 2
    results = stages.run(gone)
    assert not stages.state
    assert all(json.loads(line)["end"] is not None for line in gist(results)[1].values())


def test_an_alert_raised_before_its_sensor_had_a_group_ends_its_own_incident():
    values, collator = related_values(600, 3), Collator(CollateOptions(independent=True))
    values[440:560, 1] = np.nan
    collator.add(long_batch(tick_rows(values), in_ticks=True))
    elements = list(collator.advance(500).elements())
    elements += Collator.restore(CollateOptions(), collator.to_bytes()).advance(599, final=True).elements()
    records = {key: json.loads(line) for key, line in gist(Stages(OPTIONS).run(elements))[1].items()}
    (alert,) = (r for r in records.values() if r.get("kind") == "silence" and r["sensor"] == "s1")
    assert alert["detected"] < 500 < 512 < alert["end"]
    assert records["incidents", alert["incident"]]["end"] == alert["end"]
