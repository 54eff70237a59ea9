"""What `live.keep_for` merges and deletes, and what it leaves alone."""

import json

import numpy as np
import pytest

from state.clock import Clock
from state.records import ENDED, RAISED
from tests.pipelines.live import outputs
from transforms import storage
from transforms.elements import Result
from transforms.sinks.files import live_batch, write_results
from transforms.sinks.retention import HOUR, Retention
from transforms.stages.results import of_rows
from wavecrest.report import folder
from wavecrest.report.contents import gather

MIDNIGHT, DAY = 1_700_006_400_000, 24 * HOUR


def write(out, time, *results):
    write_results(str(out), results, live_batch(MIDNIGHT + time))


def fill(tick):
    number = np.ones(1)
    return of_rows("fills", "a", Clock(), np.array([tick]), expected=number, lower=number, upper=number)


def alert(name, revision):
    record = {"id": name, "revision": revision, "end": 9 if revision == ENDED else None}
    return Result("alerts", name, revision, json.dumps(record).encode() + b"\n")


def tidy(out, now, keep_for=7 * DAY):
    retention, done = Retention(str(out), keep_for), 0
    while done < retention.goal(MIDNIGHT + now):
        done = retention.tidy(done, MIDNIGHT + now)


def test_files_are_merged_as_they_age_and_no_row_is_lost(tmp_path):
    for tick in range(50):
        write(tmp_path, tick * HOUR, fill(tick))
    before = outputs.fills(tmp_path)
    tidy(tmp_path, 50 * HOUR)
    assert len(list((tmp_path / "fills").iterdir())) == 4  # two days and two hours
    assert outputs.fills(tmp_path) == before


def test_old_output_goes_but_an_open_alert_and_the_users_files_stay(tmp_path):
    write(tmp_path, 0, fill(0), alert("ended", RAISED), alert("open", RAISED))
    write(tmp_path, HOUR, alert("ended", ENDED), alert("open", 5), alert("lately", RAISED))
    write(tmp_path, 9 * DAY, fill(1), alert("lately", ENDED))
    (own := tmp_path / "alerts" / "notes.txt").write_text("mine")
    tidy(tmp_path, 10 * DAY)
    assert [(a["id"], a["revision"]) for a in outputs.lines(tmp_path, "alerts")] == [
        ("open", 5),
        ("lately", ENDED),
    ]
    assert (len(outputs.fills(tmp_path)), own.exists()) == (1, True)


def test_a_crash_in_a_merge_leaves_repeats_and_no_gap(tmp_path, monkeypatch):
    def fail(folder, names):
        if names:
            raise OSError("the disk is gone")

    for tick in range(3):
        write(tmp_path, tick, fill(tick))
    with monkeypatch.context() as patch, pytest.raises(OSError, match="gone"):
        patch.setattr(storage, "remove_files", fail)
        tidy(tmp_path, HOUR)
    assert (len(list((tmp_path / "fills").iterdir())), len(outputs.fills(tmp_path))) == (4, 3)
    tidy(tmp_path, HOUR)
    assert (len(list((tmp_path / "fills").iterdir())), len(outputs.fills(tmp_path))) == (1, 3)


def test_a_damaged_file_is_named_and_its_neighbours_stay(tmp_path, caplog):
    for tick in range(3):
        write(tmp_path, tick, fill(tick))
    min((tmp_path / "fills").iterdir()).write_bytes(b"PAR1")
    tidy(tmp_path, HOUR)
    assert (len(list((tmp_path / "fills").iterdir())), "cannot be merged" in caplog.text) == (3, True)


def test_the_report_of_a_long_run_reads_only_the_newest_tables_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "MOST_FILES", 2)
    for tick in range(12):
        write(tmp_path, tick * DAY // 2, fill(tick))
    tidy(tmp_path, 6 * DAY)
    gathered = gather(str(tmp_path))
    assert len(gathered.past) == 4
    assert "Of fills/, only the newest files were read." in gathered.facts["notes"]
