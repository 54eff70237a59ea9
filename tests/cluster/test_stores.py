"""Every job with its input and output on an object store."""

import json
import subprocess

import pyarrow.parquet as pq
import pytest
import requests
import yaml
from pyarrow import csv

from tests.cluster import jobs, stores
from tests.cluster.processes import ENVIRONMENT, PATIENCE, ROOT, Process, free_port, listens, wait_for
from tests.cluster.servers import HOST
from tests.pipelines.live import outputs
from transforms.reorganize.folder import load_plan

pytestmark = pytest.mark.cluster

COMMANDS = """
import json, sys
from transforms import storage
from wavecrest.cli import cli

for words in json.loads(sys.argv[1]):
    if words[0] == "copy":
        storage.write(words[2], [storage.read(words[1])])
    else:
        cli(words, standalone_mode=False)
"""


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with stores.S3(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(scope="module")
def gcs(tmp_path_factory):
    with stores.Gcs(tmp_path_factory.mktemp("gcs")) as server:
        yield server


@pytest.fixture(params=["s3", "gcs"])
def store(request):
    return request.getfixturevalue(request.param)


def run_commands(store, folder, *commands):
    """In one process, since importing Google's libraries takes longer than most of them."""
    words = json.dumps(commands, default=str)
    with Process(
        folder / "commands.log", store.python, "-c", COMMANDS, words, **store.environment
    ) as process:
        assert process.wait() == 0, process.tail()


def halves(folder):
    header, *lines = jobs.DEMO.read_text().splitlines(keepends=True)
    for name, part in (("first.csv", lines[:2000]), ("second.csv", lines[2000:])):
        (folder / name).write_text("".join([header, *part]))
        yield folder / name


def as_parquet(table, folder):
    pq.write_table(csv.read_csv(table), path := folder / f"{table.stem}.parquet", row_group_size=1000)
    return path


def test_a_store_behaves_as_a_folder(store):
    command = [store.python, "-m", "tests.transforms.storage_contract", store.root]
    subprocess.run(command, cwd=ROOT, env=ENVIRONMENT | store.environment, check=True)


def test_a_file_run_is_resumed_reported_and_reorganized(store, file_run, tmp_path):
    first, second = halves(tmp_path)
    one, two, plans = (f"{store.root}/files/{name}" for name in ("one", "two", "plans"))
    run_commands(
        store,
        tmp_path,
        ["copy", first, f"{store.root}/in/first.csv"],
        ["copy", as_parquet(second, tmp_path), f"{store.root}/in/later/second.parquet"],
        ["run", f"{store.root}/in/*.csv", "--out", one],
        ["run", f"{store.root}/in/later", "--out", two, "--resume", one],
        ["report", two, "--out", tmp_path / "report.html"],
        ["reorganize", two, "--out", plans],
        ["run", first, "--out", tmp_path / "planned", "--plan", plans],
    )
    one, two, plans = (store.download(place, tmp_path / place[-3:]) for place in (one, two, plans))
    outputs.assert_close(outputs.alerts(one) | outputs.alerts(two), outputs.alerts(file_run))
    assert (tmp_path / "report.html").read_bytes() == (two / "report.html").read_bytes()
    assert len(load_plan(str(plans)).placements) > 1


def test_a_live_job_is_resumed_reported_and_served(store, kafka, file_run, tmp_path):
    address, demo, out = kafka.create(f"to-{store.root[:2]}", 3), jobs.demo(), f"{store.root}/live"
    (config := tmp_path / "end.yaml").write_text(yaml.safe_dump({"kafka": {"stop_at_end": True}}))
    run, half = (
        ["run", address, "--out", out, "--config", config],
        demo.times.searchsorted(demo.times[20_000]),
    )
    jobs.send(demo[:half], address)
    run_commands(store, tmp_path, run)
    jobs.send(demo[half:], address)
    run_commands(store, tmp_path, [*run, "--resume", out], ["report", out])
    copy = store.download(out, tmp_path / "copy")
    outputs.assert_all_used(copy, len(demo))
    outputs.assert_same_findings(copy, file_run)
    assert (copy / "report.html").exists()
    command = [store.python, "-m", "wavecrest", "serve", out, f"--port={(port := free_port())}"]
    with Process(tmp_path / "serve.log", *command, **store.environment) as server:
        wait_for(lambda: listens(port), "the server", server)
        page, metrics = (requests.get(f"http://{HOST}:{port}/{p}", timeout=PATIENCE) for p in ("", "metrics"))
    assert page.ok and f"wavecrest_alerts {len(outputs.alerts(copy))}.0" in metrics.text


def test_bare_workers_reach_s3_by_beams_options(s3, flink, file_run, tmp_path):
    """Neither the command nor the workers have the environment."""
    out, options = f"{s3.root}/flink", [*flink.options, *s3.options]
    s3.client.upload_file(str(as_parquet(jobs.DEMO, tmp_path)), stores.BUCKET, "demo/all.parquet")
    (config := tmp_path / "shards.yaml").write_text("shards: 2")
    jobs.wavecrest(tmp_path, "run", f"{s3.root}/demo", "--out", out, "--config", config, *options)
    jobs.wavecrest(tmp_path, "reorganize", out, "--out", f"{out}/plans", *options)
    copy = s3.download(out, tmp_path / "copy")
    outputs.assert_same_findings(copy, file_run)
    assert not outputs.summary(copy)["warnings"] and not (copy / ".wavecrest-exchange").exists()
    assert load_plan(str(copy / "plans")).placements
    assert not any(s3.SECRET.encode() in file.read_bytes() for file in tmp_path.rglob("*.*"))


def test_a_wrong_login_gets_one_line(s3, tmp_path):
    environment = s3.environment | {"AWS_SECRET_ACCESS_KEY": "sesame"}
    command = ["run", jobs.DEMO, "--out", f"{s3.root}/refused"]
    (line,) = jobs.wavecrest(tmp_path, *command, status=2, **environment).splitlines()
    assert ("refuses this login" in line, "sesame" in line) == (True, False)
