"""A real Prometheus scrapes a served live job, with the rules of configs/."""

import re
import subprocess

import numpy as np
import pytest
import requests
import yaml

from tests.cluster import downloads, jobs, servers
from tests.cluster.processes import PATIENCE
from tests.pipelines.live.hook import Hook
from tests.report.serving import served

pytestmark = pytest.mark.cluster
HOSTILE = 'pümp "1"} 0\n\\<b>'


def promtool(*arguments, **keywords):
    command = [downloads.prometheus() / "promtool", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr


def rules():
    return yaml.safe_load(servers.RULES.read_text())["groups"][0]["rules"]


def test_each_rule_is_quiet_for_a_job_that_is_well_and_fires_for_one_that_is_not(tmp_path):
    """An hour of the one, and three of the other."""
    series = {
        'up{job="wavecrest"}': "1x60 0x180",
        "wavecrest_healthy": "1x60 0x180",
        "wavecrest_lag_seconds": "20x60 20+60x180",
        "wavecrest_readings_read_total": "0+1000x241",
        "wavecrest_rejected_total": "0+1x60 60+100x180",
        "wavecrest_dropped_alerts_total": "0x60 0+1x180",
        "wavecrest_snapshot_timestamp_seconds": "0+60x60 3600x180",
    }
    firing = [{"labels": f'{{alertname="{rule["alert"]}"}}', "value": 1} for rule in rules()]
    query = 'count by (alertname) (ALERTS{alertstate="firing"})'
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {"expr": query, "eval_time": "1h", "exp_samples": []},
            {"expr": query, "eval_time": "4h", "exp_samples": firing},
        ],
    }
    (file := tmp_path / "cases.yaml").write_text(
        yaml.safe_dump({"rule_files": [str(servers.RULES)], "tests": [case]})
    )
    promtool("check", "rules", servers.RULES)
    promtool("test", "rules", file)


def test_prometheus_sees_the_jobs_counts_its_open_alerts_and_its_trouble(kafka, tmp_path):
    address, values = kafka.create("scraped", 1), jobs.calm(2, 400)
    values[0, 300:] = np.nan
    records = [r | {"sensor": HOSTILE} if r["sensor"] == "s0" else r for r in jobs.minutes(values, 0, 400)]
    jobs.produce(address, 0, *records)
    with (
        Hook(judge=lambda alerts: 503) as hook,
        jobs.Job(tmp_path, address, notify=[{"webhook": hook.url}], live={"unwell_after": "1s"}) as job,
        served(job.out) as url,
        servers.Prometheus(tmp_path / "prometheus", url.removeprefix("http://")) as prometheus,
    ):
        hook.headers["Retry-After"] = "1"  # or the pauses would grow
        job.wait_for(lambda: "cannot deliver" in job.trouble(), "the trouble")
        prometheus.series(f"wavecrest_readings_used_total == {len(records)}")
        assert HOSTILE in [
            labels["sensor"] for labels, _ in prometheus.series("wavecrest_sensor_open_alerts")
        ]
        ((labels, _),) = prometheus.series("wavecrest_failed_deliveries_total > 0")
        assert labels["receiver"] == "webhook_1"
        prometheus.series('ALERTS{alertname="WavecrestUnwell"}')
        for name in re.findall(r"wavecrest_\w+", " ".join(rule["expr"] for rule in rules())):
            prometheus.series(name)
        promtool("check", "metrics", input=requests.get(f"{url}/metrics", timeout=PATIENCE).text)
        hook.judge = lambda alerts: 200
        prometheus.series("wavecrest_healthy == 1 and on() wavecrest_delivered_records_total > 0")
