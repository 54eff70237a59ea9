"""`wavecrest bursts` and `wavecrest forecast`."""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.runs import contents, related_values, wavecrest, write_wide

SERIES = "tick,flow\n" + "".join(f"{100 + t},{v}\n" for t, v in enumerate([1, 3, 5, 11, 12, 13, 0, 1]))
EVENTS = """time,east,north,size,place
2024-01-01T00:10:00Z,0.1,0.1,1,a
2024-01-01T02:05:00Z,-3.2,7.6,2,b
2024-01-01T02:06:00Z,-3.3,7.7,3,b
2024-01-01T02:50:00Z,-3.4,7.9,4,c
2024-01-01T05:00:00Z,9.0,9.0,5,d
"""
ON_MAP = "--x east --y north --cell 0.5"


def printed(*arguments):
    result = wavecrest(*arguments)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "in.csv").write_text(text)
        return tmp_path / "in.csv"

    return write


@pytest.fixture
def bursts(file):
    return lambda text, flags: [tuple(r.values()) for r in printed("bursts", file(text), *flags.split())]


def test_bursts_are_maximal_unless_all_are_asked_for(file, bursts):
    found = printed("bursts", file(SERIES), "--thresholds", "1:15,2:25,3:35,4:45")
    assert found == [{"sensor": "flow", "start": 103, "length": 3, "value": 36}]
    assert bursts(SERIES, "--thresholds 2:25,3:35 --all") == [("flow", 103, 3, 36), ("flow", 104, 2, 25)]
    assert bursts(SERIES, "--thresholds 1:0 --aggregate min") == [("flow", 106, 1, 0)]
    assert bursts(SERIES, "--thresholds 1:25 --step 2") == [("flow", 104, 1, 25)]


def test_missing_rows_are_gaps(bursts):
    rows = "sensor,tick,value\na,9,5\nb,0,1\na,0,5\na,10,5\nb,1,9\na,3,5\n"
    assert bursts(rows, "--thresholds 2:10") == [("a", 9, 2, 10), ("b", 0, 2, 10)]


@pytest.mark.parametrize(
    "times",
    [
        np.datetime64("2024-01-01T00:07", "s") + 300 * np.arange(30),
        np.busday_offset("2024-01-01", np.arange(30)),
        (np.datetime64("1950-01") + np.arange(30)).astype("M8[D]"),
    ],
    ids=["five minutes", "business days", "months"],
)
def test_the_step_is_inferred(bursts, times):
    rows = "time,v\n" + "".join(f"{time},{9 if row in (4, 5) else 1}\n" for row, time in enumerate(times))
    assert bursts(rows, "--thresholds 2:18") == [("v", f"{times[4].astype('M8[s]')}Z", 2, 18)]


def test_thresholds_are_trained_for_each_sensor_and_what_is_left_out_is_named(file):
    rows = "".join(f"{t},{t % 2 + 50 * (t == 80)},{1000 + t % 3},\n" for t in range(100))
    path = file(f"tick,small,large,late\n{rows}100,0,1000,1\nnever,0,0,0\n")
    result = wavecrest("bursts", path, "--sizes", "1", "--train", "50")
    assert json.loads(result.stdout) == {"sensor": "small", "start": 80, "length": 1, "value": 50}
    assert "left out late: no window" in result.stderr
    assert "line 103" in result.stderr


def test_events_burst_in_time_on_the_map_and_in_both(bursts):
    hour = "2024-01-01T02:00:00Z"
    flags = "--values size --tags none --aggregate count --step 1h --thresholds 1:3"
    assert bursts(EVENTS, flags) == [("size", hour, 1, 3)]
    assert bursts(EVENTS, f"{ON_MAP} --thresholds 1:3") == [(-3.5, 7.5, 0.5, 0.5, 3)]
    assert bursts(EVENTS, f"{ON_MAP} --weight size --sizes 1x1 --deviations 15") == [(-3.5, 7.5, 0.5, 0.5, 9)]
    assert bursts(EVENTS, f"{ON_MAP} --step 1h --thresholds 1:3") == [("-3.5,7.5", hour, 1, 3)]


def test_a_table_is_a_grid(bursts):
    table = "tick,a,b,c,d\n10,0,5,3,1\n11,1,11,12,13\n12,16,12,11,2\n13,1,0,2,17\n"
    expected = [(1, 1, 2, 2, 11, ["b", "c"], 46), (3, 3, 1, 1, 13, ["d"], 17)]
    assert bursts(table, "--grid --thresholds 1x1:17,4:45") == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "either --thresholds"),
        ("--thresholds 1=5", "SIZE:THRESHOLD"),
        ("--thresholds 1:5,1:6", "twice"),
        ("--thresholds 0:5", "start at 1"),
        ("--thresholds 1:nan", "finite"),
        ("--thresholds 2x2:5", "number of ticks"),
        ("--thresholds 1:5 --train 3", "go with --sizes"),
        ("--sizes 1 --quantile 2", "share up to 1"),
        ("--thresholds 1:5 --x flow", "all of --x"),
        ("--thresholds 1:5 --x flow --y nope --cell 1", "nope"),
        ("--thresholds 1:5 --step 5m", "whole number of ticks"),
    ],
)
def test_bad_flags_get_status_2_and_a_mend(file, flags, message):
    result = wavecrest("bursts", file(SERIES), *flags.split())
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The output of a run whose input is gone. Its last sensor has too few readings to have a state."""
    folder, values = tmp_path_factory.mktemp("forecast"), related_values(400, 3)
    values[:-3, 2] = np.nan
    source = write_wide(folder / "in.parquet", values)
    assert wavecrest("run", source, "--out", folder / "out", "--horizon", 60).exit_code == 0
    source.unlink()
    return folder / "out"


def rows_of(out):
    return sorted(pq.read_table(out / "forecasts").to_pylist(), key=lambda row: (row["sensor"], row["time"]))


def test_the_snapshot_gives_the_runs_own_forecast_and_stays_as_it_was(run, tmp_path):
    before = contents(run)
    assert printed("forecast", run, "--horizon", 60) == rows_of(run)
    assert printed("forecast", run, "--horizon", 60, "--out", tmp_path) == []
    assert rows_of(tmp_path) == rows_of(run)
    assert len(rows_of(run)) == 180
    assert contents(run) == before


def test_any_horizon_forecaster_and_bounds_can_be_asked_for(run, tmp_path):
    (config := tmp_path / "settings.yaml").write_text("rules: [{match: s1, maximum: -500}]")
    rows = printed(
        "forecast", run, "--horizon", 3000, "--forecaster", "dft", "--sensor", "?1", "--config", config
    )
    assert [(r["sensor"], r["time"], r["upper"]) for r in rows] == [
        ("s1", 400 + t, -500) for t in range(3000)
    ]


def test_forecast_refuses_a_missing_snapshot_an_unknown_sensor_and_a_used_folder(run, tmp_path):
    cases = {
        "no finished snapshot": [tmp_path],
        "such as s0": [run, "--sensor", "x"],
        "new folder": [run, "--out", run],
    }
    for message, arguments in cases.items():
        result = wavecrest("forecast", *arguments)
        assert result.exit_code == 2
        assert message in result.stderr
