import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import wavecrest
from tests.library.tables import output_of
from tests.runs import assert_same


def columns_of(values):
    return {"tick": np.arange(len(values)), **{f"s{n}": column for n, column in enumerate(values.T)}}


def test_the_call_gives_what_the_command_gives_and_leaves_no_file(values, by_command, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    results = wavecrest.mine(pa.table(columns_of(values)), emit="ticks", horizon=5)
    assert_same(output_of(results), by_command)
    assert list(tmp_path.iterdir()) == []
    assert f"3 sensors: {len(by_command['alerts'])} alerts" in repr(results)
    results.save_report("report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").startswith("<!doctype html>")


def test_a_long_polars_table_gives_polars_tables(values, by_command):
    long = pl.DataFrame(columns_of(values)).unpivot(index="tick", variable_name="sensor")
    results = wavecrest.mine(long.sample(fraction=1, shuffle=True, seed=0).lazy(), horizon=5)
    assert results.fills.select("sensor", "time").rows() == sorted(by_command["fills"])
    assert set(results.alerts["id"]) == set(by_command["alerts"])
    assert results.ticks.is_empty()


def test_a_pandas_index_is_the_time_and_bad_cells_are_rejected(values):
    times = pd.date_range("2024-03-01", periods=len(values), freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame(values, times).astype({1: object})
    frame.iloc[10, 1] = "broken"
    results = wavecrest.mine(frame, horizon=2)
    assert results.forecasts["time"].unique().tolist() == [times[-1] + pd.Timedelta(hours=n) for n in (1, 2)]
    assert set(results.alerts["sensor"]) <= {"0", "1", "2"}
    assert results.alerts["start"].isin(times).all()
    assert ["broken" in record for record in results.rejected["record"]] == [True]


def test_a_series_is_one_sensor_and_empty_tables_keep_their_columns():
    results = wavecrest.mine(pd.Series(1.0, pd.period_range("2020-01", periods=30, freq="M"), name="sales"))
    assert results.forecasts.iloc[0].tolist()[:3] == ["sales", pd.Timestamp("2022-07-01", tz="UTC"), 1.0]
    assert results.alerts.empty
    assert "message" in results.alerts


@pytest.mark.parametrize(
    ("table", "settings", "words"),
    [
        ("readings.csv", {}, "the readings are a str"),
        ({"tick": [1, 2], "a": [1.0]}, {}, "do not make a table"),
        (pd.DataFrame({"tick": [], "a": []}), {}, "no rows"),
        ({"tick": [1], "a": [1.0]}, {"horizn": 3}, "did you mean `horizon`"),
    ],
)
def test_bad_input_is_refused_with_its_mend(table, settings, words):
    with pytest.raises(wavecrest.WavecrestError, match=words):
        wavecrest.mine(table, **settings)


def test_the_call_works_in_ipython_and_leaves_no_file(tmp_path):
    cell = (
        "import wavecrest; table = {'tick': list(range(300)), 'a': [n % 7 + 0.5 for n in range(300)]}\n"
        "results = wavecrest.mine(table)\n"
        "get_ipython().display_formatter.active_types = ['text/html']\n"
        "shown, _ = get_ipython().display_formatter.format(results)\n"
        "print(results.summary['readings']['used'], '<iframe' in shown['text/html'])"
    )
    (temporary := tmp_path / "temporary").mkdir()
    environment = os.environ | {"IPYTHONDIR": str(tmp_path), "TMPDIR": str(temporary)}
    command = [sys.executable, "-m", "IPython", "-c", cell]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert (done.stdout.split()[-2:], done.stderr) == (["300", "True"], ""), done.stdout
    assert not list(temporary.iterdir())
