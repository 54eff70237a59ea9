"""A topic that is made again and a transaction that stays open, on a real broker."""

import json
import time
from datetime import datetime

import pytest

from tests.cluster import jobs
from tests.cluster.processes import PATIENCE
from tests.pipelines.live import outputs
from tests.pipelines.live.feeds import T
from tests.pipelines.live.hook import Hook
from transforms.topic import Topic

pytestmark = pytest.mark.cluster


def seconds(start, stop):
    return [{"sensor": "a", "time": second, "value": second % 7} for second in range(start, stop)]


def test_a_topic_that_is_made_again_is_read_from_its_start(kafka, tmp_path):
    """Longer than before, then shorter, and then just as long while the job is stopped."""
    address = kafka.create("remade", 1)
    jobs.produce(address, 0, *seconds(T, T + 100))
    with jobs.Job(tmp_path, address) as job:
        for read, count in ((100, 150), (250, 20)):
            job.wait_until_read(read)
            kafka.remake("remade", 1)
            jobs.produce(address, 0, *seconds(T + read, T + read + count))
        job.wait_until_read(270)
        assert job.terminate() == 0, job.tail()
    assert job.summary()["partitions"][0]["resets"] == 2
    kafka.remake("remade", 1)
    jobs.produce(address, 0, *seconds(T + 270, T + 290))
    with jobs.Job(tmp_path, address, "--resume", job.out, kafka={"stop_at_end": True}) as job:
        job.finish()
    assert job.summary()["readings"].items() >= {"read": 290, "used": 290}.items()
    events = outputs.lines(job.out, "rejected")
    assert [event["place"] for event in events] == [100, 150, 20]
    assert all("deleted and made again" in event["reason"] for event in events)


def test_an_open_transaction_holds_time_back_and_is_told_of(kafka, tmp_path):
    address, now = kafka.create("uncommitted", 1), int(time.time())
    jobs.produce(address, 0, *seconds(now - 50, now - 30))
    producer = Topic.at(address).producer({"transactional.id": "slow", "transaction.timeout.ms": 900_000})
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    for record in seconds(now - 30, now):
        producer.produce("uncommitted", json.dumps(record))
    assert not producer.flush(PATIENCE)
    live = {"allowed_lateness": "0s", "idle_after": "100ms", "unwell_after": "4s"}
    with Hook() as hook, jobs.Job(tmp_path, address, live=live, notify=[{"webhook": hook.url}]) as job:

        def told():
            return [alert for _, alert in hook.alerts if "transaction is open" in alert["message"]]

        job.wait_for(lambda: told() and "transaction is open at offset 20" in job.trouble(), "the wait")
        assert job.summary()["backlog"] == 30
        assert datetime.fromisoformat(job.summary()["end"]).timestamp() < now - 30
        producer.commit_transaction(PATIENCE)
        job.wait_for(lambda: told()[-1]["end"] and job.summary()["readings"]["used"] == 50, "the rest")
        assert job.terminate() == 0, job.tail()
    assert (job.summary()["rejected"]["total"], len({alert["id"] for alert in told()})) == (0, 1)
    starts = [datetime.fromisoformat(alert["start"]) for alert in outputs.alerts(job.out).values()]
    assert [start for start in starts if start.timestamp() < now] == []
