"""The pages whose examples need a broker, from top to bottom."""

import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.cluster.conftest import kafka  # noqa: F401
from tests.cluster.processes import Process, wait_for
from tests.manual.examples import PAGES, commands_of, examples_in, furnish, run, run_shell

pytestmark = pytest.mark.cluster
WITH_A_BROKER = [page for page in PAGES if any(example.needs == "kafka" for example in examples_in(page))]


def stop(job):
    if job.running:
        job.terminate()
    assert job.wait() == 0, job.tail()


def start(words, folder):
    """A live job, and what tells that it has written a summary."""
    summary = Path(words[words.index("--out") + 1], "summary.json")
    before = summary.exists() and summary.read_bytes()
    job = Process(folder / "job.log", sys.executable, "-m", *words)
    return job, lambda: (summary.exists() and summary.read_bytes() != before) or not job.running


@pytest.mark.parametrize("page", WITH_A_BROKER, ids=lambda page: page.name)
def test_every_example_runs_with_a_broker(page, kafka, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    furnish(tmp_path)
    names = {"__name__": "__main__"}
    with ExitStack() as jobs:
        for example in examples_in(page):
            example = example._replace(code=example.code.replace("localhost:9092", kafka.address))
            if example.needs == "kafka" and example.language == "sh":
                for command in commands_of(example):
                    words = shlex.split(command, comments=True)
                    if words[:2] != ["wavecrest", "run"] or "kafka://" not in command:
                        run_shell(example._replace(code=command))
                        continue
                    job, has_begun = start([word for word in words if word != "&"], tmp_path)
                    jobs.enter_context(job)
                    wait_for(has_begun, f"output of {example.place}")
                    if words[-1] == "&":
                        jobs.callback(stop, job)
                    else:
                        stop(job)
            elif example.needs in (None, "kafka"):
                run(example, names)
