import gc
import json
import random
import weakref

import numpy as np
import pytest

from state.alerts.rules import Rules
from state.group import GroupModel
from tests.runs import MINUTE, long_batch, related_values, unruly_rows
from tests.transforms.memory import Stages, StreamStages
from transforms.collate import Collator
from transforms.elements import Parcel
from transforms.formats.outputs import to_table
from transforms.options import CollateOptions, StageOptions
from transforms.stream import chain

OPTIONS = StageOptions(defaults=Rules(false_alarm_rate=2e-3), emit_ticks=True, horizon=0)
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


def test_a_keys_elements_may_come_as_one_parcel():
    rows = unruly_rows(0, 450, 5)
    (elements,) = advances(rows, [rows[-1][1]], final=True)
    keys = dict.fromkeys(key for key, _ in elements)
    parcels = [Parcel(key, [own for own in elements if own[0] == key]).encode() for key in keys]
    assert len(parcels) < len(elements)
    assert gist(Stages(OPTIONS).run(parcels)) == gist(Stages(OPTIONS).run(elements))


def test_a_stored_group_is_freed_without_the_garbage_collector(monkeypatch):
    rows, models, restore = unruly_rows(0, 450, 5), [], GroupModel.restore

    def noted(*arguments):
        models.append(weakref.ref(model := restore(*arguments)))
        return model

    monkeypatch.setattr(GroupModel, "restore", noted)
    stages, steps = Stages(OPTIONS), advances(rows, [rows[len(rows) // 2][1], rows[-1][1]])
    gc.disable()
    try:
        for elements in steps:
            stages.run(elements)
        assert models
        assert not any(model() for model in models)
    finally:
        gc.enable()


def tick_by_tick(rows, **last):
    cuts = [*range(rows[0][1], rows[-1][1], MINUTE), rows[-1][1]]
    return [element for step in advances(rows, cuts, **last) for element in step]


@pytest.mark.parametrize("upset", ["none", "little room", "workers come and go", "disorder"])
@pytest.mark.slow
def test_remembered_models_give_what_stored_ones_give(upset, monkeypatch):
    elements, rng = tick_by_tick(unruly_rows(0, 450, 5), final=True, snapshot=1), random.Random(0)
    monkeypatch.setattr(chain, "REMEMBERED", 2 if upset == "little room" else 100)
    expected, live = Stages(OPTIONS).run(elements), StreamStages(OPTIONS)

    def disorder(elements):
        places = [(n + 40 * rng.random() ** 20, e) for n, e in enumerate(elements)]
        again = [(n + 200 * rng.random(), e) for n, e in rng.sample(places, 20)]
        return [element for _, element in sorted(places + again)]

    if upset == "workers come and go":
        for step in live.steps:
            step.take = with_changing_workers(step, rng)
    found = live.run(elements, disorder if upset == "disorder" else list)
    assert gist(found) == gist(expected)
    assert {r for r in found if r.kind == "snapshots"} == {r for r in expected if r.kind == "snapshots"}
    assert (live.sensors.touches["stored", "clear"] < 50) == (upset != "little room")
    if upset != "disorder":
        assert sorted(found) == sorted(expected)


def with_changing_workers(step, rng):
    """A worker may be new, or may come back with a memory that is out of date."""
    workers, take = [step.worker], step.take

    def take_somewhere(element):
        if rng.random() < 0.02:
            workers.insert(0, workers.pop() if len(workers) > 2 else step.new_worker())
        step.worker = workers[0]
        return take(element)

    return take_somewhere


def test_a_stream_stores_a_model_once_in_many_ticks_and_groups_take_turns():
    history, *ticks = advances(tick_rows(related_values(400, 16)), list(range(300, 365)), in_ticks=True)
    stages, packs, groups = StreamStages(OPTIONS), [], []
    stages.run(history)
    for elements in ticks:
        for step in stages.steps:
            step.touches.clear()
        stages.run(elements)
        packs.append(stages.sensors.touches["stored", "clear"])
        groups.append(stages.groups.touches["hot", "write"])
        assert stages.sensors.touches.total() <= 3 + packs[-1] * 17
    assert (sum(packs), sum(groups)) == (1, 4)
    assert max(groups) <= 2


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
    for step in stages.steps:
        step.touches.clear()
    assert all(stages.run(elements) for elements in ticks)
    assert {name for name, _ in stages.sensors.touches} == {"hot"}
    assert "cold" not in {name for name, _ in stages.groups.touches}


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
    assert len({key for _, key, _ in stages.state}) == count + 1
    assert sum(len(item) for items in stages.state.values() for item in items) <= 64_000 * count


def test_expired_sensors_and_their_groups_leave_no_state():
    stages = Stages(OPTIONS)
    living, gone = advances(tick_rows(related_values(200, 6)), [199, 10_000], in_ticks=True)
    stages.run(living)
    assert len({key for _, key, _ in stages.state}) == 6 + 2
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
