"""Jobs with no JVM of their own, on a real broker and a real Alertmanager."""

import time

import pytest

from tests.cluster import jobs, servers
from tests.cluster.jobs import produce
from tests.cluster.processes import wait_for
from tests.pipelines.live import outputs
from tests.pipelines.live.hook import Hook

pytestmark = pytest.mark.cluster

TO_THE_END = {"stop_at_end": True}


def test_a_topic_gives_what_its_file_gives(file_run, kafka, tmp_path):
    address = f"kafka://{kafka.address}/replayed"
    jobs.wavecrest(tmp_path, "replay", address)
    with jobs.Job(tmp_path, address, kafka=TO_THE_END | {"group": "local"}) as job:
        job.finish()
    assert len([offset for offset in job.summary()["offsets"] if offset]) == 3
    outputs.assert_all_used(job.out, len(jobs.demo()))
    outputs.assert_same_findings(job.out, file_run)
    wait_for(lambda: kafka.committed("local") == job.summary()["offsets"], "the group's offsets")


def test_a_killed_job_is_resumed(file_run, kafka, tmp_path):
    address, demo = kafka.create("killed", 3), jobs.demo()
    live, third = {"idle_after": "10m", "snapshot_every": "5s"}, len(demo) // 3
    jobs.send(demo[:third], address)
    with jobs.Job(tmp_path, address, live=live) as job:
        job.wait_until_written(third - 100)
        jobs.send(demo[third : 2 * third], address)
        job.wait_until_read(third + 1)
        job.kill()
    jobs.send(demo[2 * third :], address)
    with jobs.Job(tmp_path, address, "--resume", job.out, live=live, kafka=TO_THE_END) as job:
        job.finish()
    outputs.assert_all_used(job.out, len(demo))
    outputs.assert_same_findings(job.out, file_run)


def test_a_new_partition_is_found_and_sigterm_stops_cleanly(kafka, tmp_path):
    address = kafka.create("growing", 1)
    produce(address, 0, {"sensor": "a", "time": 1_700_000_000, "value": 1})
    with jobs.Job(tmp_path, address) as job:
        job.wait_until_read(1)
        kafka.grow("growing", 2)
        produce(address, 1, {"sensor": "b", "time": 1_700_000_001, "value": 1})
        job.wait_until_read(2)
        assert job.terminate() == 0, job.tail()
    assert (job.summary()["state"], job.summary()["offsets"]) == ("stopped", [1, 1])


def test_alertmanager_shows_an_alert_firing_and_then_resolved(kafka, tmp_path):
    address, start = kafka.create("outage", 1), int(time.time()) - 86_400

    def minutes(sensor, *ranges):
        ticks = [tick for span in ranges for tick in range(*span)]
        return [{"sensor": sensor, "time": start + 60 * n, "value": (n * n * 7919) % 101} for n in ticks]

    def in_order(*series):
        return sorted((record for records in series for record in records), key=lambda record: record["time"])

    def told():
        return [alert["status"] for _, alert in hook.alerts if alert["labels"]["kind"] == "silence"]

    produce(address, 0, *in_order(minutes("up", (0, 400)), minutes("down", (0, 300))))
    with (
        Hook() as hook,
        servers.Alertmanager(tmp_path / "alertmanager", hook.url) as manager,
        jobs.Job(tmp_path, address, notify=[{"alertmanager": manager.url, "hold": "0s"}]) as job,
    ):
        job.wait_for(told, "the notification")
        (firing,) = [alert for alert in manager.firing() if alert["labels"]["kind"] == "silence"]
        assert firing["labels"]["sensor"] == "down"
        assert outputs.alerts(job.out)[firing["labels"]["id"]]["end"] is None
        produce(address, 0, *in_order(minutes("up", (400, 450)), minutes("down", (400, 450))))
        job.wait_for(lambda: told()[-1] == "resolved", "the resolution")
        assert told() == ["firing", "resolved"]
        assert firing["fingerprint"] not in [alert["fingerprint"] for alert in manager.firing()]


def test_alertmanager_shows_one_alert_for_a_fault_whose_kind_changes(kafka, tmp_path):
    """The job is also stopped and resumed while the alert is open."""
    address, values = kafka.create("stepped", 1), jobs.calm(1, 900)
    values[0, 600:800] += 50

    def send(start, stop):
        produce(address, 0, *jobs.minutes(values, start, stop))

    def shown(kind):
        return [alert for alert in manager.firing() if alert["annotations"]["kind"] == kind]

    def told():
        return [(alert["status"], alert["fingerprint"]) for _, alert in hook.alerts]

    with Hook() as hook, servers.Alertmanager(tmp_path / "alertmanager", hook.url) as manager:
        settings = {"notify": [{"alertmanager": manager.url, "hold": "0s"}], "false_alarm_rate": 1e-6}
        send(0, 601)
        with jobs.Job(tmp_path, address, **settings) as job:
            (first,) = job.wait_for(lambda: told() and shown("outlier"), "the outlier")
            send(601, 750)
            job.wait_for(lambda: shown("shift"), "the shift")
            assert [alert["labels"] for alert in manager.firing()] == [first["labels"]]
            assert job.terminate() == 0, job.tail()
        send(750, 900)
        with jobs.Job(tmp_path, address, "--resume", job.out, **settings) as job:
            job.wait_for(lambda: told()[-1][0] == "resolved", "the resolution")
        assert told() == [("firing", first["fingerprint"]), ("resolved", first["fingerprint"])]
        assert manager.firing() == []
    assert hook.alerts[-1][1]["annotations"].items() >= {"kind": "shift", "outcome": "recovered"}.items()
