"""Whole live jobs in this process, on a mock broker."""

import gc
import itertools
import json
import time
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from confluent_kafka import TopicPartition

from pipelines.files.run import run_readings
from pipelines.live.options import source_options
from pipelines.live.replay import Recording, replay
from pipelines.live.run import LiveRequest, run_live
from pipelines.live.start import find_start
from pipelines.runners import cause_in
from pipelines.settings import load_settings
from state.clock import SECOND
from state.errors import WavecrestError
from tests.pipelines.live import outputs
from tests.pipelines.live.feeds import T
from tests.pipelines.live.hook import Hook
from transforms import notes
from transforms.formats.readings import Readings
from transforms.sources.partitions import TopicReader, read_range
from transforms.topic import Topic
from wavecrest.cli import cli
from wavecrest.report.contents import gather

TICKS = 900


def table(start=0, stop=TICKS):
    """Three sensors that follow each other, with a spike in one and a gap in another."""
    random = np.random.default_rng(1)
    values = np.cumsum(random.standard_normal(TICKS)) + 0.3 * random.standard_normal((3, TICKS))
    values[0, 700] += 60
    values[1, 780:820] = np.nan
    ticks = np.arange(start, stop)[None]
    codes = np.arange(3, dtype=np.int32)[:, None]
    return Readings(
        list("abc"), codes, (T + 60 * ticks) * SECOND, values[:, start:stop].copy(), ticks, "table"
    )


def send(address, start=0, stop=TICKS):
    replay(recording := Recording.of([table(start, stop)]), Topic.at(address))
    return len(recording)


def settings(to_the_end=True, **sections):
    kafka = {"stop_at_end": to_the_end, "poll_every": "20ms"}
    return load_settings(overrides={"kafka": kafka, "live": {"idle_after": "100ms"}} | sections)


def run_until(condition, address, out, **sections):
    deadline, seen = time.monotonic() + 300, []

    def should_stop():
        assert time.monotonic() < deadline, seen[-1]
        return bool(seen[-1] and condition(seen[-1]))

    request = LiveRequest(watch=seen.append, should_stop=should_stop)
    return run_live(address, str(out), settings(to_the_end=False, **sections), request)


@pytest.fixture(scope="module")
def file_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("file-run")
    run_readings([table()], out, settings())
    return out


def test_a_topic_gives_what_a_file_gives_and_tells_every_receiver(broker, file_run, tmp_path, monkeypatch):
    address, alerts = broker.topic("readings"), broker.topic("alerts")
    count = send(address)
    broker.send("readings", 3, b"{oops", b'{"sensor": "a", "time": "2099-01-01", "value": 1}')
    with Hook() as hook, Hook(*[503] * 1000) as down:
        monkeypatch.setenv("HOOK", f"{hook.url}/sesame")
        notify = [{"webhook": {"env": "HOOK"}}, {"webhook": down.url}, {"kafka": alerts}]
        outcome = run_live(address, str(tmp_path), settings(notify=notify))
    outputs.assert_same_findings(tmp_path, file_run)
    assert {alert["id"]: alert for _, alert in hook.alerts} == outputs.alerts(tmp_path)
    assert messages(alerts, outcome.counters["kafka_1_sent"]) == outputs.alerts(tmp_path)
    assert outcome.counters["webhook_2_failures"] > 0
    assert (outcome.counters["readings_read"], outcome.counters["readings_unusable"]) == (count, 2)
    assert outcome.counters["alerts_ended"] == sum(bool(a["end"]) for a in outputs.alerts(file_run).values())
    rejected = outputs.lines(tmp_path, "rejected")
    assert [(r["source"], r["reason"][:8]) for r in rejected] == [
        ("readings/3", "not JSON"),
        ("readings/3", "more tha"),
    ]
    assert [r["place"] - outcome.summary["offsets"][3] for r in rejected] == [-2, -1]
    assert not any(b"sesame" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def messages(address, count):
    consumer, topic = Topic.at(address).consumer(), Topic.at(address).name
    consumer.assign([TopicPartition(topic, partition, 0) for partition in range(4)])
    found = {message.key().decode(): json.loads(message.value()) for message in consumer.consume(count, 60)}
    consumer.close()
    return found


def test_a_job_with_an_empty_partition_is_stopped_and_goes_on(broker, file_run, tmp_path):
    address = broker.topic("readings")  # three sensors leave at least one of four partitions empty
    count = send(address, 0, 800)
    outcome = run_until(lambda summary: summary["readings"]["used"] >= count - 6, address, tmp_path, shards=7)
    assert outcome.state == "stopped"
    assert {alert["sensor"] for alert in outputs.alerts(tmp_path).values() if alert["kind"] == "silence"} == {
        "b"
    }
    going_on = settings(notify=[{"alertmanager": f"http://{broker.servers}"}])
    start = find_start(str(tmp_path), source_options(address, going_on), going_on)
    assert "silence" in [start.first_kinds[alert.key] for alert in start.open_alerts]
    count += send(address, 800)
    with pytest.raises(WavecrestError, match="add --resume"):
        run_live(address, str(tmp_path), settings())
    run_live(address, str(tmp_path), settings(shards=2), LiveRequest(resume=str(tmp_path)))
    outputs.assert_same_findings(tmp_path, file_run)
    outputs.assert_all_used(tmp_path, count)


def test_a_jobs_report_counts_what_both_stages_held_back_as_a_file_runs_does(broker, tmp_path):
    def held_back(out):
        return {sensor["name"]: sensor["held_back"] for sensor in gather(str(out)).facts["sensors"]}

    muted = [{"start": notes.moment(T + 60 * 690), "end": notes.moment(T + 60 * 760)}]
    quiet = settings(rules=[{"match": "a", "muted": muted}])
    send(address := broker.topic("readings"))
    run_readings([table()], tmp_path / "files", quiet)
    run_live(address, str(tmp_path / "live"), quiet)
    counts = held_back(tmp_path / "files")
    assert counts["a"]["muted"] and any(reason.startswith("relation_") for reason in counts["a"])
    assert held_back(tmp_path / "live") == counts
    assert not (tmp_path / "live" / "held_back").exists()


def test_an_idle_job_does_not_grow(broker, tmp_path, monkeypatch):
    bundles, counts, read = itertools.count(), [], TopicReader.count_partitions

    def count_objects(reader):
        if next(bundles) in (20, 60):
            gc.collect()
            counts.append(
                sum(type(found).__name__ in ("generator", "MonitoringInfo") for found in gc.get_objects())
            )
        return read(reader)

    monkeypatch.setattr(TopicReader, "count_partitions", count_objects)
    run_until(lambda _: len(counts) == 2, broker.topic("readings"), tmp_path)
    assert counts[1] - counts[0] < 20


def test_a_job_starts_from_a_file_runs_snapshot(broker, file_run, tmp_path):
    address, earlier, out = broker.topic("readings"), tmp_path / "files", tmp_path / "live"
    run_readings([table(0, 600)], earlier, settings())
    send(address, 600)
    with pytest.raises(WavecrestError, match="give --out a new folder"):
        run_live(address, str(earlier), settings(), LiveRequest(resume=str(earlier)))
    run_live(address, str(out), settings(), LiveRequest(resume=str(earlier)))
    assert outputs.alerts(earlier) | outputs.alerts(out) == outputs.alerts(file_run)
    assert outputs.fills(out).keys() == outputs.fills(file_run).keys()


def test_the_commands_replay_a_file_and_mine_it(broker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "end.yaml").write_text("kafka: {stop_at_end: true}")
    (tmp_path / "in.csv").write_text("time,a,b\n2024-01-01 01:00:00,3,\n2024-01-01 00:00:00,1,2\n")
    address = broker.topic("readings")
    assert "Sent 3 readings of 2 sensors" in CliRunner().invoke(cli, ["replay", "in.csv", address]).output
    sent = read_range(replace(source_options(address, settings()), stop_at_end=True))
    series = [[v for c, v in zip(r.codes[0], r.values[0], strict=True) if r.sensors[c] == "a"] for r in sent]
    assert [1, 3] in series
    result = CliRunner().invoke(cli, ["run", address, "--out", "out", "--config", "end.yaml"])
    assert (result.exit_code, "3 readings up to 2024-01-01T01:00:00Z" in result.output) == (0, True)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ("kafka: {client: {sasl.password: sesame}}", "`sasl.password` is a secret"),
        ("kafka: {client: {sasl.oauthbearer.config: sesame}}", "is a secret"),
        ("notify: [{webhook: 'http://SERVERS', headers: {Cookie: sesame}}]", "is a secret"),
        ("kafka: {client: {sasl.password: {env: UNSET_HERE}}}", "UNSET_HERE is not set"),
        ("kafka: {client: {sasl.password: {file: missing}}}", "cannot read the secret in missing"),
        ("kafka: {client: {security.protocl: ssl}}", "No such configuration property"),
        ("live: {alowed_lateness: 5s}", "did you mean `allowed_lateness`"),
        ("notify: [{webhook: 'sesame'}]", "`notify[0]` is not a URL"),
        ("notify: [{webhook: 'http://me:sesame@SERVERS'}]", "holds a password"),
        ("notify: [{webhook: 'http://SERVERS', headers: {Authorization: sesame}}]", "is a secret"),
        ('notify: [{webhook: "http://SERVERS", headers: {X-A: "sesame\\nX-B: 1"}}]', "one line of ASCII"),
        ("notify: [{webhook: 'http://SERVERS', hold: 1s}]", "`hold` does not go with `webhook`"),
        ("notify: [{}]", "exactly one of"),
        ("notify: [{kafka: 'kafka://SERVERS/readings'}]", "is the topic that is read"),
        ("beam: {runner: BundleBasedDirectRunner}", "cannot read a topic"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(
    broker, tmp_path, monkeypatch, sections, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.yaml").write_text(sections.replace("SERVERS", broker.servers))
    result = CliRunner().invoke(
        cli, ["run", broker.topic("readings"), "--out", "out", "--config", "bad.yaml"]
    )
    assert (result.exit_code, message in result.output, "sesame" in result.output) == (2, True, False), (
        result.output
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("address", ["kafka://SERVERS", "kafka://SERVERS/a b", "kafka://me:sesame@SERVERS/a"])
def test_a_bad_address_is_refused(broker, address):
    with pytest.raises(WavecrestError, match="address") as error:
        Topic.at(address.replace("SERVERS", broker.servers))
    assert "sesame" not in str(error.value)


@pytest.mark.parametrize(
    "traceback",
    [
        'Traceback (most recent call last):\n  File "a.py", line 1\nKeyError: gone\n',
        "Failed: [Exception\n\tat a.B(B.java:1)\nKeyError: gone\n\tat c.D(D.java:2)\n\t... 5 more\n]",
    ],
)
def test_a_runners_failure_is_told_by_its_cause(traceback):
    assert cause_in(traceback) == "KeyError: gone"
