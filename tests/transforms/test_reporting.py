"""The collator with sensors that change their pace, report on change, come late or come twice."""

import random
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from state.clock import DAY, SECOND
from state.errors import WavecrestError
from tests.runs import MINUTE, START, long_batch
from tests.transforms.test_collate import collate, seating
from transforms.collate import Collator
from transforms.elements import Mark, decode
from transforms.options import CollateOptions, Span

HOUR = 60 * MINUTE


def noisy(name, times, seed=0):
    values = np.random.default_rng(seed).normal(size=len(times))
    return [(name, START + int(time), value) for time, value in zip(times, values.tolist(), strict=True)]


def paced(*parts):
    """Times from (count, gap) pairs."""
    return np.cumsum(np.repeat([gap for _, gap in parts], [count for count, _ in parts]))


def on_change(name, seed=0, minutes=6000, band=0.25, heartbeat=0, scheduled=False, rounded=False):
    """A wandering value that is looked at each minute, and sent if it has moved by the band."""
    values, sent = np.random.default_rng(seed).normal(0, 0.05, minutes).cumsum(), [0]
    values = (values / band).round() * band if rounded else values
    for now in range(1, minutes):
        is_due = heartbeat and (now % heartbeat == 0 if scheduled else now - sent[-1] >= heartbeat)
        if is_due or abs(values[now] - values[sent[-1]]) >= band:
            sent.append(now)
    return [(name, START + now * MINUTE, float(values[now])) for now in sent]


def steps_of(blocks):
    return [block.next_pace[0].step for block in blocks if block.next_pace]


def held_times(blocks):
    return [t for b in blocks for t in b.clock.times(b.asides["tick"][np.isnan(b.asides["low"])]).tolist()]


def everything(blocks):
    """By sensor and time. Blocks pass through their stored form."""
    said = {}
    for block in (decode(*block.encode()) for block in blocks):
        asides = {tick: (str(low), str(high)) for tick, low, high in block.asides.tolist()}
        for tick, value in enumerate(block.values.tolist(), block.first_tick):
            said[block.key, block.clock.time(tick)] = (str(value), block.home, asides.get(tick))
    return said


@pytest.mark.parametrize("jitter", [0, 0.08])
@pytest.mark.parametrize(("old", "new"), [(10, 1), (1, 10), (20, 10), (10, 30), (60, 5), (1, 2)])
def test_a_lasting_change_of_pace_is_followed(old, new, jitter):
    times = paced((300, old * MINUTE), (600, new * MINUTE))
    times += (np.random.default_rng(0).uniform(-1, 1, 900) * jitter * min(old, new) * MINUTE).astype(int)
    collated = collate(noisy("a", times))
    assert steps_of(collated.blocks) == [new * MINUTE]
    assert len({block.key for block in collated.blocks}) == 1
    assert collated.counts.duplicates == collated.counts.merged <= max(9 * old / new, 16)
    ticks = np.concatenate([b.clock.times(b.first_tick + np.arange(len(b.values))) for b in collated.blocks])
    assert (np.diff(ticks) > 0).all()


@pytest.mark.parametrize(
    "times",
    [
        paced((100, HOUR), (40, MINUTE), (100, HOUR)),
        paced((100, MINUTE), (4, HOUR // 2), (100, MINUTE)),
        MINUTE * np.flatnonzero(np.random.default_rng(0).random(20_000) < 0.2),
    ],
    ids=["a flurry", "a short lull", "mostly missing"],
)
def test_what_is_no_new_pace(times):
    assert not steps_of(
        collate(noisy("a", np.append(np.arange(-16, 0) * np.diff(times)[:50].min(), times))).blocks
    )


def test_a_step_that_is_set_stays():
    rows = noisy("a", paced((100, 10 * MINUTE), (400, MINUTE)))
    assert not steps_of(collate(rows, CollateOptions(steps=(("a", Span(10 * MINUTE)),))).blocks)


def test_a_sensor_with_a_pace_for_the_day_and_one_for_the_night_settles_on_the_faster():
    steps = steps_of(collate(noisy("a", paced(*[(720, MINUTE), (72, 10 * MINUTE)] * 20))).blocks)
    assert len(steps) <= 4
    assert steps[-1] == MINUTE


@pytest.mark.parametrize("seed", range(3))
def test_readings_that_share_a_tick_go_with_the_next_that_has_one(seed):
    rng = random.Random(seed)
    rows = [("a", rng.randrange(3000), rng.gauss(0, 1)) for _ in range(500)]
    collated = collate(rows + rows[:50], CollateOptions(steps=(("a", Span(10, True)),)), in_ticks=True)
    phase, ticks = collated.blocks[0].clock.phase, defaultdict(list)
    for _, time, value in sorted(rows):
        ticks[(time - phase + 5) // 10].append(value)
    shared = {now: ticks[before][1:] for before, now in pairwise(ticks)}
    found = [aside for block in collated.blocks for aside in block.asides.tolist()]
    assert found == [(tick, min(values), max(values)) for tick, values in shared.items() if values]
    assert (collated.counts.merged, collated.counts.duplicates) == (500 - len(ticks), 550 - len(ticks))


@pytest.mark.parametrize(
    "how", [{}, {"rounded": True}, {"heartbeat": 90}, {"heartbeat": 120, "scheduled": True}], ids=str
)
def test_reports_on_change_are_recognised_and_the_last_value_holds(how):
    rows = on_change("a", **how)
    blocks = collate(rows, CollateOptions(steps=(("a", Span(MINUTE)),))).blocks
    values, minutes = (
        np.concatenate([block.values for block in blocks]),
        [(t - START) // MINUTE for _, t, _ in rows],
    )
    truth = np.array([row[2] for row in rows])[np.searchsorted(minutes, np.arange(len(values)), "right") - 1]
    assert np.array_equal(values[minutes[100] :], truth[minutes[100] :])


@pytest.mark.parametrize("lost", [0.1, 0.5])
def test_readings_that_are_merely_missing_are_not_held(lost):
    rng, rows = np.random.default_rng(0), []
    noise = rng.normal(size=4000)
    kinds = [
        noise,
        noise.round(),
        noise.cumsum(),
        np.arange(4000.0),
        noise > 0,
        np.sin(np.arange(4000) / 300),
    ]
    for number, values in enumerate(kinds):
        rows += [
            (f"s{number}", START + t * MINUTE, float(values[t])) for t in range(4000) if rng.random() > lost
        ]
    assert not held_times(collate(rows).blocks)


@pytest.mark.parametrize(
    ("rule", "holds_for"), [({}, 225), ({"heartbeat": Span(2 * HOUR)}, 300), ({"reports": "regularly"}, 0)]
)
def test_the_last_value_holds_until_heartbeats_are_missed(rule, holds_for):
    rows = on_change("a", minutes=12_000, heartbeat=90, band=0.5)
    collator = Collator(CollateOptions(steps=(("a", Span(MINUTE)),), reporting=(("a", rule),)))
    collator.add(long_batch(rows))
    held = held_times(collator.advance(rows[-1][1] + DAY).blocks)
    assert sum(time > rows[-1][1] for time in held) == holds_for


def test_a_rule_in_ticks_does_not_fit_timestamps():
    with pytest.raises(WavecrestError, match="`delay` set for 'a'"):
        collate(noisy("a", [0, 1]), CollateOptions(reporting=(("*", {"delay": Span(5, True)}),)))


def changing_rows(seed):
    rows = [row for n in range(3) for row in noisy(f"s{n}", paced((2000, MINUTE)), seed + n)]
    rows += noisy("slower", paced((300 + seed, MINUTE), (60, 6 * MINUTE), (1140, MINUTE)), seed)
    rows += noisy("faster", paced((80, 5 * MINUTE), (1500, MINUTE)) + 7 * SECOND, seed)
    rows += noisy("uneven", np.random.default_rng(seed).exponential(2 * MINUTE, 900).cumsum(), seed)
    return sorted(rows + on_change("deadband", seed, 2000, 0.1, heartbeat=30), key=lambda row: row[1])


@pytest.mark.parametrize("seed", range(3))
def test_none_of_it_depends_on_the_steps_of_progress_or_on_restarts(seed):
    rows, options = changing_rows(seed), CollateOptions(group_size=4)
    collator, blocks, rosters, after = Collator(options), [], [], 0
    for until in [*range(START, rows[-1][1], (277 + 400 * seed) * SECOND), rows[-1][1]]:
        collator.add(long_batch([row for row in rows if after < row[1] <= until]))
        collated = collator.advance(until, final=until == rows[-1][1])
        blocks, rosters, after = blocks + collated.blocks, rosters + collated.rosters, until
        collator = Collator.restore(options, collator.to_bytes())
    whole = collate(rows, options)
    assert len(steps_of(whole.blocks)) >= 3
    assert held_times(whole.blocks)
    assert everything(blocks) == everything(whole.blocks)
    assert seating(rosters) == seating(whole.rosters)


class Feed:
    """Three punctual sensors and a meter, an hour at a time."""

    def __init__(self, **options):
        self.options, self.hour, self.sent = CollateOptions(**options), 0, 0
        self.collator = Collator(self.options)

    def run(self, hours, meter_behind=0, more=()):
        self.hour += hours
        rows = [
            (name, START + h * HOUR, h % 7) for name in "abc" for h in range(self.hour - hours, self.hour)
        ]
        rows += [("meter", START + h * HOUR, h % 5) for h in range(self.sent, self.hour - meter_behind)]
        self.sent = max(self.sent, self.hour - meter_behind)
        self.collator.add(long_batch([*rows, *more]))
        collated = self.collator.advance(START + (self.hour - 1) * HOUR + HOUR // 2)
        self.collator = Collator.restore(self.options, self.collator.to_bytes())
        assert (
            max((r.clock.time(r.stop) for r in collated.rosters), default=0) >= START + (self.hour - 1) * HOUR
        )
        return collated


def test_a_meter_that_is_a_day_behind_is_used_in_full_and_leaves_its_group_until_it_is_punctual():
    feed = Feed()
    feed.run(200, meter_behind=24)
    for _ in range(30):
        collated = feed.run(1, meter_behind=24)
        assert (collated.counts.used, collated.counts.late) == (4, 0)
        assert [(len(b.values), b.home) for b in collated.blocks if b.sensor == "meter"] == [(1, None)]
        assert list(collated.rosters[-1].members) == ["a", "b", "c"]
    assert feed.collator.apart == ["meter"]
    assert [list(feed.run(12).rosters[-1].members) for _ in range(8)][-1] == ["a", "b", "c", "meter"]


def test_a_sensor_that_catches_up_stays_in_its_group():
    feed = Feed()
    feed.run(200, meter_behind=24)
    collated = feed.run(5)
    meter = [(len(b.values), b.marks, bool(b.home)) for b in collated.blocks if b.sensor == "meter"]
    assert meter[0] == (24, Mark.RERUN, False)
    assert all(has_home for *_, has_home in meter[1:])
    assert "meter" in collated.rosters[-1].members


def test_a_meter_that_is_behind_and_dies_falls_silent_in_its_own_time():
    feed = Feed()
    feed.run(200, meter_behind=24)
    feed.run(1, meter_behind=24)
    ticks = [sum(len(b.values) for b in feed.run(20, 999).blocks if b.sensor == "meter") for _ in range(3)]
    assert ticks[0] == 0 < ticks[1] < ticks[2] == 20


def test_readings_beyond_the_longest_delay_are_late():
    feed = Feed(most_delay=Span(10 * HOUR))
    feed.run(200, meter_behind=24)
    assert feed.run(1).counts.late == 14


@pytest.mark.parametrize("seed", range(3))
def test_an_overlap_is_duplicates_and_only_what_fills_a_hole_is_late(seed, monkeypatch):
    monkeypatch.setattr("transforms.collate.grid.KEPT_HOLES", 1000 if seed else 5)
    rng, options = random.Random(seed), CollateOptions(overlaps=True, expire_after=64)
    rows = [row for name in "ab" for row in noisy(name, paced((400, MINUTE)))] + noisy(
        "dead", paced((50, MINUTE))
    )
    holes = [row for row in rows if START + HOUR < row[1] < START + 390 * MINUTE and rng.random() < 0.1]
    collator = Collator(options)
    collator.add(long_batch([row for row in rows if row not in holes]))
    collator.advance(START + 400 * MINUTE, final=True)
    collator = Collator.restore(options, collator.to_bytes())
    collator.add(long_batch(rows))
    collated = collator.advance(START + 400 * MINUTE, final=True)
    late = {rows[record.place - 1] for record in collated.rejects()}
    assert late == set(holes) if seed else late > set(holes)
    assert (collated.counts.used, collated.counts.duplicates) == (0, len(rows) - len(late))


def test_a_member_may_expire_while_its_group_waits_for_it():
    rows = [row for name in "ab" for row in noisy(name, paced((500, MINUTE)))]
    late, collator, rosters = (
        noisy("late", paced((101, MINUTE))),
        Collator(CollateOptions(expire_after=64)),
        [],
    )
    collator.add(long_batch(rows + late[:-1] + noisy("new", paced((100, MINUTE)) + 300 * MINUTE)))
    collator.advance(START + 128 * MINUTE)
    collator.add(long_batch(late[-1:]))
    for minute in range(129, 400):
        rosters += collator.advance(START + minute * MINUTE).rosters
    assert [list(roster.members) for roster in (rosters[0], rosters[-1])] == [
        ["a", "b", "late"],
        ["a", "b", "new"],
    ]
