import numpy as np
import pytest

from pipelines.folder import merge_lines
from pipelines.settings import load_settings
from state.angles import lowest_angle, wrap
from state.errors import WavecrestError
from tests.controls.running import column, daily, run, run_in_two
from tests.runs import assert_same, output

RANDOM = np.random.default_rng(0)
NORTHERLY = (daily(900, noise=5) - 100) % 360


@pytest.mark.parametrize("fills", ["causal", "hindsight"])
def test_fills_and_forecasts_go_round_the_circle(tmp_path, fills):
    hidden = [*range(300, 900, 13), 599, 600, 601]
    columns = {"vane": np.where(np.isin(np.arange(900), hidden), np.nan, NORTHERLY), "other": daily(900)}
    out = run(tmp_path / "out", columns, fills=fills, repaired=True)
    found = column([out], "fills", "vane", "expected")
    assert list(found) == sorted(set(hidden)) and all(0 <= fill < 360 for fill in found.values())
    assert np.abs(wrap(np.array([*found.values()]) - NORTHERLY[list(found)])).max() < 40
    mean = np.array([*column([out], "forecasts", "vane", "mean").values()])
    assert np.abs(wrap(mean - daily(924, noise=0)[900:] + 100)).max() < 15 and mean.min() >= 0
    if fills == "causal":
        assert_same(output(*run_in_two(tmp_path, columns, 601)), output(out), ["fills", "forecasts"])


DECLARED = [{"match": "*", "angle": "radians"}, {"match": "oven", "angle": False}]


@pytest.mark.parametrize("fills", ["causal", "hindsight"])
def test_a_rule_says_what_is_an_angle(tmp_path, fills):
    hidden = [*range(7, 400, 13), 199, 200, 201]
    truth = {"north": np.radians(NORTHERLY), "south": np.radians(NORTHERLY) - np.pi, "oven": NORTHERLY}
    columns = {name: np.where(np.isin(np.arange(400), hidden), np.nan, v[:400]) for name, v in truth.items()}
    out = run(tmp_path / "out", columns, fills=fills, rules=DECLARED)
    for name, lowest in (("north", 0), ("south", -np.pi)):
        for kind, field, ticks in (("fills", "expected", hidden), ("forecasts", "mean", range(400, 424))):
            found = column([out], kind, name, field)
            assert set(found) == set(ticks) and all(0 <= v - lowest < 2 * np.pi for v in found.values())
            assert np.abs(wrap([*found.values()] - truth[name][list(found)], 2 * np.pi)).max() < 0.7
    lines = merge_lines(str(out), "sensors")
    assert {line["sensor"] for line in lines if "turn" in line} == {"north", "south"}
    assert lowest_angle(columns["oven"]) == 0
    if fills == "causal":
        parts = run_in_two(tmp_path, columns, 201, rules=DECLARED)
        assert_same(output(*parts), output(out), ["fills", "forecasts"])


def test_a_rule_that_comes_or_goes_holds_from_the_resumed_run_on(tmp_path):
    columns = {"north": np.radians(NORTHERLY), "oven": NORTHERLY}
    first = run(tmp_path / "first", columns, slice(890))
    second = run(tmp_path / "second", columns, slice(890, 895), first, rules=DECLARED)
    third = run(
        tmp_path / "third",
        columns,
        slice(895, None),
        second,
        rules=[*DECLARED, {"match": "*", "angle": "auto"}],
    )
    turns = [
        {line["sensor"]: line.get("turn") for line in merge_lines(str(out), "sensors")}
        for out in (first, second, third)
    ]
    assert turns[:2] == [{"north": None, "oven": 360}, {"north": 2 * np.pi, "oven": None}]
    assert turns[2]["north"] is None


@pytest.mark.parametrize("value", ["grads", 0, -360, float("inf"), float("nan"), [360]])
def test_a_bad_angle_is_named_by_its_key(value):
    with pytest.raises(WavecrestError, match=r"`rules\[0\]\.angle`.*write degrees, radians"):
        load_settings(None, {"rules": [{"match": "*", "angle": value}]})


@pytest.mark.parametrize(
    ("readings", "lowest"),
    [
        (NORTHERLY, 0),
        (NORTHERLY - 180, -180),
        (RANDOM.uniform(0, 360, 900), None),
        (RANDOM.integers(0, 2, 900) * 355.0, None),
        (np.arange(3000) * 7.0 % 360, None),
        (np.full(9, np.nan), None),
    ],
)
def test_only_readings_that_cross_the_ends_both_ways_are_angles(readings, lowest):
    assert lowest_angle(readings) == lowest
