"""Every way of reporting, with every way of coming late, through the collator and both stages."""

import random

import numpy as np
import pytest

from tests.runs import MINUTE, START, long_batch
from tests.transforms.memory import Stages, StreamStages
from tests.transforms.test_reporting import noisy, on_change, paced
from tests.transforms.test_reporting_stages import alerts_in
from tests.transforms.test_stages import OPTIONS
from transforms.collate import Collator
from transforms.options import CollateOptions

MINUTES = 900


def reports(name, rng):
    if rng.random() < 0.2:
        return on_change(name, rng.randrange(99), MINUTES, 0.08, heartbeat=rng.choice([0, 20]))
    times = paced(*((rng.randrange(20, 200), rng.choice([1, 1, 1, 5, 10]) * MINUTE) for _ in range(8)))
    gone = rng.randrange(len(times))
    times = np.delete(times, slice(gone, gone + rng.choice([0, 300])))
    return noisy(name, times[times < MINUTES * MINUTE], rng.randrange(99))


def arrivals(rows, rng):
    times = np.array([row[1] for row in rows])
    since, lag = START + rng.randrange(MINUTES) * MINUTE, rng.choice([2, 30, 100, 300]) * MINUTE
    lagging, in_batches = times + lag * (times > since), times + -times % lag
    buffered = np.where((since < times) & (times < since + lag), since + lag, times)
    return rng.choice([times, lagging, in_batches, buffered, times + 3 * MINUTE * (times // MINUTE % 4 == 0)])


@pytest.mark.parametrize("seed", range(3))
def test_every_reading_is_counted_no_group_sticks_and_all_ends(seed):
    rng = random.Random(seed)
    sensors = [reports(f"s{number}", rng) for number in range(6)]
    rows, due = (
        [row for own in sensors for row in own],
        np.concatenate([arrivals(own, rng) for own in sensors]),
    )
    options = CollateOptions(group_size=3, expire_after=rng.choice([64, 256]), overlaps=rng.random() < 0.5)
    collator, stages = Collator(options), rng.choice([StreamStages, Stages])(OPTIONS)
    now, counted, results = START - 1, 0, []
    while now < START + 10**7 * MINUTE:
        before, now = now, now + (rng.choice([1, 3, 20, 90]) if now < due.max() else 10**7) * MINUTE
        collator.add(long_batch([rows[place] for place in np.flatnonzero((before < due) & (due <= now))]))
        collated = collator.advance(now, snapshot=rng.choice([None, None, 1]))
        counted += collated.counts.used + collated.counts.duplicates + collated.counts.late
        results += (new := stages.run(list(collated.elements())))
        assert len({result.key for result in new if result.kind == "snapshots"}) == collated.snapshot_entries
        assert sum(result.kind == "health" for result in new) == sum(
            bool(r.members) for r in collated.rosters
        )
        collator = Collator.restore(options, collator.to_bytes())
    assert counted == len(rows)
    assert not stages.state
    assert all(alert["end"] for alert in alerts_in(results))
