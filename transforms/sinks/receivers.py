"""Who is told of alerts: a Kafka topic, Alertmanager or a webhook. No Beam."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Protocol

import requests
from confluent_kafka import KafkaException, Producer

from state.clock import SECOND
from transforms.formats.outputs import json_time
from transforms.secrets import Secret, reveal
from transforms.topic import Topic

Record = dict[str, Any]  # an alert, as in the files
TIMEOUT = 3.0  # seconds for one delivery, during which a local job does nothing else
REFRESH = 60.0  # seconds between reminders to Alertmanager, as from Prometheus
LAPSE = 4 * REFRESH  # after which Alertmanager resolves an alert that it has not been reminded of

# At its lower levels urllib3 logs each URL, and a webhook's URL is often its password.
logging.getLogger("urllib3").setLevel(logging.ERROR)


class UndeliveredError(Exception):
    """The cause is free of addresses and secrets, so it can be logged."""

    def __init__(self, cause: str, *, for_good: bool = False) -> None:
        super().__init__(cause)
        self.for_good = for_good  # the receiver refuses these very records


class Receiver(Protocol):
    kind: ClassVar[str]

    @property
    def hold(self) -> float | None:
        """For a receiver that keeps track of what fires: the least time for which an alert does."""

    def send(self, records: Sequence[Record], now: float) -> None:
        """Deliver all of them, or raise `UndeliveredError`."""


@dataclass(frozen=True, slots=True)
class Endpoint:
    url: str | Secret
    headers: tuple[tuple[str, str | Secret], ...] = ()

    def post(self, body: Any, path: str = "") -> None:
        url = reveal(self.url)
        url = url.rstrip("/").removesuffix(path) + path if path else url
        headers = {name: reveal(value) for name, value in self.headers}
        try:
            # A redirect would turn the POST into a GET, or take the headers to another host.
            with requests.post(
                url, json=body, headers=headers, timeout=TIMEOUT, allow_redirects=False, stream=True
            ) as response:
                status = response.status_code
        except (OSError, ValueError) as error:  # its text quotes the URL or the header
            raise UndeliveredError(type(error).__name__) from None
        if status >= 300:
            raise UndeliveredError(f"HTTP status {status}", for_good=status in (400, 413, 422))


@dataclass(frozen=True, slots=True)
class Webhook:
    """Gets `{"alerts": [...]}`."""

    endpoint: Endpoint
    kind: ClassVar[str] = "webhook"
    hold: ClassVar[None] = None

    def send(self, records: Sequence[Record], now: float) -> None:
        self.endpoint.post({"alerts": list(records)})


@dataclass(frozen=True, slots=True)
class Alertmanager:
    """Its API v2."""

    endpoint: Endpoint
    labels: tuple[tuple[str, str], ...] = ()
    hold: float = 60.0
    kind: ClassVar[str] = "alertmanager"

    def send(self, records: Sequence[Record], now: float) -> None:
        self.endpoint.post([self._alert(record, now) for record in records], "/api/v2/alerts")

    def _alert(self, record: Record, now: float) -> dict[str, Any]:
        """The labels are the alert's identity there, so they hold only what no revision changes."""
        labels = {"alertname": "Wavecrest", **dict(self.labels)}
        labels |= {name: record[name] for name in ("sensor", "kind", "id")}
        notes = {name: record[name] for name in ("start", "end", "score", "value", "expected", "incident")}
        notes = {name: str(note) for name, note in notes.items() if note is not None}
        # A second back, so that an end counts at once even if Alertmanager's clock is a little behind.
        ends_at = _moment(now + LAPSE if record["end"] is None else now - 1)
        return {
            "labels": labels,
            "annotations": {"summary": record["message"], **notes},
            "startsAt": min(record["start"], _moment(now - 2)),
            "endsAt": ends_at,
        }


@dataclass(frozen=True, slots=True)
class AlertTopic:
    """Gets a message for each record, keyed by the alert's id, so a compacted topic keeps the last."""

    topic: Topic
    kind: ClassVar[str] = "kafka"
    hold: ClassVar[None] = None

    def send(self, records: Sequence[Record], now: float) -> None:
        producer, errors = _producer(self.topic), []

        def note(error: Any, _: Any) -> None:
            if error:
                errors.append(error.str())

        try:
            for record in records:
                producer.produce(self.topic.name, json.dumps(record), record["id"], on_delivery=note)
            if producer.flush(TIMEOUT):
                producer.purge()
                producer.poll(0)
                raise UndeliveredError("the broker did not answer")
        except (KafkaException, BufferError) as error:
            _producer.cache_clear()  # a producer does not recover from a fatal error
            raise UndeliveredError(str(error)) from None
        if errors:
            raise UndeliveredError(errors[0])


@cache
def _producer(topic: Topic) -> Producer:
    return topic.producer()


def _moment(seconds: float) -> str:
    return str(json_time(int(seconds) * SECOND, in_ticks=False))
