import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from numba.extending import is_jitted

import state.awsom.variances
import state.group
from pipelines.files.rehearsal import rehearse
from tests.runs import assert_same, output, records, related_values, wavecrest, write_wide

ROOT = Path(__file__).parents[2]
ODD_NAMES = [
    "../../up",
    "/etc/x",
    ".",
    "a\"b'c",
    "two\nlines",
    "\x1b[2J\x1b]0;x\x07",
    "温度 ‮x",
    "g0/1/0:x",
    "a:b [l/s]",
]


@pytest.fixture
def table(tmp_path):
    return write_wide(tmp_path / "in.parquet", related_values(400, 3))


def test_the_demo_finds_new_years_eve_and_fills_the_outage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wavecrest-demo").mkdir()
    result, out = wavecrest("demo"), tmp_path / "wavecrest-demo-2"
    assert result.exit_code == 0
    assert "Heart of the City" in result.stdout
    alerts = records(out, "alerts")
    assert len(alerts) < 150
    assert len(records(out, "incidents")) < 50
    crowd = [
        a for a in alerts if "2023-12-31T18" <= a["start"] <= "2024-01-01T02" and a["value"] > a["expected"]
    ]
    assert len({alert["sensor"] for alert in crowd}) >= 2
    (outage,) = (alert for alert in alerts if alert["kind"] == "silence")
    assert (outage["sensor"], outage["start"]) == ("150 K Road", "2023-10-26T12:00:00Z")
    fills = pq.read_table(out / "fills").to_pydict()
    assert fills["sensor"] == ["150 K Road"] * 138
    lower, expected, upper = (np.array(fills[name]) for name in ("lower", "expected", "upper"))
    assert ((lower >= 0) & (lower <= expected) & (expected <= upper)).all()
    relations = pq.read_table(out / "relations").to_pylist()
    assert any(
        row["sensor"] == "150 K Road" and row["start"] < fills["time"][0] < row["end"] for row in relations
    )


def test_odd_names_stay_text_and_steer_no_path(tmp_path):
    source = write_wide(tmp_path / "in.parquet", related_values(600, len(ODD_NAMES)), names=ODD_NAMES)
    config, out = tmp_path / "settings.json", tmp_path / "deep" / "er" / "out"
    config.write_text(json.dumps({"groups": {"../../group\n": "*"}, "false_alarm_rate": 1e-3}))
    result = wavecrest("run", source, "--out", out, "--emit", "ticks", "--config", config)
    assert result.exit_code == 0
    assert all(line.isprintable() for line in result.output.split("\n"))
    for kind in ("ticks", "fills", "forecasts", "relations"):
        assert set(pq.read_table(out / kind)["sensor"].to_pylist()) == set(ODD_NAMES)
    assert {record["sensor"] for record in records(out, "alerts")} == set(ODD_NAMES)
    assert set(pq.read_table(out / "health")["group"].to_pylist()) == {"../../group\n"}
    files = {path for path in tmp_path.rglob("*") if path.is_file()} - {source, config}
    assert all(path.is_relative_to(out) and path.name.isascii() and path.name.isprintable() for path in files)
    later = write_wide(tmp_path / "later.parquet", np.ones((3, len(ODD_NAMES))), 600, ODD_NAMES)
    assert wavecrest("run", later, "--out", tmp_path / "next", "--resume", out).exit_code == 0
    assert {record["readings"] > 500 for record in records(tmp_path / "next", "sensors")} == {True}


def test_a_bad_record_is_rejected_with_its_place_and_the_counts_add_up(tmp_path):
    lines = [f"a,2024-01-01T00:{minute:02}:00Z,{minute}" for minute in [*range(40), 7]]
    lines.insert(30, "a,not a time,3")
    (tmp_path / "in.csv").write_text("\n".join(["sensor,time,value", *lines, ""]))
    result = wavecrest("run", tmp_path / "in.csv", "--out", tmp_path / "out")
    assert "Rejected 1 record" in result.stdout
    (rejected,) = records(tmp_path / "out", "rejected")
    assert (Path(rejected["source"]).name, rejected["place"]) == ("in.csv", 32)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["readings"] == {
        "read": 41,
        "carried": 0,
        "used": 40,
        "duplicates": 1,
        "late": 0,
        "waiting": 0,
    }


@pytest.mark.parametrize("count", [1, 2, 5, 40])
def test_a_short_constant_stream_is_forecast(tmp_path, count):
    source = write_wide(tmp_path / "in.parquet", np.full((count, 1), 7.0))
    assert wavecrest("run", source, "--out", tmp_path / "out", "--horizon", 3).exit_code == 0
    rows = pq.read_table(tmp_path / "out" / "forecasts").to_pylist()
    assert [(row["time"], row["mean"]) for row in rows] == [(count + ahead, 7) for ahead in range(3)]
    assert all(row["lower"] <= 7 <= row["upper"] for row in rows)
    assert pq.read_table(tmp_path / "out" / "fills").num_rows == 0


def test_a_row_from_1970_lays_out_no_ticks_even_if_it_is_kept(tmp_path):
    lines = [f"2024-01-01T00:00:{second:02}Z,{second}" for second in range(60)]
    (tmp_path / "in.csv").write_text("\n".join(["time,a", "1970-01-01T00:00:00Z,1", *lines, ""]))
    wavecrest("run", tmp_path / "in.csv", "--out", tmp_path / "out", "--keep-strays", "--emit", "ticks")
    assert pq.read_table(tmp_path / "out" / "ticks").num_rows == 61


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--horizn", "5"], "did you mean --horizon?"),
        (["--runer=DirectRunner"], "did you mean --runner?"),
        (["--runner", "Nonesuch"], "'Nonesuch' cannot be used"),
        (["--direct_num_workers=many"], "bad Beam option"),
        (["--false-alarm-rate", "2"], "`false_alarm_rate` is 2.0"),
        (["--resume", "nowhere"], "no finished snapshot"),
        (["nothing-*.csv"], "nothing-*.csv"),
        (["--config", "step: 5m"], "whole number of ticks"),
        (["--config", "most_sensors: 2"], "more than 2 sensors"),
    ],
)
def test_bad_input_or_settings_get_status_2_and_leave_no_folder(table, tmp_path, arguments, words):
    if arguments[0] == "--config":
        (tmp_path / "settings.yaml").write_text(arguments[1])
        arguments = ["--config", tmp_path / "settings.yaml"]
    result = wavecrest("run", table, "--out", tmp_path / "out", *arguments)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out").exists()


def test_input_with_no_usable_reading_gets_status_2(tmp_path):
    result = wavecrest(
        "run", write_wide(tmp_path / "in.parquet", np.full((9, 2), np.nan)), "--out", tmp_path / "o"
    )
    assert result.exit_code == 2
    assert "in.parquet" in result.stderr or "no usable reading" in result.stderr


def test_a_folder_of_inputs_may_hold_the_output(table, tmp_path):
    for _ in range(2):
        assert wavecrest("run", tmp_path, "--out", tmp_path / "out", "--overwrite").exit_code == 0
    assert len(json.loads((tmp_path / "out" / "summary.json").read_text())["inputs"]) == 1


def test_the_direct_runner_gives_the_same_result(table, tmp_path):
    # With no Prism to be had, and none to be downloaded, DirectRunner falls back. The cluster tests run
    # Prism.
    direct = ["--runner", "DirectRunner", f"--prism_location={tmp_path / 'absent'}"]
    for name, options in (("default", []), ("direct", direct)):
        assert wavecrest("run", *options, table, "--out", tmp_path / name, "--emit", "ticks").exit_code == 0
    assert_same(output(tmp_path / "direct"), output(tmp_path / "default"))


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "wavecrest", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "demo" in done.stdout
    assert not imported & {"numpy", "numba", "pyarrow", "apache_beam", "pydantic"}


def test_the_rehearsal_calls_kernels_with_the_types_that_a_run_does(table, tmp_path):
    modules = (state.group.ticks, state.group.learning, state.group.choice, state.awsom.variances)
    kernels = [item for module in modules for item in vars(module).values() if is_jitted(item)]
    wavecrest("run", table, "--out", tmp_path / "out")
    before = [kernel.signatures for kernel in kernels]
    rehearse()
    assert any(before)
    assert [kernel.signatures for kernel in kernels] == before
