"""Prism, Flink inside its job server, and Dataflow as far as it goes without Google."""

import shutil
import subprocess
import sys

import pytest

from tests.cluster import downloads, jobs, servers
from tests.cluster.processes import ENVIRONMENT, ROOT, Process
from tests.pipelines.live import outputs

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
    with servers.WorkerPool(tmp_path) as pool, jobs.Job(tmp_path, jobs.DEMO, *prism, *pool.options) as job:
        job.finish()
    outputs.assert_same_findings(job.out, file_run)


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
