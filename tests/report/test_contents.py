import re
import shutil

import numpy as np
import pytest

from tests.report.folders import write_findings, write_large, write_lines, write_table, write_ticks
from tests.runs import related_values, wavecrest, write_wide
from wavecrest.report import contents, render_report, tables
from wavecrest.report.contents import gather


def sensors_of(out):
    return {sensor["name"]: sensor for sensor in gather(str(out)).facts["sensors"]}


def test_a_run_writes_its_report_and_the_command_writes_the_same(tmp_path):
    values, out = related_values(600, 3), tmp_path / "out"
    told = wavecrest("run", write_wide(tmp_path / "in.parquet", values), "--out", out)
    assert f"Report: {out}/report.html" in told.output
    assert wavecrest("report", out, "--out", tmp_path / "again.html").exit_code == 0
    assert (tmp_path / "again.html").read_bytes() == (out / "report.html").read_bytes()
    gathered = gather(str(out))
    assert gathered.facts["title"] == "in.parquet"
    assert gathered.facts["notes"] == []
    assert len(gathered.future) == 3 * 24
    for number, sensor in enumerate(gathered.facts["sensors"]):
        own = values[:, int(sensor["name"][1:])]
        drawn = gathered.past["least"][gathered.past["sensor"] == number]
        np.testing.assert_equal(drawn, own[np.isfinite(own).argmax() :])
        assert sensor["predictors"]
        assert sensor["wavelet_variance"]


def test_the_page_refers_to_nothing_outside_and_holds_no_name_as_markup(tmp_path):
    write_findings(tmp_path, [("a", "</script><img src=x onerror=alert(1)>", 5, 6, 2.0)])
    page = render_report(str(tmp_path))
    assert "<img" not in page
    assert not re.search(r"""(src|href)=["'](?!#/|data:)""", page)
    assert "default-src 'none'" in page
    assert "Copyright (c) 2022 Leon Sorokin" in page


def test_a_folder_in_use_shows_the_last_record_of_each_alert_and_its_fills_once(tmp_path):
    write_findings(tmp_path, [("a", "pump", 10, None, 1.5), ("b", "fan", 30, None, 2.0)], "000001")
    write_findings(tmp_path, [("a", "pump", 10, 20, 3.0)], "999999")
    for name in ("first", "retry"):
        write_table(tmp_path, "fills", name, sensor="pump", time=[10, 15, 20], expected=1, lower=0, upper=2)
    (tmp_path / "alerts" / ".half.jsonl.tmp").write_text("{")
    facts = gather(str(tmp_path)).facts
    assert [(alert["sensor"], alert["end"]) for alert in facts["alerts"]] == [("pump", 20), ("fan", None)]
    assert (facts["start"], facts["end"], facts["totals"]["fills"], facts["step"]) == (10, 30, 3, 5)
    assert "--emit ticks" in facts["notes"][0]


def test_without_an_overview_sensors_are_drawn_and_described_from_the_snapshot(tmp_path):
    values, out = related_values(600, 2), tmp_path / "out"
    assert wavecrest("run", write_wide(tmp_path / "in.parquet", values), "--out", out).exit_code == 0
    whole = gather(str(out))
    for kind in ("overview", "sensors"):
        shutil.rmtree(out / kind)
    live = gather(str(out))
    np.testing.assert_equal(live.past["time"], whole.past["time"])
    np.testing.assert_allclose(live.past["least"], whole.past["least"], atol=1e-4)
    gaps = np.isnan(whole.past["least"])
    np.testing.assert_equal(live.past["upper"][gaps], whole.past["upper"][gaps])
    for ours, theirs in zip(live.facts["sensors"], whole.facts["sensors"], strict=True):
        assert ours | {"place": None} == theirs | {"place": None}
    next(out.glob("snapshots/*/manifest.json")).write_text("{")
    assert "snapshot could not be read" in gather(str(out)).facts["notes"][0]


def test_a_folder_of_the_first_release_has_no_outcomes_and_no_counts_of_what_was_held_back(tmp_path):
    record = {"id": "a", "sensor": "pump", "kind": "stuck", "start": 1, "end": 5, "score": 2, "message": ""}
    write_lines(tmp_path, "alerts", [record | {"incident": None}])
    facts = gather(str(tmp_path)).facts
    assert (facts["alerts"][0]["outcome"], facts["sensors"][0]["held_back"]) == (None, None)


@pytest.mark.filterwarnings("error")
def test_readings_of_any_size_make_a_page(tmp_path):
    wave = np.sin(np.arange(50))
    write_ticks(
        tmp_path, {"huge": 1.7e308 * wave, "tiny": 5e-320 * wave, "none": wave * np.nan, "one": wave[:1]}
    )
    place = {name: sensor["place"] for name, sensor in sensors_of(tmp_path).items()}
    assert place["huge"] == pytest.approx(place["tiny"], abs=0.01)
    assert render_report(str(tmp_path))


def test_rejected_records_are_counted_by_reason_whatever_they_quote(tmp_path):
    reasons = [f"its value is not a number: '{n}x'" for n in range(30)] + ["late: its tick was closed"]
    write_lines(
        tmp_path, "rejected", ({"source": "\udc80", "place": 1, "reason": r, "record": ""} for r in reasons)
    )
    rejects = gather(str(tmp_path)).facts["rejects"]
    assert rejects["reasons"] == [("its value is not a number", 30), ("late: its tick was closed", 1)]
    assert len(rejects["samples"]) == 6
    assert render_report(str(tmp_path))


def test_what_is_left_out_is_said_and_the_strongest_stay(tmp_path, monkeypatch):
    for limit, most in {"SENSORS": 3, "INCIDENTS": 2, "ALERTS": 4, "ROWS": 60, "EXACT_ROWS": 10}.items():
        monkeypatch.setattr(contents, f"MOST_{limit}", most)
    monkeypatch.setattr(tables, "HELD_ROWS", 1000)
    readings = np.random.default_rng(0).normal(size=(6, 2000))
    readings[4, 1234] = 77
    for start in range(0, 2000, 500):
        write_ticks(tmp_path, {f"s{n}": readings[n, start:][:500] for n in range(6)}, f"{start:04}", start)
    write_findings(tmp_path, [(str(n), f"s{n}", 100, 101, 1.0 + n) for n in range(5)])
    gathered = gather(str(tmp_path))
    assert [sensor["name"] for sensor in gathered.facts["sensors"]] == ["s4", "s3", "s2"]
    assert [incident["cause"] for incident in gathered.facts["incidents"]] == ["s4", "s3"]
    assert (gathered.past["most"].max(), gathered.past["ticks"].sum()) == (77, 6000)
    notes = " ".join(gathered.facts["notes"])
    for words in ("Of 6 sensors, the 3", "Of 5 incidents, 2", "Of 5 alerts, 4", "ticks at a time", "rounded"):
        assert words in notes


def test_two_thousand_sensors_of_twenty_thousand_readings_take_under_15_mb(tmp_path):
    write_large(tmp_path)
    assert len(render_report(str(tmp_path))) < 15e6


def test_sensors_that_move_together_lie_together_on_the_map(tmp_path):
    first, second, noise = np.random.default_rng(0).normal(size=(3, 900))
    write_ticks(tmp_path, {"a": first, "b": 1e6 + 5 * first + noise, "c": second, "flat": np.ones(900)})
    place = {name: sensor["place"] for name, sensor in sensors_of(tmp_path).items()}
    assert place["flat"] is None
    assert np.linalg.norm(np.subtract(place["a"], place["b"])) < 0.3
    assert np.linalg.norm(np.subtract(place["a"], place["c"])) > 1.2


def test_predictors_are_those_of_each_sensors_latest_window(tmp_path):
    common = {"group": "g", "lag": 2, "weight": 0.5, "start": 0}
    write_table(
        tmp_path, "relations", "1", sensor=["a", "b"], predictor=["new", "only"], end=[20, 10], **common
    )
    write_table(
        tmp_path, "relations", "2", sensor=["a", "a"], predictor=["old", "too"], end=[10, 20], **common
    )
    write_lines(tmp_path, "alerts", [])
    predictors = {name: sensor["predictors"] for name, sensor in sensors_of(tmp_path).items()}
    assert predictors == {"a": [("new", 2, 0.5), ("too", 2, 0.5)], "b": [("only", 2, 0.5)]}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("notes.txt", b"", "holds no output"),
        ("summary.json", b"[1", "summary.json is damaged"),
        ("alerts/x.jsonl", b"{\n", "x.jsonl is damaged"),
        ("alerts/x.jsonl", b'{"id": "a"}\n', "not as Wavecrest writes it"),
        ("fills/x.parquet", b"PAR1", "x.parquet is damaged"),
    ],
)
def test_a_folder_that_is_not_a_runs_is_refused_with_the_cause(tmp_path, name, content, words):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    told = wavecrest("report", tmp_path)
    assert (told.exit_code, words in told.output) == (2, True), told.output
    assert not (tmp_path / "report.html").exists()
