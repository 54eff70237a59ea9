"""Outboxes, and the receivers that speak HTTP."""

import logging
import socket

import pytest

from pipelines.live.options import receivers
from pipelines.settings import load_settings
from state.records import ENDED, LINKED, RAISED
from tests.pipelines.live.feeds import T
from tests.pipelines.live.hook import Hook
from transforms.secrets import Secret
from transforms.sinks import outbox as outbox_module
from transforms.sinks.outbox import Outbox
from transforms.sinks.receivers import Alertmanager, Endpoint, UndeliveredError, Webhook
from transforms.topic import Topic

START = "2023-11-14T22:00:00Z"  # 800 s before T


def alert(name="1", **fields):
    plain = {"sensor": 'a"\n{b}', "kind": "outlier", "start": START, "end": None, "message": "odd"}
    return {"id": name, "score": 9.0, "value": 1.0, "expected": None, "incident": None} | plain | fields


def revision_of(record):
    return (
        ENDED if record["end"] else 2 * record.get("updates", 0) + (LINKED if record["incident"] else RAISED)
    )


class Post:
    """An outbox that is stored and restored around each use, as in a job."""

    def __init__(self, receiver):
        self.receiver, self.state = receiver, Outbox().encode()

    def __call__(self, second, *records, **options):
        outbox = Outbox.decode(self.state)
        for record in records:
            outbox.add(record, revision_of(record))
        outcome = outbox.deliver(self.receiver, T + second, **options)
        self.state = outbox.encode()
        return outcome


def test_a_webhook_gets_each_revision_once_and_never_an_older_one():
    records = [alert(), alert(incident="i"), alert(incident="i", end=START)]
    with Hook() as hook:
        post = Post(Webhook(Endpoint(hook.url)))
        for second, index in enumerate([0, 0, 1, 0, 2, 1, 2]):
            post(100 * second, records[index])
    assert [record for _, record in hook.alerts] == records


def test_a_receiver_that_is_down_is_tried_again_less_and_less_often():
    with Hook(503, 500, 429) as hook:
        post = Post(Webhook(Endpoint(hook.url)))
        outcomes = [post(0, alert()), *(post(second) for second in range(1, 10))]
    assert [second for second, outcome in enumerate(outcomes) if outcome.failure] == [0, 1, 3]
    assert outcomes[7].sent == 1
    assert [record for _, record in hook.alerts] == [alert()]


def test_a_job_that_ends_tries_once_more():
    with Hook(503) as hook:
        post = Post(Webhook(Endpoint(hook.url)))
        assert post(0, alert()).failure
        assert post(0, is_last=True).sent == 1


def test_alerts_that_are_refused_do_not_block_others():
    with Hook(400) as hook:
        post = Post(Webhook(Endpoint(hook.url)))
        assert post(0, alert("1")).dropped == 1
        assert post(0, alert("2")).sent == 1
    assert [record["id"] for _, record in hook.alerts] == ["2"]


def test_a_request_that_gets_no_answer_does_not_keep_the_rest_from_getting_through():
    names = [str(number) for number in range(300)]
    with Hook(judge=lambda alerts: None if "7" in [each["id"] for each in alerts] else 200) as hook:
        post = Post(Webhook(Endpoint(hook.url, timeout=0.1)))
        assert "no answer within the `timeout` of 0.1 s" in post(0, *map(alert, names)).failure
        for minute in range(1, 200):
            if len({record["id"] for _, record in hook.alerts}) < len(names) - 1:
                post(60 * minute)
    assert {record["id"] for _, record in hook.alerts} == {*names} - {"7"}
    assert "7" in Outbox.decode(post.state).entries


def test_the_timeout_can_be_set_for_each_receiver():
    notify = [{"webhook": "http://127.0.0.1:1"}, {"webhook": "http://127.0.0.1:1", "timeout": "45s"}]
    named = receivers(load_settings(overrides={"notify": notify}), Topic.at("kafka://127.0.0.1:1/unused"))
    assert [receiver.endpoint.timeout for receiver in named.values()] == [10, 45]


def test_a_batch_that_is_too_large_is_halved_and_only_a_single_alert_is_given_up():
    def judge(alerts):
        return 413 if len(alerts) > 30 or "huge" in [each["id"] for each in alerts] else 200

    names = [str(number) for number in range(100)]
    with Hook(judge=judge) as hook:
        post = Post(Webhook(Endpoint(hook.url)))
        outcomes = [post(0, *map(alert, [*names, "huge"])), *map(post, range(1, 5))]
    assert [len(body["alerts"]) for _, _, body in hook.requests[:3]] == [101, 51, 26]
    assert [record["id"] for _, record in hook.alerts] == names
    assert sum(outcome.dropped for outcome in outcomes) == 1


@pytest.mark.parametrize(
    ("header", "too_soon", "late_enough"),
    [("120", 119, 720), ("Fri, 31 Dec 9999 23:59:59 GMT", 3599, 4200), ("soon", 0.9, 600)],
)
def test_a_receiver_that_asks_for_a_pause_gets_it_up_to_an_hour(header, too_soon, late_enough):
    with Hook(429) as hook:
        hook.headers["Retry-After"] = header
        post = Post(Webhook(Endpoint(hook.url)))
        assert post(0, alert()).failure
        assert (post(too_soon).sent, post(late_enough).sent, len(hook.requests)) == (0, 1, 2)


def test_a_full_outbox_drops_its_oldest(monkeypatch):
    monkeypatch.setattr(outbox_module, "CAPACITY", 2)
    with Hook() as hook:
        assert Post(Webhook(Endpoint(hook.url)))(0, *map(alert, "123")).dropped == 1
    assert [record["id"] for _, record in hook.alerts] == ["2", "3"]


def test_alertmanager_is_told_to_fire_refresh_and_resolve():
    with Hook() as hook:
        post = Post(Alertmanager(Endpoint(hook.url + "/"), labels=(("team", "ops"),)))
        sent = [post(0, alert()), post(59), post(60), post(70, alert(incident="i", end=START)), post(999)]
    assert [outcome.sent for outcome in sent] == [1, 0, 1, 1, 0]
    assert {path for path, _, _ in hook.requests} == {"/api/v2/alerts"}
    told = [record for _, record in hook.alerts]
    assert [record["endsAt"][11:19] for record in told] == ["22:17:20", "22:18:20", "22:14:29"]
    labels = {"alertname": "Wavecrest", "team": "ops", "sensor": 'a"\n{b}', "kind": "outlier", "id": "1"}
    assert all((record["labels"], record["startsAt"]) == (labels, START) for record in told)


def test_alertmanager_knows_an_alert_by_its_first_kind_and_is_told_the_present_one():
    grown = alert(kind="shift", updates=2)
    with Hook() as hook:
        post = Post(Alertmanager(Endpoint(hook.url), hold=0))
        for second, record in enumerate([alert(), grown, grown | {"end": START, "outcome": "accepted"}]):
            post(second, record)
    told = [record for _, record in hook.alerts]
    assert [record["labels"] for record in told] == [told[0]["labels"]] * 3
    assert [record["annotations"]["kind"] for record in told] == ["outlier", "shift", "shift"]
    assert [record["annotations"].get("outcome") for record in told] == [None, None, "accepted"]


def test_an_alert_that_has_ended_already_still_fires_for_a_while():
    with Hook() as hook:
        post = Post(Alertmanager(Endpoint(hook.url), hold=40))
        assert [post(0, alert(end=START)).sent, post(39).sent, post(40).sent] == [1, 0, 1]
    assert [record["endsAt"][11:19] for _, record in hook.alerts] == ["22:17:20", "22:13:59"]


def test_a_header_comes_from_a_file_and_follows_no_redirect(tmp_path):
    (tmp_path / "token").write_text("Bearer sesame\n")
    with Hook(307) as hook, pytest.raises(UndeliveredError, match="307"):
        Endpoint(hook.url, (("Authorization", Secret(file=str(tmp_path / "token"))),)).post({})
    assert [headers["Authorization"] for _, headers, _ in hook.requests] == ["Bearer sesame"]


def test_a_missing_secret_costs_only_a_retry(tmp_path):
    with Hook() as hook:
        post = Post(Webhook(Endpoint(Secret(file=str(tmp_path / "url")))))
        assert "cannot read the secret" in post(0, alert()).failure
        (tmp_path / "url").write_text(hook.url)
        assert post(1).sent == 1


def test_a_failure_does_not_show_the_url(caplog):
    caplog.set_level(logging.DEBUG)
    with socket.socket() as deaf, pytest.raises(UndeliveredError) as error:
        deaf.bind(("127.0.0.1", 0))
        Endpoint(f"http://127.0.0.1:{deaf.getsockname()[1]}/sesame").post({})
    assert "sesame" not in f"{error.value} {caplog.text}"
