"""The demo's data through a real broker and a Flink cluster gives what the file run gives, come what may."""

import pytest

from tests.cluster import jobs
from tests.cluster.processes import wait_for
from tests.pipelines.live import outputs

pytestmark = pytest.mark.cluster

# No partition is idle here, and a machine that stalls must not make one seem so.
LIVE = {"idle_after": "10m", "snapshot_every": "5s"}


class Stream:
    """The demo in three parts: one before a mishap, one on its way when it strikes, and one after."""

    def __init__(self, kafka, flink, folder, topic):
        self.flink, self.folder, self.address = flink, folder, kafka.create(topic, 3)
        self.kafka, self.group = kafka, topic
        self.third = len(jobs.demo()) // 3

    def start(self, *arguments):
        return jobs.on_flink(
            self.flink, self.folder, self.address, *arguments, live=LIVE, kafka={"group": self.group}
        )

    def lead_up(self, job):
        """Gives the id of Flink's job."""
        jobs.send(jobs.demo()[: self.third], self.address)
        job.wait_until_read(self.third)
        (running,) = job.wait_for(lambda: self.flink.jobs("RUNNING"), "a running job")
        before = self.flink.checkpoints(running)["completed"]
        job.wait_for(lambda: self.flink.checkpoints(running)["completed"] > before, "a checkpoint")
        jobs.send(jobs.demo()[self.third : 2 * self.third], self.address)
        return running

    def finish(self, job, expected):
        jobs.send(jobs.demo()[2 * self.third :], self.address)
        job.wait_until_written(len(jobs.demo()))
        outputs.assert_all_used(job.out, len(jobs.demo()))
        outputs.assert_same_findings(job.out, expected)
        job.wait_for(lambda: self.kafka.committed(self.group) == job.summary()["offsets"], "the commit")


@pytest.fixture
def stream(file_run, kafka, flink, tmp_path, request):
    return Stream(kafka, flink, tmp_path, request.node.name)


def test_a_topic_gives_what_its_file_gives(stream, file_run):
    jobs.send(jobs.demo(), stream.address)
    settings = {"kafka": {"stop_at_end": True}}
    with jobs.on_flink(stream.flink, stream.folder, stream.address, "--parallelism=2", **settings) as job:
        job.finish()
    outputs.assert_all_used(job.out, len(jobs.demo()))
    outputs.assert_same_findings(job.out, file_run)


def test_a_task_manager_is_killed(stream, flink, file_run):
    with stream.start() as job:
        running = stream.lead_up(job)
        flink.task_managers[0].kill()
        flink.task_managers[0].start()
        job.wait_for(lambda: flink.checkpoints(running)["restored"], "the restore")
        stream.finish(job, file_run)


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
    with stream.start("--parallelism=2") as job:
        savepoint = flink.savepoint_and_cancel(stream.lead_up(job))
    with stream.start("--parallelism=1", f"--savepoint_path={savepoint}") as job:
        (running,) = job.wait_for(lambda: flink.jobs("RUNNING"), "the second job")
        wait_for(lambda: flink.checkpoints(running)["restored"], "the restore", job)
        assert {vertex["parallelism"] for vertex in flink.get(f"jobs/{running}")["vertices"]} == {1}
        stream.finish(job, file_run)


def test_a_file_run_agrees(flink, file_run, tmp_path):
    with jobs.Job(tmp_path, jobs.DEMO, *flink.options, "--parallelism=2") as job:
        job.finish()
    outputs.assert_same_findings(job.out, file_run)
