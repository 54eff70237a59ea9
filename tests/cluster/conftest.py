"""Servers that all cluster tests share. Each starts when a test first asks for it."""

import pytest

from tests.cluster import downloads, jobs, servers


@pytest.fixture(scope="session", autouse=True)
def _downloads():
    with downloads.fetching_all():
        yield


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with servers.Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def flink_cluster(tmp_path_factory):
    with servers.Flink(tmp_path_factory.mktemp("flink")) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def file_run(tmp_path_factory):
    """The output of a plain run on the demo's file. It also leaves the kernels compiled for the workers."""
    with jobs.Job(tmp_path_factory.mktemp("file-run"), jobs.DEMO) as job:
        job.finish()
    return job.out


@pytest.fixture
def flink(flink_cluster):
    """The cluster, with both slots free."""
    yield flink_cluster
    flink_cluster.cancel_all()
