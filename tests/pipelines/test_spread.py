"""With a runner, workers read and collate. What comes out is what the local run gives."""

import gzip
import json
import os
import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipelines.files.run import Request, run_files
from pipelines.files.spread import reading, tasks
from pipelines.settings import load_settings
from state.errors import WavecrestError
from tests.runs import assert_same, output, records, related_values, unruly_rows, write_wide
from tests.transforms.test_storage import OtherSystem  # noqa: F401  Beam finds it by its base class
from transforms.snapshots import Snapshot

RUNNER = ["--runner=FnApiRunner"]
SETTINGS = {"emit": "ticks", "shards": 2, "group_size": 4, "expire_after": 128, "false_alarm_rate": 2e-3}


def run(inputs, out, beam=(), resume=None, **settings):
    request = Request(beam_arguments=beam, resume=resume and str(resume))
    return run_files(list(map(str, inputs)), out, load_settings(None, SETTINGS | settings), request)


def said(out):
    summary = json.loads((out / "summary.json").read_text())
    rejected = sorted(map(json.dumps, records(out, "rejected")))
    return summary | {"resumed": None}, rejected, Snapshot.find(str(out)).notes["conventions"]


def assert_alike(spread, local):
    assert said(spread) == said(local)
    assert_same(output(spread), output(local))
    assert not list(spread.glob(".*"))


def write_long(path, rows):
    sensors, times, values = zip(*rows, strict=True)
    table = pa.table({"sensor": sensors, "time": pa.array(times, pa.timestamp("us")), "value": values})
    pq.write_table(table, path, row_group_size=500)
    return path


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(reading, "PIECE_BYTES", 12_000)
    monkeypatch.setattr("pipelines.files.spread.shelves._RUN_BYTES", 2000)


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """The second has a sentinel, a stray, bad cells, late readings and one that is dated far ahead."""
    home, rows = tmp_path_factory.mktemp("nights"), unruly_rows(0)
    first, second, late = rows[:1400] + rows[1420:1500], rows[1500:], rows[1400:1420]
    second[::400] = [(sensor, time, -9999.0) for sensor, time, _ in second[::400]]
    second[7::900] = [(sensor, time, np.inf) for sensor, time, _ in second[7::900]]
    second += [*late, ("s0", 0, 1.0), ("s0", rows[-1][1] + 10**12, 1.0)]
    run([write_long(home / "1.parquet", first)], home / "first")
    inputs = [write_long(home / "2.parquet", second)]
    summary = run(inputs, home / "local", resume=home / "first", slice_readings=1500)
    assert len(summary["rejected"]["by_reason"]) == 3 and summary["slices"] == 3
    assert summary["inputs"][0]["sentinels"] and summary["warnings"] and summary["readings"]["waiting"]
    return home, inputs


@pytest.mark.parametrize(("shards", "few_sensors"), [(1, 0), (2, 64), (7, 0)])
def test_row_groups_in_any_number_of_shards(nights, tmp_path, monkeypatch, shards, few_sensors):
    """With few sensors, each slice is a leg."""
    monkeypatch.setattr("pipelines.files.legs.FEW_SENSORS", few_sensors)
    home, inputs = nights
    assert inputs[0].stat().st_size > 3 * reading.PIECE_BYTES
    run(inputs, tmp_path, RUNNER, home / "first", slice_readings=1500, shards=shards)
    assert_alike(tmp_path, home / "local")


def test_files_that_are_read_in_the_light_of_each_other(tmp_path):
    """By the order of dates, the names of files, the first unit and the quantities of all tables."""
    (data := tmp_path / "data").mkdir()

    def table(header, row, days):
        return "\n".join([header, *(row.format(day=day, hour=hour) for day in days for hour in range(9)), ""])

    texts = {
        "a.csv": table("time,wait", "{day}/03/2024 {hour}:00,{hour}.5 s", (13, 14)),
        "b.csv": table("time,wait", "{day}/04/2024 {hour}:00,{hour}00 ms", (1,)),
        "c.csv": table("time,flow", "2024-03-{day} 0{hour}:00,{hour}", (13, 14))
        + table(
            "time,tag,depth", "2024-03-{day} 0{hour}:00,x,{hour}\n2024-03-{day} 0{hour}:00,y,1", (13, 14)
        ),
        "d.csv": table("time,flow", "2024-03-{day} 0{hour}:00,1{day}", (13, 14)) + "soon,1\n",
        "e.csv": table(
            "time,tag,heat", "2024-03-{day} 0{hour}:00,x,{hour}\n2024-03-{day} 0{hour}:00,z,1", (13,)
        ),
        "f.txt": "Nothing but words.\n",
    }
    for name, text in texts.items():
        (data / name).write_text(text)
    (data / "g.lp.gz").write_bytes(gzip.compress(b"cpu use=1 1710288000000000000\n"))
    for name, beam in (("local", []), ("spread", RUNNER)):
        run([f"other://{data}"], tmp_path / name, beam)
    assert_alike(tmp_path / "spread", tmp_path / "local")
    _, rejected, conventions = said(tmp_path / "local")
    assert {"wait", "c.flow", "d.flow", "c.x.depth", "x.heat"} <= set(conventions["sensors"])
    assert (conventions["units"], len(rejected)) == ({"wait": "s"}, 2)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a pipe")
def test_what_workers_cannot_open_is_read_here_and_told(tmp_path, monkeypatch):
    table, pipe = write_wide(tmp_path / "in.parquet", related_values(300, 3)), tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=["tick,other\n1,2\n2,3\n"], daemon=True).start()
    monkeypatch.setattr(reading.os, "access", lambda path, _: path != str(table))
    summary = run([table, pipe], tmp_path / "out", RUNNER)
    assert f"the workers cannot open {table} and {pipe}" in summary["warnings"][0]
    assert summary["readings"]["read"] == np.isfinite(related_values(300, 3)).sum() + 2


def test_bad_input_a_failed_job_and_an_unshared_folder_get_one_message(tmp_path, monkeypatch):
    (table := tmp_path / "in.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(WavecrestError, match=r"^\S*in.parquet is damaged"):
        run([table], tmp_path / "out", RUNNER)
    monkeypatch.setattr(tasks._Answer, "process", lambda *_: 1 / 0)
    with pytest.raises(WavecrestError, match=r"job has failed \(.*division by zero"):
        run([table], tmp_path / "out", RUNNER)
    monkeypatch.setattr(tasks._Answer, "process", lambda *_: None)
    with pytest.raises(WavecrestError, match="a place that this machine and the workers share"):
        run([table], tmp_path / "out", RUNNER)
    assert not (tmp_path / "out").exists()
