import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import wavecrest
from pipelines.repair import hindsight
from state.hindsight import Series, revise, smoother
from tests import runs
from tests.controls.running import column, daily, hours, run, run_in_two

COUNT = 900
GAPS = np.flatnonzero((np.arange(COUNT) % 70 >= 40) & (np.arange(COUNT) % 70 < 56) & (np.arange(COUNT) > 300))


def walks():
    random = np.random.default_rng(1)
    shared = random.normal(size=COUNT).cumsum()
    truth = {name: daily(COUNT, noise=0) + shared + random.normal(size=COUNT).cumsum() for name in "abc"}
    truth["meter"] = 500 + (daily(COUNT) * np.exp(random.normal(0, 0.5, COUNT))).cumsum()
    seen = {name: values.copy() for name, values in truth.items()}
    seen["a"][GAPS] = seen["meter"][GAPS] = np.nan
    return truth, seen


def fills(outs, sensor, name="expected"):
    found = column(outs, "fills", sensor, name)
    assert list(found) == GAPS.tolist()
    return np.array(list(found.values()))


def error(outs, truth):
    return np.sqrt(np.mean((fills(outs, "a") - truth["a"][GAPS]) ** 2))


def assert_never_backwards(outs, seen):
    whole = seen["meter"].copy()
    whole[GAPS] = fills(outs, "meter")
    assert (np.diff(whole) >= 0).all()


def test_hindsight_fills_better_and_changes_nothing_else(tmp_path):
    truth, seen = walks()
    causal = run(tmp_path / "causal", seen, emit="ticks")
    revised = run(tmp_path / "revised", seen, emit="ticks", fills="hindsight")
    assert error([revised], truth) < 0.75 * error([causal], truth)
    runs.assert_same(runs.output(revised), runs.output(causal), ["alerts", "ticks", "forecasts"])
    lower, upper = fills([revised], "a", "lower"), fills([revised], "a", "upper")
    widths = (upper - lower).reshape(-1, 16)
    assert (np.maximum(widths[:, 0], widths[:, -1]) < widths[:, 8]).all()
    assert np.mean((lower <= truth["a"][GAPS]) & (truth["a"][GAPS] <= upper)) > 0.75
    assert_never_backwards([revised], seen)


def test_a_gap_across_a_resume_is_revised_once_it_closes(tmp_path):
    truth, seen = walks()
    cut = GAPS[-8]
    outs = run_in_two(tmp_path, seen, cut, fills="hindsight")
    before, after = (column([out], "fills", "a", "expected") for out in outs)
    assert list(after) == GAPS[-16:].tolist() and after[cut - 2] != before[cut - 2]
    assert abs(after[GAPS[-1]] - truth["a"][GAPS[-1]]) < 4
    assert_never_backwards(outs, seen)
    assert not (outs[1] / "ticks").exists()


def test_gaps_across_the_edges_of_windows_are_revised_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(hindsight, "_WINDOW", 330)
    monkeypatch.setattr(hindsight, "_MARGIN", 4)
    _, seen = walks()
    assert_never_backwards([run(tmp_path / "out", seen, fills="hindsight", slice_readings=1000)], seen)


def test_the_repaired_table_has_the_shape_of_a_wide_input(tmp_path):
    _, seen = walks()
    outs = run_in_two(tmp_path, seen, 500, repaired=True)
    table = pd.concat(pq.read_table(out / "repaired.parquet").to_pandas() for out in outs)
    assert list(table) == ["time", *seen, *(f"{name}.filled" for name in seen)]
    assert np.flatnonzero(table["a.filled"]).tolist() == GAPS.tolist() and not table["b.filled"].any()
    seen["a"][GAPS] = fills(outs, "a")
    assert table["a"].tolist() == seen["a"].tolist() and table["b"].tolist() == seen["b"].tolist()


def test_mine_repairs_a_long_table():
    _, seen = walks()
    long = pd.DataFrame({"time": hours(COUNT), **seen}).melt("time", var_name="sensor").dropna()
    results = wavecrest.mine(long, fills="hindsight", repaired=True)
    table = results.repaired
    assert list(table) == ["sensor", "time", "value", "filled"] and len(table) == 4 * COUNT
    assert table["value"][table["filled"]].tolist() == results.fills["expected"].tolist()
    assert table["value"][~table["filled"]].tolist() == long["value"].tolist()


@pytest.mark.parametrize("count", [3, 20, 400])
def test_flat_sparse_and_wild_sensors_get_finite_fills(count):
    ticks = np.arange(count)
    columns = [np.full(count, 7.0), 1e30 * (ticks == 2), 1e-30 * ticks, np.where(ticks % 50, np.nan, 1.0)]
    group = [Series(np.where(ticks == 1, np.nan, c), c, [24.0], c is columns[2]) for c in columns]
    flat, wild, meter, _ = revise(group)
    if count < 16:
        assert np.isnan([flat, wild, meter]).all()
    else:
        assert flat[0, 1] == pytest.approx(7) and np.isfinite(wild[:, 1]).all()
        assert 0 <= meter[0, 1] <= 2e-30


def test_the_gradient_is_that_of_the_innovations():
    values = np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=0) @ np.triu(np.ones((3, 3)))
    model = smoother._fit(values, np.ones(values.shape, bool), [[24.0]] * 3)

    def loss(change):
        moved = values.copy()
        moved[150, 1] += change
        innovations = model.innovations(moved)[1:]
        return ((innovations @ model.precision) * innovations).sum() / 2

    assert model.gradient(values)[150, 1] == pytest.approx((loss(1) - loss(-1)) / 2, rel=1e-5)


def test_streams_refuse_what_needs_the_whole_input(tmp_path):
    told = runs.wavecrest("run", "kafka://127.0.0.1:1/t", "--out", tmp_path / "out", "--fills", "hindsight")
    assert told.exit_code == 2 and "`fills: hindsight` needs the whole input" in told.output
    with pytest.raises(wavecrest.WavecrestError, match="`repaired` needs the whole input"):
        wavecrest.MineReadings(repaired=True)
    with pytest.raises(wavecrest.WavecrestError, match="`fills` is 'later'"):
        wavecrest.mine({}, fills="later")
