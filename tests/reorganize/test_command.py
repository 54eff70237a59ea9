import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import yaml

from pipelines.reorganize.job import batch_options
from pipelines.settings import load_settings
from tests.reorganize.streams import follow, name, walks, write
from tests.runs import records, wavecrest
from transforms.reorganize import staging, wiring
from transforms.reorganize.folder import load_plan
from wavecrest.commands.reorganize import command


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.yaml").write_text("group_size: 4\nreorganize: {ticks: 512, rounds: 2}")


def reorganize(*arguments, config="small.yaml", out="plans"):
    result = wavecrest("reorganize", *arguments, "--out", out, "--config", config, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), load_plan(out).placements


def pairs(ticks=512):
    """Each of the first six follows one of the last six."""
    values = walks(12, ticks)
    for row in range(6):
        follow(values, row, 11 - row, lag=row + 1, sign=(-1) ** row)
    return values


def test_a_first_plan_puts_each_sensor_with_its_predictor():
    outcome, plan = reorganize(write("a.parquet", pairs()))
    for row in range(6):
        assert plan[name(row)].predictors == ((name(11 - row), row + 1),)
        assert plan[name(row)].group == plan[name(11 - row)].group
        assert plan[name(11 - row)].predictors == ()
    assert (outcome["sensors"], outcome["predicted"], outcome["guests"], outcome["previous"]) == (
        12,
        6,
        0,
        None,
    )
    assert outcome["error"] == pytest.approx(0.55, abs=0.04)
    assert [path.name for path in Path("plans").iterdir()] == ["plan-000001.json"]


def test_the_next_plan_changes_only_what_has_changed():
    values = pairs(1024)
    _, first = reorganize(write("a.parquet", values[:, :512]))
    stranger = next(row for row in range(8, 12) if first[name(row)].group != first["s00"].group)
    follow(values, 0, stranger, lag=2, start=512)
    values[6, 700:] = np.nan
    values = np.vstack([values, walks(1, 1024, seed=1)])
    values[12, :530] = np.nan
    outcome, second = reorganize(write("b.parquet", values))
    assert second["s00"].predictors[0] == (name(stranger), 2)
    assert second["s05"].predictors == ()
    assert {sensor for sensor in first if first[sensor] != second.get(sensor)} == {"s00", "s05", "s06"}
    assert all(second[sensor].group == first[sensor].group for sensor in first.keys() & second.keys())
    assert [outcome[key] for key in ("changed", "joined", "left", "unplanned")] == [2, 1, 1, 1]
    assert outcome["guests"] >= 1
    assert outcome["error"] < outcome["previous_error"] - 0.06  # one sensor in twelve


def test_the_plan_does_not_depend_on_slices_files_tasks_or_threads(monkeypatch):
    values = pairs(2000)
    values[np.random.default_rng(0).random(values.shape) < 0.05] = np.nan
    _, whole = reorganize(write("a.parquet", values))
    Path("cut.yaml").write_text(Path("small.yaml").read_text() + "\nslice_readings: 2000\nthreads: 1")
    monkeypatch.setattr(wiring, "TASK", 5)
    monkeypatch.setattr(staging, "_PART_VALUES", 2000)
    files = write("late.parquet", values[:, 1700:], 1700), write("early.parquet", values[:, :1700])
    assert reorganize(*files, "--runner", "FnApiRunner", config="cut.yaml", out="other")[1] == whole


def test_each_step_is_planned_apart_and_a_stray_date_moves_nothing():
    values = pairs(1024)
    values[[1, 10], ::2] = np.nan
    files = write("a.parquet", values), write("stray.parquet", np.ones((1, 1)), 10**7)
    _, plan = reorganize(*files)
    assert len(plan) == 12
    assert plan["s00"].predictors == (("s11", 1),)
    assert plan["s01"].predictors == (("s10", 1),)
    assert {sensor for sensor in plan if plan[sensor].group == plan["s01"].group} == {"s01", "s10"}


def test_groups_named_in_the_settings_stay_and_get_guests():
    Path("named.yaml").write_text("groups: {first: ['s0[0-5]']}\nreorganize: {guests: 4, rounds: 1}")
    outcome, plan = reorganize(write("a.parquet", pairs()), config="named.yaml")
    assert [sensor for sensor in plan if plan[sensor].group == "first"] == list(map(name, range(6)))
    assert (outcome["guests"], outcome["unseated"], outcome["predicted"]) == (4, 2, 4)


def test_a_damaged_plan_and_a_killed_batch_are_passed_over():
    reorganize(write("a.parquet", pairs()))
    Path("plans/plan-000002.json").write_text('{"format":"wavecrest-plan","version":1,"sha')
    Path("plans/.work-killed").mkdir()
    result = wavecrest("reorganize", "a.parquet", "--out", "plans", "--config", "small.yaml")
    assert "Warning: a plan is ignored" in result.stderr
    assert "plan-000003.json" in result.stdout and "0 changed predictors" in result.stdout
    assert Path("plans/plan-000003.json").read_bytes() == Path("plans/plan-000001.json").read_bytes()
    assert not Path("plans/.work-killed").exists()


@pytest.mark.parametrize(
    ("shape", "flags", "message"),
    [
        ((5, 40), [], "nothing to plan"),
        ((1, 400), [], "nothing to plan"),
        ((5, 400), ["--ticks", "3"], "reorganize.ticks"),
        ((5, 400), ["--tiks=300"], "did you mean --ticks"),
        ((5, 400), ["--last", "soon"], "number and a unit"),
        ((5, 400), ["--last", "1h"], "only for a topic"),
    ],
)
def test_bad_input_is_refused_and_no_plan_is_written(shape, flags, message):
    result = wavecrest("reorganize", write("a.parquet", walks(*shape)), "--out", "plans", *flags)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not Path("plans").exists()


def test_a_run_fills_from_a_guest_under_a_plan():
    values = pairs(1024)
    Path("apart.yaml").write_text("groups: {followers: ['s0[0-5]']}\nhorizon: 0\nreorganize: {rounds: 1}")
    reorganize(write("a.parquet", values[:, :512]), config="apart.yaml")
    gaps, gappy = np.arange(600, 1000, 10), values.copy()
    gappy[:6, gaps] = np.nan
    errors = []
    for out, flags in (("without", []), ("with", ["--plan", "plans"])):
        result = wavecrest("run", write("b.parquet", gappy), "--out", out, "--config", "apart.yaml", *flags)
        assert result.exit_code == 0, result.output
        fills = pq.read_table(f"{out}/fills").sort_by([("sensor", "ascending"), ("time", "ascending")])
        errors.append(np.abs(fills["expected"].to_numpy() - values[:6, gaps].ravel()).mean())
    assert errors[1] < 0.5 * errors[0]


@pytest.mark.parametrize(("flags", "message"), [([], "no usable plan"), (["--independent"], "leave one")])
def test_a_run_refuses_a_plan_that_it_cannot_follow(flags, message):
    result = wavecrest("run", write("a.parquet", pairs()), "--out", "out", "--plan", "plans", *flags)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not Path("out").exists()


def test_a_plan_from_a_snapshot_keeps_the_jobs_own_groups():
    values = pairs(700)
    values[3, 600:610] = np.nan
    flags = ["--out", "out", "--config", "small.yaml", "--horizon", "0"]
    assert wavecrest("run", write("a.parquet", values), *flags).exit_code == 0
    _, plan = reorganize("out")
    assert {s: p.group for s, p in plan.items()} == {
        r["sensor"]: r["group"] for r in records("out", "sensors")
    }
    assert [plan[name(row)].predictors[0] for row in range(6)] == [(name(11 - r), r + 1) for r in range(6)]
    assert reorganize("out/snapshots", out="other")[1] == plan
    assert "give it alone" in wavecrest("reorganize", "out", "a.parquet", "--out", "plans").stderr


def test_a_first_plan_leaves_a_small_cohort_in_the_group_that_it_has():
    Path("none.yaml").write_text("horizon: 0")
    _, plan = reorganize(write("a.parquet", pairs(200)), config="none.yaml")
    assert wavecrest("run", "a.parquet", "--out", "out", "--config", "none.yaml").exit_code == 0
    assert {p.group for p in plan.values()} == {record["group"] for record in records("out", "sensors")}


def test_a_live_jobs_settings_give_a_batch_that_ends_and_leaves_that_job_alone():
    beam = {"streaming": True, "update": True, "job_name": "live", "checkpointing_interval": 9, "region": "r"}
    options = batch_options(load_settings(None, {"beam": beam}), ["--project=p"])
    assert options.get_all_options(drop_default=True, retain_unknown_options=True) == {
        "region": "r",
        "project": "p",
    }


def test_the_schedulers_examples_give_the_same_valid_command():
    configs = Path(__file__).parents[2] / "configs"
    line = (configs / "reorganize.cron").read_text().splitlines()[-1].partition(">>")[0].split()
    job = yaml.safe_load((configs / "kubernetes/reorganize.yaml").read_text())["spec"]
    words = job["jobTemplate"]["spec"]["template"]["spec"]["containers"][0]["command"]
    assert (line[:5], line[6:]) == (job["schedule"].split(), words[1:])
    assert command.make_context("reorganize", words[2:]).params["arguments"] == ("/data/out",)
