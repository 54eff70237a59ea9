"""A job that cannot read, write or deliver says so, and loses nothing."""

import json

from pipelines.live.run import LiveRequest, run_live
from tests.pipelines.live import outputs
from tests.pipelines.live.feeds import T
from tests.pipelines.live.hook import Hook
from tests.pipelines.live.test_job import run_until, send, settings
from transforms import notes
from transforms.cells import LocalBag, LocalCell
from transforms.elements import Result
from transforms.sinks.bundles import BundleWriter
from transforms.sinks.keeper import FolderOptions, Keeper, KeeperCells


class Folder:
    """A worker's writer and the keeper behind it."""

    def __init__(self, out):
        self.out, self.cells, self.now = out, KeeperCells(LocalCell(), LocalBag(), LocalBag()), T
        self.writer = BundleWriter(str(out), lambda: self.now)

    def at(self, second, *results, problem=None):
        """Gives the alerts about the job."""
        self.now = T + second
        partitions = [{"problem": problem, "since": notes.moment(T)}]
        pulse = notes.pulse({"state": notes.RUNNING, "topic": "plant", "partitions": partitions}, self.now)
        for result in (*results, pulse):
            self.writer.add(result)
        options = FolderOptions(str(self.out), unwell_after=30, receivers=("webhook_1",))
        told = Keeper(self.cells, options).take(self.writer.finish())
        return [json.loads(result.data) for result in told if result.kind == "alerts"]


def test_a_partition_that_cannot_be_read_for_a_while_is_one_alert_that_ends(tmp_path):
    folder = Folder(tmp_path)
    assert folder.at(29, problem="no broker") == []
    assert outputs.summary(tmp_path)["health"]["well"]
    (raised,) = folder.at(31, problem="no broker")
    assert raised["message"] == "The job cannot read partition 0 of plant: no broker."
    assert folder.at(40, problem="a refused login") == []
    assert outputs.summary(tmp_path)["health"]["reason"].endswith("a refused login")
    ended = Folder(tmp_path).at(50)[-1]  # a job that was resumed
    assert (ended["id"], ended["outcome"]) == (raised["id"], "recovered")
    assert outputs.summary(tmp_path)["health"]["well"]


def test_what_cannot_be_written_waits_and_the_receivers_are_told(tmp_path):
    folder, record = Folder(tmp_path), {"id": "1"}
    (blocker := tmp_path / "alerts").write_text("a file where the folder should be")
    assert folder.at(0, Result("alerts", "1", 1, json.dumps(record).encode() + b"\n")) == []
    (raised,) = folder.at(31)
    assert f"cannot write its output: {blocker}" in raised["message"]
    blocker.unlink()
    (ended,) = folder.at(1000)
    assert (ended["id"], ended["outcome"]) == (raised["id"], "recovered")
    assert outputs.lines(tmp_path, "alerts") == [record]


def test_a_receiver_that_is_down_is_told_of_and_its_alerts_outlast_a_resume(broker, tmp_path):
    def is_told(summary):
        told = [
            alert["kind"]
            for _, alert in up.alerts
            if "cannot deliver alerts to webhook_2" in alert["message"]
        ]
        is_shown = "webhook_2" in (summary["health"]["reason"] or "")
        return summary["readings"]["used"] >= count - 6 and is_shown and "job" in told

    count = send(address := broker.topic("readings"))
    with Hook() as up, Hook(judge=lambda alerts: 503) as down:
        live = {"idle_after": "100ms", "unwell_after": "0s", "public_url": "https://example.com/plant/"}
        sections = {"notify": [{"webhook": up.url}, {"webhook": down.url}], "live": live}
        summary = run_until(is_told, address, tmp_path, **sections).summary
        assert "cannot deliver alerts to webhook_2: HTTP status 503" in summary["health"]["reason"]
        assert all(partition["last_read"] for partition in summary["partitions"])
        waiting = outputs.alerts(tmp_path)
        down.judge = lambda alerts: 200
        run_live(address, str(tmp_path), settings(**sections), LiveRequest(resume=str(tmp_path)))
    delivered = {alert["id"]: alert for _, alert in down.alerts}
    assert any(alert["end"] for alert in waiting.values())
    for name, alert in waiting.items():
        assert delivered[name]["url"] == f"https://example.com/plant/#/sensor/{alert['sensor']}?alert={name}"
