"""Readings through a real broker and a Flink cluster give what the file run gives, come what may."""

from collections import Counter

import numpy as np
import pytest

from pipelines.files.run import run_readings
from pipelines.live.replay import Recording
from pipelines.settings import Settings
from state.clock import SECOND
from tests.cluster import jobs
from tests.cluster.processes import wait_for
from tests.pipelines.live import outputs
from tests.pipelines.live.feeds import T
from transforms.formats.readings import Readings

pytestmark = pytest.mark.cluster

# No partition is idle here, and a machine that stalls must not make one seem so.
LIVE = {"idle_after": "10m", "snapshot_every": "5s"}
STEPS = ("source", "pacer", "shards", "coordinator", "join", "sensors", "groups")


class Stream:
    """A recording in three parts: one before a mishap, one on its way when it strikes, and one after."""

    def __init__(self, kafka, flink, folder, topic, recording=None, partitions=3):
        self.flink, self.folder, self.address = flink, folder, kafka.create(topic, partitions)
        self.kafka, self.group, self.recording = kafka, topic, recording or jobs.demo()
        self.third = len(self.recording) // 3

    def start(self, *arguments, **settings):
        settings |= {"live": LIVE, "kafka": {"group": self.group}}
        return jobs.on_flink(self.flink, self.folder, self.address, *arguments, **settings)

    def lead_up(self, job, check=lambda running: None):
        """Gives the id of Flink's job."""
        jobs.send(self.recording[: self.third], self.address)
        job.wait_until_read(self.third)
        (running,) = job.wait_for(lambda: self.flink.jobs("RUNNING"), "a running job")
        before = self.flink.checkpoints(running)["completed"]
        job.wait_for(lambda: self.flink.checkpoints(running)["completed"] > before, "a checkpoint")
        check(running)
        jobs.send(self.recording[self.third : 2 * self.third], self.address)
        return running

    def finish(self, job, expected):
        jobs.send(self.recording[2 * self.third :], self.address)
        job.wait_until_written(len(self.recording))
        outputs.assert_all_used(job.out, len(self.recording))
        outputs.assert_same_findings(job.out, expected)
        job.wait_for(lambda: self.kafka.committed(self.group) == job.summary()["offsets"], "the commit")


@pytest.fixture
def stream(file_run, kafka, flink, tmp_path, request):
    return Stream(kafka, flink, tmp_path, request.node.name)


def test_a_topic_gives_what_its_file_gives(stream, file_run):
    jobs.send(jobs.demo(), stream.address)
    settings = {"kafka": {"stop_at_end": True}, "shards": 1}
    with jobs.on_flink(stream.flink, stream.folder, stream.address, "--parallelism=2", **settings) as job:
        job.finish()
    outputs.assert_all_used(job.out, len(jobs.demo()))
    outputs.assert_same_findings(job.out, file_run)


def plant():
    """Enough sensors for thirty groups, with a gap and a spike in each third of the time."""
    values, ticks = jobs.calm(120, 900), np.arange(900)[None]
    for third, tick in enumerate((250, 550, 850)):
        values[third, tick : tick + 9], values[9 + third, tick] = np.nan, 90
    codes = np.arange(len(values), dtype=np.int32)[:, None]
    return Readings(
        [f"s{n}" for n in range(len(values))], codes, (T + 60 * ticks) * SECOND, values, ticks, ""
    )


def test_the_task_managers_share_every_step_and_one_is_killed(file_run, kafka, flink, tmp_path):
    run_readings([plant()], tmp_path / "files", Settings(group_size=4))
    stream = Stream(kafka, flink, tmp_path, "shared", Recording.of([plant()]), partitions=4)

    def shares(running):
        """Sensors have no group in their first 160 ticks."""
        counters = flink.counters(running)
        found = {step: counters.get(f"readings_in_{step}", Counter()) for step in STEPS}
        least = dict.fromkeys(STEPS, 0.95 * stream.third) | {"groups": 0.4 * stream.third}
        return all(found[step].total() >= least[step] for step in STEPS) and found

    def check(running):
        for step, parts in job.wait_for(lambda: shares(running), "the counters").items():
            assert len(parts) == 2 and min(parts.values()) >= parts.total() / 3, (step, parts)

    with stream.start("--parallelism=2", shards=7, group_size=4) as job:
        running = stream.lead_up(job, check)
        flink.task_managers[0].kill()
        flink.task_managers[0].start()
        job.wait_for(lambda: flink.checkpoints(running)["restored"], "the restore")
        stream.finish(job, tmp_path / "files")


def test_the_job_manager_is_killed_and_its_last_checkpoint_restored(stream, flink, file_run):
    with stream.start() as job:
        stream.lead_up(job)
        flink.crash_job_manager()
    newest = max(stream.folder.glob("checkpoints/*/chk-*/_metadata"), key=lambda path: path.stat().st_mtime)
    with stream.start(f"--savepoint_path={newest.parent}") as job:
        (running,) = job.wait_for(lambda: flink.jobs("RUNNING"), "the second job")
        job.wait_for(lambda: flink.checkpoints(running)["restored"], "the restore")
        stream.finish(job, file_run)


def test_the_broker_restarts(stream, kafka, file_run):
    with stream.start() as job:
        stream.lead_up(job)
        kafka.restart()
        stream.finish(job, file_run)


def test_a_savepoint_is_restored_at_another_parallelism(stream, flink, file_run):
    with stream.start("--parallelism=2", shards=2) as job:
        savepoint = flink.savepoint_and_cancel(stream.lead_up(job))
    with stream.start("--parallelism=1", f"--savepoint_path={savepoint}", shards=2) as job:
        (running,) = job.wait_for(lambda: flink.jobs("RUNNING"), "the second job")
        wait_for(lambda: flink.checkpoints(running)["restored"], "the restore", job)
        assert {vertex["parallelism"] for vertex in flink.get(f"jobs/{running}")["vertices"]} == {1}
        stream.finish(job, file_run)
