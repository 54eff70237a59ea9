"""The same readings give the same output, however they are ordered, cut or run."""

import random

import pytest

from tests.runs import assert_same, output, run_rows, unruly_rows

SETTINGS = {"group_size": 4, "expire_after": 128, "false_alarm_rate": 2e-3}


@pytest.fixture(scope="module", params=range(2))
def case(request, tmp_path_factory):
    rows, out = unruly_rows(request.param), tmp_path_factory.mktemp("whole")
    summary = run_rows(out, [rows], threads=1, **SETTINGS)
    return rows, output(out), summary


def test_the_case_has_something_of_everything(case):
    rows, whole, summary = case
    assert all(whole.values())
    assert summary["groups"] >= 3
    counts = summary["readings"]
    assert counts["duplicates"] > 0
    assert counts["used"] + counts["duplicates"] + counts["waiting"] == counts["read"] == len(rows)


@pytest.mark.parametrize(("fork", "handover_cost"), [(False, 100), (True, 0)])
def test_shuffled_into_other_batches_on_other_lanes(case, tmp_path, monkeypatch, fork, handover_cost):
    monkeypatch.setattr("pipelines.files.execution.HANDOVER_COST", handover_cost)
    rows, whole, summary = case
    shuffled = random.Random(0).sample(rows, len(rows))
    again = run_rows(tmp_path, [shuffled[n::5] for n in range(5)], threads=3, fork=fork, **SETTINGS)
    assert_same(output(tmp_path), whole)
    assert again == summary


@pytest.mark.parametrize("few_sensors", [0, 64], ids=["one leg", "a leg each"])
def test_cut_into_slices(case, tmp_path, monkeypatch, few_sensors):
    monkeypatch.setattr("pipelines.files.legs.FEW_SENSORS", few_sensors)
    rows, whole, summary = case
    backwards = rows[::-1]
    again = run_rows(tmp_path, [backwards[:999], backwards[999:]], slice_readings=len(rows) // 4, **SETTINGS)
    assert_same(output(tmp_path), whole)
    assert again["slices"] >= 4
    assert again | {"slices": 1} == summary


def test_split_by_resume(case, tmp_path, monkeypatch):
    """A run is one leg, whose joined blocks must leave the collator's numbers in the snapshot."""
    monkeypatch.setattr("pipelines.files.legs.FEW_SENSORS", 0)
    rows, whole, _ = case
    rng = random.Random(len(rows))
    cuts = sorted(rows[n][1] for n in (40, rng.randrange(300, 900), *rng.sample(range(len(rows)), 2)))
    outs = []
    for after, until in zip([0, *cuts], [*cuts, rows[-1][1]], strict=True):
        part, out = [row for row in rows if after < row[1] <= until], tmp_path / str(len(outs))
        counts = run_rows(out, [part], resume=outs[-1] if outs else None, slice_readings=700, **SETTINGS)[
            "readings"
        ]
        assert counts["read"] + counts["carried"] == counts["used"] + counts["duplicates"] + counts["waiting"]
        outs.append(out)
    resumed = output(*outs)
    assert_same(resumed, whole, ["alerts", "incidents", "ticks", "fills", "health", "forecasts"])
    # Each run also reports the window that its end cut short.
    assert resumed["relations"].items() >= whole["relations"].items()


def test_a_table_in_memory_on_a_named_runner(case, tmp_path):
    rows, whole, _ = case
    summary = run_rows(tmp_path, [rows], beam=["--runner=FnApiRunner"], **SETTINGS)
    assert_same(output(tmp_path), whole)
    assert "this machine had to read it" in summary["warnings"][0]
