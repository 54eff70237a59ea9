"""The batch on Flink, and its plan swapped under a live job."""

import json
import sys

import numpy as np
import pytest
import yaml

from pipelines.live.replay import Recording
from state.clock import SECOND
from tests.cluster import jobs
from tests.cluster.processes import Process
from tests.pipelines.live import outputs
from tests.reorganize.streams import follow, name, walks, write
from transforms.reorganize.folder import load_plan

pytestmark = pytest.mark.cluster

START, HOUR = 1_600_002_000 * SECOND, 3600 * SECOND
CHANGE, SWAP, END = 512, 1024, 1792
FOLLOWERS = range(3)
# The followers can reach a leader only as a guest, so nothing but a new plan can mend their fills.
SETTINGS = {
    "groups": {"followers": [name(row) for row in FOLLOWERS]},
    "reorganize": {"ticks": 448, "check_every": "0s"},
    "horizon": 0,
}


def reorganize(folder, source, *arguments, **settings):
    folder.mkdir(exist_ok=True)
    (config := folder / "reorganize.yaml").write_text(yaml.safe_dump(SETTINGS | settings))
    command = ["-m", "wavecrest", "reorganize", source, "--out", folder / "plans", "--config", config]
    with Process(folder / "reorganize.log", sys.executable, *command, *arguments) as batch:
        assert batch.wait() == 0, batch.tail()
    return load_plan(str(folder / "plans")).placements


def changing():
    """Three sensors follow three others, and from `CHANGE` on three different ones."""
    values = walks(9, END)
    for row in FOLLOWERS:
        follow(values, row, 3 + row, lag=1 + row)
        follow(values, row, 6 + row, lag=4 - row, start=CHANGE)
    return values


def recording(values, start, stop):
    ticks, rows = np.nonzero(~np.isnan(values[:, start:stop].T))
    ticks += start
    return Recording(list(map(name, range(len(values)))), rows, START + ticks * HOUR, values[rows, ticks])


def test_the_batch_on_flink_gives_the_local_plan(flink, tmp_path):
    readings = write(tmp_path / "readings.parquet", changing())
    local, before = reorganize(tmp_path / "local", readings), len(flink.jobs("FINISHED"))
    beam = jobs.config("flink.yaml")["beam"] | {"flink_master": flink.url.removeprefix("http://")}
    assert reorganize(tmp_path / "flink", readings, *flink.options, beam=beam) == local
    assert len(flink.jobs("FINISHED")) == before + 1
    assert [local[name(row)].predictors[0] for row in FOLLOWERS] == [("s06", 4), ("s07", 3), ("s08", 2)]


def test_fills_recover_when_a_plan_is_swapped_under_a_live_job(file_run, kafka, flink, tmp_path):
    truth, address, plans = changing(), kafka.create("swap", 2), tmp_path / "plans"
    values, gaps = truth.copy(), np.arange(100, END - 8, 8)
    for row in FOLLOWERS:
        values[row, gaps + row] = np.nan
    jobs.send(recording(values, 0, CHANGE), address)
    reorganize(tmp_path, address)

    live, total = {"idle_after": "10m", "snapshot_every": "3s"}, int(np.isfinite(values).sum())
    with jobs.on_flink(flink, tmp_path, address, "--plan", plans, live=live, **SETTINGS) as job:
        jobs.send(recording(values, CHANGE, SWAP), address)
        job.wait_until_written(len(recording(values, 0, SWAP - 8)))
        running = flink.jobs("RUNNING")
        assert job.summary()["plan"].startswith("plan-000001.json")

        (plans / "plan-000002.json").write_bytes((plans / "plan-000001.json").read_bytes()[:-20])
        damaged_at = job.summary()["snapshot"]
        job.wait_for(lambda: job.summary()["snapshot"] > damaged_at + 6000, "two more steps")
        assert job.summary()["plan"].startswith("plan-000001.json")

        reorganize(tmp_path, job.out, "--json")  # from the job's own snapshot
        job.wait_for(lambda: job.summary()["plan"].startswith("plan-000003.json"), "the new plan")
        jobs.send(recording(values, SWAP, END), address)
        job.wait_until_written(total)
        assert flink.jobs("RUNNING") == running
        assert flink.checkpoints(*running)["restored"] == 0
    outputs.assert_all_used(job.out, total)

    errors = np.full(truth.shape, np.nan)
    for (sensor, time), fill in outputs.fills(job.out).items():
        row, tick = int(sensor[1:]), (round(time.timestamp()) * SECOND - START) // HOUR
        errors[row, tick] = abs(fill["expected"] - truth[row, tick])
    assert (np.isfinite(errors) == np.isnan(values)).all()
    before, broken, after = (np.nanmean(errors[:, stop - 256 : stop]) for stop in (CHANGE, SWAP, END))
    print(json.dumps({"before": before, "broken": broken, "after": after}))
    assert broken > 2 * before
    assert after < 1.3 * before
