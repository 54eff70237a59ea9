"""The collation step gives the same ticks however its batches arrive."""

import itertools
import json
from collections import Counter, defaultdict

import numpy as np
import pytest

from pipelines.losses import lost_live
from state.clock import SECOND
from tests.pipelines.live.feeds import Bag, Cell, T, readings
from transforms import snapshots
from transforms.collate import Collator
from transforms.collate.batches import UNREAD, Batch, Origin, Status
from transforms.collate.live import Collation, CollationCells, CollationOptions
from transforms.elements import Block, KeyState, ResultBatch, decode
from transforms.options import CollateOptions

TICKS = 60


def batch(partition, start, stop, status=Status.CURRENT):
    """Partition 0 has the sensor a, and 1 has b: message n is the reading at T + n."""
    found = readings(*range(T + start, T + stop), sensor="ab"[partition], first=start)
    found.values = found.places.astype(float)
    progress = (T + stop - 1) * SECOND
    return Batch(found, Origin(partition, 2, start, stop, status, T + stop, progress))


class Step:
    def __init__(self, **options):
        self.options, self.cells = (
            CollationOptions("topic", **options),
            CollationCells(Cell(), Cell(), Bag(), Bag()),
        )
        self.metrics, self.clock = Counter(), itertools.count(T).__next__
        self.ticks, self.results = defaultdict(list), defaultdict(list)
        self.restart()
        self.take(*(Batch(readings(), Origin(p, 2, UNREAD, 0, Status.CURRENT, T)) for p in (0, 1)))

    def restart(self):
        self.collation = Collation(self.options, lambda name, n: self.metrics.update({name: n}), self.clock)

    def take(self, *batches):
        for element in (pair for each in batches for pair in self.collation.take(each.encode(), self.cells)):
            if isinstance(element := decode(*element), Block):
                self.ticks[element.sensor] += element.values.tolist()
            for result in element.results if isinstance(element, ResultBatch) else ():
                self.results[result.kind].append(result.data)

    @property
    def summary(self):
        return json.loads(self.results["pulse"][-1])


@pytest.mark.parametrize("seed", range(10))
def test_batches_may_come_in_any_order_and_overlap(seed):
    random, step, batches = np.random.default_rng(seed), Step(), []
    for partition in (0, 1, 0, 1):  # read twice and cut differently, as after a crash
        cuts = [0, *sorted(random.choice(range(1, TICKS), 6, replace=False).tolist()), TICKS]
        batches += [batch(partition, start, stop) for start, stop in itertools.pairwise(cuts)]
    for index in random.permutation(len(batches)):
        step.take(batches[index])
        if random.random() < 0.3:
            step.restart()
    assert step.ticks == {"a": list(range(TICKS)), "b": list(range(TICKS))}
    assert step.summary["readings"]["read"] == step.summary["readings"]["used"] == 2 * TICKS
    assert step.metrics["readings_read"] == 2 * TICKS
    assert not step.cells.early and not step.cells.pending


def test_batches_that_have_queued_are_gathered_into_one_step():
    step = Step()
    step.take(batch(0, 0, 20), batch(1, 0, 20))
    step.clock = lambda: T + 45
    step.restart()
    step.take(batch(0, 20, 21), batch(1, 20, 21))
    pulses = len(step.results["pulse"])
    step.take(*(batch(partition, stop - 1, stop) for stop in range(22, 30) for partition in (0, 1)))
    assert len(step.results["pulse"]) == pulses
    assert len(step.ticks["a"]) <= 20
    step.take(batch(1, 29, 30), batch(0, 29, 45))
    assert len(step.ticks["b"]) == 30


def test_a_large_batch_travels_compressed():
    large = batch(0, 0, 10_000)
    found = Batch.decode(data := large.encode()).readings
    assert len(data) < 14 * large.size
    for name in ("codes", "times", "values", "places"):
        np.testing.assert_array_equal(getattr(found, name), getattr(large.readings, name))


def test_two_processes_take_turns_over_a_backlog():
    step, other = Step(), Step().collation
    for start in range(0, 40, 10):
        step.take(batch(0, start, start + 10, Status.BEHIND), batch(1, start, start + 10, Status.BEHIND))
        step.collation, other = other, step.collation
    step.take(batch(0, 40, 50), batch(1, 40, 50))
    assert step.ticks == {"a": list(range(50)), "b": list(range(50))}


def test_a_process_that_is_ahead_of_the_runners_state_goes_back_to_it():
    step = Step()
    step.take(batch(0, 0, 20), batch(1, 0, 20))
    saved = step.cells.ledger.value, step.cells.collator.value
    step.take(batch(0, 20, 40), batch(1, 20, 40))
    step.cells.ledger.value, step.cells.collator.value = saved
    step.ticks.clear()
    step.take(batch(0, 20, 30), batch(1, 20, 30))
    assert step.ticks["a"] == list(range(20, 30))


def test_a_resumed_job_sends_its_workers_to_the_models_instead_of_carrying_them(tmp_path):
    """Dataflow limits what one element's work may commit."""
    models = dict(KeyState(f"s{number}", 1, b"hot", bytes(100_000)).encode() for number in range(50))
    snapshots.write_part(folder := snapshots.folder_of(str(tmp_path), 1), models.items())
    assert snapshots.seal(str(tmp_path), 1, len(models), Collator(CollateOptions()).to_bytes(), {})
    collation = Collation(CollationOptions("topic", resume=folder), lambda *count: None)
    sent = list(collation.take(batch(0, 0, 1).encode(), CollationCells(Cell(), Cell(), Bag(), Bag())))
    assert sum(len(data) for _, data in sent) < 100_000
    assert dict(snapshots.follow(element) for element in sent if element[0] in models) == models


def test_a_late_reading_is_rejected_with_its_partition_and_offset():
    step = Step()
    late = Batch(readings(T + 3, first=30), Origin(0, 2, 30, 31, Status.CURRENT, T + 31))
    step.take(batch(0, 0, 30), batch(1, 0, 30), late)
    (rejected,) = map(json.loads, step.results["rejected"])
    assert (rejected["source"], rejected["place"], rejected["reason"][:4]) == ("topic/0", 30, "late")
    assert step.summary["readings"]["late"] == step.summary["rejected"]["total"] == 1
    (warning,) = lost_live(step.summary)
    assert "(1.6%) came too late" in warning and "live.allowed_lateness" in warning


def test_sensors_past_the_limit_are_rejected_and_the_others_go_on():
    step = Step(most_sensors=1)
    step.take(batch(0, 0, 20), batch(1, 0, 20), batch(0, 20, 30), batch(1, 20, 30))
    assert step.ticks == {"a": list(range(30))}
    rejected = [json.loads(line) for line in step.results["rejected"]]
    assert [record["place"] for record in rejected] == list(range(30))
    assert all("`most_sensors`" in record["reason"] and '"b"' in record["record"] for record in rejected)
    counts = step.summary["readings"]
    assert counts["read"] == counts["used"] == step.summary["rejected"]["total"] == 30


def test_a_dead_sensor_does_not_hold_up_its_ticks():
    step = Step()
    idle = [Origin(1, 2, 20, 20, Status.IDLE, T + second) for second in (50, 60)]
    step.take(batch(0, 0, 20), batch(1, 0, 20), batch(0, 20, 40), *(Batch(readings(), o) for o in idle))
    assert len(step.ticks["b"]) >= 39
    assert np.isnan(step.ticks["b"][20:]).all()


def test_a_backlog_is_gathered_into_long_blocks():
    step = Step()
    step.take(
        batch(0, 0, 20), batch(1, 0, 20), batch(0, 20, 30, Status.BEHIND), batch(1, 20, 30, Status.BEHIND)
    )
    assert len(step.ticks["a"]) == 20
    step.take(batch(0, 30, 40), batch(1, 30, 40))
    assert len(step.ticks["a"]) == 40


def test_a_meter_that_is_a_day_behind_is_used_in_full():
    step = Step()
    for second in range(40):
        late = readings(T + second - 86_400, sensor="meter", first=second)
        origin = Origin(1, 2, second, second + 1, Status.CURRENT, T + 99, (T + second - 86_400) * SECOND)
        step.take(batch(0, second, second + 1), Batch(late, origin))
    assert (step.ticks["a"], step.ticks["meter"]) == (list(range(40)), [1] * 40)
    assert (step.summary["readings"]["used"], step.summary["rejected"]["total"]) == (80, 0)
