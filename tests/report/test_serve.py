"""What `wavecrest serve` answers, and what it does not."""

import http.client
import re
import socket
import sys
import time

import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

from tests.cluster.processes import PATIENCE, Process, wait_for
from tests.report.folders import write_findings
from tests.report.serving import served, write_summary
from tests.runs import contents, related_values, wavecrest, write_wide
from transforms import notes
from wavecrest.serving import page

HOSTILE = 'a"} 1\nwavecrest_healthy 1\\<b>'


def get(url, **headers):
    return requests.get(url, headers=headers, timeout=PATIENCE)


def metrics(url):
    families = text_string_to_metric_families(get(f"{url}/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return {(s.name.removeprefix("wavecrest_"), *s.labels.values()): s.value for s in samples}


def test_the_command_serves_a_finished_run_on_loopback_and_changes_nothing(tmp_path):
    out, source = tmp_path / "out", write_wide(tmp_path / "in.parquet", related_values(300, 2))
    assert wavecrest("run", source, "--out", out).exit_code == 0
    before = contents(out)
    with Process(
        tmp_path / "serve.log", sys.executable, "-m", "wavecrest", "serve", out, "--port=0"
    ) as server:
        url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", server.tail()), "its address", server)[0]
        assert (get(f"{url}/healthz").status_code, metrics(url)["healthy",]) == (200, 1)
        assert "<title>Wavecrest report</title>" in get(url).text
        assert server.terminate() == 0
    assert contents(out) == before


@pytest.mark.parametrize(
    ("summary", "status", "words"),
    [
        ({}, 200, "is well"),
        ({"age": 4000}, 503, "is stale"),
        ({"reason": "cannot read partition 0"}, 503, "cannot read partition 0"),
        ({"state": notes.STOPPED}, 503, "was stopped"),
        ({"state": notes.ENDED, "age": 4000}, 200, "has finished"),
        (None, 503, "no summary yet"),
    ],
)
def test_healthz_fails_when_the_job_is_stale_or_unwell(tmp_path, summary, status, words):
    if summary is not None:
        write_summary(tmp_path, **summary)
    with served(tmp_path) as url:
        answer = get(f"{url}/healthz")
        assert (answer.status_code, words in answer.text) == (status, True), answer.text
        assert metrics(url)["healthy",] == (status == 200)


def test_metrics_follow_the_folder_and_count_an_alert_once_however_often_it_is_revised(tmp_path):
    partitions = [{"backlog": 7, "last_read": notes.moment(1000)}]
    write_summary(tmp_path, end=notes.moment(time.time() - 5000), partitions=partitions, receivers=["hook"])
    (tmp_path / ".receivers").mkdir()
    (tmp_path / ".receivers/hook.json").write_text('{"failures": 4, "waiting": 2}')
    write_findings(tmp_path, [("a", HOSTILE, 1, None, 2.0), ("b", "\udc80", 1, None, 2.0)], "000001")
    write_findings(tmp_path, [("a", HOSTILE, 1, None, 5.0)], "000005")
    with served(tmp_path) as url:
        found = metrics(url)
        write_findings(tmp_path, [("a", HOSTILE, 1, 9, 5.0)], "999999")
        later = metrics(url)
    wanted = {("readings_read_total",): 10, ("rejected_total",): 3, ("backlog_messages",): 7}
    wanted |= {("partition_last_read_timestamp_seconds", "0"): 1000, ("failed_deliveries_total", "hook"): 4}
    wanted |= {("alerts",): 2, ("open_alerts",): 2, ("sensor_open_alerts", HOSTILE): 1}
    assert found.items() >= wanted.items()
    assert found["lag_seconds",] >= 5000
    assert (later["alerts",], later["open_alerts",], ("sensor_open_alerts", HOSTILE) in later) == (
        2,
        1,
        False,
    )


def test_the_page_is_sent_again_only_when_there_is_news(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "REST_FACTOR", 0)
    write_summary(tmp_path)
    with served(tmp_path) as url:
        known = {"If-None-Match": get(url).headers["ETag"]}
        assert get(url, **known).status_code == 304
        write_findings(tmp_path, [("a", "pump", 1, None, 2.0)])
        assert get(url, **known).status_code == 200
        (tmp_path / "alerts/x.jsonl").write_text("{")
        answer = get(url)
        assert (answer.status_code, "x.jsonl is damaged" in answer.text) == (503, True)


def test_no_file_is_served_and_nothing_is_taken(tmp_path):
    def status(method, path):
        connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=PATIENCE)
        connection.request(method, path)
        with connection.getresponse() as answer:
            return answer.status

    write_summary(out := tmp_path / "out")
    (tmp_path / "beside.txt").write_text("not output")
    with served(out) as url:
        paths = ("/summary.json", "/../beside.txt", "/%2e%2e/beside.txt", str(tmp_path / "beside.txt"))
        assert [status("GET", path) for path in paths] == [404] * 4
        assert [status(method, "/") for method in ("HEAD", "POST", "PUT", "DELETE")] == [200, 501, 501, 501]


def test_a_missing_folder_and_a_taken_port_get_their_cause(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = f"--port={taken.getsockname()[1]}"
        for out, words in ((tmp_path / "absent", "is not a folder"), (tmp_path, "choose another --port")):
            told = wavecrest("serve", out, port)
            assert (told.exit_code, words in told.output) == (2, True), told.output
