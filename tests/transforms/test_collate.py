import random
from collections import defaultdict

import numpy as np
import pytest

from state.clock import DAY, SECOND, Calendar, Clock
from state.errors import WavecrestError
from tests.runs import MINUTE, START, long_batch, unruly_rows
from transforms.collate import Collator
from transforms.collate.cohort import Placement
from transforms.collate.steps import infer_clock
from transforms.collate.ticks import nearest_tick, tick_time
from transforms.elements import Mark
from transforms.formats.readings import Readings
from transforms.options import CollateOptions, Span


def collate(rows, options=None, in_ticks=False):
    collator = Collator(options or CollateOptions())
    collator.add(long_batch(rows, in_ticks))
    return collator.advance(max(row[1] for row in rows), final=True)


def seating(rosters):
    seated = (r for r in rosters if r.members)
    return {(r.key, tick): (r.members, r.guests) for r in seated for tick in range(r.start, r.stop)}


def ticks_of(blocks):
    return {
        (block.key, block.first_tick + place): (None if value != value else value, block.home)
        for block in blocks
        for place, value in enumerate(block.values.tolist())
    }


@pytest.mark.parametrize("seed", range(5))
def test_each_tick_takes_the_earliest_of_its_nearest_readings(seed):
    rng = random.Random(seed)
    rows = [
        (rng.choice("abc"), 10 * rng.randrange(200) + rng.randrange(-4, 5), rng.random()) for _ in range(900)
    ]
    collated = collate(
        [*rows, ("a", 2100, 1.0)], CollateOptions(steps=(("*", Span(10, True)),)), in_ticks=True
    )
    phases, nearest = {b.sensor: b.clock.phase for b in collated.blocks}, defaultdict(list)
    for sensor, time, value in [*rows, ("a", 2100, 1.0)]:
        tick = min(range(-2, 213), key=lambda tick: (abs(10 * tick + phases[sensor] - time), -tick))
        nearest[sensor, tick].append((time, value))
    found = {(key[-1], t): v for (key, t), (v, _) in ticks_of(collated.blocks).items() if v is not None}
    assert found == {place: min(readings)[1] for place, readings in nearest.items()}
    assert (collated.counts.used, collated.counts.duplicates) == (len(nearest), 901 - len(nearest))


@pytest.mark.parametrize("seed", range(4))
def test_ticks_and_groups_do_not_depend_on_the_steps_of_progress_or_on_restarts(seed):
    rows, rng, options = unruly_rows(seed, 500, 12), random.Random(seed), CollateOptions(group_size=4)
    collator, blocks, rosters, after = Collator(options), [], [], 0
    for until in sorted({row[1] for row in rng.sample(rows, 40)} | {rows[-1][1]}):
        collator.add(long_batch([row for row in rows if after < row[1] <= until]))
        collated = collator.advance(until, final=until == rows[-1][1])
        blocks, rosters, after = blocks + collated.blocks, rosters + collated.rosters, until
        collator = Collator.restore(options, collator.to_bytes())

    whole = collate(rows, options)
    assert ticks_of(blocks) == ticks_of(whole.blocks)
    assert seating(rosters) == seating(whole.rosters)
    assert max(len(members) for members, _ in seating(rosters).values()) <= 4


@pytest.mark.parametrize("seed", range(4))
def test_sensors_may_expire_and_return_while_progress_comes_in_half_ticks(seed):
    rng, options, rows = random.Random(seed), CollateOptions(group_size=3, expire_after=32), []
    names = [f"s{number}" for number in range(8)]
    for name in names:
        phase, edges = rng.randrange(60) * SECOND, sorted(rng.sample(range(500), 4))
        ticks = [*range(*edges[:2]), *range(*edges[2:])]
        rows += [(name, START + phase + tick * MINUTE, rng.random()) for tick in ticks]
    plan = {name: Placement(rng.choice("ab"), ((rng.choice(names), 1),)) for name in names if seed % 2}
    end, collators = START + 600 * MINUTE, (Collator(options), Collator(options))
    for collator in collators:
        collator.adopt(plan)
        collator.add(long_batch(sorted(rows, key=lambda row: row[1])))
    whole = collators[0].advance(end)
    steps = [collators[1].advance(until, snapshot=1) for until in range(START, end + 1, MINUTE // 2)]
    assert any(block.home and block.marks & Mark.LAST for block in whole.blocks)
    assert ticks_of(block for step in steps for block in step.blocks) == ticks_of(whole.blocks)
    assert seating(roster for step in steps for roster in step.rosters) == seating(whole.rosters)


@pytest.mark.parametrize("clock", [Clock(calendar, step, 5) for calendar in Calendar for step in (1, 3)])
def test_the_compiled_clock_agrees_with_the_plain_one(clock):
    fields, ticks = (int(clock.calendar), clock.step, clock.phase), np.arange(-700, 700)
    times, rng = clock.times(ticks), np.random.default_rng(0)
    assert [tick_time(*fields, tick) for tick in ticks.tolist()] == times.tolist()
    for time in rng.integers(times[0], times[-1], 200).tolist():
        assert nearest_tick(*fields, time) == ticks[::-1][np.abs(times - time)[::-1].argmin()]


def dates(*texts):
    return np.array(texts, "M8[us]").astype(np.int64)


@pytest.mark.parametrize(
    ("times", "calendar", "step"),
    [
        (START + MINUTE * np.array([0, 1, 2, 5, 6, 7, 9, 10, 40, 41]), Calendar.UNIFORM, MINUTE),
        (
            START + 10 * SECOND * np.arange(16) + 70_000 * (np.arange(16) * 7 % 11),
            Calendar.UNIFORM,
            10 * SECOND,
        ),
        (START + 37 * SECOND * np.arange(16), Calendar.UNIFORM, 37 * SECOND),
        (START + 30 * DAY * np.arange(16), Calendar.UNIFORM, 30 * DAY),
        (dates(*np.busday_offset("2024-01-02", np.arange(16))), Calendar.BUSINESS_DAYS, 1),
        (dates("2023-12-31", "2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"), Calendar.MONTHS, 1),
        (dates("2020-02-01", "2020-05-01", "2020-08-01", "2020-11-01", "2021-02-01"), Calendar.MONTHS, 3),
    ],
)
def test_steps_are_inferred(times, calendar, step):
    clock = infer_clock(tuple(times.tolist()), False)
    assert (clock.calendar, clock.step) == (calendar, step)
    ticks = [nearest_tick(int(calendar), step, clock.phase, time) for time in times.tolist()]
    assert np.abs(clock.times(ticks) - times).max() < clock.length / 10


def test_large_cohorts_are_grouped_by_their_data_and_named_groups_come_first():
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(3, 300)).cumsum(axis=1)
    rows = [(f"s{s:02}", t, walks[s % 3, t] + rng.normal(0, 0.1)) for s in range(12) for t in range(300)]
    rows += [(name, tick, rng.normal()) for name in ("pump.a", "pump.b") for tick in range(300)]
    options = CollateOptions(groups=(("pump.*", "pumps"),), group_size=4)
    groups = {r.group: sorted(r.members) for r in collate(rows, options, in_ticks=True).rosters if r.members}
    assert groups.pop("pumps") == ["pump.a", "pump.b"]
    assert sorted(groups.values()) == [[f"s{s:02}" for s in range(first, 12, 3)] for first in range(3)]


def test_a_reading_whose_tick_has_closed_is_rejected_with_its_place():
    collator = Collator(CollateOptions())
    collator.add(long_batch([("a", tick, 1.0) for tick in range(40) if tick != 20], True))
    collator.advance(39)
    collator.add(long_batch([("a", 40, 1.0), ("a", 20, 2.5)], True))
    (late,) = collator.advance(40).rejects()
    assert (late.source, late.place, late.record) == ("rows", 2, '{"sensor": "a", "time": 20, "value": 2.5}')


@pytest.mark.parametrize("stray", [0, START + 36_500 * DAY])
def test_a_gap_of_decades_takes_no_more_ticks_than_a_sensor_is_waited_for(stray):
    rows = [("a", START + tick * SECOND, 1.0) for tick in range(5000)] + [("a", stray, 1.0)]
    collated = collate(rows, CollateOptions(expire_after=1000))
    assert collated.counts.used == 5001
    assert sum(len(block.values) for block in collated.blocks) <= 5001 + 1000 + 32


def test_a_hundred_thousand_short_lived_sensors_expire_and_the_state_levels_off():
    collator, sizes, ended, at_once = Collator(CollateOptions(independent=True)), [], 0, 10_000
    for wave in range(10):
        names, times = [f"job-{wave}-{n}" for n in range(at_once)], 200 * wave + np.arange(16)[None]
        codes = np.arange(at_once, dtype=np.int32)[:, None]
        collator.add(Readings(names, codes, times, np.ones((at_once, 16)), times, "jobs", True))
        ended += sum(bool(block.marks & Mark.LAST) for block in collator.advance(200 * wave + 199).blocks)
        sizes.append(len(collator.to_bytes()))
    assert ended == 100_000
    assert max(sizes) < 1000


def test_ticks_and_timestamps_do_not_mix():
    collator = Collator(CollateOptions())
    collator.add(long_batch([("a", 1, 1.0)], in_ticks=True))
    with pytest.raises(WavecrestError, match="a run of its own"):
        collator.add(long_batch([("a", START, 1.0)]))
