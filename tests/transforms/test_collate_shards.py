"""Blocks, rosters, counts and snapshots are the same for any number of shards."""

import random
from dataclasses import replace

import numpy as np
import pytest

from state.clock import Clock
from state.errors import WavecrestError
from state.records import NO_ASIDES
from tests.runs import MINUTE, START, long_batch, unruly_rows
from transforms.collate import Collator
from transforms.collate.cohort import CLUSTER_TICKS, MARGIN, Placement
from transforms.collate.outlines import Digest, outline
from transforms.collate.rounds import Stretch
from transforms.collate.shards import (
    Coordinator,
    Shard,
    key_group,
    merge_states,
    shard_key,
    shard_of,
    split_readings,
    split_state,
)
from transforms.collate.tickets import Stretches, Tickets, join
from transforms.formats.readings import Readings
from transforms.options import CollateOptions


def step(options, state, count, rows, progress, final=False, **marks):
    """From a stored collator to the next, with all that travels encoded. Gives that, and what was said."""
    stored, rest = split_state(options, state, count)
    shards, coordinator = [Shard.restore(options, s) for s in stored], Coordinator.restore(options, rest)
    for number, part in split_readings(long_batch(rows), count, options.renames).items():
        shards[number].add(part)
    advanced = [shard.advance(progress, final) for shard in shards]
    routed = coordinator.route([Digest.decode(own.digest.encode()) for own in advanced], **marks)
    blocks = [
        block
        for own, tickets in zip(advanced, routed.tickets, strict=True)
        for block in join(Stretches.decode(options, own.stretches.encode()), Tickets.decode(tickets.encode()))
    ]
    late = [record for own in advanced for record in own.rejects()]
    state = merge_states(options, [shard.to_bytes() for shard in shards], coordinator.to_bytes())
    return state, said(blocks, routed, late)


def said(blocks, whole, late):
    elements = sorted(element.encode() for element in (*blocks, *whole.rosters))
    return elements, whole.counts, whole.snapshot_entries, whole.drafted, sorted(map(repr, late))


def deliveries(seed):
    """(rows, progress): a sensor that is hours late, one that slows down, stragglers and young sensors."""
    rng, rows = random.Random(seed), unruly_rows(seed, 500, 14)
    rows = [
        row for row in rows if row[0] != "s6" or row[1] < START + 150 * MINUTE or row[1] // MINUTE % 9 == 0
    ]
    rows += [("lone", START + 490 * MINUTE, 1.0), *(("young", START + t * MINUTE, 2.0) for t in (480, 487))]
    rows += [("s8", START + tick * MINUTE + 1, 99.0) for tick in range(0, 500, 50)]
    comes = [(row[1] + MINUTE * (130 * (row[0] == "s7") + 40 * (rng.random() < 0.01)), row) for row in rows]
    ends = [START + tick * MINUTE for tick in (-1, *sorted(rng.sample(range(499), 12)), 499)]
    return [([row for at, row in comes if ends[n] < at <= end], end) for n, end in enumerate(ends[1:])]


@pytest.mark.parametrize("seed", range(3))
def test_one_two_and_seven_shards_give_what_the_collator_gives(seed):
    options = CollateOptions(group_size=4, expire_after=100, overlaps=seed == 1)
    collator, steps = Collator(options), deliveries(seed)
    collator.adopt({"s0": Placement("a", (("s9", 1),)), "s9": Placement("b")} if seed else {})
    states = dict.fromkeys((1, 2, 7), collator.to_bytes())
    for number, (rows, progress) in enumerate(steps):
        if number == 6:
            options = replace(options, renames={"s5": "moved"})
            for count, state in {**states, 0: collator.to_bytes()}.items():
                (collator := Collator.restore(options, state)).rename()
                states |= {count: collator.to_bytes()} if count else {}
        marks = {"final": number == len(steps) - 1, "snapshot": number if number % 4 == 0 else None}
        collator.add(long_batch(rows))
        collated = collator.advance(progress, **marks)
        for count in states:
            states[count], found = step(options, states[count], count, rows, progress, **marks)
            assert found == said(collated.blocks, collated, collated.rejects())
        assert len(set(states.values())) == 1
    assert {block.clock.step for block in collated.blocks if block.sensor == "lone"} == {MINUTE}
    assert collator.apart == ["s7"]


def test_a_digest_has_a_few_signs_however_long_its_stretch():
    shard, times = Shard(CollateOptions()), np.arange(50_000)[None]
    shard.add(Readings(["a"], np.zeros((1, 1), np.int32), times, np.sin(times), times, "table", True))
    digest = shard.advance(50_000).digest
    (outline,) = digest.outlines
    signs = np.frombuffer(outline.signs, np.int8)
    assert len(digest.encode()) < 500 and len(signs) >= CLUSTER_TICKS + MARGIN
    assert signs[1:].tolist() == np.sign(np.diff(np.sin(times[0, : len(signs)]))).tolist()


def test_a_wide_table_stays_wide_and_a_renamed_sensor_goes_to_its_new_names_shard():
    names, times = [f"s{number}" for number in range(20)], np.arange(5)[None]
    values = np.arange(100.0).reshape(20, 5)
    table = Readings(names, np.arange(20, dtype=np.int32)[:, None], times, values, times, "table", True)
    parts = split_readings(table, 3, {"s0": "s2"})
    rows = {
        p.sensors[c]: (n, v.tolist())
        for n, p in parts.items()
        for (c,), v in zip(p.codes, p.values, strict=True)
    }
    owners = shard_of(["s2", *names[1:]], 3, {}).tolist()
    assert rows == dict(zip(names, zip(owners, values.tolist(), strict=True), strict=True))
    assert all(part.times.shape == (1, 5) for part in parts.values())


def test_shards_that_count_time_differently_are_refused():
    shards = [Shard(CollateOptions()) for _ in range(2)]
    for in_ticks, shard in enumerate(shards):
        shard.add(long_batch([(f"s{in_ticks}", 1, 1.0)], bool(in_ticks)))
    with pytest.raises(WavecrestError, match="a run of its own"):
        Coordinator(CollateOptions()).route([shard.advance(1).digest for shard in shards])


@pytest.mark.parametrize("workers", [2, 4, 8])
def test_keys_spread_evenly_over_flinks_workers(workers):
    for count in (2, 7, 8, 40):
        shares = np.bincount([key_group(shard_key(n)) * workers // 128 for n in range(count)], None, workers)
        assert np.ptp(shares) <= 1


def test_an_outlines_signs_are_those_of_the_changes():
    values = np.random.default_rng(0).choice([0.0, 1.0, 2.0, np.nan], 100)
    stretch = Stretch("s0:a", "a", Clock(), 0, values, NO_ASIDES, ready=0, apart=False, before=-1.0)
    signs = np.nan_to_num(np.sign(np.diff(values, prepend=-1.0))).astype(np.int8)
    assert outline(stretch, 0).signs == signs.tobytes()
