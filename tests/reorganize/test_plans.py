import json
import pickle
import random
from collections import Counter
from pathlib import Path

import pytest

from state.errors import WavecrestError
from tests.reorganize.fuzz_plans import FIXTURE, sealed, trial
from transforms import storage
from transforms.collate.cohort import Placement
from transforms.reorganize.folder import PlanWatcher, load_plan, publish
from transforms.reorganize.plan import Plan

STORED = Plan(
    {
        "inlet": Placement("planned-1"),
        "outlet": Placement("planned-1", (("inlet", 3), ("Kühler [°C]", 0))),
        "Kühler [°C]": Placement("cellar", (("outlet", 6),)),
    }
)


def plan_of(group):
    return Plan({"a": Placement(group)})


def test_the_first_format_stays_readable():
    assert load_plan(str(FIXTURE)) == STORED
    assert json.loads(FIXTURE.read_bytes())["groups"]["cellar"] == {"Kühler [°C]": [["outlet", 6]]}


def test_any_name_survives():
    plan = Plan({name: Placement(name + "g", (("x", 1),)) for name in ("", '"}\n', "\ud800", "\0", "../a")})
    assert Plan.from_bytes(plan.to_bytes(), "p") == plan


def test_every_cut_and_every_flipped_bit_is_refused():
    data = STORED.to_bytes().rstrip()
    flips = (
        data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
        for at in range(len(data))
        for bit in range(8)
    )
    for damaged in (*(data[:at] for at in range(len(data))), *flips):
        with pytest.raises(WavecrestError, match=r"p\.json"):
            Plan.from_bytes(damaged, "p.json")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'{"format":"wavecrest-plan","version":2,"other":1}', "format 2.*upgrade"),
        (b"tick,a\n", "not a plan"),
        (sealed(b'{"g":{"a":[]},"h":{"a":[]}}'), "two groups"),
        (sealed(b'{"g":{"a":[["b",7]]}}'), "predictors of 'a'"),
        (sealed(b'{"g":{"a":[["b",true]]}}'), "predictors of 'a'"),
    ],
)
def test_a_refusal_says_why(data, message):
    with pytest.raises(WavecrestError, match=message):
        Plan.from_bytes(data, "p")


def test_seeded_fuzzing():
    rng, original = random.Random(0), FIXTURE.read_bytes()
    outcomes = Counter(trial(original, rng) for _ in range(3000))
    assert min(outcomes["values", "read"], outcomes["values", "refused"], outcomes["body", "refused"]) > 100


def test_plans_are_numbered_past_damaged_ones_and_only_old_plans_are_removed(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "plan-999998.json").write_text("{")
    for group in "abc":
        publish(str(tmp_path), plan_of(group), keep=2)
    assert storage.names(str(tmp_path), hidden=True) == [
        "notes.txt",
        "plan-1000000.json",
        "plan-1000001.json",
    ]
    assert load_plan(str(tmp_path)) == plan_of("c")


@pytest.mark.parametrize("place", ["", "missing"])
def test_a_run_needs_a_plan_to_be_there(tmp_path, place):
    with pytest.raises(WavecrestError, match="no usable plan"):
        load_plan(str(tmp_path / place))


def test_a_watcher_follows_the_newest_sound_plan_and_warns_once(tmp_path, caplog):
    folder = str(tmp_path / "plans")
    watcher = pickle.loads(pickle.dumps(PlanWatcher(folder, 0)))
    assert watcher(None) is None
    publish(folder, plan_of("first"), keep=9)
    first, placements = watcher(None)
    assert placements == plan_of("first").placements
    assert watcher(first) is None

    second = Path(folder, "plan-000002.json")
    second.write_bytes(plan_of("second").to_bytes()[:-9])
    assert watcher(first) is None and watcher(first) is None
    assert ["plan-000002.json is damaged" in message for message in caplog.messages] == [True]

    second.write_bytes(plan_of("second").to_bytes())
    name, placements = watcher(first)
    assert placements == plan_of("second").placements
    assert PlanWatcher(folder, 0)(name) is None  # as after a restart

    second.unlink()
    assert watcher(name)[0] == first


def test_a_watcher_keeps_its_plan_while_the_storage_fails(tmp_path, monkeypatch, caplog):
    for group in "ab":
        publish(str(tmp_path), plan_of(group), keep=9)
    watcher, read = PlanWatcher(str(tmp_path), 0), storage.read
    name, _ = watcher(None)

    def fail(path):
        if path.endswith("2.json"):
            raise RuntimeError("a client library's own error")
        return read(path)

    monkeypatch.setattr(storage, "read", fail)
    assert watcher(name) is None
    assert "cannot be read for now" in caplog.text


def test_a_watcher_looks_no_more_often_than_asked(tmp_path):
    watcher = PlanWatcher(str(tmp_path), 3600)
    assert watcher(None) is None
    publish(str(tmp_path), plan_of("a"), keep=1)
    assert watcher(None) is None
