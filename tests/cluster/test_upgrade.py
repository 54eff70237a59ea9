"""A savepoint that the last release took on Flink is restored by today's code."""

from datetime import datetime

import numpy as np
import pytest

from tests.cluster import downloads, jobs, servers
from tests.pipelines.live import outputs
from tests.pipelines.live.feeds import T
from tests.pipelines.live.hook import Hook

pytestmark = pytest.mark.cluster

UPGRADE, END = 1500, 1700  # ticks
SPIKE = UPGRADE + 8  # too soon for a model that had started afresh to know it for one


def tick_of(moment):
    return round((datetime.fromisoformat(moment).timestamp() - T) / 60)


def test_the_releases_savepoint_goes_on_with_its_models_and_its_open_alert(kafka, flink, tmp_path):
    address, values = kafka.create("upgraded", 1), jobs.calm(4, END)
    values[0, UPGRADE - 60 : UPGRADE + 100] = np.nan
    values[1, SPIKE] += 50
    before, after = jobs.minutes(values, 0, UPGRADE), jobs.minutes(values, UPGRADE, END)
    released = {"PYTHONPATH": str(downloads.release())}

    def start(*arguments, **keywords):
        settings = {"notify": [{"alertmanager": hook.url, "hold": "0s"}], "live": {"snapshot_every": "2s"}}
        settings |= {"false_alarm_rate": 1e-6}
        return jobs.on_flink(flink, tmp_path, address, "--parallelism=1", *arguments, **settings, **keywords)

    def silences():
        return [alert for _, alert in hook.alerts if alert["labels"]["kind"] == "silence"]

    with Hook() as hook:
        jobs.produce(address, 0, *before)
        with (
            servers.WorkerPool(tmp_path / "released", **released) as pool,
            start(*pool.options, environment=released) as job,
        ):
            job.wait_until_written(len(before))
            job.wait_for(silences, "the open alert")
            savepoint = flink.savepoint_and_cancel(*flink.jobs("RUNNING"))
        earlier = outputs.alerts(job.out)
        assert not any("outcome" in alert for alert in earlier.values()), "this was not the release's code"
        jobs.produce(address, 0, *after)
        with start(f"--savepoint_path={savepoint}") as job:
            job.wait_until_written(len(before) + len(after))
            job.wait_for(lambda: "end" in silences()[-1]["annotations"], "the open alert's end")

    outputs.assert_all_used(job.out, len(before) + len(after))
    alerts = outputs.alerts(job.out)
    raised = {(a["sensor"], tick_of(a["start"])) for name, a in alerts.items() if name not in earlier}
    assert raised == {("s1", SPIKE)}
    assert all(alert["labels"] == silences()[0]["labels"] for alert in silences())
    silence = alerts[silences()[0]["labels"]["id"]]
    assert (earlier[silence["id"]]["end"], silence["outcome"]) == (None, "recovered")
    assert (tick_of(silence["start"]), tick_of(silence["end"])) == (UPGRADE - 60, UPGRADE + 99)
