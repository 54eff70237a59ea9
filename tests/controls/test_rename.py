import numpy as np
import pytest

from pipelines.settings import load_settings
from state.errors import WavecrestError
from tests.controls.running import alerts, at, column, daily, run
from tests.runs import records, wavecrest


def related(count=1400):
    shared = np.random.default_rng(9).normal(size=count).cumsum()
    return {name: daily(count, seed) + shared for seed, name in enumerate(["a", "m", "z"])}


def test_a_renamed_sensor_keeps_its_model_its_peers_its_verdicts_and_its_open_alert(tmp_path):
    old = related()
    old["m"][[500, 1300]] += 60
    old["m"][770:900] += 200
    old["a"][799] = np.nan  # so that its peers' last tick waits in the snapshot
    new = {"a": old["a"], "n": old["m"], "z": old["z"]}
    first = run(tmp_path / "first", old, slice(800))
    spike, shift = (alert for alert in alerts(first) if alert["sensor"] == "m")
    assert wavecrest("dismiss", first, spike["id"]).exit_code == 0
    kept = run(tmp_path / "kept", old, slice(800, None), first, emit="ticks")
    second = run(tmp_path / "second", new, slice(800, 850), first, emit="ticks", rename={"m": "n"})
    third = run(tmp_path / "third", new, slice(850, None), second, emit="ticks")
    for ours, theirs in zip(new, old, strict=True):
        assert column([second, third], "ticks", ours, "expected") == column(
            [kept], "ticks", theirs, "expected"
        )
    assert [(a["id"], a["sensor"], a["end"]) for a in alerts(second, third)] == [(shift["id"], "n", at(899))]


def test_readings_under_both_names_are_one_sensors(tmp_path):
    values, is_early = daily(600), np.arange(600) < 300
    columns = {"old": np.where(is_early, values, np.nan), "newer": np.where(is_early, np.nan, values)}
    out = run(tmp_path / "out", columns, rename={"old": "newer", "newer": "newest"})
    assert [(s["sensor"], s["readings"]) for s in records(out, "sensors")] == [("newest", 600)]


def test_two_models_are_not_made_one(tmp_path):
    first = run(tmp_path / "first", related(200), slice(100))
    with pytest.raises(AssertionError, match="`rename` would make 'z' of two sensors"):
        run(tmp_path / "second", related(200), slice(100, None), first, rename={"a": "z"})


@pytest.mark.parametrize("renames", [{"a": "b", "b": "a"}, {"a": ""}, {"a": ["b"]}, "a"])
def test_a_bad_renaming_is_named_by_its_key(renames):
    with pytest.raises(WavecrestError, match="`rename"):
        load_settings(None, {"rename": renames})
