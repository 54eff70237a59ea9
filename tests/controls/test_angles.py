import numpy as np
import pytest

from state.angles import lowest_angle, wrap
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
