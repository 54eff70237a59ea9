"""A live job's collation gives the same ticks however its batches arrive, in any number of shards."""

import itertools
import json
from collections import Counter, defaultdict
from copy import deepcopy

import numpy as np
import pytest

from pipelines.losses import lost_live
from state.clock import SECOND
from state.errors import WavecrestError
from tests.pipelines.live.chain import Driver
from tests.pipelines.live.feeds import T, readings
from tests.runs import long_batch
from transforms import snapshots
from transforms.collate import Collator
from transforms.collate.batches import UNREAD, Batch, Origin, Status
from transforms.collate.ledger import Ledger, Partition
from transforms.collate.parts import decode_part
from transforms.collate.shards import shard_of
from transforms.elements import PARCEL, KeyState, decode, unwrap
from transforms.options import CollateOptions, Sharding, StageOptions
from transforms.stages.wiring import results_in
from transforms.stream import chain
from transforms.stream.pacer import PacerOptions
from transforms.stream.stations import CENTRE, HANDOVER

TICKS = 60


def batch(partition, start, stop, status=Status.CURRENT):
    """Partition 0 has the sensor a, and 1 has b: message n is the reading at T + n."""
    found = readings(*range(T + start, T + stop), sensor="ab"[partition], first=start)
    found.values = found.places.astype(float)
    progress = (T + stop - 1) * SECOND
    return Batch(found, Origin(partition, 2, start, stop, status, T + stop, progress))


class Step:
    """The pacer, the shards, the coordinator and the joins."""

    def __init__(self, shards=3, deliver=list, **sharding):
        options = PacerOptions("topic", Sharding(shards=shards, **sharding))
        self.driver, self.deliver = Driver(options, StageOptions(), itertools.count(T).__next__, 3), deliver
        self.ticks, self.results = defaultdict(list), defaultdict(list)
        self.take(*(Batch(readings(), Origin(p, 2, UNREAD, 0, Status.CURRENT, T)) for p in (0, 1)))

    def restart(self):
        for step in self.driver.steps:
            step.restart()

    def take(self, *batches):
        self.receive(self.driver.paced(*batches))

    def receive(self, paced):
        sent = self.driver.run(paced, self.deliver)
        blocks = [decode(*block) for _, data in sent if data[1:2] == PARCEL for block in unwrap(data)]
        for block in sorted(blocks, key=lambda block: block.sequence):
            self.ticks[block.sensor] += block.values.tolist()
        results = [r for element in sent if element[1][1:2] != PARCEL for r in results_in(element) or ()]
        for result in sorted(results, key=lambda result: result.order):
            self.results[result.kind].append(result.data)

    @property
    def summary(self):
        return json.loads(self.results["pulse"][-1])


@pytest.mark.parametrize("seed", range(12))
def test_batches_may_come_in_any_order_and_overlap(seed, monkeypatch):
    random, metrics, batches = np.random.default_rng(seed), Counter(), []
    monkeypatch.setattr(chain, "count", lambda name, amount: metrics.update({name: amount}))
    step = Step((1, 2, 7)[seed % 3], lambda sent: [sent[n] for n in random.permutation(len(sent))])
    for partition in (0, 1, 0, 1):  # read twice and cut differently, as after a crash
        cuts = [0, *sorted(random.choice(range(1, TICKS), 6, replace=False).tolist()), TICKS]
        batches += [batch(partition, start, stop) for start, stop in itertools.pairwise(cuts)]
    for some in np.array_split(random.permutation(len(batches)), 10):
        step.take(*(batches[index] for index in some))
        if random.random() < 0.3:
            step.restart()
    assert step.ticks == {"a": list(range(TICKS)), "b": list(range(TICKS))}
    assert step.summary["readings"]["read"] == step.summary["readings"]["used"] == 2 * TICKS
    assert metrics["readings_read"] == metrics["readings_in_shards"] == 2 * TICKS
    step.take(batch(0, TICKS, TICKS + 1), batch(1, TICKS, TICKS + 1))
    assert not step.driver.cells.early and not step.driver.cells.waybills


def test_no_element_under_the_one_key_holds_a_value():
    step, many = Step(), batch(0, 0, 5000)
    many.readings.values[:] = 1234.5678
    sent = step.driver.paced(many, batch(1, 0, 5000))
    for station in step.driver.steps:
        central = b"".join(data for key, data in sent if key == CENTRE)
        assert len(central) < 5000 and many.readings.values[0, 0].tobytes() not in central
        sent = [output for element in sent for output in station.take(element)]
    assert many.readings.values[0].tobytes()[:800] in b"".join(data for _, data in sent)


def test_the_runners_state_is_refused_with_another_number_of_shards():
    step = Step(shards=2)
    step.driver.options = PacerOptions("topic", Sharding(shards=3))
    with pytest.raises(WavecrestError, match="set `shards: 2`"):
        step.take(batch(0, 0, 20))


def test_what_the_one_key_of_format_1_held_is_shared_out():
    step, collator = Step(), Collator(CollateOptions())
    collator.add(batch(0, 0, 20).readings)
    collator.advance((T + 17) * SECOND)
    ledger = Ledger([Partition(30), Partition(0)], snapshot=1, pending=10)
    ledger.counts |= {"read": 30, "used": 18, "waiting": 12}
    step.driver = Driver(step.driver.options, StageOptions(), step.driver.clock, 3)
    step.driver.cells.ledger.write(ledger.encode())
    step.driver.cells.collator.write(collator.to_bytes())
    step.driver.cells.pending.add(batch(0, 20, 30).encode())
    step.receive(
        [sent for whole in (batch(0, 30, 40), batch(1, 0, 40)) for sent in without_handovers(step, whole)]
    )
    assert (step.ticks["a"], step.ticks["b"]) == (list(range(18, 40)), list(range(40)))
    assert (step.summary["readings"]["used"], step.summary["readings"]["waiting"]) == (80, 0)
    assert not step.driver.cells.collator.read() and not step.driver.cells.pending


def without_handovers(step, whole):
    return [sent for sent in step.driver.pace((CENTRE, whole.encode())) if sent[1][1:2] != HANDOVER]


def test_batches_that_have_queued_are_gathered_into_one_step():
    step = Step()
    step.take(batch(0, 0, 20), batch(1, 0, 20))
    step.driver.clock = lambda: T + 45
    step.take(batch(0, 20, 21), batch(1, 20, 21))
    pulses = len(step.results["pulse"])
    step.take(*(batch(partition, stop - 1, stop) for stop in range(22, 30) for partition in (0, 1)))
    assert len(step.results["pulse"]) == pulses
    assert len(step.ticks["a"]) <= 20
    step.take(batch(1, 29, 30), batch(0, 29, 45))
    assert len(step.ticks["b"]) == 30


@pytest.mark.parametrize(("count", "closed"), [(100, [120, 120]), (2000, [20, 2020])])
def test_a_busy_job_steps_less_often(count, closed):
    step, found = Step(), []
    step.take(batch(0, 0, 20), batch(1, 0, 20))
    began = Ledger.decode(step.driver.cells.ledger.read()).stepped_at
    for seconds in (0, 1, 2):
        step.driver.clock = lambda seconds=seconds: began + seconds
        step.take(batch(0, 20, 20 + count), batch(1, 20, 20 + count))
        found.append(len(step.ticks["a"]))
    assert found == [20, *closed]


def test_a_large_batch_travels_compressed():
    large = batch(0, 0, 10_000)
    _, ((_, data),) = large.scattered(Sharding())
    found = decode_part(data)
    assert len(data) < 14 * large.size
    for name in ("codes", "times", "values", "places"):
        np.testing.assert_array_equal(getattr(found, name), getattr(large.readings, name))


def test_two_processes_take_turns_over_a_backlog():
    step = Step()
    others = [station.new_worker() for station in step.driver.steps]
    for start in range(0, 40, 10):
        step.take(batch(0, start, start + 10, Status.BEHIND), batch(1, start, start + 10, Status.BEHIND))
        for place, station in enumerate(step.driver.steps):
            station.worker, others[place] = others[place], station.worker
    step.take(batch(0, 40, 50), batch(1, 40, 50))
    assert step.ticks == {"a": list(range(50)), "b": list(range(50))}


def test_a_process_that_is_ahead_of_the_runners_state_goes_back_to_it():
    step = Step()
    step.take(batch(0, 0, 20), batch(1, 0, 20))
    cells, states = deepcopy((step.driver.cells, [station.state for station in step.driver.steps]))
    step.take(batch(0, 20, 40), batch(1, 20, 40))
    step.driver.cells = cells
    for station, state in zip(step.driver.steps, states, strict=True):
        station.state = state
    step.ticks.clear()
    step.take(batch(0, 20, 30), batch(1, 20, 30))
    assert step.ticks["a"] == list(range(20, 30))


def test_a_resumed_job_sends_its_workers_to_the_models_instead_of_carrying_them(tmp_path):
    """Dataflow limits what one element's work may commit."""
    collator = Collator(CollateOptions())
    collator.add(long_batch([(f"s{n}", tick * SECOND, 1.0) for n in range(50) for tick in range(20)]))
    collator.advance(20 * SECOND)
    models = dict(KeyState(key, 1, b"hot", bytes(100_000)).encode() for key, *_ in collator.seats())
    snapshots.write_part(folder := snapshots.folder_of(str(tmp_path), 1), models.items())
    assert snapshots.seal(str(tmp_path), 1, 50, collator.to_bytes(), {})
    driver = Driver(PacerOptions("topic", Sharding(shards=3), resume=folder), StageOptions(), lambda: T)
    sent = driver.paced(batch(0, 0, 1))
    assert sum(len(data) for _, data in sent) < 100_000
    pointers = [pointer for _, data in sent if data[1:2] == PARCEL for pointer in unwrap(data)]
    assert dict(map(snapshots.follow, pointers)) == models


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
    step = Step(shards=1, most_sensors=1)
    step.take(batch(0, 0, 20), batch(1, 0, 20), batch(0, 20, 30), batch(1, 20, 30))
    assert step.ticks == {"a": list(range(30))}
    rejected = [json.loads(line) for line in step.results["rejected"]]
    assert [record["place"] for record in rejected] == list(range(30))
    assert all("`most_sensors`" in record["reason"] and '"b"' in record["record"] for record in rejected)
    counts = step.summary["readings"]
    assert counts["read"] == counts["used"] == step.summary["rejected"]["total"] == 30


@pytest.mark.parametrize(("shards", "most"), [(2, 10), (8, 1000), (8, 100_000)])
def test_shards_refuse_no_sensor_below_the_limit_and_all_well_past_it(shards, most):
    room = Sharding(shards=shards, most_sensors=most).most_in_shard
    assert np.bincount(shard_of((f"pump{n}" for n in range(most)), shards, {})).max() <= room
    assert room * shards <= most * (1.1 if most > 1000 else 2)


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
