"""File runs on clusters, Flink inside its job server, and Dataflow as far as it goes without Google."""

import base64
import json
import shutil
import subprocess
import sys
from collections import Counter, defaultdict

import pytest
from apache_beam.coders import VarIntCoder

from pipelines.files.run import run_files
from pipelines.settings import Settings
from tests.cluster import downloads, jobs, servers
from tests.cluster.processes import ENVIRONMENT, ROOT, Process
from tests.pipelines.live import outputs
from tests.runs import related_values, write_wide

pytestmark = pytest.mark.cluster

OFFLINE = """
import os, sys
from wavecrest.cli import main

def end_before_any_connection(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        print("not offline:", arguments, flush=True)
        os._exit(3)

sys.addaudithook(end_before_any_connection)
main()
"""


def test_a_file_run_agrees_on_prism(file_run, tmp_path):
    prism = ["--runner=PrismRunner", f"--prism_location={downloads.prism()}"]
    with (
        servers.WorkerPool(tmp_path) as pool,
        jobs.Job(tmp_path, jobs.DEMO, *prism, *pool.options, shards=1) as job,
    ):
        job.finish()
    outputs.assert_same_findings(job.out, file_run)


def counted(flink, job):
    """Beam's counters of readings in a finished job, by step and TaskManager. Flink keeps them as text."""
    found = defaultdict(Counter)
    for path in (f"jobs/{job}/vertices/{vertex['id']}" for vertex in flink.get(f"jobs/{job}")["vertices"]):
        subtasks = flink.get(path)["subtasks"], flink.get(f"{path}/subtasks/accumulators")["subtasks"]
        for subtask, own in zip(*subtasks, strict=True):
            texts = (a["value"] for a in own["user-accumulators"] if a["name"] == "__metricscontainers")
            for metric in (m for text in texts for m in json.loads(text)["metrics"].get("attempted", ())):
                if (name := metric["labels"].get("NAME", "")).startswith("readings_in_"):
                    count = VarIntCoder().decode(base64.b64decode(metric["payload"]))
                    found[name.removeprefix("readings_in_")][subtask["taskmanager-id"]] += count
    return found


def test_task_managers_share_every_step_of_a_file_run_and_one_is_killed(file_run, flink, tmp_path):
    values, data, earlier = related_values(600, 120), tmp_path / "data", flink.jobs("FINISHED")
    data.mkdir()
    for first in range(0, len(values), 150):
        write_wide(data / f"part-{first}.parquet", values[first : first + 150], first)
    local = run_files([str(data)], tmp_path / "local", Settings(group_size=4))

    def mining():
        vertices = ((job, v) for job in flink.jobs("RUNNING") for v in flink.get(f"jobs/{job}")["vertices"])
        begun = ("RUNNING", "FINISHED")
        return next((job for job, v in vertices if "Sensors" in v["name"] and v["status"] in begun), None)

    with jobs.Job(tmp_path, data, *flink.options, "--parallelism=2", shards=7, group_size=4) as job:
        killed = job.wait_for(mining, "the stages")
        flink.task_managers[0].kill()
        flink.task_managers[0].start()
        job.finish()
    assert flink.get(f"jobs/{killed}/exceptions")["exceptionHistory"]["entries"]
    assert job.summary() == local
    outputs.assert_same_findings(job.out, tmp_path / "local")

    finished = set(flink.jobs("FINISHED")) - set(earlier)
    steps = {step: parts for job in finished for step, parts in counted(flink, job).items()}
    totals = {step: parts.total() for step, parts in steps.items()}
    assert totals.pop("groups") > local["readings"]["read"] / 2  # sensors start without a group
    assert totals == dict.fromkeys(("files", "shards", "join", "sensors"), local["readings"]["read"])
    for step, parts in steps.items():
        assert len(parts) == 2 and min(parts.values()) >= parts.total() / 3, (step, parts)


def test_a_topic_is_mined_on_embedded_flink(file_run, kafka, tmp_path):
    address = kafka.create("embedded", 3)
    jobs.send(jobs.demo(), address)
    beam = jobs.config("flink-embedded.yaml")["beam"] | {
        "flink_job_server_jar": str(downloads.job_server()),
        "state_backend_storage_path": (tmp_path / "checkpoints").as_uri(),
    }
    beam["job_server_jvm_properties"] += servers.JAVA_FLAGS
    with jobs.Job(tmp_path, address, beam=beam, live={"idle_after": "10m"}) as job:
        job.wait_for(
            lambda: job.summary().get("readings", {}).get("used") == len(jobs.demo()), "the readings"
        )
        assert job.terminate() == 0, job.tail()
    assert job.summary()["state"] == "stopped"
    outputs.assert_same_findings(job.out, file_run)


def test_the_dataflow_job_is_built_and_its_package_installs(kafka, tmp_path):
    """Beam builds the package from setup.py into a folder of its own, from which workers install it."""
    source, staged, installed = tmp_path / "source", tmp_path / "staged", tmp_path / "installed"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests", "*venv*"))
    staged.mkdir()
    command = ["-c", OFFLINE, "run", f"kafka://{kafka.address}/readings", "--out", "gs://my-bucket/out"]
    command += ["--config", "configs/dataflow.yaml", "--dry_run"]
    with Process(source / "job.log", downloads.dataflow_python(), *command, TMPDIR=str(staged)) as job:
        assert job.wait() == 0, job.tail()
    assert "built and checked" in job.tail()

    (package,) = staged.rglob("wavecrest-*.tar.gz")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--no-deps", "-t", installed, package], check=True
    )
    script = "import pipelines.live.graph as graph; print(graph.__file__)"
    environment = ENVIRONMENT | {"PYTHONPATH": str(installed)}
    found = subprocess.check_output([sys.executable, "-c", script], cwd=staged, env=environment, text=True)
    assert found.startswith(str(installed))
