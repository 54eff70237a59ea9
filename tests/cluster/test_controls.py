"""Rules and verdicts that change under a running job."""

import pytest
import yaml

from tests.cluster import jobs
from tests.runs import records

pytestmark = pytest.mark.cluster


def test_a_running_job_takes_up_a_rule_and_a_verdict(kafka, tmp_path):
    address, values = kafka.create("controlled", 1), jobs.calm(3, 1500)
    values[0, [500, 950, 1300]] += 20, 20, 80
    settings = {"reorganize": {"check_every": "0s"}, "live": {"idle_after": "10m", "flush_every": "1s"}}

    def told():
        try:
            return sorted({a["id"]: a for a in records(job.out, "alerts")}.values(), key=lambda a: a["start"])
        except FileNotFoundError:  # the job has merged it into another
            return told()

    jobs.produce(address, 0, *jobs.minutes(values, 0, 600))
    with jobs.Job(tmp_path, address, **settings) as job:
        job.wait_for(lambda: [alert for alert in told() if alert["end"]], "the first alert's end")
        jobs.wavecrest(tmp_path, "dismiss", job.out, told()[0]["id"])
        (draft := tmp_path / "draft").write_text(
            yaml.safe_dump(settings | {"rules": [{"match": "s1", "warn_above": 22}]})
        )
        draft.replace(tmp_path / "settings.yaml")
        jobs.produce(address, 0, *jobs.minutes(values, 600, 1500))
        job.wait_for(lambda: any(alert["value"] > 90 for alert in told()), "the far larger spike")
        assert job.terminate() == 0, job.tail()
    assert [(a["sensor"], a["kind"]) for a in told()] == [
        ("s0", "outlier"),
        ("s1", "limit"),
        ("s0", "outlier"),
    ]
    assert told()[-1]["value"] > 90


def test_a_resumed_job_gives_a_model_to_a_new_name(kafka, tmp_path):
    address, values = kafka.create("renamed", 1), jobs.calm(3, 640)
    values[0, 604] += 20  # too soon for a new model to judge
    jobs.produce(address, 0, *jobs.minutes(values, 0, 600))
    settings = {"kafka": {"stop_at_end": True}}
    with jobs.Job(tmp_path, address, **settings) as job:
        job.finish()
    later = jobs.minutes(values, 600, 640)
    jobs.produce(address, 0, *(r | {"sensor": "pump"} if r["sensor"] == "s0" else r for r in later))
    with jobs.Job(tmp_path, address, "--resume", job.out, rename={"s0": "pump"}, **settings) as job:
        job.finish()
    assert {(a["sensor"], a["kind"]) for a in records(job.out, "alerts")} == {("pump", "outlier")}
